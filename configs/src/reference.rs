//! Keeps the JSON Schema, `default.yaml` and the tables of `docs/config.md` true to `keys` and `limits`. With
//! `HEAPFIT_BLESS=1` these tests rewrite the files.

extern crate std;

use crate::{
    Config, ContextPools, Growth, Pool, Site, Wrapper,
    limits::*,
    parse,
    record::{Record, Value},
};
use serde_json::{Value as Json, json};
use std::{format, fs, path::Path, prelude::rust_2024::*};

const VERSION_MEANING: &str = "The version of this format. The only key that is required.";

/// Compares a file, given from `configs/`, with what `renew` makes of it.
fn keep_current<T: PartialEq>(name: &str, meaning: fn(&str) -> T, renew: impl FnOnce(&str) -> String) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(name);
    let old = fs::read_to_string(&path).unwrap_or_default();
    let new = renew(&old);
    if std::env::var_os("HEAPFIT_BLESS").is_some() {
        fs::write(path, new).unwrap();
    } else {
        assert!(meaning(&old) == meaning(&new), "{name} is stale; run `HEAPFIT_BLESS=1 cargo test -p heapfit-config`");
    }
}

fn default_of<R: Record>(key: &str) -> Option<String> {
    R::default().entries(true).into_iter().find_map(|(name, value)| match value {
        Value::Word(word) if name == key && word != "null" => Some(word),
        Value::List(_) if name == key => Some("[]".into()),
        _ => None,
    })
}

#[test]
fn the_schema_is_current() {
    let mut schema = Config::schema();
    for (key, property) in schema["properties"].as_object_mut().unwrap() {
        let default = default_of::<Config>(key).unwrap_or("null".into());
        property["default"] = serde_json::from_str(&default).unwrap_or(Json::String(default));
    }
    // YAML 1.1 reads `off` as false.
    schema["properties"]["huge_pages"]["enum"].as_array_mut().unwrap().push(false.into());
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "heapfit config".into();
    schema["required"] = json!(["version"]);
    schema["properties"]["version"] = json!({"const": VERSION, "description": VERSION_MEANING});
    keep_current("heapfit.schema.json", |text| serde_json::from_str::<Json>(text).ok(), |_| format!("{schema:#}\n"));
}

/// What a key may be, in a few words.
fn values(property: &Json) -> String {
    let name = |value: &Json| format!("`{}`", value.to_string().trim_matches('"'));
    match (property["enum"].as_array(), property["$comment"].as_str(), property["type"].as_str()) {
        (Some(choices), ..) => choices.iter().map(name).collect::<Vec<_>>().join(", "),
        (_, Some(comment), _) => comment.into(),
        (.., Some("array")) if property["items"]["type"] == "object" => "a list".into(),
        (.., Some("array")) => format!("a list, each {}", values(&property["items"])),
        (.., Some("object")) => "a mapping".into(),
        _ => "text".into(),
    }
}

fn comment(text: &str) -> String {
    let mut lines = Vec::from(["#".to_owned()]);
    for word in text.split(' ') {
        if lines.last().unwrap().len() + word.len() >= 100 {
            lines.push("#".into());
        }
        *lines.last_mut().unwrap() += &format!(" {word}");
    }
    lines.join("\n")
}

#[test]
fn the_default_config_is_current() {
    let mut text = format!(
        "# yaml-language-server: $schema=heapfit.schema.json\n# Every key at its default. The runtime behaves like \
         this with no config.\n\n# {VERSION_MEANING}\nversion: {VERSION}\n"
    );
    let schema = Config::schema();
    for key in Config::KEYS.iter().filter(|&&key| key != "version") {
        let property = &schema["properties"][key];
        let (meaning, default) =
            (property["description"].as_str().unwrap(), default_of::<Config>(key).unwrap_or("null".into()));
        let detail = match *key {
            "pools" => format!("A pool's keys: {}. A site's: {}.", Pool::KEYS.join(", "), Site::KEYS.join(", ")),
            "context_pools" => format!("An entry's keys: {}.", ContextPools::KEYS.join(", ")),
            "growth" => format!("A rule's keys: {}.", Growth::KEYS.join(", ")),
            _ => format!("Values: {}.", values(property).replace('`', "")),
        };
        text += &format!("\n{}\n{}\n{key}: {default}\n", comment(meaning), comment(&detail));
    }
    assert_eq!(parse(text.as_bytes()), Ok(Config::default()));
    keep_current("default.yaml", str::to_owned, |_| text);
}

fn table<R: Record>() -> String {
    let schema = R::schema();
    let row = |key: &&str| {
        let property = &schema["properties"][key];
        let Some(meaning) = property["description"].as_str() else {
            return format!("| `version` | `{VERSION}` | required | {VERSION_MEANING} |\n");
        };
        let default = match default_of::<R>(key) {
            _ if schema["required"].as_array().unwrap().contains(&json!(key)) => "required".into(),
            Some(default) => format!("`{default}`"),
            None => "none".into(),
        };
        format!("| `{key}` | {} | {default} | {meaning} |\n", values(property))
    };
    String::from("| Key | Values | Default | Meaning |\n|---|---|---|---|\n")
        + &String::from_iter(R::KEYS.iter().map(row))
}

#[test]
fn the_manual_is_current() {
    let limits = [
        ("File size, in KiB", MAX_FILE_BYTES >> 10),
        ("Lists and mappings inside each other", MAX_NESTING),
        ("Keys and values", MAX_NODES),
        ("Commas, colons, brackets, quotes and other punctuation", MAX_PUNCTUATION),
        ("Distinct sizes in `size_classes` and `pools`", MAX_CLASSES),
        ("Pools", MAX_POOLS),
        ("Pools for calling contexts; the smaller classes get theirs first", MAX_CONTEXT_POOLS),
        ("Sites in all pools and growth rules", MAX_SITES),
        ("Mappings that `<<` merges into one", MAX_MERGES),
        ("Bytes in a `why`", MAX_WHY_BYTES),
    ];
    let limits = String::from_iter(limits.map(|(what, most)| format!("| {what} | {most} |\n")));
    let tables = [
        ("config", table::<Config>()),
        ("pool", table::<Pool>()),
        ("context_pools", table::<ContextPools>()),
        ("growth", table::<Growth>()),
        ("site", table::<Site>()),
        ("via", table::<Wrapper>()),
        ("limits", format!("| What | At most |\n|---|---|\n{limits}")),
    ];
    keep_current("../docs/config.md", str::to_owned, |page| {
        tables.iter().fold(page.to_owned(), |page, (name, table)| {
            let start = format!("<!-- generated: {name} -->\n");
            let (before, rest) = page.split_once(&start).unwrap();
            format!("{before}{start}{table}{}", &rest[rest.find("<!-- end -->").unwrap()..])
        })
    });
}

#[test]
fn every_field_of_the_model_has_a_key() {
    fn check<R: Record + core::fmt::Debug>() {
        let shown = format!("{:?}", R::default());
        for field in shown.split(' ').filter_map(|word| word.strip_suffix(':')) {
            assert!(field == "code" || R::KEYS.contains(&field), "`{field}` has no row in keys.rs");
        }
    }
    check::<Config>();
    check::<Pool>();
    check::<ContextPools>();
    check::<Growth>();
    check::<Site>();
    check::<Wrapper>();
}
