//! Giving back what has gone unused: a thread's own slabs, the heaps of sleeping threads, orphans, kept slabs and free
//! spans. It happens in the program's own calls, a few milliseconds at a time, or on the background thread.

use super::{
    Shared,
    gate::Errand,
    heap::Heap,
    list::SlabList,
    schedule::Gauges,
    slab::{Phase, Slab},
};
use crate::os::{self, cgroup::Cgroup};
use core::sync::atomic::Ordering::{Relaxed, Release};

/// A heap looks at the clock after this many frees into its caches: few while calls are rare, and many while they are not.
pub(super) const SLOW_PERIOD: u32 = 8;
const QUICK_PERIOD: u32 = 256;
/// The pause after a stint that has left work undone.
const REST_MS: u64 = 16;
const LONGEST_STINT_MS: u64 = 40;
const CGROUP_POLL_MS: u64 = 20;
/// A smaller heap has nothing worth giving back.
const LEAST_PEAK: usize = 2 << 20;
/// The orphans that are taken out at a time, to be purged without the lock.
const ORPHAN_BATCH: usize = 256;

/// One stretch of work.
#[derive(Clone, Copy)]
struct Stint {
    now: u64,
    /// What has gone unused since this time is due.
    idle_since: u64,
    /// The stint ends when the clock has passed this.
    until: u64,
    /// Set for `malloc_trim`, which waits for nothing.
    takes_all: bool,
}

impl Stint {
    fn may_go_on(self) -> bool {
        self.takes_all || os::milliseconds() <= self.until
    }

    /// Whether the slab may have empty pages that it did not have when it was last examined.
    fn is_for(self, slab: Slab) -> bool {
        slab.is_bitmap()
            && slab.examined.get() != slab.state()
            && (self.takes_all || slab.is_older_than(self.idle_since))
    }
}

/// The watch on the cgroup's limit.
pub struct Watch {
    /// Whether the cgroup has yet to be looked for. A short program never keeps enough to need it.
    is_wanted: bool,
    cgroup: Option<Cgroup>,
}

impl Watch {
    pub fn new(is_wanted: bool) -> Self {
        Self { is_wanted, cgroup: None }
    }

    pub fn is_on(&self) -> bool {
        self.is_wanted || self.cgroup.is_some()
    }
}

impl Slab {
    /// Changes with each free while the slab is in a list. Never zero.
    fn state(self) -> u32 {
        if self.phase() == Phase::Current { u32::MAX } else { self.used_if_partial() }
    }
}

impl Heap {
    /// For the owner, after anything but a fast path, and with no lock held.
    #[inline]
    pub fn keep_time(&self) {
        let (now, last) = (os::milliseconds(), self.gate.heard.load(Relaxed));
        self.countdown.set(if now == last { QUICK_PERIOD } else { SLOW_PERIOD });
        if now != last {
            self.gate.heard.store(now, Relaxed);
            if now >= self.due.get().min(self.shared.schedule.due.load(Relaxed)) {
                // The rarer the calls, the more each has to do.
                self.work(now, ((now - last) / 32).min(LONGEST_STINT_MS));
            }
        }
    }

    /// For an owner that has found its gate closed.
    #[cold]
    pub fn wake_up(&self) {
        self.collect_post();
        self.due.set(0);
    }

    /// Does what is due, for about that many milliseconds.
    #[cold]
    pub fn work(&self, now: u64, length: u64) {
        let (shared, schedule) = (self.shared, &self.shared.schedule);
        let stint =
            Stint { now, idle_since: now.saturating_sub(schedule.wait()), until: now + length, takes_all: false };
        let next = |interval: u64| if stint.may_go_on() { now + interval } else { os::milliseconds() + REST_MS };
        // Whoever moves the time on does the work that is no one thread's.
        let claim = |due| (now >= due).then_some(now + schedule.step());
        if schedule.due.fetch_update(Relaxed, Relaxed, claim).is_ok() {
            let interval = shared.work(self, stint);
            schedule.due.store(next(interval), Relaxed);
        }
        if now >= self.due.get() {
            self.collect_post();
            for id in self.used_bins() {
                if id.is_medium() {
                    self.vacate(id)
                } else {
                    self.flush(id)
                }
                self.forget_traffic(id);
            }
            self.flush_post();
            self.shrink_stash(Some(stint.idle_since));
            if shared.may_purge_slabs(stint) {
                self.purge_slabs(stint);
            }
            self.due.set(next(schedule.step()));
        }
    }

    fn purge_slabs(&self, stint: Stint) {
        for bin in self.bins() {
            let listed = bin.sparse.iter().chain(bin.partial.iter());
            for slab in listed.chain(bin.current.get()).filter(|&slab| stint.is_for(slab)) {
                if !stint.may_go_on() {
                    return;
                }
                let was_sparse = slab.is_sparse();
                self.shared.purge_slab(slab);
                if slab.phase() != Phase::Current && slab.is_sparse() != was_sparse {
                    bin.list(was_sparse).remove(slab);
                    bin.list(!was_sparse).push(slab);
                }
            }
        }
    }

    /// Gives back all that can be had, for `malloc_trim`. True if there was any.
    pub fn trim(&self) -> bool {
        let (shared, now) = (self.shared, os::milliseconds());
        let stint = Stint { now, idle_since: now, until: now, takes_all: true };
        let others = shared.heaps().filter(|heap| !core::ptr::eq(*heap, self));
        others.clone().for_each(|heap| heap.gate.close(&shared.barriers, now));
        // What one heap lets go of can be posted to another that has had its turn.
        for _ in 0..2 {
            self.release_unused();
            others.clone().for_each(|heap| shared.visit_sleeper(heap, now));
        }
        self.release_unused();
        let purged = shared.schedule.purged_in_slabs();
        if shared.may_purge_slabs(stint) {
            self.purge_slabs(stint);
            shared.purge_orphans(self, stint);
        }
        shared.evict_all(None);
        let had_any = shared.spans.ledger.lock().dirty() > 0 || shared.schedule.purged_in_slabs() != purged;
        shared.spans.trim();
        had_any
    }
}

