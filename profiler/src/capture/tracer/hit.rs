//! The record of a breakpoint's hit, as an eBPF probe would have written it.

use super::{arch::Registers, space::Space};
use crate::capture::observer::now;
use heapfit_probes::{Action, CALLER_BYTES, MOST_STACK_PAGES, PAGE, Probe, Record};
use nix::{
    sys::uio::{RemoteIoVec, process_vm_readv},
    unistd::Pid,
};
use std::io::IoSliceMut;

const HEAD: usize = size_of::<Record>();

pub struct Hits {
    buffer: Vec<u8>,
}

impl Hits {
    pub fn new() -> Self {
        Self { buffer: vec![0; HEAD + MOST_STACK_PAGES * PAGE] }
    }

    /// `None` for a free of nothing. `output` is the thread's own: where its `posix_memalign` will store the block.
    pub fn record(
        &mut self,
        probe: Probe,
        (thread, registers): (Pid, &Registers),
        space: &Space,
        output: &mut u64,
    ) -> Option<&[u8]> {
        let frame = registers.frame() + probe.depth();
        let mut record =
            Record { time: now(), probe: probe.0, frame, thread: thread.as_raw() as u32, ..Record::default() };
        let stack = &mut self.buffer[HEAD..];
        let length = if probe.is(Action::Return) {
            let (result, mut stored) = (registers.get(probe.register(0)), [0; 8]);
            if result as u32 == 0 && *output != 0 {
                space.read(*output, &mut stored);
            }
            record.values = [result, u64::from_ne_bytes(stored), registers.frame_pointer()];
            // A stop costs far more than a stack, so every one is taken.
            let length = read_stack(thread, frame & !(PAGE as u64 - 1), stack);
            (record.weight, record.copy_time) = (1, (now() - record.time) as u32);
            length
        } else {
            record.values = std::array::from_fn(|value| registers.get(probe.register(value)));
            if probe.is(Action::Free) && record.values[0] == 0 {
                return None;
            }
            if probe.is(Action::PosixMemalign) {
                *output = record.values[2];
            }
            if probe.is(Action::Strdup) || probe.is(Action::Strndup) {
                let most = if probe.is(Action::Strdup) { u64::MAX } else { record.values[1] };
                record.values[0] = space.string_length(record.values[0], most) + 1;
            }
            let length = space.read(frame, &mut stack[..CALLER_BYTES]);
            if let Some(link) = registers.link() {
                stack[..8].copy_from_slice(&link.to_ne_bytes());
            }
            length.max(registers.link().map_or(0, |_| 8))
        };
        self.buffer[..HEAD].copy_from_slice(record.as_bytes());
        Some(&self.buffer[..HEAD + length])
    }
}

/// Unlike a read of `/proc/PID/mem`, this ends at a guard page.
fn read_stack(thread: Pid, start: u64, into: &mut [u8]) -> usize {
    let from = [RemoteIoVec { base: start as usize, len: into.len() }];
    process_vm_readv(thread, &mut [IoSliceMut::new(into)], &from).unwrap_or(0)
}
