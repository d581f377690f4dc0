//! The supervisor's descendants: who they are, what they have used, and their end.

use super::Ending;
use nix::{
    sys::signal::{Signal, kill},
    time::ClockId,
    unistd::{Pid, SysconfVar, sysconf},
};
use std::{fs, time::Duration};

/// Collects the children that have ended, each with its CPU time, and says whether any is left.
pub(super) fn reap(mut ended: impl FnMut(u32, Ending, Duration)) -> bool {
    loop {
        // SAFETY: `rusage` is plain numbers.
        let (mut status, mut usage) = (0, unsafe { std::mem::zeroed() });
        // SAFETY: both are writable. nix's wrapper would lose a child that a real-time signal killed.
        let pid = unsafe { libc::wait4(-1, &mut status, libc::WNOHANG | libc::__WALL, &mut usage) };
        let ending = match pid {
            0 => return true,
            ..0 => return false,
            _ if libc::WIFEXITED(status) => Ending::Exited(libc::WEXITSTATUS(status)),
            _ => Ending::Killed(libc::WTERMSIG(status)),
        };
        ended(pid as u32, ending, cpu_time_of(&usage));
    }
}

/// Gives how many of the `chosen` took the signal. Only children are signalled, since their ids cannot pass to a
/// stranger until we collect them; as they die, we inherit theirs.
pub(super) fn signal_children(signal: Signal, mut chosen: impl FnMut(u32) -> bool) -> usize {
    let children = children(std::process::id()).into_iter();
    children.filter(|&pid| chosen(pid) && kill(Pid::from_raw(pid as i32), signal).is_ok()).count()
}

/// Ends every descendant. One that we may not signal, such as `sudo`'s, is left.
pub(super) fn end_all() {
    while reap(|_, _, _| {}) && signal_children(Signal::SIGKILL, |_| true) > 0 {
        std::thread::sleep(Duration::from_millis(1));
    }
}

pub(super) fn children(pid: u32) -> Vec<u32> {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    let lists = threads.filter_map(|thread| fs::read_to_string(thread.path().join("children")).ok());
    lists.flat_map(|list| list.split_whitespace().filter_map(|pid| pid.parse().ok()).collect::<Vec<_>>()).collect()
}

/// Each with its parent, which comes before it. The branch of `except` is left out.
pub(super) fn descendants(except: Option<u32>) -> Vec<(u32, u32)> {
    let (mut found, mut parents) = (Vec::new(), vec![std::process::id()]);
    while let Some(parent) = parents.pop() {
        for child in children(parent).into_iter().filter(|&child| Some(child) != except) {
            parents.push(child);
            found.push((child, parent));
        }
    }
    found
}

pub(super) fn cpu_time_of(usage: &libc::rusage) -> Duration {
    let of = |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1000);
    of(usage.ru_utime) + of(usage.ru_stime)
}

/// Of all the process's threads, past and present.
pub(super) fn own_cpu_time(pid: u32) -> Duration {
    ClockId::pid_cpu_clock_id(Pid::from_raw(pid as i32)).and_then(ClockId::now).map_or(Duration::ZERO, Duration::from)
}

/// Of the children that the process has collected.
pub(super) fn collected_cpu_time(pid: u32) -> Duration {
    let text = fs::read(format!("/proc/{pid}/stat")).unwrap_or_default();
    let text = String::from_utf8_lossy(&text);
    let fields = text.rsplit(") ").next().unwrap_or_default().split(' ');
    let ticks: u64 = fields.skip(13).take(2).filter_map(|ticks| ticks.parse::<u64>().ok()).sum();
    Duration::from_secs(ticks) / sysconf(SysconfVar::CLK_TCK).ok().flatten().unwrap_or(100) as u32
}

pub(super) fn proportional_size(pid: u32) -> Option<u64> {
    size(pid, "smaps_rollup", "Pss:")
}

pub(super) fn peak_size(pid: u32) -> Option<u64> {
    size(pid, "status", "VmHWM:")
}

fn size(pid: u32, file: &str, key: &str) -> Option<u64> {
    let text = fs::read(format!("/proc/{pid}/{file}")).ok()?;
    let text = String::from_utf8_lossy(&text);
    let kibibytes = text.lines().find_map(|line| line.strip_prefix(key)?.strip_suffix("kB"))?;
    Some(kibibytes.trim().parse::<u64>().ok()? * 1024)
}
