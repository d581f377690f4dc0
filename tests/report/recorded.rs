//! Reports of a real recording.

use crate::{assert_has, column, json, report};
use heapfit_testkit::{Scratch, succeed};

pub fn record(scratch: &Scratch, output: &str, command: &[&str]) {
    succeed(scratch.heapfit().args(["record", "--backend=preload", "-o", output, "--"]).args(command));
}

#[test]
fn each_finding_names_its_site() {
    let scratch = Scratch::default();
    scratch.compile("report/programs/shop.c", "shop", &[]);
    record(&scratch, "shop.heapfit", &["./shop"]);
    let all = json(&scratch, "shop.heapfit");
    let topics = column(&all["findings"], "/topic");
    for (topic, parts) in [
        ("Hot sizes", &["72 B or 4,360 B or 200 B"][..]),
        ("Hot context", &["new_token (shop.c:9) under parse_token"]),
        ("Short-lived", &["new_token", "20,000 blocks"]),
        ("Long-lived", &["load_catalog (shop.c:14)", "2.1 MiB"]),
        ("Cross-thread", &["take_orders (shop.c:24)"]),
        ("Realloc", &["grow_receipt (shop.c:19)", "40 resizes", "up to 40"]),
        ("Rounding", &["glibc loses"]),
    ] {
        let place = topics.iter().position(|found| found == topic).expect(topic);
        assert_has(all["findings"][place]["text"].as_str().unwrap(), parts);
    }
    assert_eq!(column(&all["contexts"][0]["frames"], "/function")[..3], ["new_token", "parse_token", "main"]);
    assert_eq!(json(&scratch, "shop.heapfit --function parse_token")["allocations"], 20_000);

    record(&scratch, "wider.heapfit", &["./shop", "136"]);
    assert_has(&report(&scratch, "--diff shop.heapfit wider.heapfit"), &["stale", "136 B", "No site moved"]);
}

#[test]
fn a_stripped_program_is_named_later() {
    let scratch = Scratch::default();
    std::fs::create_dir(scratch.path("symbols")).unwrap();
    scratch.compile("report/programs/shop.c", "symbols/shop", &["-Wl,--build-id"]);
    succeed(scratch.command("strip").args(["-o", "shop", "symbols/shop"]));
    record(&scratch, "shop.heapfit", &["./shop"]);
    std::fs::remove_file(scratch.path("shop")).unwrap();
    let unnamed = report(&scratch, "shop.heapfit");
    assert!(unnamed.contains("shop+0x") && !unnamed.contains("new_token"), "{unnamed}");
    assert_has(&report(&scratch, "shop.heapfit --debug-dir symbols"), &["new_token (shop.c:9)"]);
}
