//! The other allocators' best-known settings, as entrants of their own.

use super::{Allocator, Kind};

#[derive(Clone, Copy, PartialEq)]
enum Aim {
    Speed,
    Memory,
}

struct Setting {
    allocator: &'static str,
    name: &'static str,
    aim: Aim,
    variables: &'static [(&'static str, &'static str)],
}

const SETTINGS: [Setting; 6] = [
    Setting {
        allocator: "glibc",
        name: "huge pages",
        aim: Aim::Speed,
        variables: &[("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1")],
    },
    Setting {
        allocator: "glibc",
        name: "early trim",
        aim: Aim::Memory,
        variables: &[("GLIBC_TUNABLES", "glibc.malloc.arena_max=2:glibc.malloc.trim_threshold=131072")],
    },
    Setting {
        allocator: "jemalloc",
        name: "huge pages",
        aim: Aim::Speed,
        variables: &[("MALLOC_CONF", "thp:always,metadata_thp:auto")],
    },
    Setting {
        allocator: "jemalloc",
        name: "background thread",
        aim: Aim::Memory,
        variables: &[("MALLOC_CONF", "background_thread:true,dirty_decay_ms:1000,muzzy_decay_ms:0")],
    },
    // The option has had two names.
    Setting {
        allocator: "mimalloc",
        name: "huge pages",
        aim: Aim::Speed,
        variables: &[("MIMALLOC_ALLOW_LARGE_OS_PAGES", "1"), ("MIMALLOC_LARGE_OS_PAGES", "1")],
    },
    Setting {
        allocator: "tcmalloc",
        name: "early release",
        aim: Aim::Memory,
        variables: &[("TCMALLOC_AGGRESSIVE_DECOMMIT", "true")],
    },
];

/// Each setting on the baseline if it is of that allocator, and else on the peer. Those that only save memory are left
/// out unless `for_memory`.
pub(crate) fn with_best_settings(baseline: &Allocator, peers: &[Allocator], for_memory: bool) -> Vec<Allocator> {
    let entrant = |setting: &Setting| {
        let is_it = |it: &&Allocator| match it.kind {
            Kind::System => it.name.split(' ').next() == Some(setting.allocator),
            _ => it.name == setting.allocator,
        };
        let mut entrant = std::iter::once(baseline).chain(peers).find(is_it)?.clone();
        entrant.name = format!("{} + {}", setting.allocator, setting.name);
        for &(variable, value) in setting.variables {
            entrant.environment.insert(variable.into(), added_to_own(variable, value));
        }
        Some(entrant)
    };
    SETTINGS.iter().filter(|setting| for_memory || setting.aim == Aim::Speed).filter_map(entrant).collect()
}

/// In the variables that hold lists, the user's other options stay, and the last of a name counts.
fn added_to_own(variable: &str, value: &str) -> String {
    match (variable, std::env::var(variable).ok().filter(|own| !own.is_empty())) {
        ("GLIBC_TUNABLES", Some(own)) => format!("{own}:{value}"),
        ("MALLOC_CONF", Some(own)) => format!("{own},{value}"),
        _ => value.into(),
    }
}
