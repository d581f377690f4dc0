//! The HTML page, in headless Chromium.

use crate::{
    assert_has,
    profiles::{CAVEATS, build, doubtful, stage},
    report,
};
use heapfit_testkit::{Scratch, succeed};
use serde_json::{Value, json};

/// Opens the page, and gives the value of `script`, which runs after the page's own.
pub fn browse(scratch: &Scratch, page: &str, script: &str) -> Value {
    let driver = format!(
        r#"<script>
        const all = (selector) => [...document.querySelectorAll(selector)];
        const texts = (selector) => all(selector).map((node) => node.textContent);
        const press = (selector) => all(selector)[0].click();
        const type = (selector, value) => Object.assign(all(selector)[0], {{value}}).dispatchEvent(new Event("input"));
        let answer;
        try {{ answer = (() => {{ {script} }})(); }} catch (error) {{ answer = error.stack; }}
        document.documentElement.textContent = [...new TextEncoder().encode(JSON.stringify(answer))].join(" ");
        </script>"#
    );
    let driven = scratch.write("driven.html", std::fs::read_to_string(scratch.path(page)).unwrap() + &driver);
    let mut chromium = scratch.command("chromium");
    chromium.env("HOME", scratch.folder()).arg(format!("--user-data-dir={}", scratch.path("browser").display()));
    chromium.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]);
    chromium.args(["--disable-background-networking", "--disable-component-update"]);
    chromium
        .arg("--host-resolver-rules=MAP * ~NOTFOUND")
        .args(nix::unistd::geteuid().is_root().then_some("--no-sandbox"));
    let document = succeed(chromium.args(["--window-size=1280,900", "--dump-dom"]).arg(driven));
    let bytes: Vec<u8> = document.split(|c: char| !c.is_ascii_digit()).filter_map(|word| word.parse().ok()).collect();
    let answer: Value = serde_json::from_slice(&bytes).expect(&document);
    assert!(answer.is_object(), "{answer}");
    answer
}

#[test]
fn the_page_draws_responds_and_keeps_names_as_text() {
    let mut profile = doubtful();
    profile.runs[0].detail.sample_bytes = 1024;
    let scratch = stage(&profile);
    scratch.write("app.yaml", "version: 1\npools: [{size: 4368, keep_empty: 3, why: '<img src=x> pages'}]\n");
    report(&scratch, "app.heapfit --config app.yaml -o app.html");
    let seen = browse(
        &scratch,
        "app.html",
        r##"const seen = {
            sections: all("section").map((section) => section.id),
            marks: [".stem", ".class.chosen", ".cell:not(.empty)", ".curve", "#waste .bar"].map((mark) => all(mark).length),
            foreign: all("img, [src], link, a:not([href^='#'], [download])").length,
            findings: texts("#findings").join(),
            pools: texts(".pools td"),
            byCount: texts(".sites code"),
        };
        press("#sites .frames");
        seen.withWrappers = texts(".sites code")[0];
        press(".sites [value=peak]");
        seen.byPeak = texts(".sites code")[0];
        type("#sites input", "XMALL");
        seen.filtered = texts(".sites code");
        type("#flame [type=search]", "parse");
        seen.search = [texts(".frame.match"), texts("#flame .status")];
        all(".frame").find((frame) => frame.textContent === "load_table").click();
        seen.zoomed = texts(".frame");
        press("#flame [value=peak]");
        press("#flame [value=sites]");
        seen.heaviestSite = texts(".frame")[1];
        return seen;"##,
    );
    let sections =
        ["findings", "timeline", "growth", "flame", "callers", "sites", "sizes", "lifetimes", "waste", "config"];
    assert_eq!(seen["sections"], json!(sections));
    assert_eq!(seen["marks"], json!([4, 1, 6, 1, 10]));
    assert_eq!(seen["foreign"], 0);
    assert_has(seen["findings"].as_str().unwrap(), &CAVEATS);
    assert_eq!(seen["pools"], json!(["4,368 B", "any", "3", "<img src=x> pages"]));
    assert_has(seen["byCount"][0].as_str().unwrap(), &["</script><img src=x"]);
    assert_eq!([&seen["withWrappers"], &seen["byPeak"], &seen["heaviestSite"]], ["xmalloc", "new_page", "new_page"]);
    assert_eq!(seen["filtered"], json!(["xmalloc"]));
    assert_eq!(seen["search"], json!([["parse_token", "parse_list"], ["Matching stacks: 9,000 allocations (47%)"]]));
    assert_eq!(seen["zoomed"], json!(["main", "all", "load_table", "new_page", "xmalloc"]));
}

