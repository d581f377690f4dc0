//! What the reader takes at its limits, and what it costs on an allocator that never frees.

use crate::{fault, read};
use heapfit_config::{limits::*, parse};
use std::{
    alloc::{GlobalAlloc, Layout, System},
    cell::Cell,
};

thread_local!(static ALLOCATED: Cell<usize> = const { Cell::new(0) });

struct Counting;

#[global_allocator]
static COUNTING: Counting = Counting;

// SAFETY: every call goes on to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get() + layout.size());
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from `System`.
        unsafe { System.dealloc(block, layout) }
    }
}

/// All the bytes that reading allocates. It runs on a small stack.
fn cost(text: &str) -> usize {
    let measure = || {
        let before = ALLOCATED.get();
        drop(parse(text.as_bytes()));
        ALLOCATED.get() - before
    };
    let thread = std::thread::Builder::new().stack_size(32 << 10);
    std::thread::scope(|scope| thread.spawn_scoped(scope, measure).unwrap().join().unwrap())
}

fn classes(count: usize) -> String {
    format!("size_classes: {:?}\n", Vec::from_iter((1..=count).map(|class| class * 16)))
}

fn pools(count: usize, sites: usize) -> String {
    let code = "module: libxml2.so.2, build_id: 5f3a09c15f3a09c1, offset: 0x6c1d4";
    let sites = format!("      - {{{code}, via: {{{code}, frame_size: 16}}}}\n").repeat(sites);
    let pool = format!("  - size: 16\n    slab_size: 64K\n    keep_empty: 8\n    why: it is hot\n    sites:\n{sites}");
    format!("pools:\n{}", pool.repeat(count))
}

#[test]
fn a_config_at_every_limit_loads() {
    let config = read(&(classes(MAX_CLASSES) + &pools(MAX_POOLS, MAX_SITES / MAX_POOLS)));
    assert_eq!((config.size_classes.len(), config.pools.len()), (MAX_CLASSES, MAX_POOLS));
    let value: serde_json::Value = serde_yaml::from_str(&config.to_string()).unwrap();
    assert_eq!(parse(format!("{value:#}").as_bytes()), Ok(config));
}

#[test]
fn comments_may_fill_the_file() {
    assert!(read(&(format!("{}\n", "#".repeat(79)).repeat(MAX_FILE_BYTES / 81) + "debug: true")).debug);
}

#[test]
fn one_past_a_limit_is_refused_with_the_limit() {
    let cases = [
        (classes(MAX_CLASSES + 1), MAX_CLASSES),
        (classes(MAX_CLASSES) + "pools: [{size: 32K}]", MAX_CLASSES),
        (pools(MAX_POOLS + 1, 1), MAX_POOLS),
        (pools(1, MAX_SITES) + "growth: [{percent: 1, sites: [{module: a, offset: 1}]}]", MAX_SITES),
        ("#".repeat(MAX_FILE_BYTES + 1), MAX_FILE_BYTES >> 10),
        (format!("pools: {}{}", "[".repeat(MAX_NESTING), "]".repeat(MAX_NESTING)), MAX_NESTING),
        (format!("size_classes:\n{}", "- 16\n".repeat(MAX_NODES)), MAX_NODES),
        (format!("[{}]", "16,".repeat(MAX_PUNCTUATION)), MAX_PUNCTUATION),
        (format!("pools: [{{<<: [&a {{size: 16}}{}]}}]", ", *a".repeat(MAX_MERGES)), MAX_MERGES),
        (format!("pools: [{{size: 16, why: {}}}]", "x".repeat(MAX_WHY_BYTES + 1)), MAX_WHY_BYTES),
    ];
    for (text, limit) in cases {
        let message = fault(&text);
        assert!(message.contains(&format!(" {limit} ")), "{message}");
    }
}

#[test]
fn a_large_typical_config_takes_little_memory() {
    let bytes = cost(&(classes(40) + &pools(20, 3) + "version: 1\n"));
    assert!(bytes < 192 << 10, "{bytes}");
}

#[test]
fn no_file_takes_64_mib() {
    // As many units as the limits let through to the parser.
    let fill = |start: &str, unit: &str| {
        let marks = unit.matches(|c: char| c.is_ascii_punctuation() && !"-.|\\".contains(c)).count();
        let count =
            ((MAX_FILE_BYTES - 9) / unit.len()).min((MAX_PUNCTUATION - 9).checked_div(marks).unwrap_or(1 << 30));
        format!("{start}{}", unit.repeat(count))
    };
    let laughs = (1..200).map(|level| format!("- &a{level} [{}]\n", format!("*a{},", level - 1).repeat(9)));
    let mut files = vec![
        format!("size_classes:\n- &a0 16\n{}", String::from_iter(laughs)),
        format!("growth: [&a {{percent: 1, sites: [], why: {}}}{}]", "x".repeat(MAX_WHY_BYTES), ",*a".repeat(1000)),
    ];
    for unit in ["[", "{a: ", "- ", "? ", ",", "a,", "a:,", ":,", "[],", "&a ", "*a ", "!a ", "'' ", "\"\" ", "a #\n"] {
        files.extend([fill("", unit), fill("[", unit), fill("{", unit)]);
    }
    for unit in ["- |\n", "---\n", "...\n", "%TAG ! a\n", "%A b\n", "%TAG ! a\n---\n...\n", "- !a\n", "\\L", "a "] {
        files.extend([fill("", unit), fill("a: \"", unit)]);
    }
    let prefix = format!("%TAG !! {}\n---\n", "x".repeat(50_000));
    files.push(prefix + &"- !!a\n".repeat(1000));
    for file in files {
        let bytes = cost(&file);
        assert!(bytes < 64 << 20, "{bytes} bytes for {:?}", &file[..20]);
    }
}
