//! The two records that follow time, each of bounded length: live bytes, and the steps of large blocks.

use super::tally::whole;
use crate::profile::{LargeStep, TimelinePoint};
use heapfit_config::limits::BLOCK_SIZE;

/// The most live bytes in each interval. When there are too many, the intervals double.
pub struct Timeline {
    step_ns: u64,
    past: Vec<f64>,
    /// When the current interval ends, and its highest level.
    end_ns: u64,
    highest: f64,
    level: f64,
}

impl Default for Timeline {
    fn default() -> Self {
        let step_ns = 10_000;
        Self { step_ns, past: Vec::new(), end_ns: step_ns, highest: 0.0, level: 0.0 }
    }
}

impl Timeline {
    const MAX_POINTS: usize = 512;

    #[inline(always)]
    pub fn change(&mut self, elapsed_ns: u64, bytes: f64) {
        if elapsed_ns >= self.end_ns {
            self.advance(elapsed_ns);
        }
        self.level += bytes;
        if self.level > self.highest {
            self.highest = self.level;
        }
    }

    #[cold]
    fn advance(&mut self, elapsed_ns: u64) {
        while elapsed_ns >= self.end_ns && self.end_ns < u64::MAX {
            self.past.push(std::mem::replace(&mut self.highest, self.level));
            if self.past.len() == Self::MAX_POINTS {
                self.past = self.past.chunks(2).map(|pair| pair[0].max(pair[1])).collect();
                self.step_ns *= 2;
            }
            self.end_ns = self.end_ns.saturating_add(self.step_ns);
        }
    }

    pub fn finish(mut self, elapsed_ns: u64) -> Vec<TimelinePoint> {
        self.advance(elapsed_ns);
        let levels = self.past.into_iter().chain([self.highest]).zip(0..);
        levels.map(|(level, index)| TimelinePoint { time_ns: index * self.step_ns, live_bytes: whole(level) }).collect()
    }
}

#[derive(Default)]
pub struct LargeTrace {
    pub steps: Vec<LargeStep>,
    blocks: u32,
}

impl LargeTrace {
    const MAX_STEPS: usize = 20_000;

    #[inline(always)]
    pub fn is_large(size: u64) -> bool {
        size > u64::from(*BLOCK_SIZE.end())
    }

    /// Follows a block to its new size, zero if it is freed. `block` and the result are its number while it is traced.
    pub fn follow(&mut self, block: Option<u32>, size: u64) -> Option<u32> {
        if self.steps.len() == Self::MAX_STEPS {
            return None;
        }
        let (step, block) = match (block, Self::is_large(size)) {
            (None, false) => return None,
            (Some(block), false) => (LargeStep::Free { block }, None),
            (Some(block), true) => (LargeStep::Resize { block, size }, Some(block)),
            (None, true) => {
                self.blocks += 1;
                (LargeStep::Allocate { size }, Some(self.blocks - 1))
            }
        };
        self.steps.push(step);
        block
    }
}
