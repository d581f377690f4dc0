//! What `heapfit tune` makes of a program whose habits are known.

use heapfit::{
    profile::{self, Profile},
    tune::{self, Choices, Goal, Lever, Separation},
};
use heapfit_config::{Alignment, Config, ContextKey, ContextPools, Pool};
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

fn contexts_of(config: &Config, size: u32) -> &ContextPools {
    config
        .context_pools
        .iter()
        .find(|entry| entry.size == size)
        .unwrap_or_else(|| panic!("none for {size} in\n{config}"))
}

#[test]
fn each_habit_gets_its_lever() {
    let scratch = recorded();
    let config = tuned(&scratch, &[]);
    assert!(config.size_classes.contains(&4368), "{config}");
    assert!(config.pools.iter().all(|pool| pool.why.is_some() && pool.sites.is_empty()) && config.growth.is_empty());

    assert!([48, 80].into_iter().all(|size| contexts_of(&config, size).count >= 2), "{config}");
    assert_eq!(config.context_key, ContextKey::Stack, "only that sees through xmalloc");
    let nodes = |config: &Config| config.pools.iter().find(|pool| pool.size == 80).unwrap().clone();
    let wave = u64::from(nodes(&config).keep_empty) * u64::from(nodes(&config).slab_size.unwrap());
    assert!((4_000_000..=4_800_000).contains(&wave), "{config}");
    assert!(config.grow_by == 50 && config.why.as_ref().unwrap().contains("append grew"), "{config}");

    assert!(config.pools.iter().all(|pool| pool.reuse_at == 0) && config.prefault_large == 0);
    let hasty = tuned(&scratch, &["--goal", "speed"]);
    assert_eq!(nodes(&hasty).reuse_at, 50, "{hasty}");

    let frugal = tuned(&scratch, &["--goal", "memory", "--align-8"]);
    assert!(frugal.grow_by == 0 && frugal.pools.iter().all(|pool| pool.keep_empty == 0));
    assert!(frugal.alignment == Alignment::Eight && frugal.size_classes.contains(&4360));
}

#[test]
fn pools_for_speed_are_left_to_trials_where_blocks_change_threads() {
    let scratch = Scratch::default();
    scratch.compile("pipeline/programs/relay.c", "relay", &["-pthread"]);
    for (freer, separates) in [("maker", true), ("other", false)] {
        let record = ["record", "--backend", "preload", "-o", "app.heapfit", "--", "./relay", freer];
        succeed(scratch.heapfit().args(record));
        let config = tuned(&scratch, &[]);
        assert_eq!(!config.context_pools.is_empty(), separates, "{config}");
        let doubts = Choices::doubts(&profile::load(&scratch.path("app.heapfit")).unwrap(), Goal::Balanced);
        assert_eq!(doubts.contains(&Lever::Separation(Separation::ByContext(ContextKey::Stack))), !separates);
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
fn run_compare_and_check_say_when_a_configs_sites_are_gone() {
    let scratch = recorded();
    let profile = profile::load(&scratch.path("app.heapfit")).unwrap();
    let choices = Choices::predicted(&profile, Goal::Speed).with(Lever::Separation(Separation::BySite));
    scratch.write("sites.yaml", tune::configure(&profile, Goal::Speed, choices).to_string());
    tuned(&scratch, &[]);
    let commands = [&["check"][..], &["run", "--config"], &["compare", "--no-peers", "--runs", "1", "--config"]];
    let complaints = |config: &str, program: &str, words: &str| {
        let runs = commands.map(|command| finish(scratch.heapfit().args(command).args([config, "--", program])));
        runs.iter().filter(|run| run.stderr.contains(words)).count()
    };
    assert_eq!(complaints("sites.yaml", "./habits", "its sites"), 0);
    assert!(succeed(scratch.heapfit().args(["check", "sites.yaml", "--", "./habits"])).contains("fits this build"));

    scratch.compile("pipeline/programs/habits.c", "habits", &["-O2"]);
    assert_eq!(complaints("sites.yaml", "./habits", "sites in habits no longer match"), 3);
    refuse(scratch.heapfit().args(["check", "sites.yaml", "--", "./habits"]));
    assert_eq!(complaints("app.yaml", "./habits", "its sites"), 0);

    fs::rename(scratch.path("habits"), scratch.path("renamed")).unwrap();
    assert_eq!(complaints("sites.yaml", "./renamed", "match nothing"), 3);
}

#[test]
fn a_profile_is_never_overwritten_and_an_empty_one_is_refused() {
    let scratch = Scratch::default();
    profile::save(&Profile::default(), &scratch.path("empty.heapfit")).unwrap();
    assert!(refuse(scratch.heapfit().args(["tune", "empty.heapfit", "-o", "empty.heapfit"])).contains("also an input"));
    assert!(refuse(scratch.heapfit().args(["tune", "empty.heapfit"])).contains("no allocations"));
    assert!(!scratch.path("app.yaml").exists());
}