#[test]
fn a_page_of_100_000_contexts_stays_small_and_finds_any_of_them() {
    let names: Vec<String> = (0..100_000).map(|number| format!("caller_{number}_")).collect();
    let stacks: Vec<[&str; 3]> = names.iter().map(|name| ["xmalloc", name, "main"]).collect();
    let scratch = stage(&build(&Vec::from_iter(stacks.iter().map(|stack| (&stack[..], 72, 1, 0)))));
    report(&scratch, "app.heapfit -o app.html");
    let script = r##"const seen = {elements: all("*").length, whole: texts(".frame")};
        type("#flame [type=search]", "caller_77777_");
        press("#flame [type=checkbox]:not(.frames)");
        return {...seen, found: texts(".frame")};"##;
    let seen = browse(&scratch, "app.html", script);
    assert!(seen["elements"].as_u64().unwrap() < 2000, "{seen}");
    assert_eq!(seen["whole"], json!(["all", "main", "100,000 narrow frames"]));
    assert_eq!(seen["found"], json!(["all", "main", "caller_77777_"]));
}

#[test]
fn compare_charts_its_results() {
    let scratch = Scratch::default();
    scratch.write("app.yaml", "version: 1\n");
    let words = "compare --no-peers --runs 2 --config app.yaml --report trial.html -- echo </script>";
    succeed(scratch.heapfit().args(words.split(' ')));
    let script = r##"return {
        sections: all("section").map((section) => section.id),
        names: texts("#results .name").sort(),
        whiskers: all("#results .track b").length,
        text: texts("#results").join(),
    };"##;
    let seen = browse(&scratch, "trial.html", script);
    assert_eq!(seen["sections"], json!(["results", "config"]));
    assert_eq!(seen["names"], json!([["app.yaml"; 3], ["glibc"; 3], ["heapfit (untuned)"; 3]].concat()));
    assert_eq!(seen["whiskers"], 9);
    assert_has(seen["text"].as_str().unwrap(), &["echo '</script>'", "Fastest: ", "Leanest: ", "Balanced: "]);
}

#[test]
fn a_servers_page_has_its_memory_over_time_its_metrics_and_the_verdict_of_the_json() {
    let scratch = Scratch::default();
    let words = "compare --no-peers --runs 2 --format json --report trial.html --ready true --settle 0.1";
    let load = ["--load", "echo 42 a second", "--metric", "<b>rate=([0-9]+) a", "--", "sleep", "60"];
    let printed: serde_json::Value =
        serde_json::from_str(&succeed(scratch.heapfit().args(words.split(' ')).args(load))).unwrap();
    let script = r##"return {
        curves: all("#results polyline").map((line) => line.points.length > 2),
        verdict: texts("#results .verdict li"),
        titles: texts("#results h3").join(),
    };"##;
    let seen = browse(&scratch, "trial.html", script);
    assert_eq!((&seen["curves"], &seen["verdict"]), (&json!([true, true]), &printed["verdict"]));
    assert_has(seen["titles"].as_str().unwrap(), &["RSS over time", "Settled RSS", "Server CPU", "<b>rate"]);
}

#[test]
fn bursts_that_tell_no_total_show_only_shares() {
    let mut profile = doubtful();
    profile.runs[0].detail.allocations = Some(heapfit::profile::Interval { low: 900, high: None });
    let scratch = stage(&profile);
    report(&scratch, "app.heapfit -o app.html");
    let seen = browse(
        &scratch,
        "app.html",
        r#"return {text: texts("main td, main dd, main .totals, main .caveat").join(" ")};"#,
    );
    for text in [seen["text"].as_str().unwrap(), &report(&scratch, "app.heapfit")] {
        assert!(
            text.contains("no totals") && text.contains("47%") && !text.contains(",000") && !text.contains("MiB"),
            "{text}"
        );
    }
}
