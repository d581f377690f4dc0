//! Turns one process's probe hits into events: pairs entries with returns, and drops the calls that an allocator
//! makes to itself.

use super::{
    allocators::{WrapperFrame, may_throw},
    event::{BlockAddress, CODE_BITS, Event, Origin, ProcessId, Request, ReturnAddress, Sink, Stack, ThreadId, Time},
    residency,
};
use heapfit_probes::{Action, PAGE, Probe, Record};
use rustc_hash::FxHashMap;

/// Both tables are swept when they pass this size.
const SWEEP_AT: usize = 4096;

/// What `Calls` asks about the process's code.
pub trait Sites {
    /// For a return address inside `operator new`, its frame.
    fn wrapper_frame(&self, address: u64) -> Option<WrapperFrame>;
    fn kind(&self, address: u64) -> SiteKind;
}

/// Where a return address lies.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SiteKind {
    /// Among the allocator's own functions.
    Internal,
    /// Elsewhere in a file that has an allocator.
    BesideAllocator,
    Program,
    /// In no file: a JIT compiler's code, or a return probe's trampoline.
    Unknown,
}

#[derive(Default)]
pub struct Calls {
    /// Each thread's unfinished calls, outermost first. All but the last are of `operator new`.
    open: FxHashMap<u32, Vec<Call>>,
    /// Blocks that were freed lately and not handed out again, with the hit that saw it.
    freed: FxHashMap<u64, Record>,
}

struct Call {
    entry: Record,
    return_address: u64,
    site: u64,
    /// The last block that was allocated on this call's behalf, and so is counted already.
    inner_block: u64,
    /// Whether it has jumped back to its own start, as glibc's functions do after setting a thread up.
    has_restarted: bool,
}

impl Calls {
    pub fn record(&mut self, record: &Record, stack: &[u8], sites: &impl Sites, sink: &mut impl Sink) {
        if self.open.len() > SWEEP_AT {
            self.open.retain(|_, calls| !calls.is_empty());
        }
        if Probe(record.probe).is(Action::Return) {
            self.leave(record, stack, sink);
        } else {
            self.enter(record, stack, sites, sink);
        }
    }

    /// Forgets the unfinished calls. Those that began before the latest drop may have lost their return.
    pub fn clear(&mut self, drops: u32, sink: &mut impl Sink) {
        self.freed.clear();
        let calls = self.open.drain().flat_map(|(_, calls)| calls);
        for call in calls.filter(|call| call.entry.drops != drops || call.throws()) {
            call.abandon(drops, sink);
        }
    }

    fn enter(&mut self, record: &Record, stack: &[u8], sites: &impl Sites, sink: &mut impl Sink) {
        let word = |at: u64| Some(u64::from_ne_bytes(*stack.get(at as usize..)?.first_chunk()?) & CODE_BITS);
        let return_address = word(0).unwrap_or(0);
        let open = self.open.entry(record.thread).or_default();
        while let Some(call) = open.pop_if(|call| !call.encloses(record, return_address, sites)) {
            call.abandon(record.drops, sink);
        }
        if let Some(call) = open.last_mut().filter(|call| !call.throws() || call.entry.frame == record.frame) {
            call.has_restarted |= call.entry.frame == record.frame && call.entry.probe == record.probe;
            return;
        }
        if Probe(record.probe).is(Action::Free) {
            if sites.kind(return_address) != SiteKind::Internal {
                self.free(record, sink);
            }
            return;
        }
        let (mut site, mut at) = (return_address, 0);
        while let Some(frame) = sites.wrapper_frame(site)
            && let Some(caller) = word(at + frame.return_at).filter(|&caller| caller != 0)
        {
            (site, at) = (caller, at + frame.size);
        }
        // An allocator's `operator new` has passed the call on to another allocator.
        if let Some(outer) = open.last()
            && (cfg!(target_arch = "aarch64")
                || word(outer.entry.frame - record.frame).is_none_or(|word| word == outer.return_address))
            && sites.kind(site) == SiteKind::BesideAllocator
        {
            site = outer.site;
        }
        let call = Call { entry: *record, return_address, site, inner_block: 0, has_restarted: false };
        match (call.old_block(), call.size_and_alignment().0) {
            (None, _) => {}
            (Some(block), 0) => sink.event(Event::Freed { origin: origin(record), block }),
            (Some(block), _) => sink.event(Event::Resizing { origin: origin(record), block }),
        }
        open.push(call);
    }