impl Shared {
    /// Whether the last stint ran out of time.
    pub fn has_backlog(&self) -> bool {
        self.has_backlog.load(Relaxed)
    }

    /// `helper` is the calling thread's heap. Gives the time until there is more to do.
    fn work(&self, helper: &Heap, stint: Stint) -> u64 {
        let schedule = &self.schedule;
        let gauges = || {
            let ledger = self.spans.ledger.lock();
            Gauges { peak: ledger.peak, faulted: ledger.fresh.wrapping_add(schedule.restored.load(Relaxed)) }
        };
        let is_new_step = schedule.begin_step(stint.now, gauges).inspect(|&end| self.spans.end_step(end)).is_some();
        // The wait may just have grown.
        let stint = Stint { idle_since: stint.now.saturating_sub(schedule.wait()), ..stint };
        let (peak, dirty) = {
            let ledger = self.spans.ledger.lock();
            (ledger.peak, ledger.dirty())
        };
        if peak < LEAST_PEAK {
            return schedule.step();
        }
        if is_new_step || self.has_backlog.load(Relaxed) {
            self.release_unused(helper, stint);
            self.has_backlog.store(!stint.may_go_on(), Relaxed);
        }
        if dirty + self.kept_bytes() >= LEAST_PEAK / 2 && self.watch_cgroup() {
            CGROUP_POLL_MS
        } else {
            schedule.step()
        }
    }

    fn release_unused(&self, helper: &Heap, stint: Stint) {
        // A thread that has not been heard from gets its gate closed. Any call of its own opens that again, and if none
        // comes, it is asleep.
        let halfway = stint.now.saturating_sub(self.schedule.wait() / 2);
        for heap in
            self.heaps().filter(|heap| !core::ptr::eq(*heap, helper) && heap.gate.heard.load(Relaxed) <= halfway)
        {
            heap.gate.close(&self.barriers, stint.now);
            if stint.may_go_on() {
                self.visit_sleeper(heap, halfway);
            }
        }
        self.evict_all(Some(stint.idle_since));
        let released = self.spans.release_idle(stint.idle_since, || stint.may_go_on());
        self.schedule.note_released(released);
        if self.may_purge_slabs(stint) {
            self.purge_orphans(helper, stint);
            if self.has_purged.swap(false, Relaxed) || released > 0 {
                self.spans.release_huge_page_remainders();
            }
        }
    }

    fn visit_sleeper(&self, heap: &'static Heap, closed_by: u64) {
        if heap.inbox.has_post() {
            heap.gate.note_new_post();
        }
        heap.gate.visit(&self.barriers, Errand::Empty { closed_by }, || self.empty(heap));
    }

    /// A program that has locked its memory, or has asked to keep much, wants no page faults.
    fn may_purge_slabs(&self, stint: Stint) -> bool {
        let ledger = self.spans.ledger.lock();
        let is_due =
            self.schedule.is_calm() && ledger.peak >= LEAST_PEAK && !ledger.terms.shuns_faults(ledger.peak / 4);
        !ledger.terms.is_locked && (stint.takes_all || is_due)
    }

    /// The caller owns the slab, and holds no lock.
    fn purge_slab(&self, slab: Slab) {
        // SAFETY: every block on these pages is free, and a bitmap slab keeps nothing in those.
        let bytes = slab.purge_empty_pages(|pages| _ = unsafe { self.spans.purge_pages(pages) });
        slab.examined.set(slab.state());
        if bytes > 0 {
            self.schedule.note_purged_in_slabs(bytes);
            self.has_purged.store(true, Relaxed);
        }
    }

    /// The orphans are lent to `helper` meanwhile, so blocks that are freed in them wait in its inbox.
    fn purge_orphans(&self, helper: &Heap, stint: Stint) {
        for id in self.classes.all().take_while(|_| self.has_orphanage.load(Relaxed)) {
            while stint.may_go_on() {
                let (lent, registry) = (SlabList::new(), self.registry.lock());
                let Some(orphanage) = registry.orphanage else { return };
                let bin = orphanage.bin(id);
                for slab in
                    bin.sparse.iter().chain(bin.partial.iter()).filter(|&it| stint.is_for(it)).take(ORPHAN_BATCH)
                {
                    bin.list(slab.is_sparse()).remove(slab);
                    slab.owner.store(helper.address(), Release);
                    lent.push(slab);
                }
                drop(registry);
                if lent.is_empty() {
                    break;
                }
                lent.iter().take_while(|_| stint.may_go_on()).for_each(|slab| self.purge_slab(slab));
                let _registry = self.registry.lock();
                core::iter::from_fn(|| lent.pop_oldest()).for_each(|slab| orphanage.take_in(slab));
            }
        }
    }

    /// Gives back all kept memory if the cgroup is near its limit. False if there is none to watch.
    fn watch_cgroup(&self) -> bool {
        let Some(mut watch) = self.watch.try_lock() else { return true };
        if core::mem::take(&mut watch.is_wanted) {
            watch.cgroup = Cgroup::find();
        }
        if watch.cgroup.as_ref().is_some_and(Cgroup::is_near_limit) {
            self.evict_all(None);
            self.spans.release_all();
        }
        watch.cgroup.is_some()
    }
}
