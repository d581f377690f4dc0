//! Each fault gets its line, its cause and its remedy.

use crate::{VERSION_1, fault};
use heapfit_config::parse;

/// `text` follows a first line that holds the version.
#[track_caller]
fn expect(text: &str, line: u32, cause: &str, remedy: &str) {
    let message = fault(format!("version: 1\n{text}"));
    let after_cause = message.split_once(cause).map_or("", |(_, rest)| rest);
    assert!(message.starts_with(&format!("line {line}: ")) && after_cause.contains(remedy), "{text}\n{message}");
}

#[test]
fn unknown_keys_get_the_nearest_known_one() {
    expect("size_clases: [16]", 2, "unknown key `size_clases`", "did you mean `size_classes`?");
    expect("classes: [16]", 2, "unknown key `classes`", "`size_classes`");
    expect("HugePages: off", 2, "unknown key", "`huge_pages`");
    expect("pools:\n  - size: 80\n    color: true", 4, "`color` in a pool", "`colour`");
    expect("pools:\n  - size: 80\nkeep_empty: 3", 4, "`keep_empty` in the config", "belongs in a pool");
    expect("pools: [{size: 80, zzz: 1}]", 2, "`zzz`", "size, slab_size");
    expect("debug: true\ndebug: false", 3, "`debug` stands twice", "remove one");
}

#[test]
fn wrong_types_say_what_is_wanted() {
    expect("size_classes: 16", 2, "cannot be `16`", "a list");
    expect("size_classes:\n  - 16\n  - big", 4, "cannot be `big`", "a size from 16 to 32KiB");
    expect("slab_size: [1]", 2, "cannot be a list", "a size");
    expect("pools: {size: 80}", 2, "cannot be a mapping", "[{size: 80}]");
    expect("pools: [80]", 2, "a pool must be a mapping", "size: 80");
    expect("debug: maybe", 2, "`maybe`", "true or false");
    expect("slab_size:\ndebug: true", 2, "has no value", "a size");
    expect("debug: !x true", 2, "tag", "remove");
    expect("pools:\n  - keep_empty: 1", 3, "needs `size`", "add it");
}

#[test]
fn impossible_values_say_what_is_possible() {
    for size in
        ["-1", "0.3K", "64.000", "64,000", "010", "1e3", "64 kittens", "99999999999999999999999", "17179869184G"]
    {
        expect(&format!("prefault: {size}"), 2, "`prefault` cannot be", "a size from 0 to");
    }
    expect("size_classes: [0]", 2, "`0`", "from 16");
    expect("size_classes: [4360]", 2, "not a multiple", "use 4368");
    expect("alignment: 4", 2, "`4`", "16 or 8");
    expect("pools: [{size: 8K, slab_size: 4K}]", 2, "cannot hold one block", "raise it");
    expect("pools:\n- size: 80\n- size: 80", 4, "the pool on line 3", "merge them");
    let site = |keys: &str| format!("pools: [{{size: 80, sites: [{{offset: 1, {keys}}}]}}]");
    expect(&site("module: /lib/a.so"), 2, "`module`", "without its folder");
    expect(&site("module: a, build_id: abc"), 2, "`build_id`", "pairs of hex digits");
    expect(&site("module: a, via: {module: a, offset: 1, frame_size: 12}"), 2, "not a multiple of 8", "heapfit tune");
}

#[test]
fn a_pair_without_its_colon_and_space_is_not_taken_for_a_cut() {
    for rest in ["", "\n", "\ndebug: true\n"] {
        expect(&format!("retain:1G{rest}"), 2, "invalid YAML", "a space after the colon");
        expect(&format!("retain = 1G{rest}"), 2, "invalid YAML", "a colon in place of `=`");
    }
}

#[test]
fn broken_yaml_gets_a_remedy_that_fits() {
    expect("size_classes: [16, 32,", 2, "invalid YAML", "cut off");
    expect("pools:\n  - size: 80\n    why: \"half a", 4, "invalid YAML", "cut off");
    expect("pools:\n  - size: 80\n    keep_empty:", 4, "cut off", "add the value");
    expect("pools:\n  - size: 80\n    keep_em", 4, "invalid YAML", "cut off");
    expect("pools:\n\t- size: 80\n", 3, "invalid YAML", "spaces");
    expect("size_classes: [16,\n32]\n", 3, "invalid YAML", "indent this line");
    expect("pools:\n  - size: 80\n    why: a: b c\n", 4, "invalid YAML", "quote");
    expect("debug:\u{a0}true\nadapt: true\n", 3, "invalid YAML", "no-break spaces");
    expect("// fast\nadapt: true\n", 3, "invalid YAML", "start comments with `#`");
    expect("```\n", 2, "invalid YAML", "Markdown");
    expect("slab_size: *big\n", 2, "unknown anchor", "write the value out");
    expect("pools: &all [*all]\n", 2, "its own anchor", "write the value out");
    expect("---\nversion: 1\n", 3, "second YAML document", "one config");
    expect("\0\0\0\0", 2, "zero byte", "name a config");
}

#[test]
fn the_version_is_judged_first() {
    assert!(fault("new_key: 1\nversion: 2\n").starts_with("line 2: version 2 is newer"));
    assert!(fault("version: 0\n").contains("write `version: 1`"));
    assert!(fault("debug: true\n").contains("`version` is missing"));
    assert!(fault("# only a comment\n").contains("empty"));
    assert!(fault("version 1").contains("must be a mapping"));
    assert!(fault(b"\xff\xfev\0e").contains("cut off"));
}

#[test]
fn a_written_config_is_refused_wherever_it_is_cut() {
    let written = parse(VERSION_1.as_bytes()).unwrap().to_string();
    for length in 0..written.trim_end().len() {
        assert!(parse(&written.as_bytes()[..length]).is_err(), "cut at {length}");
    }
}

#[test]
fn a_message_is_one_short_line_of_plain_text() {
    let error = parse(format!("\"\\e[2J\\n\\u202e{}\": 1", "x".repeat(900)).as_bytes()).unwrap_err();
    let message = error.in_file("a\nb.yaml").to_string();
    assert!(message.starts_with("a\\nb.yaml:1: unknown key `\\u{1b}[2J\\n\\u{202e}xxx"), "{message}");
    assert!(message.len() < 500, "{message}");
}
