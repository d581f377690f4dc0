//! What `heapfit tune` makes of a program whose habits are known.

use heapfit::{
    profile::{self, Profile},
    tune::{self, Choices, Goal, Lever, Separation},
};
use heapfit_config::{Alignment, Config, Pool};
use heapfit_testkit::{Scratch, finish, refuse, succeed};
use std::fs;

fn recorded() -> Scratch {
    let scratch = Scratch::default();
    scratch.compile("pipeline/programs/habits.c", "habits", &[]);
    succeed(scratch.heapfit().args(["record", "--backend", "preload", "-o", "app.heapfit", "--", "./habits"]));
    scratch
}

fn tuned(scratch: &Scratch, flags: &[&str]) -> Config {
    succeed(scratch.heapfit().args(["tune", "app.heapfit", "-o", "app.yaml"]).args(flags));
    heapfit_config::parse(&fs::read(scratch.path("app.yaml")).unwrap()).unwrap()
}

fn pool_of<'a>(config: &'a Config, function: &str) -> &'a Pool {
    let is_it = |pool: &&Pool| pool.why.as_ref().is_some_and(|why| why.starts_with(function));
    config.pools.iter().find(is_it).unwrap_or_else(|| panic!("no pool for {function} in\n{config}"))
}

#[test]
fn each_habit_gets_its_lever() {
    let scratch = recorded();
    let config = tuned(&scratch, &[]);
    assert!(config.size_classes.contains(&4368), "{config}");
    assert!(config.pools.iter().all(|pool| pool.why.is_some()));

    let (kept, passing) = (pool_of(&config, "keep_node"), pool_of(&config, "pass_node"));
    assert!(kept.why.as_ref().unwrap().contains("100% live until exit"));
    assert_eq!(kept.keep_empty, 0);
    let wave = u64::from(passing.keep_empty) * u64::from(passing.slab_size.unwrap());
    assert!((4_000_000..=4_800_000).contains(&wave), "{config}");
    assert!(config.growth[0].why.as_ref().unwrap().starts_with("append"));

    assert!(config.pools.iter().all(|pool| pool.reuse_at == 0) && config.prefault_large == 0);
    let hasty = tuned(&scratch, &["--goal", "speed"]);
    assert_eq!(["keep_node", "pass_node"].map(|function| pool_of(&hasty, function).reuse_at), [0, 50], "{hasty}");

    let frugal = tuned(&scratch, &["--goal", "memory", "--align-8"]);
    assert!(frugal.growth.is_empty() && frugal.pools.iter().all(|pool| pool.keep_empty == 0));
    assert!(frugal.alignment == Alignment::Eight && frugal.size_classes.contains(&4360));
}

#[test]
fn site_pools_are_left_to_trials_where_blocks_change_threads() {
    let scratch = Scratch::default();
    scratch.compile("pipeline/programs/relay.c", "relay", &["-pthread"]);
    for (freer, separates) in [("maker", true), ("other", false)] {
        succeed(scratch.heapfit().args([
            "record",
            "--backend",
            "preload",
            "-o",
            "app.heapfit",
            "--",
            "./relay",
            freer,
        ]));
        let config = tuned(&scratch, &[]);
        assert_eq!(config.pools.iter().any(|pool| !pool.sites.is_empty()), separates, "{config}");
        let doubts = Choices::doubts(&profile::load(&scratch.path("app.heapfit")).unwrap(), Goal::Balanced);
        assert_eq!(doubts.contains(&Lever::Separation(Separation::BySite)), !separates);
        assert_eq!(doubts.contains(&Lever::Separation(Separation::None)), separates);
    }
}

#[test]
fn the_runtime_finds_the_sites_that_the_tuner_names() {
    let scratch = recorded();
    let profile = profile::load(&scratch.path("app.heapfit")).unwrap();
    let choices = Choices::predicted(&profile, Goal::Speed).with(Lever::Separation(Separation::ByCaller));
    let config = tune::configure(&profile, Goal::Speed, choices);
    scratch.write("app.yaml", config.to_string());

    let mut run = scratch.heapfit();
    run.args(["run", "--config", "app.yaml", "--", "./habits"]).env("HEAPFIT_STATS", "1").env("SHOW_DISTANCE", "1");
    // A wrapper's caller is out of reach where its frame crosses a page, and the stack starts at a random place.
    let finds_all = |_| {
        let finished = finish(&mut run);
        assert_eq!(finished.stdout, "dense\n");
        ["keep_node", "make_name", "make_value"].into_iter().all(|function| {
            let pool = pool_of(&config, function);
            let number = config.pools.iter().position(|other| other == pool).unwrap() + 1;
            finished.stderr.contains(&format!("pool {number} ({} bytes): 60000 allocations", pool.size))
        })
    };
    assert!((0..4).any(finds_all), "{config}");
}

#[test]
fn a_profile_is_never_overwritten_and_an_empty_one_is_refused() {
    let scratch = Scratch::default();
    profile::save(&Profile::default(), &scratch.path("empty.heapfit")).unwrap();
    assert!(refuse(scratch.heapfit().args(["tune", "empty.heapfit", "-o", "empty.heapfit"])).contains("also an input"));
    assert!(refuse(scratch.heapfit().args(["tune", "empty.heapfit"])).contains("no allocations"));
    assert!(!scratch.path("app.yaml").exists());
}
