//! The probes. They only copy registers and stack to the ring; the profiler pairs entries with returns.
#![no_std]
#![no_main]
#![feature(core_intrinsics)]
#![allow(internal_features)]

#[allow(dead_code, reason = "the profiler uses the rest")]
#[path = "../../src/record.rs"]
mod record;

use aya_ebpf::{
    bindings::{BPF_RB_AVAIL_DATA, BPF_RB_CONS_POS, BPF_RB_NO_WAKEUP},
    helpers::{bpf_get_current_pid_tgid, generated},
    macros::{map, uprobe, uretprobe},
    maps::{Array, LruHashMap, RingBuf},
    programs::{ProbeContext, RetProbeContext},
};
use core::intrinsics::{AtomicOrdering, atomic_xadd};
use record::{Action, CALLER_BYTES, MOST_STACK_PAGES, MOST_STRING_PAGES, PAGE, Probe, Record, State};

/// The kernel lends the helpers that read user memory only to programs under a GPL-compatible licence, as MIT is.
#[unsafe(no_mangle)]
#[unsafe(link_section = "license")]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";

#[map]
static RING: RingBuf = RingBuf::with_byte_size(RING_BYTES as u32, 0);
#[map]
static STATE: Array<State> = Array::with_max_entries(1, 0);
/// For each thread inside `posix_memalign`, where the block will be stored.
#[map]
static OUTPUTS: LruHashMap<u32, u64> = LruHashMap::with_max_entries(4096, 0);
/// Returns so far, by a hash of the call site and the stack's depth, which together stand for a call context.
#[map]
static RETURNS: Array<u32> = Array::with_max_entries(1 << CONTEXT_BITS, 0);
/// Where strings are copied to, only to learn their length.
#[map]
static LETTERS: Array<[u8; PAGE]> = Array::with_max_entries(1, 0);

const RING_BYTES: u64 = 32 << 20;
const CONTEXT_BITS: u32 = 13;
/// Every stack is sampled until there are this many, so a short run has exact contexts.
const FIRST_STACKS: u64 = 1 << 15;
/// A context's sampling period grows by one for each so many of its calls, up to `LONGEST_PERIOD`.
const CALLS_PER_STEP: u32 = 128;
const LONGEST_PERIOD: u32 = 256;
/// A reader that stands still for this many nanoseconds is no longer waited for.
const PATIENCE: u64 = 5_000_000_000;

/// The kernel's `pt_regs`, as words.
#[derive(Clone, Copy)]
struct Registers(*const u64);

impl Registers {
    const IS_AARCH64: bool = cfg!(feature = "aarch64");
    const FRAME_POINTER: usize = if Self::IS_AARCH64 { 29 } else { 4 };
    const RESULT: usize = if Self::IS_AARCH64 { 0 } else { 10 };
    const INSTRUCTION_POINTER: usize = if Self::IS_AARCH64 { 32 } else { 16 };
    const STACK_POINTER: usize = if Self::IS_AARCH64 { 31 } else { 19 };
    const LINK: usize = 30;
    /// What a call pushes less than a word.
    const UNPUSHED: u64 = if Self::IS_AARCH64 { 8 } else { 0 };

    #[inline(always)]
    fn get(self, index: usize) -> u64 {
        // SAFETY: the kernel passes a whole `pt_regs`. The read is volatile because the verifier needs the offset
        // to stay a constant.
        unsafe { self.0.add(index).read_volatile() }
    }

    #[inline(always)]
    fn record(self, frame: impl FnOnce(Probe, u64) -> u64, state: *mut State) -> Record {
        // SAFETY: the pointer is the program's context.
        let probe = unsafe { generated::bpf_get_attach_cookie(self.0.cast_mut().cast()) };
        Record {
            time: now(),
            probe,
            frame: frame(Probe(probe), self.get(Self::STACK_POINTER)),
            thread: bpf_get_current_pid_tgid() as u32,
            // SAFETY: `state` points into its map.
            drops: unsafe { (*state).drops } as u32,
            ..Record::default()
        }
    }
}

#[repr(C)]
struct Entry<Tail> {
    record: Record,
    tail: Tail,
}

