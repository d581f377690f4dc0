//! Noticing the memory that a recording does not see, because it never goes through `malloc`.

use crate::{
    capture::{event::ProcessId, residency::Resident},
    host::{
        switches::{self, Switch},
        text::bytes,
    },
    profile::Profile,
};
use std::{
    collections::{BTreeMap, BTreeSet},
    sync::mpsc::{self, RecvTimeoutError, Sender},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

const INTERVAL: Duration = Duration::from_millis(25);
/// Stacks and the libraries' data explain a few mebibytes.
const LEAST_BYTES: u64 = 16 << 20;
/// Headers, rounding and free blocks can make a heap about this many times the bytes that were asked for.
const MOST_OVERHEAD: u64 = 3;

/// Looks at the recorded processes from a thread of its own, which ends with it.
pub struct BypassWatch {
    /// Each process as it starts, with `true`, and as it ends.
    news: Sender<(ProcessId, bool)>,
    thread: JoinHandle<Seen>,
}

#[derive(Default)]
struct Seen {
    /// The most anonymous memory of any one process.
    most_bytes: u64,
    unset: BTreeSet<Switch>,
}

impl BypassWatch {
    pub fn start() -> Self {
        let (news, inbox) = mpsc::channel();
        let thread = thread::spawn(move || {
            // Each with its size when its libraries were read.
            let (mut processes, mut seen, mut due) = (BTreeMap::<u32, u64>::new(), Seen::default(), Instant::now());
            loop {
                match inbox.recv_timeout(due.saturating_duration_since(Instant::now())) {
                    Ok((ProcessId(pid), true)) => {
                        seen.look(pid, processes.entry(pid).and_modify(|it| *it = 0).or_default())
                    }
                    Ok((ProcessId(pid), false)) => _ = processes.remove(&pid),
                    Err(RecvTimeoutError::Disconnected) => return seen,
                    Err(RecvTimeoutError::Timeout) => {}
                }
                if Instant::now() >= due {
                    processes.iter_mut().for_each(|(&pid, read_at)| seen.look(pid, read_at));
                    due = Instant::now() + INTERVAL * (1 + processes.len() as u32 / 8);
                }
            }
        });
        Self { news, thread }
    }

    pub fn tell(&self, process: ProcessId, is_alive: bool) {
        let _ = self.news.send((process, is_alive));
    }

    /// Sizes tell something only if the recording saw every block, `from_start`.
    pub fn warnings(self, profile: &Profile, from_start: bool) -> Vec<String> {
        drop(self.news);
        let Seen { most_bytes, unset } = self.thread.join().unwrap_or_default();
        let advice =
            |switch: &Switch| format!("{}; record with that, or let `heapfit fit` set it", switch.explanation());
        let live = profile.exact_peak_bytes().filter(|_| from_start && most_bytes >= LEAST_BYTES);
        let gap = live.filter(|&live| live < most_bytes / MOST_OVERHEAD).map(|live| {
            format!(
                "most of the program's memory never went through malloc: it held {}, and asked malloc for {} at most. No \
                 allocator can change the rest",
                bytes(most_bytes),
                bytes(live)
            )
        });
        unset.iter().map(advice).chain(gap).collect()
    }
}

impl Seen {
    fn look(&mut self, pid: u32, read_at: &mut u64) {
        let size = Resident::of(ProcessId(pid)).map_or(0, Resident::anonymous);
        self.most_bytes = self.most_bytes.max(size);
        if size > *read_at * 2 {
            *read_at = size;
            self.unset.extend(switches::unset_in(pid, &switches::code_files(pid)));
        }
    }
}
