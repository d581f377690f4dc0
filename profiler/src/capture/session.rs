//! Drives a probing back end from start to end, without pause or in bursts.

use super::{
    budget::{Account, Budget, Tally},
    estimate::{Burst, Rest, Scale, doubt_of_shares},
    event::{Event, Note, ProcessId, Sink, Time},
    observer::{Observer, now},
};
use anyhow::Result;
use nix::{
    time::{ClockId, clock_getcpuclockid, clock_gettime},
    unistd::Pid,
};
use std::time::Duration;

/// How often a burst's cost is checked, and how often anything else is.
const SHORT_TICK: Duration = Duration::from_millis(1);
const LONG_TICK: Duration = Duration::from_millis(20);
/// A burst that stays within the budget for this many nanoseconds counts in full, and goes on.
const STRETCH: u64 = 100_000_000;

/// Hits in a short burst meet cold caches, and may cost this many times what was measured.
const MARGIN: f64 = 1.5;

/// A back end whose probes can be switched. They start switched on.
pub trait Probes {
    /// Hands the observer what has happened, after waiting at most so long for something.
    fn poll(&mut self, wait: Duration, observer: &mut Observer) -> Result<()>;
    /// When this returns the probes are all on, or all off and their hits delivered.
    fn switch(&mut self, on: bool, observer: &mut Observer) -> Result<()>;
    /// The nanoseconds that the hits have cost the target's busiest thread.
    fn cost(&self, tally: &Tally) -> f64;
    /// Leaves the target as it was found.
    fn detach(&mut self, observer: &mut Observer) -> Result<()>;
}

pub struct Session<'a, 'b> {
    pub probes: &'a mut dyn Probes,
    pub observer: &'a mut Observer<'b>,
    /// The recording ends when this process does, or when `is_over` says so.
    pub root: ProcessId,
    pub is_over: &'a dyn Fn() -> bool,
}

impl Session<'_, '_> {
    /// Whatever goes wrong, the probes come out and what was seen is kept.
    pub fn run(mut self, budget: Option<Budget>) {
        let watched = match budget {
            Some(budget) => self.watch_in_bursts(budget),
            None => self.wait_until(u64::MAX).map(drop),
        };
        self.observer.window.end = now();
        if let Err(error) = watched.and(self.probes.detach(self.observer)) {
            self.observer.warn(format!("the recording is incomplete: {error:#}"));
        }
        self.observer.forget_calls();
        self.observer.queue.event(Event::Paused { time: Time(self.observer.window.end) });
        self.observer.queue.release([]);
    }

    fn tick(&mut self) {
        self.observer.queue.note(Note::Tick { time: Time(now()) });
    }

    fn goes_on(&self) -> bool {
        self.observer.follows(self.root) && !(self.is_over)()
    }

    /// Tells whether the recording goes on.
    fn wait_until(&mut self, time: u64) -> Result<bool> {
        while self.goes_on() && now() < time {
            self.probes.poll(LONG_TICK.min(Duration::from_nanos(time.saturating_sub(now()))), self.observer)?;
            self.tick();
        }
        Ok(self.goes_on())
    }

    fn watch_in_bursts(&mut self, budget: Budget) -> Result<()> {
        let (mut account, mut scale) = (Account::new(budget), Scale::default());
        let (mut start, mut paused, mut switching) = (now(), false, 0.0);
        let mut earned_until = start;
        let (mut goes_on, mut sampled, mut unobserved) = (true, 0, 0);
        while goes_on {
            self.probes.poll(SHORT_TICK, self.observer)?;
            let time = now();
            goes_on = self.goes_on();
            if account.covers(time - earned_until, self.costs()[0]) {
                if time - start >= STRETCH || !goes_on {
                    scale.count_in_full(self.burst(start, time).hits);
                    account.settle(time - earned_until, self.take_costs().iter().sum());
                    self.observer.queue.release(paused.then_some(Event::Resumed { time: Time(start), weight: 1.0 }));
                    (start, earned_until, paused) = (time, time, false);
                    self.tick();
                }
                continue;
            }

            self.observer.window.end = time;
            switching += self.switch(false)?;
            self.observer.forget_calls();
            self.observer.queue.event(Event::Paused { time: Time(time) });
            sampled += self.observer.tallies.as_ref().map_or(0, |[within, _]| within.calls);
            let (burst, off, used) = (self.burst(start, time), now(), self.processor_time());
            let [cost, outside] = self.take_costs();
            let charged = (MARGIN * cost).min((burst.end - burst.start) as f64).max(cost);
            account.settle(off - earned_until, charged + MARGIN * outside + switching);
            earned_until = off;

            let rested = self.wait_until(off.saturating_add(account.pause(fastrand::f64())));
            let (released, busy) = (now(), self.processor_time().saturating_sub(used));
            let weight = scale.weight(&burst, Rest { length: released - burst.end + unobserved, busy });
            let time = Time(burst.start);
            self.observer.queue.release([Event::Paused { time }, Event::Resumed { time, weight }]);
            if !rested? {
                break;
            }
            switching = self.switch(true)?;
            (start, paused, unobserved) = (now(), true, now() - released);
            self.observer.window = start..u64::MAX;
        }
        if let Some(doubt) = scale.doubt() {
            self.observer.queue.note(doubt);
            doubt_of_shares(sampled).into_iter().for_each(|doubt| self.observer.warn(doubt));
        }
        Ok(())
    }

    fn burst(&self, start: u64, end: u64) -> Burst {
        let (hits, spacing) = self.observer.tallies.as_ref().map(|[it, _]| (it.hits, it.spacing)).unwrap_or_default();
        Burst { start, end, cost: self.costs()[0], hits, spacing }
    }

    /// What the followed processes have had so far.
    fn processor_time(&self) -> u64 {
        let used = |ProcessId(id)| clock_getcpuclockid(Pid::from_raw(id as i32)).and_then(clock_gettime).ok();
        self.observer.processes().into_iter().filter_map(used).map(|time| Duration::from(time).as_nanos() as u64).sum()
    }

    /// Gives the processor time that it took. The kernel holds the target's memory map for much of that.
    fn switch(&mut self, on: bool) -> Result<f64> {
        let used = || clock_gettime(ClockId::CLOCK_PROCESS_CPUTIME_ID).map(Duration::from);
        let before = used()?;
        self.probes.switch(on, self.observer)?;
        Ok((used()? - before).as_nanos() as f64)
    }

    /// Of the hits within the window, and of those outside it.
    fn costs(&self) -> [f64; 2] {
        self.observer.tallies.as_ref().map(|both| both.each_ref().map(|it| self.probes.cost(it))).unwrap_or_default()
    }

    fn take_costs(&mut self) -> [f64; 2] {
        let costs = self.costs();
        self.observer.tallies = Some(Default::default());
        costs
    }
}
