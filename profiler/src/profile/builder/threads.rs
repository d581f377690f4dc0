//! Which threads the sampled stacks came from.

use super::catalogue::ContextId;
use crate::capture::{
    event::{ProcessId, ThreadId},
    procfs,
};
use rustc_hash::FxHashMap;

const MAX_THREADS: usize = 256;
const MAX_PAIRS: usize = 1 << 17;

#[derive(Default)]
pub struct Threads {
    pub seen: FxHashMap<ThreadId, Seen>,
    pairs: usize,
}

pub struct Seen {
    process: ProcessId,
    pub name: String,
    /// A thread may name itself late, so its name is read each time that this count of chances has doubled.
    chances: u64,
    pub calls: FxHashMap<ContextId, f64>,
}

impl Threads {
    pub fn add(&mut self, process: ProcessId, thread: ThreadId, context: ContextId, calls: f64) {
        let has_room = self.seen.len() < MAX_THREADS || self.seen.contains_key(&thread);
        let (thread, name) = if has_room { (thread, "") } else { (ThreadId(0), "later threads") };
        let new = || Seen { process, name: name.into(), chances: 0, calls: FxHashMap::default() };
        let seen = self.seen.entry(thread).or_insert_with(new);
        if let Some(sum) = seen.calls.get_mut(&context) {
            *sum += calls;
        } else if self.pairs < MAX_PAIRS {
            seen.calls.insert(context, calls);
            self.pairs += 1;
        }
    }

    pub fn read_names(&mut self) {
        for (thread, seen) in &mut self.seen {
            seen.chances += 1;
            let read = || procfs::setting(&format!("/proc/{}/task/{}/comm", seen.process.0, thread.0));
            if let Some(name) = seen.chances.is_power_of_two().then(read).flatten() {
                seen.name = name;
            }
        }
    }
}