/// A function's entry, or one of its last instructions.
#[uprobe]
fn on_probe(context: ProbeContext) -> u32 {
    let Some(state) = STATE.get_ptr_mut(0) else { return 0 };
    let registers = Registers(context.regs.cast());
    let mut record = registers.record(|probe, stack| stack + probe.depth() - Registers::UNPUSHED, state);
    let probe = Probe(record.probe);
    let general: [u64; 16] = core::array::from_fn(|index| registers.get(index));
    record.values = [general[probe.register(0)], general[probe.register(1)], general[probe.register(2)]];
    if probe.is(Action::Return) {
        let site = if Registers::IS_AARCH64 { registers.get(Registers::LINK) } else { read_word(record.frame) };
        returned(&mut record, registers, site, state);
        return 0;
    }
    if probe.is(Action::Free) && record.values[0] == 0 {
        return 0;
    }
    if probe.is(Action::PosixMemalign) {
        let _ = OUTPUTS.insert(record.thread, record.values[2], 0);
    }
    // Before the string is measured: an old verifier would go through the wait again for each of its lengths.
    wait_for_room(state);
    if probe.is(Action::Strdup) || probe.is(Action::Strndup) {
        let most = if probe.is(Action::Strdup) { u64::MAX } else { record.values[1] };
        record.values[0] = string_length(record.values[0], most) + 1;
    }
    let sent = send(&record, |entry: *mut Entry<[u8; CALLER_BYTES]>| {
        // SAFETY: the entry is reserved for this probe.
        let caller: *mut u8 = unsafe { &raw mut (*entry).tail }.cast();
        if !read(caller, CALLER_BYTES, record.frame) {
            read(caller, 8, record.frame);
        }
        if Registers::IS_AARCH64 {
            // SAFETY: as above.
            unsafe { caller.cast::<u64>().write(registers.get(Registers::LINK)) };
        }
    });
    if !sent {
        // SAFETY: `state` points into its map.
        unsafe {
            count(&raw mut (*state).lost_calls);
            count(&raw mut (*state).drops);
        }
    }
    0
}

#[uretprobe]
fn on_return(context: RetProbeContext) -> u32 {
    let Some(state) = STATE.get_ptr_mut(0) else { return 0 };
    let registers = Registers(context.regs.cast());
    let mut record = registers.record(|_, stack| stack - 8, state);
    record.values[0] = registers.get(Registers::RESULT);
    returned(&mut record, registers, registers.get(Registers::INSTRUCTION_POINTER), state);
    0
}

#[inline(always)]
fn returned(record: &mut Record, registers: Registers, site: u64, state: *mut State) {
    record.values = [record.values[0], 0, registers.get(Registers::FRAME_POINTER)];
    if record.values[0] as u32 == 0
        && let Some(output) = OUTPUTS.get_ptr(record.thread)
    {
        // SAFETY: the pointer is to the map's value.
        record.values[1] = read_word(unsafe { *output });
    }
    let crowded = wait_for_room(state);
    record.weight = sample(site, record.frame, state);
    if record.weight != 0 && !crowded && send_with_stack(record) {
        return;
    }
    record.weight = 0;
    if !send(record, |_: *mut Entry<()>| {}) {
        // SAFETY: `state` points into its map.
        count(unsafe { &raw mut (*state).drops });
    }
}

/// The weight of this call's stack, or zero to leave it. Threads may race on the counters, which only steer the odds.
#[inline(always)]
fn sample(site: u64, frame: u64, state: *mut State) -> u32 {
    let context = (site ^ frame << 24).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - CONTEXT_BITS);
    let Some(calls) = RETURNS.get_ptr_mut(context as u32) else { return 0 };
    // SAFETY: both pointers point into their maps, and the helper takes no arguments.
    unsafe {
        let period = 1 + *calls / CALLS_PER_STEP;
        *calls += u32::from(period < LONGEST_PERIOD);
        let period = if (*state).stacks < FIRST_STACKS { 1 } else { period };
        if generated::bpf_get_prandom_u32() % period != 0 {
            return 0;
        }
        (*state).stacks += 1;
        period
    }
}

