//! Runs that take turns on one core, so that all of them meet the same moods of a shared machine.
//!
//! Only one runs at a time; the others are stopped. That suits programs with one busy thread and no timers.

use anyhow::{Context, Result, ensure};
use nix::{
    poll::{PollFd, PollFlags, ppoll},
    sched::{CpuSet, sched_getcpu, sched_setaffinity},
    sys::{
        signal::{Signal, killpg},
        wait::{Id, WaitPidFlag, WaitStatus, waitid},
    },
    unistd::Pid,
};
use std::{
    fs::File,
    io::{self, Read, Seek},
    os::{
        fd::{AsFd, FromRawFd, OwnedFd},
        unix::process::{CommandExt, ExitStatusExt},
    },
    process::{Command, ExitStatus, Stdio},
    thread,
    time::{Duration, Instant},
};

/// Long beside refilling a core's caches, and short beside the changes in the machine's speed.
const TURN: Duration = Duration::from_millis(50);
/// A process cannot stop while it waits for a stopped child of `vfork`.
const LONGEST_STOP: Duration = Duration::from_millis(200);

pub struct Entry {
    pub command: Command,
    /// Its expected time over the others'. Turns are this much longer, so that all finish together.
    pub weight: f64,
}

pub struct Finish {
    pub status: ExitStatus,
    /// The wall time of its own turns.
    pub time: Duration,
    /// That of its largest process, in bytes.
    pub peak_rss: u64,
    pub output: Vec<u8>,
}

/// Runs every entry to its end. The finishes are in the entries' order.
pub fn run(entries: Vec<Entry>) -> Result<Vec<Finish>> {
    // The runs inherit this thread's core.
    let on_one_core = || {
        let mut core = CpuSet::new();
        core.set(sched_getcpu()?)?;
        sched_setaffinity(Pid::from_raw(0), &core)?;
        let mut runners = entries.into_iter().map(Runner::new).collect::<Result<Vec<_>>>()?;
        while runners.iter().any(|runner| runner.finish.is_none()) {
            runners.iter_mut().filter(|runner| runner.finish.is_none()).try_for_each(Runner::take_turn)?;
        }
        Ok(runners.into_iter().filter_map(|runner| runner.finish).collect())
    };
    thread::spawn(on_one_core).join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

struct Runner {
    entry: Entry,
    output: File,
    group: Option<Group>,
    time: Duration,
    finish: Option<Finish>,
}

impl Runner {
    fn new(mut entry: Entry) -> Result<Self> {
        let output = tempfile::tempfile()?;
        entry.command.stdin(Stdio::null()).stdout(output.try_clone()?);
        Ok(Self { entry, output, group: None, time: Duration::ZERO, finish: None })
    }

    fn take_turn(&mut self) -> Result<()> {
        let start = Instant::now();
        let group = self.group.take().map_or_else(|| Group::start(&mut self.entry.command), Ok)?;
        let has_ended = group.run_for(TURN.mul_f64(self.entry.weight))?;
        self.time += start.elapsed();
        if has_ended {
            let (status, peak_rss) = group.reap()?;
            let mut output = Vec::new();
            self.output.rewind()?;
            self.output.read_to_end(&mut output)?;
            self.finish = Some(Finish { status, time: self.time, peak_rss, output });
        } else {
            self.group = Some(group);
        }
        Ok(())
    }
}

/// A process group of our own. It is killed if it is dropped before its end.
struct Group {
    leader: Pid,
    /// Becomes readable when the leader ends.
    end: OwnedFd,
    is_reaped: bool,
}

impl Group {
    fn start(command: &mut Command) -> Result<Self> {
        let leader = command.process_group(0).spawn().with_context(|| format!("cannot start {command:?}"))?.id() as i32;
        // SAFETY: the call takes two numbers, and touches no memory.
        let end = unsafe { libc::syscall(libc::SYS_pidfd_open, leader, 0) };
        ensure!(end >= 0, "cannot watch a run: {}; use --apart", io::Error::last_os_error());
        // SAFETY: the descriptor is new, and no one else has it.
        Ok(Self { leader: Pid::from_raw(leader), end: unsafe { OwnedFd::from_raw_fd(end as i32) }, is_reaped: false })
    }

    /// Gives whether the leader has ended. If not, the group is stopped.
    fn run_for(&self, turn: Duration) -> Result<bool> {
        killpg(self.leader, Signal::SIGCONT)?;
        ppoll(&mut [PollFd::new(self.end.as_fd(), PollFlags::POLLIN)], Some(turn.into()), None)?;
        killpg(self.leader, Signal::SIGSTOP)?;
        // Work in the kernel, such as a page fault or an exit, runs to its end first. It belongs to this turn.
        let asked = Instant::now();
        let flags = WaitPidFlag::WSTOPPED | WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        loop {
            match waitid(Id::Pid(self.leader), flags)? {
                WaitStatus::StillAlive if asked.elapsed() < LONGEST_STOP => thread::sleep(Duration::from_micros(20)),
                status => return Ok(matches!(status, WaitStatus::Exited(..) | WaitStatus::Signaled(..))),
            }
        }
    }

    /// The leader's exit status, and the peak RSS in bytes.
    fn reap(mut self) -> Result<(ExitStatus, u64)> {
        // What the leader left behind is stopped, and would stay for ever.
        killpg(self.leader, Signal::SIGKILL)?;
        self.is_reaped = true;
        // SAFETY: the record holds only numbers.
        let (mut status, mut usage) = (0, unsafe { std::mem::zeroed::<libc::rusage>() });
        // SAFETY: both pointers are to live values of the right types.
        let reaped = unsafe { libc::wait4(self.leader.as_raw(), &raw mut status, 0, &raw mut usage) };
        ensure!(reaped > 0, "cannot wait for a run: {}", io::Error::last_os_error());
        Ok((ExitStatus::from_raw(status), usage.ru_maxrss as u64 * 1024))
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        if !self.is_reaped {
            let _ = killpg(self.leader, Signal::SIGKILL);
            let _ = waitid(Id::Pid(self.leader), WaitPidFlag::WEXITED);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str) -> Entry {
        let mut command = Command::new("sh");
        command.args(["-c", script]);
        Entry { command, weight: 1.0 }
    }

    #[test]
    fn each_run_keeps_its_own_output_and_status() {
        let finishes =
            run(vec![shell("sleep 0.2; echo slow"), shell("echo quick; exit 3"), shell("kill -SEGV $$")]).unwrap();
        let seen: Vec<_> = finishes.iter().map(|finish| (finish.status.code(), &finish.output[..])).collect();
        assert_eq!(seen, [(Some(0), &b"slow\n"[..]), (Some(3), b"quick\n"), (None, b"")]);
    }

    #[test]
    fn a_run_is_stopped_while_another_has_its_turn() {
        let folder = tempfile::tempdir().unwrap();
        let [pid, done] = ["pid", "done"].map(|name| folder.path().join(name).display().to_string());
        let waits = shell(&format!("echo $$ >{pid}; until [ -e {done} ]; do :; done"));
        let looks = shell(&format!("until [ -s {pid} ]; do :; done; cut -d' ' -f3 /proc/$(cat {pid})/stat; : >{done}"));
        assert_eq!(run(vec![waits, looks]).unwrap()[1].output, b"T\n");
    }
}
