//! A run of a command that ends by itself.

use super::{Ending, Order, Run, family, sockets, watch::Watch};
use anyhow::Result;
use nix::sys::resource::{UsageWho, getrusage};
use std::{ffi::OsString, time::Duration};

/// How long processes that outlive the command get to finish, before they are ended for the next run's sake.
const GRACE: Duration = Duration::from_secs(1);
/// A first run gets the hint when it has listened on a socket after the first of these times, or at the second.
const HINT_AFTER: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(30)];

pub(in crate::trial) const SERVER_HINT: &str = "if it is a server, give a command that exercises it with --load";

pub(super) fn run(order: &Order, words: &[OsString]) -> Result<Run> {
    let mut watch = Watch::start(order, words)?;
    let outcome = wait(&mut watch, order);
    let left_processes = !watch.is_deserted();
    family::end_all();
    let (ending, wall) = outcome?;
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    let cpu = family::cpu_time_of(usage.as_ref());
    Ok(Run { ending, wall, cpu, left_processes, ..watch.figures_with_peak(usage.max_rss() as u64 * 1024) })
}

/// How and when the command ended.
fn wait(watch: &mut Watch, order: &Order) -> Result<(Ending, Duration)> {
    let mut hint_due = order.may_hint.then_some(HINT_AFTER[0]);
    loop {
        watch.step()?;
        let elapsed = watch.start.elapsed();
        match (watch.ended, order.timeout) {
            (Some((ending, wall)), _) if watch.is_deserted() || elapsed > wall + GRACE => return Ok((ending, wall)),
            (None, Some(limit)) if elapsed > limit => return Ok((Ending::TimedOut(limit), elapsed)),
            _ => {}
        }
        if hint_due.is_some_and(|due| elapsed > due) {
            let is_time = elapsed > HINT_AFTER[1] || sockets::any_listens(&watch.processes());
            hint_due = (!is_time).then(|| elapsed + HINT_AFTER[0]);
            if is_time {
                eprintln!("heapfit: still waiting for the command's first run to end; {SERVER_HINT}");
            }
        }
    }
}
