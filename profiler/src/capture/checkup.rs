//! What this machine and this user allow, found by trying.

use super::{
    Backend, Options, Target,
    ebpf::{self, Kernel},
    event::{Event, Sink},
    launch::Launch,
    procfs, record, rights,
    signals::Signals,
};
use crate::host::text;
use anyhow::{Result, ensure};

pub struct Finding {
    pub topic: String,
    pub fact: String,
    pub verdict: Verdict,
}

pub enum Verdict {
    Fine,
    /// With what mends it, unless the fact says so.
    Lacking(Option<String>),
}

fn fine(topic: &str, fact: impl Into<String>) -> Finding {
    Finding { topic: topic.into(), fact: fact.into(), verdict: Verdict::Fine }
}

fn lacking(topic: &str, fact: impl Into<String>, remedy: &str) -> Finding {
    Finding { verdict: Verdict::Lacking(Some(remedy.into())), ..fine(topic, fact) }
}

/// Records heapfit's own `--version` with the back end.
pub fn try_backend(backend: Backend) -> Finding {
    struct Allocations(u64);
    impl Sink for Allocations {
        fn event(&mut self, event: Event<'_>) {
            self.0 += u64::from(matches!(event, Event::Allocated { .. }));
        }
    }
    let attempt = || -> Result<()> {
        let words = vec![std::env::current_exe()?.into(), "--version".into()];
        let target = Target::Launch(Launch { words, discard_output: true, ..Launch::default() });
        let (options, mut seen) = (Options { backends: vec![backend], ..Options::default() }, Allocations(0));
        record(&target, &options, &Signals::catch()?, &mut seen, |_, _| {})?;
        ensure!(seen.0 > 0, "it starts, but sees no allocations");
        Ok(())
    };
    let topic = backend.to_string();
    match attempt() {
        Ok(()) => fine(&topic, "records a test program"),
        Err(error) => Finding { verdict: Verdict::Lacking(None), ..fine(&topic, format!("{error:#}")) },
    }
}

pub fn machine() -> Vec<Finding> {
    [Some(kernel()), Some(capabilities()), bursts(), Some(yama()), Some(lockdown()), Some(huge_pages())]
        .into_iter()
        .flatten()
        .collect()
}

fn kernel() -> Finding {
    let release = procfs::kernel_release();
    if procfs::setting("/sys/bus/event_source/devices/uprobe/type").is_none() {
        lacking("kernel", format!("Linux {release}, no uprobes"), "mount /sys, or boot one with CONFIG_UPROBE_EVENTS")
    } else if ebpf::return_probes_are_safe(&release) {
        fine("kernel", format!("Linux {release}, with uprobes"))
    } else {
        let fact = format!("Linux {release}, where seccomp can kill for a return probe, so ebpf uses slower ones");
        lacking("kernel", fact, "upgrade to Linux 6.12.14, 6.13.3 or later")
    }
}

fn capabilities() -> Finding {
    match &rights::missing_capabilities()[..] {
        [] => fine("capabilities", format!("CAP_{}", rights::needed_capabilities().join(", CAP_"))),
        missing => lacking("capabilities", format!("no {}", missing.join(", ")), &rights::how_to_get_capabilities()),
    }
}

/// Only a user who can load the probes can tell.
fn bursts() -> Option<Finding> {
    let mut kernel = Kernel::load(&[]).ok()?;
    Some(if kernel.has_multi() {
        let cost = text::nanoseconds(ebpf::hit_cost(&mut kernel).ok()? as u64);
        fine("uprobe_multi", format!("bursts are short, and a probe's hit costs {cost}"))
    } else {
        let fact = "absent, so probes take CAP_SYS_ADMIN and are slow to place; other back ends go first";
        lacking("uprobe_multi", fact, "upgrade to Linux 6.10 or later")
    })
}

fn yama() -> Finding {
    match rights::yama_scope() {
        None => fine("Yama", "not in use, so you can attach to your own processes"),
        Some(3) => lacking(
            "Yama",
            "ptrace_scope is 3, so only preload can launch and only ebpf can attach",
            "set kernel.yama.ptrace_scope=1 in /etc/sysctl.d, and reboot",
        ),
        Some(scope) if scope == 0 || rights::may_trace_anyone() => fine("Yama", format!("ptrace_scope is {scope}")),
        Some(scope) => lacking(
            "Yama",
            format!("ptrace_scope is {scope}, so attaching takes root"),
            "sudo sysctl kernel.yama.ptrace_scope=0",
        ),
    }
}

fn lockdown() -> Finding {
    match rights::lockdown().as_deref() {
        Some("confidentiality") => {
            lacking("lockdown", "confidentiality, which restricts BPF", "boot with lockdown=integrity")
        }
        mode => fine("lockdown", mode.unwrap_or("not in use")),
    }
}

fn huge_pages() -> Finding {
    const SETTING: &str = "/sys/kernel/mm/transparent_hugepage/enabled";
    let modes = procfs::setting(SETTING).unwrap_or_default();
    match ["always", "madvise"].into_iter().find(|mode| modes.contains(&format!("[{mode}]"))) {
        Some(mode) => fine("huge pages", format!("transparent huge pages are on {mode}")),
        None => lacking("huge pages", "off, so no config can use them", &format!("echo madvise | sudo tee {SETTING}")),
    }
}
