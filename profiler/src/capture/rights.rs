//! Why the kernel refuses BPF or ptrace, and the command that mends it.

use super::{event::ProcessId, procfs};
use crate::host::text::shell_words;
use anyhow::{Error, anyhow};
use nix::{errno::Errno, unistd::Uid};

const SYS_PTRACE: u32 = 19;
const SYS_ADMIN: u32 = 21;
const PERFMON: u32 = 38;
const BPF: u32 = 39;

fn has(capability: u32) -> bool {
    procfs::status_bits(std::process::id(), "CapEff") >> capability & 1 != 0
}

pub fn may_trace_anyone() -> bool {
    has(SYS_PTRACE)
}

/// Those of the ebpf back end's capabilities that heapfit lacks.
pub fn missing_capabilities() -> Vec<&'static str> {
    let held = [has(BPF) || has(SYS_ADMIN), has(PERFMON) || has(SYS_ADMIN), has(SYS_PTRACE)];
    let names = ["CAP_BPF", "CAP_PERFMON", "CAP_SYS_PTRACE"].into_iter().zip(held);
    names.filter(|(_, held)| !held).map(|(name, _)| name).collect()
}

pub fn how_to_get_capabilities() -> String {
    if Uid::effective().is_root() {
        return "start the container with --cap-add BPF --cap-add PERFMON --cap-add SYS_PTRACE".into();
    }
    let binary = std::env::current_exe().unwrap_or_else(|_| "heapfit".into());
    format!("use sudo, or run: sudo setcap cap_bpf,cap_perfmon,cap_sys_ptrace+ep {}", shell_words(&[binary]))
}

/// `none`, `integrity` or `confidentiality`, where the kernel says.
pub fn lockdown() -> Option<String> {
    let modes = procfs::setting("/sys/kernel/security/lockdown")?;
    Some(modes.split_once('[')?.1.split_once(']')?.0.to_owned())
}

pub fn yama_scope() -> Option<u8> {
    procfs::setting("/proc/sys/kernel/yama/ptrace_scope")?.parse().ok()
}

pub fn bpf_refusal(error: Error) -> Error {
    match &missing_capabilities()[..] {
        [] | ["CAP_SYS_PTRACE"] => error.context(
            "the kernel refuses the probes, which need Linux 5.15 with uprobes, the host's user namespace, and no \
             seccomp or lockdown rule against BPF",
        ),
        missing => anyhow!("heapfit lacks {}; {}", missing.join(", "), how_to_get_capabilities()),
    }
}

/// `target` is `None` for a command that heapfit launches.
pub fn ptrace_refusal(target: Option<ProcessId>, error: Errno) -> String {
    let fact = |key| procfs::status(target.map_or(std::process::id(), |process| process.0), key).unwrap_or_default();
    let (tracer, me) = (fact("TracerPid"), Uid::current().to_string());
    let cause = match yama_scope() {
        _ if error == Errno::ESRCH => "it has ended".into(),
        _ if !matches!(&*tracer, "0" | "") => format!("process {tracer} traces it already; detach that first"),
        Some(3) => "kernel.yama.ptrace_scope is 3, which only a reboot lowers".into(),
        _ if may_trace_anyone() => "a seccomp filter or a security module forbids ptrace".into(),
        _ if fact("Uid").split_whitespace().any(|user| user != me) => "it belongs to another user; use sudo".into(),
        Some(scope) if scope == 2 || scope == 1 && target.is_some() => {
            format!("kernel.yama.ptrace_scope is {scope}; use sudo, or run: sudo sysctl kernel.yama.ptrace_scope=0")
        }
        _ => "heapfit lacks CAP_SYS_PTRACE; use sudo, or in a container --cap-add SYS_PTRACE".into(),
    };
    let target = target.map_or("the command".into(), |process| format!("process {}", process.0));
    format!("cannot trace {target} ({}): {cause}", error.desc())
}
