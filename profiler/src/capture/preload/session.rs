//! The processes of one recording: admitting them, reading their rings in turn, and noticing their ends.

use super::{
    clock::Clock,
    listener::{Listener, Visitor},
    memory::{SharedBeacon, SharedRing},
    reader::{Output, Progress, Reader},
};
use crate::{
    capture::{
        event::{Event, Note, ProcessId, Sink},
        maps::{self, Files},
    },
    host::executable::{Executable, Obstacle},
};
use heapfit_recorder::handshake::Invitation;
use nix::poll::{PollFd, PollFlags, ppoll};
use std::{
    collections::HashSet,
    io,
    os::fd::{AsFd, FromRawFd, OwnedFd},
    path::{Path, PathBuf},
    sync::atomic::Ordering::Relaxed,
    time::Duration,
};

/// Writers never wake the reader, since that would take a system call. It looks again after a nap, which grows while
/// nothing comes.
const SHORTEST_NAP: Duration = Duration::from_micros(100);
const LONGEST_NAP: Duration = Duration::from_millis(2);
/// Samples come seldom, and a recording of them may last for days.
const NAPS_WHEN_SAMPLING: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(20));

pub struct Session<'a> {
    listener: Listener,
    beacon: SharedBeacon,
    members: Vec<Member>,
    out: Output<'a>,
    nap: Duration,
    sample_bytes: Option<u64>,
    unfollowed: u64,
    rings_made: u64,
    inspected: HashSet<PathBuf>,
    /// Programs that were started, less those that connected.
    programs_missed: i64,
    forks_missed: u64,
}

struct Member {
    reader: Reader,
    ring_number: u64,
    /// Readable when the process has ended. Without it, the ring is read until the recording ends.
    exit: Option<OwnedFd>,
}

impl<'a> Session<'a> {
    /// Expects one program to start.
    pub fn open(sink: &'a mut dyn Sink, sample_bytes: Option<u64>) -> io::Result<Self> {
        sample_bytes.into_iter().for_each(|bytes| sink.note(Note::Sampling { bytes }));
        Ok(Self {
            listener: Listener::open()?,
            beacon: SharedBeacon::light()?,
            members: Vec::new(),
            out: Output { sink, files: Files::default(), clock: Clock::measure() },
            nap: SHORTEST_NAP,
            sample_bytes,
            unfollowed: 0,
            rings_made: 0,
            inspected: HashSet::new(),
            programs_missed: 1,
            forks_missed: 0,
        })
    }

    pub fn invitation(&self) -> Invitation {
        self.listener.invitation
    }

    pub fn has_members(&self) -> bool {
        !self.members.is_empty()
    }

    /// Does what there is to do, or naps.
    pub fn step(&mut self) {
        let progress = self.members.iter_mut().map(|member| member.reader.take_turn(&mut self.out)).max();
        let (shortest, longest) =
            if self.sample_bytes.is_some() { NAPS_WHEN_SAMPLING } else { (SHORTEST_NAP, LONGEST_NAP) };
        self.nap = match progress.unwrap_or(Progress::Idle) {
            Progress::Behind => Duration::ZERO,
            Progress::CaughtUp => shortest,
            Progress::Idle => (self.nap + self.nap / 4).clamp(shortest, longest),
        };
        self.out.sink.note(Note::Tick { time: self.out.clock.now() });
        let (ended, has_visitors) = self.wait(self.nap);
        ended.into_iter().for_each(|process| self.see_off(process));
        if has_visitors {
            for visitor in self.listener.visitors() {
                if let Err(error) = self.admit(visitor) {
                    self.warn(format!("a process was not recorded, as it could not be given shared memory: {error}"));
                }
            }
        }
    }

    /// Processes that are still running stop recording, and go on undisturbed.
    pub fn close(mut self) {
        self.wait(Duration::ZERO).0.into_iter().for_each(|process| self.see_off(process));
        let running = self.members.iter().filter(|member| member.exit.is_some()).count();
        while let Some(member) = self.members.last() {
            self.see_off(member.reader.process);
        }
        if running > 0 {
            self.warn(format!(
                "{running} of the command's processes outlived it, and were only recorded until it ended; give a \
                 server --load, or keep it in the foreground"
            ));
        }
        if self.programs_missed > 0 {
            self.warn(format!(
                "{} of the programs that were started could not be recorded: a preload does not reach static or \
                 set-uid programs, or those with a cleared environment, a new network namespace or a new seccomp \
                 filter; try --backend ebpf or ptrace",
                self.programs_missed
            ));
        }
        if self.unfollowed > 0 {
            self.warn(format!(
                "{} sampled blocks were left out because too many were alive, so the figures are too low; raise --sample",
                self.unfollowed
            ));
        }
        if self.forks_missed > 0 {
            self.warn(format!(
                "{} of the forked processes could not be recorded, because of a seccomp filter, a new network \
                 namespace or a resource limit; try --backend ebpf or ptrace",
                self.forks_missed
            ));
        }
    }