/// The ring takes only sizes that are known when the program loads, so there are a few to choose from.
#[inline(always)]
fn send_with_stack(record: &Record) -> bool {
    let has_page = |number: usize| read([0].as_mut_ptr(), 1, record.frame + (number * PAGE) as u64);
    if !has_page(2) {
        send_pages::<2>(record)
    } else if !has_page(4) {
        send_pages::<4>(record)
    } else if !has_page(8) {
        send_pages::<8>(record)
    } else {
        send_pages::<MOST_STACK_PAGES>(record)
    }
}

/// Pages that cannot be read arrive as zeros.
#[inline(always)]
fn send_pages<const PAGES: usize>(record: &Record) -> bool {
    send(record, |entry: *mut Entry<[[u8; PAGE]; PAGES]>| {
        let (first, start) = (record.frame & !(PAGE as u64 - 1), now());
        for page in 0..PAGES {
            // SAFETY: the entry is reserved for this probe.
            read(unsafe { &raw mut (*entry).tail[page] }.cast(), PAGE, first + (page * PAGE) as u64);
        }
        // SAFETY: as above.
        unsafe { (*entry).record.copy_time = (now() - start) as u32 };
    })
}

/// The reader polls, since waking it would cost more than the probe.
#[inline(always)]
fn send<Tail: 'static>(record: &Record, fill: impl FnOnce(*mut Entry<Tail>)) -> bool {
    let Some(mut entry) = RING.reserve::<Entry<Tail>>(0) else { return false };
    // SAFETY: the entry is reserved for this probe.
    unsafe { (&raw mut (*entry.as_mut_ptr()).record).write(*record) };
    fill(entry.as_mut_ptr());
    entry.submit(BPF_RB_NO_WAKEUP.into());
    true
}

/// Back-pressure. A probe cannot sleep, so while the ring is over half full each hit spins for some 100 µs, and the
/// other half then lasts for longer than `PATIENCE`. Tells whether the ring is too full for a stack.
#[inline(always)]
fn wait_for_room(state: *mut State) -> bool {
    let half = RING_BYTES / 2;
    if RING.query(BPF_RB_AVAIL_DATA.into()) <= half {
        return false;
    }
    let position = RING.query(BPF_RB_CONS_POS.into());
    // SAFETY: `state` points into its map. Threads that race here write much the same values.
    let patient = unsafe {
        if (*state).reader_position != position || (*state).reader_seen == 0 {
            ((*state).reader_seen, (*state).reader_position) = (now(), position);
        }
        (*state).throttle != 0 && now() < (*state).reader_seen + PATIENCE
    };
    if patient {
        for _ in 0..512 {
            let _spin = [now(), now(), now(), now(), now(), now(), now(), now()];
        }
    }
    RING.query(BPF_RB_AVAIL_DATA.into()) > half + half / 4
}

#[inline(always)]
fn read(to: *mut u8, length: usize, from: u64) -> bool {
    // SAFETY: the verifier checks the destination, and the helper checks the source.
    unsafe { generated::bpf_probe_read_user(to.cast(), length as u32, from as *const _) == 0 }
}

#[inline(always)]
fn string_length(start: u64, most: u64) -> u64 {
    const STEP: u64 = PAGE as u64 - 1;
    let Some(letters) = LETTERS.get_ptr_mut(0) else { return 0 };
    for done in (0..MOST_STRING_PAGES as u64).map(|page| page * STEP) {
        // SAFETY: the verifier checks the destination, and the helper checks the source.
        let copied =
            unsafe { generated::bpf_probe_read_user_str(letters.cast(), PAGE as u32, (start + done) as *const _) };
        if copied < PAGE as i64 || done + STEP >= most {
            // What cannot be read may lie past the end of a string that has no zero.
            return if copied > 0 { done + copied as u64 - 1 } else { done + STEP }.min(most);
        }
    }
    MOST_STRING_PAGES as u64 * STEP
}

#[inline(always)]
fn read_word(from: u64) -> u64 {
    let mut word = 0u64;
    read((&raw mut word).cast(), 8, from);
    word
}

#[inline(always)]
fn count(counter: *mut u64) {
    // SAFETY: the verifier checks that the counter lies in a map.
    unsafe { atomic_xadd::<u64, u64, { AtomicOrdering::Relaxed }>(counter, 1) };
}

#[inline(always)]
fn now() -> u64 {
    // SAFETY: the helper takes no arguments.
    unsafe { generated::bpf_ktime_get_ns() }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
