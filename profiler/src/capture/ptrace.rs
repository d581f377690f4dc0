//! The ptrace back end: breakpoints on the allocator's entries and `ret` instructions.

use super::{allocators::Placement, budget::Tally, observer::Observer, session::Probes, tracer::Tracer};
use anyhow::Result;
use std::time::Duration;

const PLACEMENT: Placement = Placement { cheap: true, return_probes: false };
/// Nanoseconds for a stop, until one has been timed.
const TYPICAL_STOP: f64 = 20_000.0;

pub struct Ptrace(pub Tracer);

impl Probes for Ptrace {
    fn poll(&mut self, wait: Duration, observer: &mut Observer) -> Result<()> {
        if let Some((process, change)) = self.0.next(wait, observer)? {
            observer.apply(process, change);
            let mut points = observer.code(process).iter().flat_map(|code| code.module.points(PLACEMENT));
            if points.any(|point| point.instruction.is_none()) {
                observer.warn("one of the allocator's functions has no place for a breakpoint, and goes unseen".into());
            }
            self.0.release((process, change), observer, |code| code.module.points(PLACEMENT));
        }
        Ok(())
    }

    fn switch(&mut self, on: bool, observer: &mut Observer) -> Result<()> {
        self.0.switch(on);
        while self.0.switching {
            self.poll(Duration::from_secs(1), observer)?;
        }
        Ok(())
    }

    /// The time from a call's entry to its return is all but entirely one stop, with its wait for the tracer.
    fn cost(&self, tally: &Tally) -> f64 {
        let stop = if tally.calls == 0 { TYPICAL_STOP } else { tally.call_time as f64 / tally.calls as f64 };
        tally.busiest_thread as f64 * (stop + tally.copy_time as f64 / tally.hits.max(1) as f64)
    }

    fn detach(&mut self, observer: &mut Observer) -> Result<()> {
        self.0.leave(|bytes| _ = observer.hit(bytes));
        Ok(())
    }
}
