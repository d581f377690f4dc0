//! The BPF calls that aya 0.14 lacks: programs and links of the `uprobe_multi` kind, and their perf-event stand-in.

use aya_obj::generated::{bpf_attach_type, bpf_cmd, bpf_insn, bpf_prog_type};
use nix::errno::Errno;
use std::{
    ffi::CStr,
    os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd},
};

const UPROBE_MULTI: u32 = bpf_attach_type::BPF_TRACE_UPROBE_MULTI as u32;

/// The start of `bpf_attr` for `BPF_PROG_LOAD`.
#[derive(Default)]
#[repr(C)]
struct ProgramAttributes {
    kind: u32,
    instruction_count: u32,
    instructions: u64,
    license: u64,
    unused: [u32; 6],
    name: [u8; 16],
    interface: u32,
    expected_attach_type: u32,
}

/// `bpf_attr` for `BPF_LINK_CREATE`. A perf-event link has its cookie in place of `path`.
#[derive(Default)]
#[repr(C)]
struct LinkAttributes {
    program: u32,
    target: u32,
    attach_type: u32,
    flags: u32,
    path: u64,
    offsets: u64,
    reference_counters: u64,
    cookies: u64,
    count: u32,
    is_return: u32,
    process: u32,
    padding: u32,
}

/// The start of `perf_event_attr`.
#[derive(Default)]
#[repr(C)]
struct EventAttributes {
    kind: u32,
    size: u32,
    is_return: u64,
    unused: [u64; 5],
    path: u64,
    offset: u64,
}

/// The probes of one kind in one file, for one process. Zero would mean every process, and is never passed.
pub struct Request<'a> {
    pub program: BorrowedFd<'a>,
    pub path: &'a CStr,
    pub offsets: &'a [u64],
    pub cookies: &'a [u64],
    pub is_return: bool,
    pub process: std::num::NonZeroU32,
}

pub fn load_program(instructions: &[bpf_insn], license: &CStr, multi: bool) -> nix::Result<OwnedFd> {
    let attributes = ProgramAttributes {
        kind: bpf_prog_type::BPF_PROG_TYPE_KPROBE as u32,
        instruction_count: instructions.len() as u32,
        instructions: instructions.as_ptr() as u64,
        license: license.as_ptr() as u64,
        name: *b"heapfit\0\0\0\0\0\0\0\0\0",
        expected_attach_type: if multi { UPROBE_MULTI } else { 0 },
        ..ProgramAttributes::default()
    };
    // The verifier gives up when a signal arrives.
    std::iter::repeat_with(|| bpf(bpf_cmd::BPF_PROG_LOAD, &attributes))
        .take(5)
        .find(|loaded| !matches!(loaded, Err(Errno::EAGAIN)))
        .unwrap_or(Err(Errno::EAGAIN))
}

pub fn link_multi(request: &Request<'_>) -> nix::Result<OwnedFd> {
    assert_eq!(request.offsets.len(), request.cookies.len());
    let attributes = LinkAttributes {
        program: request.program.as_raw_fd() as u32,
        attach_type: UPROBE_MULTI,
        path: request.path.as_ptr() as u64,
        offsets: request.offsets.as_ptr() as u64,
        cookies: request.cookies.as_ptr() as u64,
        count: request.offsets.len() as u32,
        is_return: request.is_return.into(),
        process: request.process.get(),
        ..LinkAttributes::default()
    };
    bpf(bpf_cmd::BPF_LINK_CREATE, &attributes)
}

/// Whether `uprobe_multi` exists and serves all of a process's threads. The first kernels that had it served only the
/// main one; the change that mended that also made a negative process id invalid. A folder can take no probe.
pub fn multi_works(program: BorrowedFd<'_>) -> bool {
    let refusal = |process| {
        let request = Request { program, path: c"/", offsets: &[0], cookies: &[0], is_return: false, process };
        link_multi(&request).err()
    };
    refusal(std::num::NonZeroU32::MIN) == Some(Errno::EBADF)
        && refusal(std::num::NonZeroU32::MAX) == Some(Errno::EINVAL)
}

/// One link for each probe. `kind` is the number of the kernel's `uprobe` event source.
pub fn link_events(request: &Request<'_>, kind: u32) -> nix::Result<Vec<OwnedFd>> {
    const CLOSE_ON_EXEC: u64 = 8;
    let link = |(&offset, &cookie): (&u64, &u64)| {
        let attributes = EventAttributes {
            kind,
            size: size_of::<EventAttributes>() as u32,
            is_return: request.is_return.into(),
            path: request.path.as_ptr() as u64,
            offset,
            ..EventAttributes::default()
        };
        // SAFETY: the attributes state their own size, and the path outlives the call.
        let event = owned(unsafe {
            libc::syscall(
                libc::SYS_perf_event_open,
                &raw const attributes,
                request.process.get(),
                -1,
                -1,
                CLOSE_ON_EXEC,
            )
        })?;
        let attributes = LinkAttributes {
            program: request.program.as_raw_fd() as u32,
            target: event.as_raw_fd() as u32,
            attach_type: bpf_attach_type::BPF_PERF_EVENT as u32,
            path: cookie,
            ..LinkAttributes::default()
        };
        bpf(bpf_cmd::BPF_LINK_CREATE, &attributes)
    };
    request.offsets.iter().zip(request.cookies).map(link).collect()
}

pub fn share_memory(one: u32, other: u32) -> bool {
    const KCMP_VM: u32 = 1;
    // SAFETY: this comparison takes no pointers.
    unsafe { libc::syscall(libc::SYS_kcmp, one, other, KCMP_VM, 0usize, 0usize) == 0 }
}

fn bpf<Attributes>(command: bpf_cmd, attributes: &Attributes) -> nix::Result<OwnedFd> {
    // SAFETY: both commands only read the attributes, and what those point to is borrowed by the caller.
    owned(unsafe { libc::syscall(libc::SYS_bpf, command as u32, &raw const *attributes, size_of::<Attributes>()) })
}

fn owned(result: libc::c_long) -> nix::Result<OwnedFd> {
    // SAFETY: the kernel has just made this descriptor, and nothing else owns it.
    Errno::result(result).map(|descriptor| unsafe { OwnedFd::from_raw_fd(descriptor as i32) })
}
