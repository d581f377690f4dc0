//! When free memory is due to go back. Time moves in steps, each begun by whichever thread first notices that it is due.

use crate::sync::Lock;
use core::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

/// The steps in one wait.
const STEPS: u64 = 8;
/// However often released memory has been wanted back, no wait grows beyond this, unless the config's is longer.
const LONGEST_WAIT_MS: u64 = 16_000;
/// A wait that has grown is halved again after this long without a refault.
const FORGIVEN_AFTER_MS: u64 = 300_000;
/// Less than this is not worth waiting longer for, or starting a thread for.
const WORTH_NOTICE: usize = 4 << 20;

/// What the heap looked like at the start of a step.
#[derive(Clone, Copy, Default)]
pub struct Gauges {
    pub peak: usize,
    /// All the bytes that have been faulted in, or are about to be. It wraps.
    pub faulted: usize,
}

/// What the steps so far have shown.
#[derive(Default)]
struct History {
    last_step: u64,
    /// The peak when it had last risen by much, and that time.
    peak: usize,
    grew_at: u64,
    /// The latest run of releases: when it began, its bytes, and `Gauges::faulted` by then.
    released_at: u64,
    released: usize,
    faulted: usize,
    wait_changed_at: u64,
}

pub struct Schedule {
    /// The config's wait, in milliseconds, and the present one.
    least_wait: u64,
    wait: AtomicU64,
    /// When the latest step began, and when the next is due.
    began: AtomicU64,
    pub(super) due: AtomicU64,
    /// Whether the heap has stopped growing, so that pages that go back are not wanted again at once.
    is_calm: core::sync::atomic::AtomicBool,
    released: AtomicUsize,
    purged_in_slabs: AtomicUsize,
    /// The bytes of purged pages in slabs that were put back into use. It wraps.
    pub(super) restored: AtomicUsize,
    /// The bytes of the spans that have been freed, in whole or in part, since `take_slack`. Counting stops early.
    slack: AtomicUsize,
    history: Lock<History>,
}

impl Schedule {
    pub fn new(wait: u64, now: u64) -> Self {
        Self {
            least_wait: wait,
            wait: AtomicU64::new(wait),
            began: AtomicU64::new(now),
            due: AtomicU64::new(now + wait / STEPS),
            is_calm: false.into(),
            released: AtomicUsize::new(0),
            purged_in_slabs: AtomicUsize::new(0),
            restored: AtomicUsize::new(0),
            slack: AtomicUsize::new(0),
            history: Lock::new(History { last_step: now, ..History::default() }),
        }
    }

    /// For how long memory has to be unused.
    pub fn wait(&self) -> u64 {
        self.wait.load(Relaxed)
    }

    pub fn step(&self) -> u64 {
        self.wait() / STEPS
    }

    pub fn due(&self) -> u64 {
        self.due.load(Relaxed)
    }

    /// When the latest step began.
    pub(super) fn began(&self) -> u64 {
        self.began.load(Relaxed)
    }

    /// The present, to within a step, for a slab's `stamp`.
    #[inline]
    pub(super) fn stamp(&self) -> u32 {
        self.began.load(Relaxed) as u32
    }

    pub(super) fn is_calm(&self) -> bool {
        self.is_calm.load(Relaxed)
    }

    #[inline]
    pub fn note_slack(&self, bytes: usize) {
        if !self.has_slack() {
            self.slack.fetch_add(bytes, Relaxed);
        }
    }

    /// Whether there may be much to give back.
    #[inline]
    pub fn has_slack(&self) -> bool {
        self.slack.load(Relaxed) >= WORTH_NOTICE
    }

    /// Leaves word that what had been freed has yet to go back.
    pub fn note_unfinished(&self) {
        self.note_slack(WORTH_NOTICE);
    }

    /// Whether there may be much to give back. If so the count starts again.
    pub fn take_slack(&self) -> bool {
        self.has_slack() && self.slack.swap(0, Relaxed) > 0
    }

    pub(super) fn note_released(&self, bytes: usize) {
        self.released.fetch_add(bytes, Relaxed);
    }