    /// Frees have no probe on their return. `operator delete` that calls `free` shows as two probes on one block, and a
    /// `free` that jumps back to its start as two hits from one frame.
    fn free(&mut self, record: &Record, sink: &mut impl Sink) {
        let block = record.values[0];
        let is_same_call =
            |it: Record| it.probe != record.probe || (it.frame, it.drops) == (record.frame, record.drops);
        if self
            .freed
            .insert(block, *record)
            .is_some_and(|before| before.thread == record.thread && is_same_call(before))
        {
            return;
        }
        if self.freed.len() > SWEEP_AT {
            self.freed.retain(|&other, _| other == block);
        }
        sink.event(Event::Freed { origin: origin(record), block: BlockAddress(block) });
    }

    fn leave(&mut self, record: &Record, pages: &[u8], sink: &mut impl Sink) {
        let Some(open) = self.open.get_mut(&record.thread) else { return };
        while let Some(call) = open.pop_if(|call| call.entry.frame < record.frame || call.entry.drops != record.drops) {
            call.abandon(record.drops, sink);
        }
        let Some(call) = open.pop_if(|call| call.entry.frame == record.frame) else { return };
        let [result, stored, frame_pointer] = record.values;
        let address = match call.action() {
            Action::PosixMemalign if result as u32 == 0 => stored,
            Action::PosixMemalign => 0,
            _ => result,
        };
        if let Some(outer) = open.last_mut() {
            outer.inner_block = address;
        }
        if address != 0 && address == call.inner_block {
            return;
        }
        self.freed.remove(&address);
        let stack = pages.get(record.frame as usize % PAGE + 8..).map(|bytes| Stack {
            return_address: ReturnAddress(call.return_address),
            stack_pointer: record.frame + 8,
            frame_pointer,
            bytes,
            weight: record.weight,
        });
        let (origin, request) = (origin(record), Request { stack, ..call.request() });
        let block = (address != 0).then_some(BlockAddress(address));
        match (call.old_block(), request.size, block) {
            (Some(_), 0, None) => {}
            (Some(_), 1.., _) => sink.event(Event::Resized { origin, request, block }),
            _ => sink.event(Event::Allocated { origin, request, block }),
        }
    }
}

impl Call {
    fn action(&self) -> Action {
        Probe(self.entry.probe).action()
    }

    fn throws(&self) -> bool {
        may_throw(self.action())
    }

    /// Whether `inner` is entered while this call is still running.
    fn encloses(&self, inner: &Record, return_address: u64, sites: &impl Sites) -> bool {
        let within = if inner.frame == self.entry.frame {
            // A tail call. A return probe has swapped the return address for its trampoline by now.
            let swapped = || !self.throws() && sites.kind(return_address) == SiteKind::Unknown;
            let restarts = !self.throws() && !self.has_restarted && inner.values[0] == self.entry.values[0];
            (inner.probe != self.entry.probe || restarts) && (return_address == self.return_address || swapped())
        } else {
            inner.frame < self.entry.frame && (self.throws() || sites.kind(return_address) != SiteKind::Program)
        };
        within && inner.drops == self.entry.drops
    }

    /// The call is over, and no return was seen: it threw, or the record is lost.
    fn abandon(&self, drops: u32, sink: &mut impl Sink) {
        if self.throws() && self.entry.drops == drops {
            sink.event(Event::Allocated { origin: origin(&self.entry), request: self.request(), block: None });
        } else {
            sink.event(Event::Lost { events: 1 });
        }
    }

    fn old_block(&self) -> Option<BlockAddress> {
        let resizes = matches!(self.action(), Action::Realloc | Action::Reallocarray);
        Some(BlockAddress(self.entry.values[1])).filter(|block| resizes && block.0 != 0)
    }

    fn size_and_alignment(&self) -> (u64, u64) {
        let [size, second, third] = self.entry.values;
        match self.action() {
            Action::Calloc => (size.saturating_mul(second), 0),
            Action::Reallocarray => (size.saturating_mul(third), 0),
            Action::Memalign | Action::PosixMemalign | Action::NewAligned => (size, second),
            Action::Valloc => (size, residency::page_size()),
            // The low six bits of the flags are the alignment's logarithm.
            Action::Mallocx => (size, (1 << (second & 63)) & !1),
            _ => (size, 0),
        }
    }

    fn request(&self) -> Request<'static> {
        let (size, alignment) = self.size_and_alignment();
        Request { size, alignment, site: ReturnAddress(self.site), stack: None }
    }
}

fn origin(record: &Record) -> Origin {
    Origin {
        process: ProcessId(Probe(record.probe).process()),
        thread: ThreadId(record.thread),
        time: Time(record.time),
    }
}
