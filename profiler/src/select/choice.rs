//! The rule that picks an allocator for the machine's state.

use super::{Machine, Record};
use crate::{
    host::text::bytes,
    trial::{Allocator, Results},
};

/// From this CPU load on, time counts for more than memory.
const BUSY: f64 = 0.75;

#[derive(Clone, Debug)]
pub struct Choice {
    pub allocator: Allocator,
    pub why: String,
}

impl Choice {
    pub fn system(why: impl Into<String>) -> Self {
        Self { allocator: Allocator::system(), why: why.into() }
    }
}

/// `record` may be of another build than `build`. The machine is read only if there is something to choose.
pub fn choose(record: Option<&Record>, build: &str, machine: impl FnOnce() -> Machine) -> Choice {
    let remedy = "measure it with `heapfit fit`, `heapfit compare` or --learn";
    match record {
        None => Choice::system(format!("the program is unknown; {remedy}")),
        Some(record) if record.build != build => {
            Choice::system(format!("the program has changed since it was measured; {remedy}"))
        }
        Some(record) if record.wanting().next().is_some() => {
            Choice::system("learning is not finished; launch the program with --learn until it is")
        }
        Some(record) => by_state(&record.results(), machine()),
    }
}

fn by_state(results: &Results, Machine { load, available }: Machine) -> Choice {
    let need = |name: &str| Some(results.get(name)?.figures?.peak_rss.value as u64);
    let (Some(fastest), Some(leanest)) = (need(&results.fastest), need(&results.leanest)) else {
        return Choice::system("no run of the program has ended well yet");
    };
    let (name, title, reason) = match load >= BUSY {
        true if available >= fastest => {
            (&results.fastest, "fastest", format!("the CPUs are busy, and it needs only {}", bytes(fastest)))
        }
        true => (&results.balanced, "balanced one", format!("the fastest would need {}", bytes(fastest))),
        false if available < leanest => {
            (&results.leanest, "leanest", format!("memory is short, as even it needs {}", bytes(leanest)))
        }
        false => (&results.balanced, "balanced one", "neither CPU time nor memory is short".into()),
    };
    let state = format!("CPU load is {:.0}% and {} of memory is available", (load * 100.0).floor(), bytes(available));
    let allocator = results.get(name).map_or_else(Allocator::system, |standing| standing.entry.allocator.clone());
    Choice { allocator, why: format!("it is the {title}; {state}: {reason}") }
}