    /// The processes that have ended, and whether one asks to join.
    fn wait(&self, limit: Duration) -> (Vec<ProcessId>, bool) {
        let exits = || self.members.iter().filter_map(|member| Some((member.reader.process, member.exit.as_ref()?)));
        let descriptors = exits().map(|(_, exit)| exit.as_fd()).chain(self.listener.descriptors());
        let mut polled: Vec<_> = descriptors.map(|descriptor| PollFd::new(descriptor, PollFlags::POLLIN)).collect();
        // A signal only cuts the nap short.
        let _ = ppoll(&mut polled, Some(limit.into()), None);
        let mut ready = polled.iter().map(|polled| polled.any() == Some(true));
        let ended = exits().zip(&mut ready).filter_map(|((process, _), ready)| ready.then_some(process)).collect();
        (ended, ready.any(|ready| ready))
    }

    fn admit(&mut self, visitor: Visitor) -> io::Result<()> {
        let process = visitor.process;
        self.dismiss(process);
        let (ring, file) = SharedRing::create()?;
        self.rings_made += 1;
        ring.number.store(self.rings_made, Relaxed);
        ring.sample_bytes.store(self.sample_bytes.unwrap_or(0), Relaxed);
        ring.countersign.store(self.listener.invitation.countersign, Relaxed);
        self.programs_missed -= i64::from(visitor.parent_ring == 0);

        let parent = self.members.iter().find(|member| member.ring_number == visitor.parent_ring);
        let mut code = parent.map(|parent| parent.reader.code.clone()).unwrap_or_default();
        let is_fork = parent.is_some();
        match parent {
            Some(parent) => self.out.sink.event(Event::Forked { parent: parent.reader.process, child: process }),
            None => {
                let executable = maps::executable(process).unwrap_or_default();
                self.inspect(process, &executable);
                self.out.sink.event(Event::Image { process, time: self.out.clock.now(), executable });
            }
        }
        if !code.refresh(process, &mut self.out.files, self.out.sink) && !is_fork {
            self.warn("a process's mappings could not be read from /proc, so its addresses have no names".into());
        }
        let exit = exit_descriptor(process);
        visitor.send(&file, &self.beacon.file)?;
        self.members.push(Member { reader: Reader::new(process, ring, code), ring_number: self.rings_made, exit });
        Ok(())
    }

    fn inspect(&mut self, process: ProcessId, executable: &Path) {
        if self.inspected.insert(executable.to_owned())
            && let Some(obstacle @ (Obstacle::BuiltInAllocator | Obstacle::PrivateAllocator)) =
                Executable::open(&maps::proc_folder(process).join("exe")).obstacle()
        {
            self.warn(format!("{} {obstacle}; --backend ebpf or ptrace can record that one", executable.display()));
            self.out.sink.event(Event::BuiltInAllocator { executable: executable.to_owned() });
        }
    }

    fn see_off(&mut self, process: ProcessId) {
        self.dismiss(process);
        self.out.sink.event(Event::Exited { process, time: self.out.clock.now() });
    }

    /// Finishes with the process's ring, if it has one.
    fn dismiss(&mut self, process: ProcessId) {
        let Some(index) = self.members.iter().position(|member| member.reader.process == process) else { return };
        let mut reader = self.members.swap_remove(index).reader;
        reader.read_to_end(&mut self.out);
        self.programs_missed = self.programs_missed.saturating_add(reader.ring.programs_started.load(Relaxed));
        self.unfollowed = self.unfollowed.saturating_add(reader.ring.unfollowed.load(Relaxed));
        self.forks_missed = self.forks_missed.saturating_add(reader.ring.forks_missed.load(Relaxed));
    }

    fn warn(&mut self, warning: String) {
        self.out.sink.event(Event::Warning(warning));
    }
}

fn exit_descriptor(process: ProcessId) -> Option<OwnedFd> {
    // SAFETY: pidfd_open takes two numbers, and a descriptor that it returns is new.
    unsafe {
        let descriptor = libc::syscall(libc::SYS_pidfd_open, process.0, 0);
        (descriptor >= 0).then(|| OwnedFd::from_raw_fd(descriptor as i32))
    }
}
