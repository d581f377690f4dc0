//! On random configs in random styles, the reader and the writer agree with serde_yaml.

use heapfit_config::*;
use proptest::{
    collection::{btree_set, vec},
    option,
    prelude::*,
    sample::select,
    test_runner::{RngSeed, TestRng},
};
use serde_yaml::Value;

fn text() -> impl Strategy<Value = String> {
    let tricky =
        ["null", "~", "no", "1e3", "0x10", "- a", "a: b", "a #b", "*a", "&a", "<<", " a ", "'", "\"", "---", "é"];
    let any = vec(any::<char>(), 1..20).prop_map(String::from_iter);
    prop_oneof![select(tricky.to_vec()).prop_map(String::from), any, Just("libxml2.so.2".into())]
}

fn code() -> impl Strategy<Value = Code> {
    let numeric = vec![vec![0x12, 0x34, 0x56, 0x78], vec![0x12, 0x34, 0xe5, 0x67], vec![0x0b, 0x01], vec![0; 20]];
    let parts = (text(), prop_oneof![select(numeric), vec(any::<u8>(), 0..21)], any::<u64>());
    parts.prop_map(|(name, build_id, offset)| Code { module: name.replace(['/', '\0'], "_"), build_id, offset })
}

fn sites() -> impl Strategy<Value = Vec<Site>> {
    let wrapper = (code(), 1..=128u32).prop_map(|(code, words)| Wrapper { code, frame_size: words * 8 });
    vec((code(), option::of(wrapper)).prop_map(|(code, via)| Site { code, via }), 1..3)
}

prop_compose! {
    fn pool()(
        step in 1..=2048u32, slab_size in option::of(32u32 << 10..=2 << 20), keep_empty in 0..100u32,
        layout in option::of(select(vec![Layout::Bitmap, Layout::List])), colour: bool,
        reuse_at in 0..=75u32, share in option::of(0..=100u32), sites in sites(), why in option::of(text()),
    ) -> Pool {
        Pool { size: step * 16, slab_size, keep_empty, reuse_at, layout, colour, share, sites, why }
    }
}

prop_compose! {
    fn config()(
        steps in btree_set(1..=2048u32, 0..40), pools in vec(pool(), 0..4), retain in 0..4096u64, debug: bool,
        growth in vec((1..=100u32, sites(), option::of(text())), 0..2),
        huge_pages in select(vec![HugePages::Off, HugePages::Slabs, HugePages::All]),
    ) -> Config {
        let size_classes = steps.into_iter().map(|step| step * 16).collect();
        let growth = growth.into_iter().map(|(percent, sites, why)| Growth { percent, sites, why }).collect();
        Config { size_classes, pools, growth, retain: retain << 9, debug, huge_pages, ..Config::default() }
    }
}

/// The config that serde_yaml sees in a text. It shares no code with the reader.
fn by_serde(text: &str) -> Config {
    fn number(value: &Value) -> Option<u64> {
        let scaled =
            |(unit, shift): (&str, u32)| Some(value.as_str()?.strip_suffix(unit)?.parse::<u64>().ok()? << shift);
        value.as_u64().or_else(|| [("KiB", 10), ("MiB", 20)].into_iter().find_map(scaled))
    }
    fn list<T>(value: &Value, read: impl Fn(&Value) -> T) -> Vec<T> {
        value.as_sequence().into_iter().flatten().map(read).collect()
    }
    let small = |value: &Value| number(value).map(|number| number as u32);
    let code = |value: &Value| {
        let id = value.get("build_id").map_or("", |id| id.as_str().unwrap());
        Code {
            module: value["module"].as_str().unwrap().into(),
            build_id: (0..id.len()).step_by(2).map(|at| u8::from_str_radix(&id[at..at + 2], 16).unwrap()).collect(),
            offset: number(&value["offset"]).unwrap(),
        }
    };
    let wrapper = |via: &Value| Wrapper { code: code(via), frame_size: small(&via["frame_size"]).unwrap() };
    let site = |value: &Value| Site { code: code(value), via: value.get("via").map(wrapper) };
    let why = |value: &Value| value.get("why").map(|why| why.as_str().unwrap().to_owned());

    let (root, default): (Value, _) = (serde_yaml::from_str(text).unwrap(), Config::default());
    let mut size_classes = list(&root["size_classes"], |class| small(class).unwrap());
    size_classes.sort_unstable();
    let huge_pages = |name| match name {
        "off" => HugePages::Off,
        "slabs" => HugePages::Slabs,
        _ => HugePages::All,
    };
    Config {
        size_classes,
        pools: list(&root["pools"], |pool| Pool {
            size: small(&pool["size"]).unwrap(),
            slab_size: small(&pool["slab_size"]),
            keep_empty: small(&pool["keep_empty"]).unwrap_or(0),
            reuse_at: small(&pool["reuse_at"]).unwrap_or(0),
            layout: pool["layout"].as_str().map(|name| if name == "list" { Layout::List } else { Layout::Bitmap }),
            colour: pool["colour"] == true,
            share: small(&pool["share"]),
            sites: list(&pool["sites"], site),
            why: why(pool),
        }),
        growth: list(&root["growth"], |rule| Growth {
            percent: small(&rule["percent"]).unwrap(),
            sites: list(&rule["sites"], site),
            why: why(rule),
        }),
        retain: number(&root["retain"]).unwrap_or(default.retain),
        debug: root["debug"] == true,
        huge_pages: root["huge_pages"].as_str().map_or(default.huge_pages, huge_pages),
        ..default
    }
}

/// Puts keys and classes in another order.
fn shuffle(value: &mut Value, random: &mut TestRng) {
    match value {
        Value::Mapping(mapping) => {
            let mut entries = Vec::from_iter(std::mem::take(mapping));
            entries.sort_by_cached_key(|_| random.next_u32());
            entries.iter_mut().for_each(|(_, value)| shuffle(value, random));
            mapping.extend(entries);
        }
        Value::Sequence(items) if items.iter().all(Value::is_number) => items.sort_by_cached_key(|_| random.next_u32()),
        Value::Sequence(items) => items.iter_mut().for_each(|item| shuffle(item, random)),
        _ => {}
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(400) })]

    #[test]
    fn both_read_the_same(config in config(), mut random in Just(()).prop_perturb(|(), random| random)) {
        let written = config.to_string();
        let mut value: Value = serde_yaml::from_str(&written).unwrap();
        shuffle(&mut value, &mut random);
        let block = serde_yaml::to_string(&value).unwrap();
        for text in [&written, &block] {
            prop_assert_eq!(&by_serde(text), &config, "{}", text);
            prop_assert_eq!(parse(text.as_bytes()), Ok(config.clone()), "{}", text);
        }
        for json in [serde_json::to_string(&value).unwrap(), serde_json::to_string_pretty(&value).unwrap()] {
            prop_assert_eq!(parse(json.as_bytes()), Ok(config.clone()), "{}", json);
        }
    }
}
