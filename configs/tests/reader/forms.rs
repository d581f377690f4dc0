//! The many ways to write the same config.

use crate::{VERSION_1, read};
use heapfit_config::*;

fn clean() -> Config {
    parse(VERSION_1.as_bytes()).unwrap()
}

#[test]
fn version_1_means_what_it_did() {
    let code = |module: &str, id: &[u8], offset| Code { module: module.into(), build_id: id.into(), offset };
    let config = clean();
    assert_eq!(config.size_classes, [16, 32, 48, 72, 144, 4368]);
    assert_eq!((config.alignment, config.layout, config.slab_size), (Alignment::Eight, Layout::List, 128 << 10));
    assert_eq!((config.placement, config.fallback), (Placement::FirstFit, Fallback::System));
    assert_eq!((config.huge_pages, config.huge_pages_after), (HugePages::Off, 8 << 20));
    assert_eq!([config.map_batch, config.map_threshold], [2 << 20, 1 << 20]);
    assert_eq!([config.prefault, config.retain], [256 << 10, 32 << 20]);
    assert_eq!(
        [config.release_on_growth, config.watch_cgroup, config.adapt, config.debug],
        [false, false, false, true]
    );

    let pool = &config.pools[0];
    assert_eq!((pool.size, pool.slab_size, pool.keep_empty), (80, Some(64 << 10), 32));
    assert_eq!((pool.layout, pool.colour, pool.share), (Some(Layout::Bitmap), true, Some(41)));
    assert_eq!(pool.why.as_deref(), Some("41% of allocations, freed in waves of 2 MiB"));
    let wrapper = Wrapper { code: code("app", &[0x12, 0x34, 0xe5, 0x67], 0x2000), frame_size: 16 };
    let sites = [
        Site { code: code("libxml2.so.2", &[0x5f, 0x3a, 0x09, 0xc1], 0x6c1d4), via: None },
        Site { code: code("app", &[0x12, 0x34, 0x56, 0x78], 0x1a2b), via: Some(wrapper) },
    ];
    assert_eq!(config.pools[1].sites, sites);
    assert_eq!((config.growth[0].percent, &config.growth[0].sites[0].code), (50, &code("app", &[], 0x3c4d)));
}

#[test]
fn encodings_and_line_ends_make_no_difference() {
    let marked = format!("\u{feff}{VERSION_1}");
    let mut files = vec![[b"# caf\xe9 \x93quoted\x94 \x85\n", VERSION_1.as_bytes()].concat()];
    for text in [VERSION_1, &marked, &marked.replace('\n', "\r\n"), &VERSION_1.replace('\n', "\r"), VERSION_1.trim()] {
        files.push(text.into());
        files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
        files.push(text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect());
        files.push(text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect());
    }
    for file in files {
        assert_eq!(parse(&file), Ok(clean()), "{:?}", &file[..12]);
    }
}

#[test]
fn document_markers_make_no_difference() {
    for (before, after) in [("---\n", ""), ("%YAML 1.2\n---\n", "...\n"), ("---\n---\n", "---\n# nothing more\n")] {
        assert_eq!(parse(format!("{before}{VERSION_1}{after}").as_bytes()), Ok(clean()));
    }
}

#[test]
fn sizes_have_many_spellings() {
    let spellings =
        ["65536", "64KiB", "64K", "\"64 kib\"", "64 KB", "64ki", "65_536", "0x10000", "0.0625MiB", "65536B"];
    for size in spellings.iter().chain(&["'65536'", "65536.0", "!!int 65536", "+65536", "0o200000"]) {
        assert_eq!(read(&format!("prefault: {size}")).prefault, 65536, "{size}");
    }
}

#[test]
fn words_have_many_spellings() {
    let config =
        read("placement: Worst-Fit\ndebug: Yes\nadapt: off\nhuge_pages: false\npools: [{size: 16, share: 5%}]");
    assert_eq!((config.placement, config.debug, config.adapt), (Placement::WorstFit, true, false));
    assert_eq!((config.huge_pages, config.pools[0].share), (HugePages::Off, Some(5)));
}

