//! `cargo xtask fuzz-config`.

use crate::project;
use anyhow::{Result, bail, ensure};
use fastrand::Rng;
use heapfit_config::{Config, limits::*, parse};
use std::{
    collections::HashSet,
    time::{Duration, Instant},
};

const SEEDS: [&str; 5] = [
    "size_classes: [16,\n  32]\npools:\n- size: 16 # hot\n  why: \"a: é\"\n\n  sites:\n    - {module: a, build_id: &b \"00\", \
     offset: 1}\n    - module: b\n      build_id: *b\n      offset: 2\ngrowth: []\nversion: 1\n",
    include_str!("../../configs/tests/fixtures/version-1.yaml"),
    include_str!("../../configs/default.yaml"),
    r#"{"version": 1, "pools": [{"size": 80, "why": "\u00e9\ud83d\ude00", "sites": [{"module": "a", "offset": 1}]}]}"#,
    "%YAML 1.2\n---\nversion: !!int 1\npools:\n- &a\n  ? size\n  : 1K\n  why: >-\n    a\n\n    b\n- {<<: [*a], size: 32}\n...\n",
];

/// Separated by `~`.
const PIECES: &str = ": ~- ~? ~, ~[~]~{~}~\n~\r~\t~  ~#~'~\"~\\~\\u~\\U~\\x~&a ~*a~<<: ~!~!!str ~!<a>~%TAG ! a\n~%~---\n~...\n~|\n~>+9\n~\
    |-\n ~null~0x~.~-~_~KiB~G~0~18446744073709551616~4294967296~é~\u{85}~\u{2028}~\u{feff}~\u{10ffff}";

/// Feed the config reader damaged files, and check that it neither panics, stalls nor accepts what it should not
#[derive(clap::Args)]
pub struct Args {
    /// How long to go on
    #[arg(long, default_value_t = 60)]
    seconds: u64,
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub fn execute(args: Args) -> Result<()> {
    let (mut fuzzer, start, mut files) = (Fuzzer::new(args.seed), Instant::now(), 0u64);
    while start.elapsed().as_secs() < args.seconds {
        let (file, begun) = (fuzzer.next_file(), Instant::now());
        let fault = match std::panic::catch_unwind(|| examine(&file)) {
            Ok(Ok(_)) if begun.elapsed() > Duration::from_secs(2) => "the reader stalled".into(),
            Ok(Ok(outcome)) => {
                fuzzer.learn(file, outcome);
                files += 1;
                continue;
            }
            Ok(Err(fault)) => fault.to_string(),
            Err(_) => "the reader panicked".into(),
        };
        let saved = project::scratch("fuzz")?.join("config.yaml");
        std::fs::write(&saved, file)?;
        bail!("{fault}; the file is {}", saved.display());
    }
    println!("{files} files, {} kinds of outcome, no fault", fuzzer.outcomes.len());
    Ok(())
}

/// Keeps each file that had a new kind of outcome, and mutates those.
struct Fuzzer {
    random: Rng,
    corpus: Vec<Vec<u8>>,
    outcomes: HashSet<String>,
    pieces: Vec<&'static str>,
}

impl Fuzzer {
    fn new(seed: u64) -> Self {
        let (corpus, pieces) = (SEEDS.map(Vec::from).into(), PIECES.split('~').collect());
        Self { random: Rng::with_seed(seed), corpus, outcomes: HashSet::new(), pieces }
    }

