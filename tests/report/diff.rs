//! `report --diff`.

use crate::{
    assert_has, column, json,
    profiles::{PARSER, build, stage},
    report,
};
use heapfit::profile::{Profile, save};
use heapfit_testkit::Scratch;

const DIFF: &str = "--diff app.heapfit new.heapfit";

fn against(new: &Profile) -> Scratch {
    let scratch = stage(&build(&PARSER));
    save(new, &scratch.path("new.heapfit")).unwrap();
    scratch
}

#[test]
fn a_longer_run_of_the_same_traffic_moves_nothing() {
    let scratch = against(&build(&PARSER.map(|(stack, size, count, kept)| (stack, size, count * 3, kept * 3))));
    let diff = json(&scratch, DIFF);
    assert_eq!([&diff["size_shift"], &diff["site_shift"]], [0.0, 0.0]);
    assert_has(&report(&scratch, DIFF), &["still fits", "10,000 → 30,000"]);
}

#[test]
fn moved_sizes_and_sites_make_the_config_stale() {
    let mut rows = PARSER;
    rows[0] = (&["new_token", "parse_token", "main"], 136, 6000, 0);
    let scratch = against(&build(&rows));
    let diff = json(&scratch, &format!("{DIFF} --top 2"));
    assert_eq!(diff["stale"], true);
    assert!((diff["size_shift"].as_f64().unwrap() - 0.6).abs() < 1e-9, "{diff}");
    let mut sites = column(&diff["sites"], "/site");
    sites.sort_by_key(ToString::to_string);
    assert_eq!(sites, ["new_token", "xmalloc"]);
    assert_has(&report(&scratch, DIFF), &["stale: 60% of allocations moved", "+60.0", "136 B", "-60.0", "6,200 → 200"]);
}

#[test]
fn a_rebuild_matters_only_to_a_config_with_sites() {
    let mut rebuilt = build(&PARSER);
    rebuilt.modules[0].build_id = vec![0xcd; 20];
    rebuilt.locations.iter_mut().for_each(|location| location.offset += 64);
    let scratch = against(&rebuilt);
    scratch.write("plain.yaml", "version: 1\nsize_classes: [80]\n");
    scratch
        .write("sites.yaml", "version: 1\npools: [{size: 80, sites: [{module: app, build_id: abababab, offset: 1}]}]");
    assert_has(&report(&scratch, &format!("{DIFF} --config plain.yaml")), &["still fits", "No site moved"]);
    assert_has(&report(&scratch, &format!("{DIFF} --config sites.yaml")), &["stale: app was rebuilt"]);
}

#[test]
fn a_rare_size_that_outgrows_its_class_makes_the_config_stale() {
    let mut rows = PARSER;
    rows[3].1 = 4400;
    let scratch = against(&build(&rows));
    scratch.write("app.yaml", "version: 1\nsize_classes: [4368, 5120]\n");
    assert_has(&report(&scratch, &format!("{DIFF} --config app.yaml")), &["stale: its loss to rounding rose"]);
}
