//! Where the memory went, what grows, and which thread asked.

use crate::{assert_has, column, command, json, page::browse, recorded::record, report};
use heapfit_testkit::{Scratch, refuse};
use serde_json::{Value, json};

fn estate(mode: &str) -> Scratch {
    let scratch = Scratch::default();
    scratch.compile("report/programs/estate.c", "estate", &[]);
    record(&scratch, "app.heapfit", &["./estate", mode]);
    scratch
}

#[track_caller]
fn assert_parts(gap: &Value, expected: &[(&str, f64)]) {
    let parts = gap["parts"].as_array().unwrap();
    assert_eq!(gap["resident_bytes"], parts.iter().map(|part| part["bytes"].as_u64().unwrap()).sum::<u64>());
    for &(kind, mebibytes) in expected {
        let found = parts.iter().find(|part| part["kind"] == kind).expect(kind)["bytes"].as_f64().unwrap() / 1048576.0;
        assert!((found - mebibytes).abs() <= 1.0 + mebibytes / 8.0, "{kind}: {gap}");
    }
}

#[test]
fn the_gap_is_explained_and_its_cause_is_named() {
    let scratch = estate("pins");
    let memory = json(&scratch, "app.heapfit")["memory"].take();
    assert_parts(
        &memory["at_peak"],
        &[("live", 39.7), ("rounding", 3.1), ("pinned", 0.0), ("kept", 0.0), ("other", 16.0)],
    );
    // Each of the 4,000 survivors has a page to itself.
    assert_parts(&memory["at_end"], &[("live", 0.4), ("pinned", 15.6), ("kept", 26.7), ("other", 16.0)]);
    assert_has(memory["at_end"]["pinners"][0]["context"].as_str().unwrap(), &["keep_record"]);
    assert!(memory["at_end"]["recoverable_bytes"].as_u64().unwrap() > 36 << 20, "{memory}");
    assert_has(&report(&scratch, "app.heapfit"), &["pinned by survivors", "Pinning       keep_record", "should save"]);

    report(&scratch, "app.heapfit -o app.html");
    let script = r##"return {
        curves: [".curve.resident", ".curve.live", ".layer", ".slices i"].map((mark) => all(mark).length),
        legend: texts("#timeline .legend code")[0],
        pinner: texts("#resident .pair > :last-child td")[0],
    };"##;
    let seen = browse(&scratch, "app.html", script);
    assert_eq!(seen["curves"], json!([1, 1, 2, 12]));
    assert_has(&format!("{} {}", seen["legend"], seen["pinner"]), &["\"new_draft", " \"keep_record"]);
}

#[test]
fn a_leak_is_told_from_a_table_and_each_thread_has_its_share() {
    let scratch = estate("leaks");
    let all = json(&scratch, "app.heapfit");
    assert_eq!(column(&all["growing"], "/context").len(), 1, "{}", all["growing"]);
    assert_has(all["growing"][0]["context"].as_str().unwrap(), &["remember"]);
    let leaked =
        all["growing"][0]["bytes_per_second"].as_f64().unwrap() * all["runs"][0]["duration_ns"].as_f64().unwrap() / 1e9;
    assert!((4e6..2e7).contains(&leaked), "9 MB were leaked, and the rate makes it {leaked}");
    assert_has(all["alive_at_end"][0]["context"].as_str().unwrap(), &["load_table"]);

    assert_eq!(
        ["hoarder", "clerk"].map(|name| json(&scratch, &format!("app.heapfit --thread {name}"))["allocations"].take()),
        [6000, 3000]
    );
    assert_eq!(json(&scratch, &format!("app.heapfit --thread {}", all["threads"][0]["id"]))["allocations"], 6000);
    assert_has(&refuse(&mut command(&scratch, "app.heapfit --thread nobody")), &["the busiest are hoarder"]);

    report(&scratch, "app.heapfit -o app.html");
    let script = r##"const seen = {tables: all("#growth table").map((table) => table.rows[1].cells[0].textContent.split(" ")[0])};
        all(".functions tr").find((row) => row.cells[0].textContent === "serve").click();
        seen.callees = texts(".callees td");
        press("#flame [value=end]");
        seen.alive = texts(".frame").filter(Boolean).sort();
        press("#flame [value=count]");
        Object.assign(all("#flame select")[0], {selectedIndex: 2}).dispatchEvent(new Event("change"));
        return {...seen, clerk: texts(".frame")};"##;
    let seen = browse(&scratch, "app.html", script);
    assert_eq!(seen["tables"], json!(["remember", "load_table"]));
    assert_eq!(seen["callees"], json!(["answer", "6,000", "remember", "3,000"]));
    assert_eq!(seen["alive"], json!(["all", "load_table", "main", "remember", "serve"]));
    assert_eq!(seen["clerk"], json!(["all", "serve", "answer"]));
}