#[test]
fn json_may_escape_any_character() {
    let config = parse(br#"{"version": 1.0, "pools": [{"size": 16, "why": "\u00e9\ud83d\ude00\/\\ud83d"}]}"#);
    assert_eq!(config.unwrap().pools[0].why.as_deref(), Some("é😀/\\ud83d"));
}

#[test]
fn order_and_repeats_make_no_difference() {
    assert_eq!(
        read("size_classes: [72, 16, 1K, 16]\nalignment: 8"),
        read("alignment: 8\nsize_classes: [16, 72, 1024]")
    );
}

#[test]
fn a_list_whose_entries_are_commented_out_is_empty() {
    assert_eq!(read("pools:\n#  - size: 80\ngrowth: null"), Config::default());
}

#[test]
fn anchors_and_merges_are_followed() {
    let short = "pools:
  - &first {size: 80, slab_size: &big 1MiB, sites: [&site {module: a, build_id: &id 00112233, offset: 1}]}
  - {size: 96, <<: [*first, {keep_empty: 3, slab_size: 8K}], sites: [{<<: *site, offset: 2}]}
  - {size: 112, slab_size: *big, sites: [{module: b, build_id: *id, offset: 3}]}";
    let long = "pools:
  - {size: 80, slab_size: 1MiB, sites: [{module: a, build_id: '00112233', offset: 1}]}
  - {size: 96, slab_size: 1MiB, keep_empty: 3, sites: [{module: a, build_id: '00112233', offset: 2}]}
  - {size: 112, slab_size: 1MiB, sites: [{module: b, build_id: '00112233', offset: 3}]}";
    assert_eq!(read(short), read(long));
}

#[test]
fn the_writer_leaves_out_defaults_and_repeats_no_long_build_id() {
    assert_eq!(Config::default().to_string(), "version: 1\n");
    let tidy = "size_classes: [16, 4368]
pools:
  - size: 80
    slab_size: 128KiB
    why: \"a: \\\"b\\\"\\u000a\\u001b[0m\"
    sites:
      - {module: libc.so.6, build_id: &build1 \"00112233445566778899\", offset: 0x10}
      - {module: \"no\", build_id: *build1, offset: 0x20}
version: 1
";
    assert_eq!(parse(tidy.as_bytes()).unwrap().to_string(), tidy);
}

#[test]
fn the_writer_shortens_a_reason_that_is_too_long() {
    let pool = Pool { size: 16, why: Some("€".repeat(limits::MAX_WHY_BYTES)), ..Pool::default() };
    let written = Config { pools: vec![pool], ..Config::default() }.to_string();
    assert_eq!(parse(written.as_bytes()).unwrap().pools[0].why, Some("€".repeat(limits::MAX_WHY_BYTES / 3)));
}

#[test]
fn the_keys_for_services_mean_what_they_did() {
    let config = parse(include_bytes!("../fixtures/version-1-service.yaml")).unwrap();
    let entry = heapfit_config::ContextPools { size: 96, count: 8, why: Some("survivors pin 19 MiB".into()) };
    let expected = Config {
        why: Some("The heap falls by 87 MiB after a burst.".into()),
        contexts: 6,
        context_key: heapfit_config::ContextKey::Caller,
        context_pools: vec![entry],
        release_after: 2000,
        background_thread: true,
        grow_by: 50,
        ..Config::default()
    };
    assert_eq!((&config, parse(config.to_string().as_bytes())), (&expected, Ok(expected.clone())));
}

#[test]
fn a_time_needs_its_unit() {
    let time =
        |text: &str| parse(format!("{{version: 1, release_after: {text}}}").as_bytes()).map(|it| it.release_after);
    assert_eq!(["1500ms", "1.5s", "\"1.500 S\"", "0.025m"].map(time), [const { Ok(1500) }; 4]);
    for wrong in ["2", "2000", "0x10", "50ms", "2 parsecs"] {
        assert!(time(wrong).unwrap_err().to_string().contains("with ms, s, m or h"), "{wrong}");
    }
}
