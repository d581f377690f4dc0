//! The running figures of one row. They are floating point, since a burst's weight is; whole numbers stay exact.

use crate::profile::{Histogram, Usage};

/// Some blocks and their bytes.
#[derive(Clone, Copy, Default)]
pub struct Amount {
    pub blocks: f64,
    pub bytes: f64,
}

impl Amount {
    #[inline(always)]
    pub fn one(size: u64) -> Self {
        Self { blocks: 1.0, bytes: size as i64 as f64 }
    }

    #[inline(always)]
    pub fn times(self, factor: f64) -> Self {
        Self { blocks: self.blocks * factor, bytes: self.bytes * factor }
    }

    #[inline(always)]
    pub fn add(&mut self, other: Self) {
        self.blocks += other.blocks;
        self.bytes += other.bytes;
    }
}

/// How many times the heap has reached a new peak. A row that changes first checks whether one has passed since its
/// last change, and if so notes what it held; a new peak therefore costs nothing for the rows that stand still.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct PeakNumber(pub u64);

#[derive(Default)]
pub struct Tally {
    made: Amount,
    live: Amount,
    peak_number: PeakNumber,
    most_live: f64,
    /// The fewest live blocks since there were `most_live`.
    trough: f64,
    wave: f64,
    cross_thread_frees: f64,
    at_peak: Amount,
    lifetimes: Buckets,
    censored: Buckets,
}

impl Tally {
    pub fn live_bytes(&self) -> f64 {
        self.live.bytes
    }

    /// `weight` scales the totals. Live blocks are not scaled, since most of a burst's are gone again at its end.
    #[inline(always)]
    pub fn allocate(&mut self, amount: Amount, weight: f64, peak: PeakNumber) {
        self.made.add(amount.times(weight));
        self.shift(amount, peak);
        self.note_rise();
    }

    #[inline(always)]
    pub fn free(&mut self, amount: Amount, weight: f64, peak: PeakNumber, lifetime: u8, by_other_thread: bool) {
        self.shift(amount.times(-1.0), peak);
        self.note_fall();
        self.lifetimes.add(lifetime, amount.blocks * weight);
        if by_other_thread {
            self.cross_thread_frees += amount.blocks * weight;
        }
    }

    /// The block is no longer watched, and from now on counts as `stays` live ones.
    pub fn censor(&mut self, amount: Amount, weight: f64, peak: PeakNumber, age: u8, stays: f64) {
        self.censored.add(age, amount.blocks * weight);
        self.shift(amount.times(stays - 1.0), peak);
    }

    /// Only that share of the live blocks remains.
    pub fn thin(&mut self, share: f64, peak: PeakNumber) {
        self.shift(self.live.times(share - 1.0), peak);
        self.note_fall();
        self.note_rise();
    }

    #[inline(always)]
    fn shift(&mut self, amount: Amount, peak: PeakNumber) {
        if self.peak_number != peak {
            (self.peak_number, self.at_peak) = (peak, self.live);
        }
        self.live.add(amount);
    }

    #[inline(always)]
    fn note_rise(&mut self) {
        let live = self.live.blocks;
        if live >= self.most_live {
            self.wave = self.wave.max(self.most_live - self.trough);
            (self.most_live, self.trough) = (live, live);
        } else if live - self.trough > self.wave {
            self.wave = live - self.trough;
        }
    }

    #[inline(always)]
    fn note_fall(&mut self) {
        self.trough = if self.live.blocks < self.trough { self.live.blocks } else { self.trough };
    }

    pub fn finish(mut self, peak: PeakNumber) -> Usage {
        self.shift(Amount::default(), peak);
        Usage {
            count: whole(self.made.blocks).max(1),
            bytes: whole(self.made.bytes),
            peak_live: whole(self.most_live),
            live_at_peak: whole(self.at_peak.blocks),
            bytes_at_peak: whole(self.at_peak.bytes),
            live_at_end: whole(self.live.blocks),
            bytes_at_end: whole(self.live.bytes),
            wave: whole(self.wave),
            cross_thread_frees: whole(self.cross_thread_frees),
            lifetimes: self.lifetimes.finish(),
            censored: self.censored.finish(),
        }
    }
}

pub fn whole(number: f64) -> u64 {
    number.round() as u64
}

/// A histogram that is small for the many cold rows and fast for the few hot ones.
#[derive(Default)]
struct Buckets {
    dense: Option<Box<[f64; 256]>>,
    sparse: Vec<(u8, f64)>,
    additions: u32,
}

impl Buckets {
    const HOT: u32 = 2048;

    #[inline(always)]
    fn add(&mut self, bucket: u8, count: f64) {
        match &mut self.dense {
            Some(dense) => dense[usize::from(bucket)] += count,
            None => self.add_sparse(bucket, count),
        }
    }

    #[inline(never)]
    fn add_sparse(&mut self, bucket: u8, count: f64) {
        match self.sparse.iter_mut().find(|entry| entry.0 == bucket) {
            Some(entry) => entry.1 += count,
            None => self.sparse.push((bucket, count)),
        }
        self.additions += 1;
        if self.additions == Self::HOT {
            let dense = self.dense.insert(Box::new([0.0; 256]));
            std::mem::take(&mut self.sparse).into_iter().for_each(|(bucket, count)| dense[usize::from(bucket)] = count);
        }
    }

    fn finish(self) -> Histogram {
        let mut histogram = Histogram::default();
        let dense = self.dense.iter().flat_map(|dense| (0..=u8::MAX).zip(dense.iter().copied()));
        dense.chain(self.sparse).for_each(|(bucket, count)| histogram.add_to_bucket(bucket, whole(count)));
        histogram
    }
}
