//! JSON, and what `--top`, `--by`, the filters and several profiles do to it.

use crate::{
    assert_has, column, json,
    profiles::{AWKWARD, CAVEATS, PARSER, build, doubtful, stage},
    report,
};
use serde_json::json;

#[test]
fn json_has_sizes_contexts_and_lifetimes() {
    let all = json(&stage(&build(&PARSER)), "app.heapfit");
    assert_eq!([&all["allocations"], &all["frees"], &all["lost_events"]], [10_000, 9100, 0]);
    assert_eq!(column(&all["sizes"], "/size"), [72, 24, 4360]);
    assert_eq!(column(&all["sizes"], "/peak_live"), [100, 1, 800]);
    let median = all["sizes"][1]["lifetime_ns"]["p50"].as_u64().unwrap();
    assert!(median.abs_diff(2000) <= 250, "{median}");
    assert_eq!(
        column(&all["sizes"], "/lifetime_ns/at_least"),
        [json!(["p99"]), json!([]), json!(["p50", "p90", "p99"])]
    );
    assert_eq!(column(&all["contexts"], "/count"), [6000, 3000, 800, 200]);
    let frames = &all["contexts"][0]["frames"];
    assert_eq!(column(frames, "/function"), ["xmalloc", "parse_token", "main"]);
    assert_eq!((&frames[1]["file"], &frames[1]["line"]), (&json!("/src/app.c"), &json!(5)));
}

#[test]
fn json_keeps_names_whole_and_shows_caveats() {
    let all = json(&stage(&doubtful()), "app.heapfit");
    assert_eq!(all["contexts"][0]["frames"][0]["function"], AWKWARD);
    assert_eq!([&all["estimated"], &all["lost_events"], &all["censored"]], [&json!(true), &json!(1234), &json!(4900)]);
    assert_has(&all["caveats"].to_string(), &CAVEATS);
}

#[test]
fn top_keeps_the_heaviest_by_the_chosen_weight() {
    let scratch = stage(&build(&PARSER));
    assert_eq!(column(&json(&scratch, "app.heapfit --top 2")["sizes"], "/size"), [72, 24]);
    let by_peak = json(&scratch, "app.heapfit --top 1 --by peak");
    assert_eq!(column(&by_peak["contexts"], "/frames/0/function"), ["new_page"]);
    assert_eq!(by_peak["allocations"], 10_000);
}

#[test]
fn filters_narrow_every_table_alike() {
    let scratch = stage(&build(&PARSER));
    for (filter, sizes, contexts) in [
        ("--size 72", &[72][..], &[6000, 200][..]),
        ("--size ..71", &[24], &[3000]),
        ("--size 1KiB..", &[4360], &[800]),
        ("--function parse_", &[72, 24], &[6000, 3000]),
        ("--function load_table", &[4360, 72], &[800, 200]),
        ("--function load_table --size 24..72", &[72], &[200]),
        ("--function absent", &[], &[]),
    ] {
        let kept = json(&scratch, &format!("app.heapfit {filter}"));
        assert_eq!(column(&kept["sizes"], "/size"), sizes, "{filter}");
        assert_eq!(column(&kept["contexts"], "/count"), contexts, "{filter}");
        for table in ["sizes", "sites", "contexts"] {
            let sum: u64 = column(&kept[table], "/count").iter().map(|count| count.as_u64().unwrap()).sum();
            assert_eq!(kept["allocations"], sum, "{filter}: {table}");
        }
        assert_has(&report(&scratch, &format!("app.heapfit {filter}")), &["Filtered to"]);
    }
}

#[test]
fn a_size_filter_splits_a_context_of_several_sizes() {
    let two_sizes = build(&[(&["grow", "main"], 16, 300, 0), (&["grow", "main"], 64, 100, 0)]);
    let kept = json(&stage(&heapfit::profile::merge([two_sizes])), "app.heapfit --size 64");
    assert_eq!([&kept["contexts"][0]["count"], &kept["contexts"][0]["bytes"]], [100, 6400]);
}

#[test]
fn profiles_merge_in_any_order() {
    let scratch = stage(&build(&PARSER));
    let mut other = build(&PARSER[1..]);
    other.modules[0].build_id = vec![1; 20];
    heapfit::profile::save(&other, &scratch.path("other.heapfit")).unwrap();
    assert_eq!(json(&scratch, "app.heapfit other.heapfit")["allocations"], 14_000);
    for format in ["text", "json", "html", "folded"] {
        let with = |files: &str| report(&scratch, &format!("{files} --format {format}"));
        assert!(with("app.heapfit other.heapfit") == with("other.heapfit app.heapfit"), "{format}");
    }
}
