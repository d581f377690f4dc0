//! Site pools and growth rules, and what becomes of them when modules change.

use crate::rig::{PLUGIN, Rig, return_address};
use heapfit_config::{Config, Growth, Pool, Site, Wrapper};
use heapfit_testkit::succeed;
use std::{
    fs,
    path::{Path, PathBuf},
};

/// What programs/sites.c prints when its sites are recognised, and when they are not.
const POOLED: &str = "malloc apart, calloc apart, new apart, realloc apart, wrapped apart, grown to 1536 and 1024\n";
const PLAIN: &str = "malloc mixed, calloc mixed, new mixed, realloc mixed, wrapped mixed, grown to 1024 and 1024\n";
const REBUILT: &str = "-Wl,--build-id=0x0123456789abcdef";

fn config_for(module: &Path) -> Config {
    let direct = |function, callee| Site { code: return_address(module, function, callee), via: None };
    let wrapper = Wrapper { code: return_address(module, "wrapper", "malloc"), frame_size: 32 };
    let sites = vec![
        direct("chosen_malloc", "malloc"),
        direct("chosen_calloc", "calloc"),
        direct("chosen_new", "_Znwm"),
        direct("chosen_realloc", "realloc"),
        Site { via: Some(wrapper), ..direct("chosen_wrapped", "wrapper") },
    ];
    Config {
        pools: vec![Pool { size: 80, sites, ..Pool::default() }],
        growth: vec![Growth { percent: 50, sites: vec![direct("chosen_realloc", "realloc")], why: None }],
        ..Config::default()
    }
}

fn save(rig: &Rig, config: &Config) -> PathBuf {
    rig.scratch.write("sites.yaml", config.to_string())
}

#[test]
fn chosen_sites_get_slabs_of_their_own_and_room_to_grow() {
    let rig = Rig::new();
    for flags in [&["-fPIC", "-pie"], &["-fPIC", "-no-pie"]] {
        let program = rig.build_as("sites.c", "sites", flags);
        assert_eq!(succeed(&mut rig.command(&program, Some(&save(&rig, &config_for(&program))))), POOLED);
        assert_eq!(succeed(&mut rig.command(&program, None)), PLAIN);
    }
}

#[test]
fn a_rebuilt_program_falls_back_to_size_classes() {
    let rig = Rig::new();
    let program = rig.build("sites.c");
    let config = save(&rig, &config_for(&program));
    rig.build_as("sites.c", "sites", &[REBUILT]);
    assert_eq!(succeed(&mut rig.command(&program, Some(&config))), PLAIN);
}

#[test]
fn a_site_without_a_build_id_goes_by_the_modules_name() {
    let rig = Rig::new();
    let program = rig.build("sites.c");
    let mut config = config_for(&program);
    for site in config.pools[0].sites.iter_mut().chain(&mut config.growth[0].sites) {
        site.code.build_id.clear();
        site.via.iter_mut().for_each(|wrapper| wrapper.code.build_id.clear());
    }
    let (config, renamed) = (save(&rig, &config), rig.build_as("sites.c", "renamed", &[]));
    assert_eq!(succeed(&mut rig.command(&program, Some(&config))), POOLED);
    assert_eq!(succeed(&mut rig.command(&renamed, Some(&config))), PLAIN);
}

#[test]
fn a_late_plugin_is_picked_up_and_another_in_its_place_is_not() {
    let rig = Rig::new();
    let config = save(&rig, &config_for(&rig.build_as("sites.c", "plugin.so", &PLUGIN)));
    fs::create_dir(rig.scratch.path("rebuilt")).unwrap();
    rig.build_as("sites.c", "rebuilt/plugin.so", &[PLUGIN[0], PLUGIN[1], REBUILT]);
    let mut host = rig.command(rig.build("host.c"), Some(&config));
    host.args(["./plugin.so", "rebuilt/plugin.so", "./plugin.so"]);
    assert_eq!(succeed(&mut host), [POOLED, PLAIN, POOLED].concat());
}