    pub(super) fn note_purged_in_slabs(&self, bytes: usize) {
        self.purged_in_slabs.fetch_add(bytes, Relaxed);
        self.note_released(bytes);
    }

    /// All the bytes so far. It wraps.
    pub(super) fn purged_in_slabs(&self) -> usize {
        self.purged_in_slabs.load(Relaxed)
    }

    /// Begins a step if one is due, and gives the time at which the last one counts as having ended.
    pub(super) fn begin_step(&self, now: u64, gauges: impl FnOnce() -> Gauges) -> Option<u64> {
        let gauges = (now >= self.began.load(Relaxed) + self.step()).then(gauges)?;
        let mut history = self.history.try_lock().filter(|history| now >= history.last_step + self.step())?;
        let last = core::mem::replace(&mut history.last_step, now);
        // A silence may be the pause between two waves, and then counts as use. A very long one counts as what it is.
        let end = if now - last >= 2 * self.wait() + LONGEST_WAIT_MS / 4 { last + self.step() } else { now };
        self.began.store(now, Relaxed);
        if gauges.peak > history.peak + history.peak / 16 {
            (history.peak, history.grew_at) = (gauges.peak, end);
        }
        self.adapt(&mut history, now, gauges);
        self.is_calm.store(now >= history.grew_at + self.wait(), Relaxed);
        Some(end)
    }

    /// A program that takes back what was released is working in waves, and the wait grows to outlast their pauses.
    /// A burst also takes back the scraps that went before it, which is no reason to keep all of it for longer.
    fn adapt(&self, history: &mut History, now: u64, Gauges { peak, faulted }: Gauges) {
        let (wait, longest) = (self.wait(), LONGEST_WAIT_MS.max(self.least_wait));
        let since = now - history.released_at;
        let refaulted = faulted.wrapping_sub(history.faulted);
        history.released += self.released.swap(0, Relaxed);
        let is_taken_back = refaulted >= history.released / 2;
        if is_taken_back && history.released >= WORTH_NOTICE.max(peak / 16) && wait + since <= 2 * longest {
            self.wait.store((wait + since + since / 2).max(2 * wait).min(longest), Relaxed);
            (history.released, history.wait_changed_at) = (0, now);
        } else if is_taken_back || since > longest {
            history.released = 0;
        }
        if history.released == 0 {
            (history.released_at, history.faulted) = (now, faulted);
        }
        if now >= history.wait_changed_at + FORGIVEN_AFTER_MS {
            self.wait.store((self.wait() / 2).max(self.least_wait), Relaxed);
            history.wait_changed_at = now;
        }
    }

    /// In the child of a `fork`. Any mixture of the history's numbers will do.
    pub(super) fn recover(&self) {
        self.history.recover(|_| ());
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    /// The wait after some bytes are released, and others are faulted in after a pause.
    fn wait_after(released: usize, pause: u64, faulted: usize) -> u64 {
        let schedule = Schedule::new(4000, 0);
        let step = |now, faulted| schedule.begin_step(now, || Gauges { peak: released.max(faulted), faulted });
        step(5000, 0);
        schedule.note_released(released);
        (5500..5000 + pause).step_by(500).for_each(|now| _ = step(now, 0));
        step(5000 + pause, faulted);
        // What was faulted in before a release is not taken back from it.
        schedule.note_released(faulted);
        step(5500 + pause, faulted);
        schedule.wait()
    }

    #[test]
    fn the_wait_outlasts_the_pauses_between_waves() {
        assert!((7000..=LONGEST_WAIT_MS).contains(&wait_after(100 << 20, 3000, 100 << 20)));
        assert_eq!(wait_after(100 << 20, 10_000, 100 << 20), LONGEST_WAIT_MS);
    }

    #[test]
    fn a_first_burst_is_no_wave_for_taking_back_the_scraps_of_start_up() {
        assert_eq!([wait_after(2 << 20, 1000, 20 << 20), wait_after(6 << 20, 1000, 150 << 20)], [4000; 2]);
    }

    #[test]
    fn light_traffic_and_rare_bursts_leave_the_wait_alone() {
        assert_eq!([wait_after(100 << 20, 3000, 1 << 20), wait_after(100 << 20, 60_000, 100 << 20)], [4000; 2]);
    }
}
