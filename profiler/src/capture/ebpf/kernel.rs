//! The probe programs and their maps, loaded into the kernel.

use super::sys::{self, Request};
use crate::capture::{
    Variant,
    allocators::{Module, Placement},
    event::ProcessId,
    observer::now,
    procfs, rights,
};
use anyhow::{Context, Result};
use aya::maps::{Array, Map, MapData, RingBuf};
use heapfit_probes::{OBJECT, State};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use std::{
    collections::HashMap,
    ffi::CString,
    fs::File,
    num::NonZeroU32,
    os::fd::{AsFd, AsRawFd, OwnedFd},
};

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Shared(State);

// SAFETY: the state is integers without padding.
unsafe impl aya::Pod for Shared {}

pub struct Kernel {
    /// For entries and for returns.
    programs: [OwnedFd; 2],
    /// The `uprobe` event source, where perf events have to stand in for `uprobe_multi`.
    event_source: Option<u32>,
    placement: Placement,
    ring: RingBuf<MapData>,
    state: Array<MapData, Shared>,
}

impl Kernel {
    pub fn load(variants: &[Variant]) -> Result<Self> {
        let mut object = aya_obj::Object::parse(OBJECT)?;
        let (definitions, mut maps) = (std::mem::take(&mut object.maps), HashMap::new());
        for (name, definition) in &definitions {
            let map = MapData::create(definition.clone(), name, None);
            maps.insert(name.as_str(), map.map_err(|error| rights::bpf_refusal(error.into()))?);
        }
        let sections = object.functions.keys().map(|(section, _)| *section).collect();
        let descriptors = maps.iter().map(|(&name, map)| (name, map.fd().as_fd().as_raw_fd(), &definitions[name]));
        object.relocate_maps(descriptors, &sections)?;
        object.relocate_calls(&sections)?;
        let load = |name: &str, multi| {
            let program = &object.programs[name];
            sys::load_program(&object.functions[&program.function_key()].instructions, &program.license, multi)
                .map_err(|error| rights::bpf_refusal(error.into()))
        };

        let entries = load("on_probe", true).ok().filter(|program| sys::multi_works(program.as_fd()));
        let (programs, event_source) = match entries.filter(|_| !variants.contains(&Variant::PerfEvents)) {
            Some(entries) => ([entries, load("on_return", true)?], None),
            None => ([load("on_probe", false)?, load("on_return", false)?], Some(event_source()?)),
        };
        let placement = Placement {
            // On aarch64 the kernel emulates too little to make a later place cheaper.
            cheap: cfg!(target_arch = "x86_64") && !variants.contains(&Variant::FirstInstruction),
            return_probes: !variants.contains(&Variant::NoReturnProbes)
                && return_probes_are_safe(&procfs::kernel_release()),
        };
        let mut take = |name| maps.remove(name).with_context(|| format!("the probes have no map {name}"));
        let (ring, state) = (Map::RingBuf(take("RING")?).try_into()?, Map::Array(take("STATE")?).try_into()?);
        Ok(Self { programs, event_source, placement, ring, state })
    }

    pub fn has_multi(&self) -> bool {
        self.event_source.is_none()
    }

    /// Probes the allocator in `file` for one process, until the links are closed.
    pub fn link(&self, process: ProcessId, file: &File, module: &Module) -> nix::Result<Vec<OwnedFd>> {
        let path = CString::new(format!("/proc/self/fd/{}", file.as_raw_fd())).map_err(|_| nix::Error::EINVAL)?;
        let (points, mut links) = (module.points(self.placement), Vec::new());
        // Returns first, so that every entry that is seen has one.
        for is_return in [true, false] {
            let chosen = points.iter().filter(|point| point.has_return_probe || !is_return);
            let (offsets, cookies): (Vec<u64>, Vec<u64>) = chosen
                .map(|point| (point.offset, if is_return { heapfit_probes::Probe::RETURN } else { point.probe }))
                .map(|(offset, probe)| (offset, probe.in_process(process.0).0))
                .unzip();
            let (program, process) = (self.programs[usize::from(is_return)].as_fd(), NonZeroU32::new(process.0));
            let process = process.ok_or(nix::Error::ESRCH)?;
            let request = Request { program, path: &path, offsets: &offsets, cookies: &cookies, is_return, process };
            match self.event_source {
                _ if offsets.is_empty() => {}
                Some(source) => links.extend(sys::link_events(&request, source)?),
                None => links.push(sys::link_multi(&request)?),
            }
        }
        Ok(links)
    }

    /// Reads every record that was complete when this was called, and gives their number. `take` gives a record's time.
    pub fn drain(&mut self, mut take: impl FnMut(&[u8]) -> u64) -> usize {
        let (start, mut count) = (now(), 0);
        loop {
            while let Some(record) = self.ring.next() {
                count += 1;
                if take(&record) > start {
                    return count;
                }
            }
            // A thread that was preempted while it wrote a record hides those behind it.
            let mut ring = [PollFd::new(self.ring.as_fd(), PollFlags::POLLIN)];
            if poll(&mut ring, PollTimeout::ZERO) != Ok(1) {
                return count;
            }
            std::thread::yield_now();
        }
    }

    pub fn state(&self) -> Result<State> {
        Ok(self.state.get(&0, 0)?.0)
    }

    pub fn set_state(&mut self, state: State) -> Result<()> {
        Ok(self.state.set(0, Shared(state), 0)?)
    }
}

fn event_source() -> Result<u32> {
    let source = procfs::setting("/sys/bus/event_source/devices/uprobe/type").and_then(|number| number.parse().ok());
    source.context("this kernel has no uprobes (CONFIG_UPROBE_EVENTS), or /sys is not mounted")
}

/// From Linux 6.11 a return probe makes a system call, and until that was exempted a seccomp filter could kill the
/// target for it. A filter may be installed at any time, so its absence proves nothing.
pub fn return_probes_are_safe(release: &str) -> bool {
    !matches!(procfs::version(release), [6, 11, _] | [6, 12, ..14] | [6, 13, ..3])
}

#[cfg(test)]
mod tests {
    #[test]
    fn return_probes_are_avoided_where_seccomp_sees_them() {
        let releases = ["6.8.0-45-generic", "6.11.0", "6.12.13", "6.12.14", "6.13.2-arch1", "6.14", "7.0.1"];
        assert_eq!(releases.map(super::return_probes_are_safe), [true, false, false, true, false, true, true]);
    }
}
