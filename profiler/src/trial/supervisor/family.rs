//! The supervisor's descendants: their memory, and their end.

use super::Ending;
use nix::{
    sys::signal::{Signal, kill},
    unistd::{Pid, SysconfVar, sysconf},
};
use std::{
    fs,
    time::{Duration, Instant},
};

/// Collects the children that have ended, and says whether any is left.
pub(super) fn reap(mut ended: impl FnMut(u32, Ending)) -> bool {
    loop {
        let mut status = 0;
        // SAFETY: `status` is writable. nix's wrapper would lose a child that a real-time signal killed.
        match unsafe { libc::waitpid(-1, &mut status, libc::WNOHANG | libc::__WALL) } {
            0 => return true,
            ..0 => return false,
            pid if libc::WIFEXITED(status) => ended(pid as u32, Ending::Exited(libc::WEXITSTATUS(status))),
            pid => ended(pid as u32, Ending::Killed(libc::WTERMSIG(status))),
        }
    }
}

/// Ends every descendant. Only children are signalled, since their ids cannot pass to a stranger until we collect
/// them; as they die, we inherit theirs. One that we may not signal, such as `sudo`'s, is left.
pub(super) fn end_all() {
    while reap(|_, _| {}) {
        let signalled = |&pid: &u32| kill(Pid::from_raw(pid as i32), Signal::SIGKILL).is_ok();
        if children(std::process::id()).into_iter().filter(signalled).count() == 0 {
            return;
        }
        std::thread::sleep(Duration::from_millis(1));
    }
}

fn children(pid: u32) -> Vec<u32> {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    let lists = threads.filter_map(|thread| fs::read_to_string(thread.path().join("children")).ok());
    lists.flat_map(|list| list.split_whitespace().filter_map(|pid| pid.parse().ok()).collect::<Vec<_>>()).collect()
}

#[derive(Clone, Copy, PartialEq)]
struct Resident {
    all: u64,
    /// Code and mapped files.
    files: u64,
}

/// Samples what the kernel's own peak, which is that of the largest single process, does not tell.
pub(super) struct MemoryWatch {
    /// The most that several processes held together, with each page that they share counted once.
    pub joint_peak: u64,
    /// The resident code and mapped files of the largest process.
    pub file_backed: u64,
    largest: u64,
    /// The sum of what each look has found times the seconds since the one before, and of those seconds.
    byte_seconds: f64,
    seconds: f64,
    looked: Instant,
    page_size: u64,
    start: Instant,
    due: Instant,
}

impl MemoryWatch {
    pub fn new() -> Self {
        let page_size = sysconf(SysconfVar::PAGE_SIZE).ok().flatten().map_or(4096, |size| size as u64);
        let start = Instant::now();
        Self {
            joint_peak: 0,
            file_backed: 0,
            largest: 0,
            byte_seconds: 0.0,
            seconds: 0.0,
            looked: start,
            page_size,
            start,
            due: start + Duration::from_millis(1),
        }
    }

    /// The time until the next look. Looks are spaced to take a fiftieth of one core at most.
    pub fn look_if_due(&mut self) -> Duration {
        let now = Instant::now();
        if now >= self.due {
            let before = cpu_time();
            self.look();
            let pause = (now - self.start).min(Duration::from_millis(20));
            self.due = now + pause.max(cpu_time().saturating_sub(before) * 50);
        }
        self.due.saturating_duration_since(Instant::now())
    }

    /// The average of what the processes have held together. `None` for a run that ended before the first look.
    pub fn mean(&self) -> Option<u64> {
        (self.byte_seconds > 0.0).then(|| (self.byte_seconds / self.seconds) as u64)
    }

    fn look(&mut self) {
        let seconds = std::mem::replace(&mut self.looked, Instant::now()).elapsed().as_secs_f64();
        let processes = self.descendants();
        let sizes = || processes.iter().map(|&(_, size)| size);
        let Some(largest) = sizes().max_by_key(|size| size.all).filter(|size| size.all > 0) else { return };
        if largest.all >= self.largest {
            (self.largest, self.file_backed) = (largest.all, largest.files);
        }
        // Proportional sizes cost a walk of the page tables, which a shell beside one large program is not worth.
        let private = |size: Resident| size.all.saturating_sub(size.files);
        let others = sizes().map(private).sum::<u64>() - private(largest);
        let joint = if others > largest.all / 50 {
            processes.iter().filter_map(|&(pid, _)| proportional_size(pid)).sum()
        } else {
            0
        };
        self.joint_peak = self.joint_peak.max(joint);
        self.byte_seconds += joint.max(largest.all) as f64 * seconds;
        self.seconds += seconds;
    }

    /// Leaves out a child of `vfork`, which shows its parent's memory as its own.
    fn descendants(&self) -> Vec<(u32, Resident)> {
        let (mut found, mut parents) = (Vec::new(), vec![std::process::id()]);
        while let Some(parent) = parents.pop() {
            for child in children(parent) {
                parents.push(child);
                let size = self.resident(child).filter(|&size| Some(size) != self.resident(parent));
                found.extend(size.map(|size| (child, size)));
            }
        }
        found
    }

    fn resident(&self, pid: u32) -> Option<Resident> {
        let text = fs::read_to_string(format!("/proc/{pid}/statm")).ok()?;
        let mut fields = text.split(' ').skip(1).map_while(|pages| pages.parse::<u64>().ok());
        Some(Resident { all: fields.next()? * self.page_size, files: fields.next()? * self.page_size })
    }
}

fn proportional_size(pid: u32) -> Option<u64> {
    let text = fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).ok()?;
    let kibibytes = text.lines().find_map(|line| line.strip_prefix("Pss:")?.strip_suffix("kB"))?;
    Some(kibibytes.trim().parse::<u64>().ok()? * 1024)
}

fn cpu_time() -> Duration {
    nix::time::ClockId::CLOCK_THREAD_CPUTIME_ID.now().map_or(Duration::ZERO, Duration::from)
}
