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

/// Before `uprobe_multi`, probes are perf events, for which Debian's and all updated kernels ask for more than CAP_PERFMON.
pub fn needed_capabilities() -> &'static [&'static str] {
    match procfs::version(&procfs::kernel_release()) < [6, 6, 0] {
        true => &["SYS_ADMIN", "SYS_PTRACE"],
        false => &["BPF", "PERFMON", "SYS_PTRACE"],
    }
}

/// Those of the ebpf back end's capabilities that heapfit lacks.
pub fn missing_capabilities() -> Vec<String> {
    let is_held = |name: &str| match name {
        "BPF" => has(BPF) || has(SYS_ADMIN),
        "PERFMON" => has(PERFMON) || has(SYS_ADMIN),
        "SYS_ADMIN" => has(SYS_ADMIN),
        _ => has(SYS_PTRACE),
    };
    needed_capabilities().iter().filter(|name| !is_held(name)).map(|name| format!("CAP_{name}")).collect()
}

pub fn how_to_get_capabilities() -> String {
    how_to_get(needed_capabilities())
}

fn how_to_get(capabilities: &[&str]) -> String {
    if Uid::effective().is_root() {
        return format!("start the container with --cap-add {}", capabilities.join(" --cap-add "));
    }
    let binary = std::env::current_exe().unwrap_or_else(|_| "heapfit".into());
    format!(
        "use sudo, or run: sudo setcap cap_{}+ep {}",
        capabilities.join(",cap_").to_lowercase(),
        shell_words(&[binary])
    )
}

pub fn link_refusal(error: Errno) -> Error {
    match error {
        Errno::EACCES | Errno::EPERM if !has(SYS_ADMIN) => anyhow!(
            "without uprobe_multi this kernel places probes only with CAP_SYS_ADMIN; {}",
            how_to_get(&["SYS_ADMIN", "SYS_PTRACE"])
        ),
        _ => Error::from(error).context("the kernel refuses to place a probe"),
    }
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
    let missing = missing_capabilities();
    match procfs::version(&procfs::kernel_release()) < [5, 15, 0] || missing.iter().all(|it| it == "CAP_SYS_PTRACE") {
        true => error.context(
            "the kernel refuses the probes, which need Linux 5.15 with uprobes, the host's user namespace, and no \
             seccomp or lockdown rule against BPF",
        ),
        false => anyhow!("heapfit lacks {}; {}", missing.join(", "), how_to_get_capabilities()),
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