    fn next_file(&mut self) -> Vec<u8> {
        let Self { random, corpus, pieces, .. } = self;
        let among = if random.bool() { SEEDS.len() } else { corpus.len() };
        let mut file = corpus[random.usize(..among)].clone();
        for _ in 0..1 << random.u8(..4) {
            let start = random.usize(..=file.len());
            let end = file.len().min(start + random.usize(..6).pow(2));
            let (other, piece) = (&corpus[random.usize(..corpus.len())], pieces[random.usize(..pieces.len())]);
            let (end, new): (usize, Vec<u8>) = match random.u8(..20) {
                0 => (file.len(), Vec::new()),
                1 => (start, piece.repeat(random.usize(..300)).into()),
                2..=3 => (end, Vec::new()),
                4..=5 => (file.len().min(start + 1), vec![random.u8(..)]),
                6..=8 => (file.len().min(start + 1), vec![random.digit(10) as u8]),
                9..=12 => {
                    (end, other.iter().skip(random.usize(..=other.len())).take(random.usize(..80)).copied().collect())
                }
                _ => (if random.bool() { start } else { end }, piece.into()),
            };
            file.splice(start..end, new);
        }
        if random.u8(..50) == 0 {
            file = String::from_utf8_lossy(&file).encode_utf16().flat_map(u16::to_le_bytes).collect();
            file.truncate(random.usize(file.len().saturating_sub(2)..=file.len()));
        }
        file
    }

    fn learn(&mut self, file: Vec<u8>, outcome: String) {
        if self.outcomes.insert(outcome) && file.len() < 4096 {
            self.corpus.push(file);
        }
    }
}

/// Gives the kind of outcome: the shape of the config, or the message without its numbers and what it quotes.
fn examine(file: &[u8]) -> Result<String> {
    let outcome = parse(file);
    // A byte-order mark takes a file off the reader's fast path.
    if !file.contains(&0) && str::from_utf8(file).is_ok() {
        ensure!(outcome == parse(&["\u{feff}".as_bytes(), file].concat()), "the fast path and the parser disagree");
    }
    match outcome {
        Ok(config) => {
            ensure!(is_possible(&config), "an impossible config was accepted");
            ensure!(parse(config.to_string().as_bytes()).as_ref() == Ok(&config), "the config does not read back");
            Ok(format!("{:?}", Vec::from_iter(config.pools.iter().map(|pool| (pool.sites.len(), pool.why.is_some())))))
        }
        Err(error) => {
            let message = error.to_string();
            let tidy = error.line() > 0 && message.len() < 1000 && !message.contains(char::is_control);
            ensure!(tidy && message.contains("; "), "the message lacks a line, a cause or a remedy: {message:?}");
            let words = message.split('`').next().into_iter().chain(message.rsplit('`').next());
            Ok(words.flat_map(str::chars).filter(char::is_ascii_lowercase).collect())
        }
    }
}

/// What the runtime relies on.
fn is_possible(config: &Config) -> bool {
    let class = |size: &u32| BLOCK_SIZE.contains(size) && size.is_multiple_of(config.alignment.bytes());
    let sites =
        config.pools.iter().flat_map(|pool| &pool.sites).chain(config.growth.iter().flat_map(|rule| &rule.sites));
    let mut frames = sites.filter_map(|site| Some(site.via.as_ref()?.frame_size));
    config.size_classes.is_sorted_by(|a, b| a < b)
        && config.size_classes.iter().chain(config.pools.iter().map(|pool| &pool.size)).all(class)
        && config
            .pools
            .iter()
            .all(|pool| pool.slab_size.is_none_or(|slab| SLAB_SIZE.contains(&slab) && slab >= pool.size))
        && frames.all(|size| FRAME_SIZE.contains(&size) && size.is_multiple_of(8))
        && SLAB_SIZE.contains(&config.slab_size)
}

#[test]
fn a_short_run_finds_no_fault() {
    assert!(SEEDS.iter().all(|seed| parse(seed.as_bytes()).is_ok()));
    let mut fuzzer = Fuzzer::new(1);
    for _ in 0..20_000 {
        let file = fuzzer.next_file();
        let outcome = examine(&file).unwrap_or_else(|fault| panic!("{fault}: {:?}", String::from_utf8_lossy(&file)));
        fuzzer.learn(file, outcome);
    }
    assert!(fuzzer.outcomes.len() > 60, "{}", fuzzer.outcomes.len());
}
