//! From one process's ring to events. The process can write anything there, so no record is trusted.

use super::{clock::Clock, code::Code, memory::SharedRing};
use crate::capture::{
    event::{BlockAddress, Event, Note, Origin, ProcessId, Request, ReturnAddress, Sink, Stack, ThreadId},
    maps::Files,
};
use heapfit_recorder::ring::{Kind, MAX_STACK_BYTES, SLOTS, Tag, slots_for};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// What one turn reads at most, before the slots go back to the writers and other processes get theirs.
const TURN: u64 = SLOTS / 8;

/// What the readers of all rings share.
pub struct Output<'a> {
    pub sink: &'a mut dyn Sink,
    pub files: Files,
    pub clock: Clock,
}

pub struct Reader {
    pub process: ProcessId,
    pub ring: SharedRing,
    pub code: Code,
    tail: u64,
    lost: u64,
    stack: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    Idle,
    CaughtUp,
    Behind,
}

type Record = (Tag, [u64; 4]);

impl Reader {
    pub fn new(process: ProcessId, ring: SharedRing, code: Code) -> Self {
        Self { process, ring, code, tail: 0, lost: 0, stack: Vec::new() }
    }

    pub fn take_turn(&mut self, out: &mut Output<'_>) -> Progress {
        let (start, mut progress) = (self.tail, Progress::Behind);
        while self.tail < start + TURN {
            if !self.read_record(out) {
                progress = if self.tail == start { Progress::Idle } else { Progress::CaughtUp };
                break;
            }
        }
        self.ring.tail.0.store(self.tail, Release);
        self.report_losses(out);
        progress
    }

    /// Reads what is left, passing over the records of threads that died before they had finished them.
    pub fn read_to_end(&mut self, out: &mut Output<'_>) {
        let end = self.ring.head.0.load(Acquire).min(self.tail + SLOTS);
        while self.tail < end {
            if !self.read_record(out) {
                self.tail += match self.record_at(self.tail) {
                    Some((tag, [_, _, length, _])) if tag.kind() == Kind::STACK => slots_for(stack_length(length)) + 2,
                    _ => 1,
                };
            }
        }
        self.report_losses(out);
    }

    fn report_losses(&mut self, out: &mut Output<'_>) {
        let lost = self.ring.lost.load(Relaxed);
        if lost > self.lost {
            out.sink.event(Event::Lost { events: lost - std::mem::replace(&mut self.lost, lost) });
        }
    }

    #[inline(always)]
    fn record_at(&self, index: u64) -> Option<Record> {
        let slot = self.ring.slot(index);
        let tag = Tag(slot.tag.load(Acquire));
        if !tag.is_written(index) {
            return None;
        }
        let [a, b, c, d] = &slot.words;
        Some((tag, [a.load(Relaxed), b.load(Relaxed), c.load(Relaxed), d.load(Relaxed)]))
    }

    /// Whether the next record was complete.
    #[inline(always)]
    fn read_record(&mut self, out: &mut Output<'_>) -> bool {
        let Some(record @ (tag, words)) = self.record_at(self.tail) else { return false };
        match tag.kind() {
            Kind::STACK => return self.read_sampled_call(words, out),
            Kind::CODE_LOADED => _ = self.code.refresh(self.process, &mut out.files, out.sink),
            Kind::ENDING => out.sink.note(Note::Ending { process: self.process, time: out.clock.now() }),
            _ => self.send(record, None, out),
        }
        self.tail += 1;
        true
    }

    #[cold]
    fn read_sampled_call(
        &mut self,
        [stack_pointer, frame_pointer, length, weight]: [u64; 4],
        out: &mut Output<'_>,
    ) -> bool {
        let length = stack_length(length);
        let copy = self.tail + 1..self.tail + 1 + slots_for(length);
        let Some(call @ (_, [.., site])) = self.record_at(copy.end) else { return false };
        self.stack.clear();
        for (start, length) in self.ring.bytes(copy.start, length) {
            // SAFETY: the bytes lie in the ring, and no writer has these slots until `tail` passes them.
            self.stack.extend_from_slice(unsafe { std::slice::from_raw_parts(start, length) });
        }
        self.tail = copy.end + 1;
        copy.for_each(|index| self.ring.slot(index).tag.store(0, Relaxed));

        let return_address = ReturnAddress(site);
        if self.ring.sample_bytes.load(Relaxed) != 0 {
            self.code.keep_fresh(self.process, &mut out.files, out.sink);
        }
        self.code.cover(return_address, self.process, &mut out.files, out.sink);
        let stack = Stack { return_address, stack_pointer, frame_pointer, bytes: &self.stack, weight: weight as u32 };
        self.send(call, Some(stack), out);
        true
    }

    #[inline(always)]
    fn send(&self, (tag, [ticks, address, size, site]): Record, stack: Option<Stack<'_>>, out: &mut Output<'_>) {
        let origin = Origin { process: self.process, thread: ThreadId(tag.thread()), time: out.clock.time(ticks) };
        let request = || Request { size, alignment: tag.alignment(), site: ReturnAddress(site), stack };
        let block = BlockAddress(address);
        let obtained = if address == 0 { None } else { Some(block) };
        match tag.kind() {
            Kind::ALLOCATED => out.sink.event(Event::Allocated { origin, request: request(), block: obtained }),
            Kind::FREED => out.sink.event(Event::Freed { origin, block }),
            Kind::RESIZING => out.sink.event(Event::Resizing { origin, block }),
            Kind::RESIZED => out.sink.event(Event::Resized { origin, request: request(), block: obtained }),
            _ => out.sink.event(Event::Lost { events: 1 }),
        }
    }
}

fn stack_length(written: u64) -> usize {
    (written as usize).min(MAX_STACK_BYTES)
}
