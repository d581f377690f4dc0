//! Reports lead with the user's frames.

use crate::{assert_has, column, json, recorded::record, report};
use heapfit_testkit::{Scratch, root, succeed};

const FUNCTIONS: [&str; 3] = ["print_labels", "sort_books", "count_loans"];

/// The rows of the table of contexts, without their callers.
fn leaders(text: &str) -> String {
    text.split_once("Context\n")
        .expect(text)
        .1
        .lines()
        .filter(|line| !line.contains('←'))
        .collect::<Vec<_>>()
        .join("\n")
}

#[test]
fn rusts_library_is_passed_over_with_and_without_debug_information() {
    let scratch = Scratch::default();
    for flags in [&["-O"][..], &["-O", "-g"], &[]] {
        succeed(scratch.command("rustc").args(flags).arg(root().join("tests/report/programs/library.rs")));
        record(&scratch, "app.heapfit", &["./library"]);
        let text = report(&scratch, "app.heapfit --top 3");
        assert_has(&leaders(&text), &FUNCTIONS);
        assert!(!text.contains("alloc::") && !text.contains("core::"), "{text}");
        assert_has(&report(&scratch, "app.heapfit --all-frames"), &["alloc::"]);
    }
}

#[test]
fn cpps_library_is_passed_over_and_a_wrapper_is_known_by_its_use() {
    let scratch = Scratch::default();
    for flags in [&[][..], &["-O0", "-g0"]] {
        scratch.compile("report/programs/library.cpp", "library", flags);
        record(&scratch, "app.heapfit", &["./library"]);
        let text = report(&scratch, "app.heapfit --top 4");
        assert_has(&leaders(&text), &FUNCTIONS);
        assert!(text.contains("are by new_card()") && !text.contains("grab") && !text.contains("__gnu"), "{text}");
        assert_has(&report(&scratch, "app.heapfit --all-frames"), &["are by grab("]);
    }
    let hottest = json(&scratch, "app.heapfit")["contexts"][0].take();
    assert_eq!(column(&hottest["frames"], "/function")[..2], ["grab(unsigned long)", "new_card()"]);
    assert_eq!(hottest["own_frame"], 1);
}

#[test]
fn perls_wrapper_is_in_no_finding_and_no_reason() {
    let scratch = Scratch::default();
    record(&scratch, "app.heapfit", &["perl", "-e", "my %h = map { $_ => [$_, \"x$_\"] } 1 .. 100_000"]);
    succeed(scratch.heapfit().args(["tune", "app.heapfit"]));
    let config = std::fs::read_to_string(scratch.path("app.yaml")).unwrap();
    assert_has(&config, &["most from Perl_"]);
    assert!(!(config.clone() + &report(&scratch, "app.heapfit")).contains("safesys"), "{config}");
}
