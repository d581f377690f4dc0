//! Pools by calling context, found while the program runs.
//!
//! A context is a size class, a return address and, with `context_key: stack`, the stack pointer's place in its page. The
//! return address is often a wrapper's or a container's, but its callers are at different depths. Threads' stacks start at
//! the same place in a page, so they agree on contexts, and recursion makes at most 256 of one call.
//!
//! Nothing is counted on the fast path. A context that has no pool allocates from its class's own bin, and gets a vote
//! each time that it is the one to find that bin in need of more blocks.

use super::caller::Caller;
use crate::{
    os::arch::SMALLEST_PAGE,
    slabs::{BinId, Classes},
    spans::Meta,
    sync::Lock,
};
use core::sync::atomic::{AtomicU16, AtomicU32, AtomicUsize, Ordering::Relaxed};
use heapfit_config::{Config, ContextKey};

const SLOTS: usize = 4096;
/// A context's entry lies in one of this many neighbouring slots.
const WAYS: usize = 4;
const BIN_BITS: u32 = 12;
/// The votes for a pool that is free. For one that is taken, twice its owner's traffic is needed too.
const LEAST_VOTES: u16 = 2;
/// All votes and scores are halved after this many votes, so that the past fades.
const VOTES_PER_TERM: usize = 8192;

/// At fixed addresses, which saves the fast path a load each. An entry is a tag and a bin, or zero.
static TABLE: [AtomicU32; SLOTS] = [const { AtomicU32::new(0) }; _];
static HEIGHT_MASK: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone, Copy)]
struct Context {
    slot: usize,
    /// Holds the whole class, so a mistaken match can cost only memory.
    tag: u32,
}

impl Context {
    #[inline(always)]
    fn of(class: BinId, caller: Caller) -> Self {
        let key = caller.return_address().wrapping_add((caller.stack_pointer() & HEIGHT_MASK.load(Relaxed)) << 24);
        let hash = key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40;
        Self { slot: (hash ^ class.index()) % SLOTS, tag: (hash & 0xfff000 | class.index() << 24) as u32 }
    }

    fn slots(self) -> impl Iterator<Item = &'static AtomicU32> {
        (0..WAYS).map(move |way| &TABLE[self.slot ^ way])
    }

    #[inline(always)]
    fn pool_in(self, entry: u32) -> Option<BinId> {
        // SAFETY: an entry holds a bin's index, which is not zero.
        (entry != 0 && (entry ^ self.tag) >> BIN_BITS == 0)
            .then(|| unsafe { BinId::from_index((entry ^ self.tag) as usize) })
    }
}

/// The bin for a request of this class, if the first look tells.
#[inline(always)]
pub fn obvious_bin(class: BinId, caller: Caller) -> Option<BinId> {
    let context = Context::of(class, caller);
    let entry = TABLE[context.slot].load(Relaxed);
    if entry == 0 { Some(class) } else { context.pool_in(entry) }
}

#[inline(always)]
pub fn bin(class: BinId, caller: Caller) -> BinId {
    let context = Context::of(class, caller);
    let entries = context.slots().map(|slot| slot.load(Relaxed));
    entries.take_while(|&entry| entry != 0).find_map(|entry| context.pool_in(entry)).unwrap_or(class)
}

/// What stays in a slot whose context has lost its pool, so that searches go on past it. No class has this number.
const VACATED: u32 = u32::MAX;

#[derive(Default)]
struct Seat {
    /// How often the pool has needed more blocks.
    score: AtomicU16,
    /// The slot of the context that has the pool, plus one.
    slot: AtomicU16,
}

pub struct Contexts {
    /// For each bin, though only those of context pools are used.
    seats: &'static [Seat],
    votes: &'static [AtomicU16],
    /// The votes of this term.
    pub(super) ballot: Lock<usize>,
}

impl Contexts {
    /// `None` if the config asks for no such pools.
    pub fn new(config: &Config, classes: &Classes, meta: &mut Meta) -> Option<Self> {
        classes.all().find(|&class| classes.context_pools(class).len() > 0)?;
        HEIGHT_MASK.store(if config.context_key == ContextKey::Stack { SMALLEST_PAGE - 1 } else { 0 }, Relaxed);
        Some(Self {
            seats: meta.keep(classes.all().map(|_| Seat::default()))?,
            votes: meta.keep((0..SLOTS).map(|_| AtomicU16::new(0)))?,
            ballot: Lock::new(0),
        })
    }

    /// Notes that a call has made its bin take on more blocks. Counts are rough: a lost one changes little.
    pub fn note_demand(&self, classes: &Classes, bin: BinId, caller: Caller) {
        let raise = |count: &AtomicU16| count.store(count.load(Relaxed).saturating_add(1), Relaxed);
        let seat = |pool: BinId| &self.seats[pool.index()];
        let Some(weakest) = classes.context_pools(bin).min_by_key(|&pool| seat(pool).score.load(Relaxed)) else {
            return raise(&seat(bin).score);
        };
        let Some(mut ballot) = self.ballot.try_lock() else { return };
        let context = Context::of(bin, caller);
        let votes = &self.votes[context.slot];
        raise(votes);
        let needed = seat(weakest).score.load(Relaxed).saturating_mul(2).saturating_add(LEAST_VOTES);
        let room = context.slots().enumerate().find(|(_, slot)| matches!(slot.load(Relaxed), 0 | VACATED));
        if let Some((way, slot)) = room.filter(|_| votes.load(Relaxed) >= needed && self::bin(bin, caller) == bin) {
            if let Some(former) = seat(weakest).slot.swap((context.slot ^ way) as u16 + 1, Relaxed).checked_sub(1) {
                TABLE[usize::from(former)].store(VACATED, Relaxed);
            }
            seat(weakest).score.store(votes.swap(0, Relaxed), Relaxed);
            slot.store(context.tag | weakest.index() as u32, Relaxed);
        }
        *ballot += 1;
        if *ballot == VOTES_PER_TERM {
            *ballot = 0;
            let counts = self.votes.iter().chain(self.seats.iter().map(|seat| &seat.score));
            counts.for_each(|count| count.store(count.load(Relaxed) / 2, Relaxed));
        }
    }
}
