//! Merging.

use crate::support::{Script, fixture, of_size, seeded};
use heapfit::profile::{self, Context, Frame, LocationId, Module, ModuleId, Profile, merge};
use proptest::prelude::*;

/// Few enough modules, addresses and sizes that profiles overlap, disagree about names and tie for the peak.
fn any_profile() -> impl Strategy<Value = Profile> {
    let calls = prop::collection::vec((1..5u64, 1..3u64, any::<bool>()), 1..8);
    (calls, 0..3u8, "[ab]", prop::option::of(1..3u32)).prop_map(|(calls, build, name, line)| {
        let mut script = Script::new();
        for (block, (site, size, freed)) in (1..).zip(calls) {
            script.malloc(site, size * 8, block * 16);
            script.wait(site * 100);
            freed.then(|| script.free(block * 16));
        }
        let mut profile = script.finish();
        profile.modules.push(Module { path: format!("/{name}"), build_id: vec![build; build.into()] });
        for location in &mut profile.locations {
            location.module = Some(ModuleId(0));
            location.frame_size = line;
            location.frames.push(Frame { function: Some(name.clone()), file: None, line });
        }
        profile.contexts.iter_mut().for_each(|context| context.stack.push(LocationId(0)));
        profile
    })
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn neither_order_nor_grouping_makes_a_difference(
        (profiles, shuffled) in prop::collection::vec(any_profile(), 2..5)
            .prop_flat_map(|profiles| (Just(profiles.clone()), Just(profiles).prop_shuffle()))
    ) {
        let merged = merge(profiles.clone());
        prop_assert_eq!(&merged, &merge(shuffled.clone()));
        prop_assert_eq!(&merged, &merge([merge(shuffled[1..].to_vec()), shuffled[0].clone()]));
        let allocations: u64 = profiles.iter().map(|profile| profile.allocations).sum();
        prop_assert_eq!(merged.allocations, allocations);
        prop_assert_eq!(merged.sizes.iter().map(|row| row.usage.count).sum::<u64>(), allocations);
        prop_assert_eq!(merged.sites.iter().map(|site| site.usage.count).sum::<u64>(), allocations);
        prop_assert_eq!(merged.contexts.iter().map(|context| context.usage.count).sum::<u64>(), allocations);
    }
}

#[test]
fn one_build_on_two_hosts_is_one_module_and_keeps_the_better_names() {
    let named = profile::load(&fixture()).unwrap();
    let mut stripped = named.clone();
    stripped.modules.iter_mut().for_each(|module| module.path.insert_str(0, "/zone"));
    stripped.locations.iter_mut().for_each(|location| location.frames.clear());
    let merged = merge([stripped, named.clone()]);
    assert_eq!((&merged.modules, &merged.locations), (&named.modules, &named.locations));
    let counts = |contexts: &[Context], factor| contexts.iter().map(|it| it.usage.count * factor).collect::<Vec<_>>();
    assert_eq!(counts(&merged.contexts, 1), counts(&named.contexts, 2));
    assert_eq!(of_size(&merged, 72).peak_live, of_size(&named, 72).peak_live);
    assert_eq!(merged.runs.len(), 2);
}
