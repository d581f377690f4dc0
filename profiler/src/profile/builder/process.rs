//! One process: turns its calls into blocks of its heap.

use super::{
    blocks::{Block, History},
    catalogue::NOWHERE,
    heap::Heap,
    rows::{Key, Route, RowId},
    shared::Shared,
    tally::whole,
    traces::LargeTrace,
};
use crate::{
    capture::{
        event::{BlockAddress, Mapping, Origin, ProcessId, Request, ReturnAddress, Stack, ThreadId, Time},
        residency::Resident,
    },
    profile::{Resizes, validate::MAX_SIZE},
    symbols::AddressSpace,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::path::PathBuf;

const ALLOCATORS: [&str; 5] = ["libjemalloc", "libmimalloc", "libtcmalloc", "libsnmalloc", "libheapfit."];
const MAX_CACHED_ROUTES: usize = 100_000;
/// Counting stops here, so that a program that keeps starting threads costs no more memory.
const MAX_THREADS: usize = 1 << 16;

pub struct Process {
    pub id: ProcessId,
    pub executable: PathBuf,
    pub code: AddressSpace,
    pub heap: Heap,
    /// A fork has blocks from its parent, which its heap does not know.
    pub is_fork: bool,
    /// Whether its allocator is another than glibc's.
    pub has_size_classes: bool,
    /// At the latest reading, and the anonymous part at the latest that found the process.
    pub resident: Option<Resident>,
    pub ceiling: Option<u64>,
    pub allocations: f64,
    /// Those that allocated.
    pub threads: FxHashSet<ThreadId>,
    last_thread: Option<ThreadId>,
    routes: FxHashMap<(ReturnAddress, u64), Route>,
}

impl Process {
    pub fn new(id: ProcessId, executable: PathBuf, shared: &Shared) -> Self {
        Self {
            id,
            executable,
            code: AddressSpace::default(),
            heap: Heap::new(shared.sampling),
            is_fork: false,
            has_size_classes: false,
            resident: None,
            ceiling: None,
            allocations: 0.0,
            threads: FxHashSet::default(),
            last_thread: None,
            routes: FxHashMap::default(),
        }
    }

    pub fn fork(&self, child: ProcessId, shared: &Shared) -> Self {
        let (code, has_size_classes) = (self.code.clone(), self.has_size_classes);
        Self { code, is_fork: true, has_size_classes, ..Self::new(child, self.executable.clone(), shared) }
    }

    pub fn end_burst(&mut self, time: Time, shared: &mut Shared) {
        let before = self.heap.live_bytes();
        self.heap.end_burst(time, shared.weight, self.ceiling);
        shared.live_bytes_changed(time, self.heap.live_bytes() - before);
    }

    pub fn map(&mut self, mapping: &Mapping, shared: &mut Shared) {
        let name = mapping.path.file_name().unwrap_or_default().to_string_lossy();
        self.has_size_classes |= ALLOCATORS.iter().any(|allocator| name.starts_with(allocator));
        if self.code.map(mapping, &mut shared.binaries) {
            self.routes.clear();
        }
    }

    #[inline(always)]
    pub fn allocate(&mut self, origin: Origin, request: &Request<'_>, address: BlockAddress, shared: &mut Shared) {
        let route = self.route(request, shared);
        self.add_block(origin, request, address, route, None, shared);
    }

    #[inline(always)]
    pub fn free(&mut self, origin: Origin, address: BlockAddress, shared: &mut Shared) {
        let block = self.heap.take(address);
        self.count_free(origin, block.as_ref(), shared);
        if let Some(Block { history: Some(history), .. }) = block {
            self.heap.large.follow(history.traced, 0);
        }
    }

    pub fn resized(&mut self, origin: Origin, request: &Request<'_>, new: Option<BlockAddress>, shared: &mut Shared) {
        let (from, old) = self.heap.end_resize(origin.thread).unzip();
        let old = old.flatten();
        let Some(address) = new else {
            shared.failed_allocations += shared.weight;
            if let Some((from, old)) = from.zip(old) {
                self.heap.put_back(from, old, shared.weight);
            }
            return;
        };
        let is_sampling = shared.sampling.is_some();
        if is_sampling && old.is_none() {
            // Only the new block was picked. Most calls of `realloc` grow their block.
            let (route, history) =
                (self.route(request, shared), History { resizes: 1, has_grown: true, ..History::default() });
            return self.add_block(origin, request, address, route, Some(history.into()), shared);
        }
        self.count_free(origin, old.as_ref(), shared);
        let (old_size, history) = old.map(|old| (old.size, old.history)).unzip();
        let mut history = history.flatten().unwrap_or_default();
        let step = old_size.filter(|&old| request.size > old).map(|old| (request.size - old, old));
        let moved = from.is_some_and(|from| from != address);
        let calls = whole(shared.weight * self.heap.amount(old_size.unwrap_or(0)).blocks);
        let resize = Resizes {
            count: calls,
            grown: calls * u64::from(step.is_some()),
            small_steps: calls * u64::from(history.has_grown && step.is_some_and(|(by, old)| by < old.div_ceil(2))),
            moved: calls * u64::from(moved),
            bytes_moved: old_size.filter(|_| moved).map_or(0, |old| old.min(request.size).saturating_mul(calls)),
            longest_chain: history.resizes + 1,
        };
        history.resizes += 1;
        history.has_grown |= step.is_some();
        history.sample = None;
        if is_sampling && request.stack.is_none() {
            let site = shared.catalogue.location(self.code.place(request.site));
            return shared.resizes.entry(site).or_default().absorb(&resize);
        }
        let route = self.route(request, shared);
        shared.resizes.entry(self.heap.rows.site_of(route).0).or_default().absorb(&resize);
        self.add_block(origin, request, address, route, Some(history), shared);
    }

    #[inline(always)]
    fn add_block(
        &mut self,
        origin: Origin,
        request: &Request<'_>,
        address: BlockAddress,
        route: Route,
        mut history: Option<Box<History>>,
        shared: &mut Shared,
    ) {
        let size = request.size.min(MAX_SIZE);
        if history.is_some() || request.stack.is_some() || LargeTrace::is_large(size) {
            let history = history.get_or_insert_default();
            // A trace of some of the blocks would say nothing of how they fit together.
            if shared.sampling.is_none() {
                history.traced = self.heap.large.follow(history.traced, size);
            }
            history.sample = request.stack.map(|stack| self.sample(origin.thread, request, &stack, route, shared));
        }
        if self.last_thread != Some(origin.thread) {
            self.note_thread(origin.thread);
        }
        let block = Block { born: origin.time, size, route, thread: origin.thread, history };
        let change = self.heap.allocate(address, block, shared.weight);
        self.allocations += shared.weight * self.heap.amount(size).blocks;
        shared.live_bytes_changed(origin.time, change);
    }

    #[inline(always)]
    fn count_free(&mut self, origin: Origin, block: Option<&Block>, shared: &mut Shared) {
        let Some(block) = block else {
            self.heap.unseen_frees += 1.0;
            shared.unseen_frees += shared.weight;
            return shared.live_bytes_changed(origin.time, 0.0);
        };
        let amount = self.heap.free(block, origin, shared.weight);
        shared.frees += shared.weight * amount.blocks;
        shared.live_bytes_changed(origin.time, -amount.bytes);
    }

    #[inline(never)]
    fn note_thread(&mut self, thread: ThreadId) {
        self.last_thread = Some(thread);
        if self.threads.len() < MAX_THREADS {
            self.threads.insert(thread);
        }
    }

    #[inline(always)]
    fn route(&mut self, request: &Request<'_>, shared: &mut Shared) -> Route {
        match self.routes.get(&(request.site, request.size)) {
            Some(&route) => route,
            None => self.new_route(request.site, request.size, shared),
        }
    }

    #[cold]
    fn new_route(&mut self, address: ReturnAddress, size: u64, Shared { catalogue, .. }: &mut Shared) -> Route {
        if self.routes.len() == MAX_CACHED_ROUTES {
            self.routes.clear();
        }
        let site = catalogue.location(self.code.place(address));
        let possible = size.min(MAX_SIZE);
        let route = self.heap.rows.route(site, catalogue.size(possible), catalogue.size_at(site, possible));
        self.routes.insert((address, size), route);
        route
    }

    /// The context's row, and the calls that the sample stands for.
    #[cold]
    fn sample(
        &mut self,
        thread: ThreadId,
        request: &Request<'_>,
        stack: &Stack<'_>,
        route: Route,
        shared: &mut Shared,
    ) -> (RowId, f64) {
        let Shared { catalogue, unwind_cache, callers, weight, threads, .. } = shared;
        self.code.unwind(stack, request.site, unwind_cache, callers);
        let (site, size) = self.heap.rows.site_of(route);
        let places = callers.iter().map(|&caller| self.code.place(caller));
        let outer = places.map(|place| catalogue.location(if place.binary.is_some() { place } else { NOWHERE }));
        let locations: Vec<_> = std::iter::once(site).chain(outer).collect();
        let calls = f64::from(stack.weight.max(1));
        let all_calls = calls * *weight * self.heap.amount(request.size.min(MAX_SIZE)).blocks;
        let context = catalogue.sample(&locations, size, all_calls);
        threads.add(self.id, thread, context, all_calls);
        (self.heap.rows.id(Key::Context(context)), calls)
    }
}
