//! Taking huge pages no faster than the program can afford them.
//!
//! A huge page usually costs a third as much as its small pages. It costs many times more when the kernel has to compact
//! memory for it, or when the host of a virtual machine has taken the free huge pages back. So each one is timed, and
//! while the slow ones have put the process in debt, the heap grows on small pages. The kernel may merge those later.

use crate::os::{
    CpuClock,
    pages::{Advice, Extent, Pages},
};

/// Slow huge pages may cost one part in this many of the process's CPU time.
const AFFORDABLE_PART: u64 = 64;
/// Enough for a few slow pages among quick ones, and too little for a long stall after a quiet hour.
const MOST_CREDIT_NS: i64 = 10_000_000;

#[derive(Clone, Copy)]
pub struct Pace {
    /// What huge pages have saved over small ones, and what the passing time has allowed, in nanoseconds.
    credit: i64,
    /// The process's CPU time when its allowance was last added.
    counted: u64,
    /// What a huge page's worth of small pages costs. It is a guess until some have been timed.
    small_cost: i64,
}

impl Pace {
    pub fn new() -> Self {
        Self { credit: 0, counted: 0, small_cost: 1_000_000 }
    }

    /// Makes the untouched memory of one huge page resident, in a mapping that asks for huge pages.
    pub fn fault_in(&mut self, pages: &mut impl Pages, page: Extent, grain: usize) {
        let now = pages.cpu_time(CpuClock::Process);
        // The clock starts again in the child of a fork.
        let allowance = now.saturating_sub(core::mem::replace(&mut self.counted, now)) / AFFORDABLE_PART;
        self.credit = (self.credit + allowance as i64).min(MOST_CREDIT_NS);
        if self.credit >= 0 {
            self.credit += self.small_cost - prefault(pages, page.split(grain).0);
        } else {
            pages.advise(page, Advice::SmallPages);
            self.small_cost = (self.small_cost + prefault(pages, page)) / 2;
            pages.advise(page, Advice::HugePages);
        }
    }
}

/// Gives the nanoseconds that it took.
fn prefault(pages: &mut impl Pages, extent: Extent) -> i64 {
    let before = pages.cpu_time(CpuClock::Thread);
    pages.advise(extent, Advice::Prefault);
    pages.cpu_time(CpuClock::Thread).saturating_sub(before) as i64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::arch::HUGE_PAGE;

    const SMALL_COST: u64 = 900_000;

    /// A kernel whose huge pages cost `huge_cost`, and its clock.
    #[derive(Default)]
    struct Machine {
        now: u64,
        huge_cost: u64,
        small_only: bool,
        huge_faults: usize,
    }

    impl Pages for Machine {
        fn map(&mut self, _hint: usize, _bytes: usize, _alignment: usize) -> Option<Extent> {
            None
        }

        unsafe fn remap(&mut self, _extent: Extent, _bytes: usize) -> Option<Extent> {
            None
        }

        unsafe fn unmap(&mut self, _extent: Extent) -> bool {
            false
        }

        unsafe fn purge(&mut self, _extent: Extent) -> bool {
            false
        }

        fn advise(&mut self, _extent: Extent, advice: Advice) {
            match advice {
                Advice::Prefault if self.small_only => self.now += SMALL_COST,
                Advice::Prefault => (self.now, self.huge_faults) = (self.now + self.huge_cost, self.huge_faults + 1),
                _ => self.small_only = matches!(advice, Advice::SmallPages),
            }
        }

        fn cpu_time(&self, _clock: CpuClock) -> u64 {
            self.now
        }
    }

    /// How many of 200 pages are huge, when the program works for `work` nanoseconds between them.
    fn huge_pages(pace: &mut Pace, machine: &mut Machine, huge_cost: u64, work: u64) -> usize {
        (machine.huge_cost, machine.huge_faults) = (huge_cost, 0);
        for _ in 0..200 {
            machine.now += work;
            pace.fault_in(machine, Extent { start: HUGE_PAGE, bytes: HUGE_PAGE }, 4096);
            assert!(!machine.small_only, "the mapping goes on asking for huge pages");
        }
        machine.huge_faults
    }

    #[test]
    fn slow_huge_pages_are_taken_only_as_the_program_can_afford_them() {
        let count = |huge_cost, work| huge_pages(&mut Pace::new(), &mut Machine::default(), huge_cost, work);
        assert_eq!(count(300_000, 0), 200);
        assert!((1..5).contains(&count(5_000_000, 2_000_000)));
        assert_eq!(count(5_000_000, 500_000_000), 200);
    }

    #[test]
    fn huge_pages_return_once_they_are_quick_again() {
        let (mut pace, mut machine) = (Pace::new(), Machine::default());
        assert!(huge_pages(&mut pace, &mut machine, 5_000_000, 5_000_000) < 10);
        assert!(huge_pages(&mut pace, &mut machine, 300_000, 5_000_000) > 150);
    }
}
