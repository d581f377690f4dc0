//! The profile file, and what is refused as one.

use crate::support::{context_of_size, fixture, functions, of_size};
use flate2::{Compression, write::DeflateEncoder};
use heapfit::{
    profile::{self, LargeStep, LocationId, ModuleId, Profile},
    report::{Screen, Weight},
};
use heapfit_testkit::{Scratch, refuse};
use std::{fs, io::Write};

/// A file with a right header and checksum around any contents.
pub fn sealed(plain: &[u8]) -> Vec<u8> {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(plain).unwrap();
    let body = encoder.finish().unwrap();
    let numbers = [1, body.len() as u32, crc32fast::hash(&body)].map(u32::to_le_bytes);
    [b"\x89heapfit", numbers.as_flattened(), &body].concat()
}

#[track_caller]
fn assert_refused(bytes: impl std::io::Read, reason: &str) {
    let error = format!("{:#}", profile::decode(bytes).map(drop).unwrap_err());
    assert!(error.contains(reason), "{error}");
}

#[test]
fn version_1_opens() {
    let profile = profile::load(&fixture()).unwrap();
    let usage = of_size(&profile, 72);
    assert_eq!((usage.count, usage.peak_live, usage.lifetimes.total()), (300, 300, 300));
    assert_eq!(
        functions(&profile, &context_of_size(&profile, 72).stack)[..4],
        ["xmalloc", "make_node", "parse", "main"]
    );
    assert_eq!(profile.runs[0].large_trace[0], LargeStep::Allocate { size: 100_000 });
    assert_eq!(profile.runs[0].backend, "preload");
}

#[test]
fn version_2_opens() {
    let profile = profile::load(&fixture().with_file_name("version-2.heapfit")).unwrap();
    let detail = &profile.runs[0].detail;
    assert_eq!(of_size(&profile, 3000).live_at_end, 3000);
    assert!(detail.threads.iter().any(|thread| thread.name == "hoarder") && !detail.resident.is_empty());
    assert!(detail.at_end.as_ref().is_some_and(|census| census.pages.is_some()));
    let text = heapfit::report::text::report(&profile, &Default::default(), Weight::Count, None, Screen::PLAIN);
    assert!(text.contains("Growing       remember"), "the details still name their contexts:\n{text}");
}

#[test]
fn every_cut_and_every_changed_byte_is_noticed() {
    let whole = fs::read(fixture()).unwrap();
    for at in 1..whole.len() {
        assert_refused(&whole[..at], "cut short");
        let mut changed = whole.clone();
        changed[at] ^= 1 << (at % 8);
        assert!(profile::decode(&*changed).is_err(), "byte {at}");
    }
}

#[test]
fn the_command_names_the_file_and_the_cause() {
    let (scratch, whole) = (Scratch::default(), fs::read(fixture()).unwrap());
    let newer = [&whole[..8], &[3], &whole[9..]].concat();
    let damaged = [&whole[..40], &[!whole[40]], &whole[41..]].concat();
    for (name, contents, cause) in [
        ("empty", &b""[..], "is empty"),
        ("foreign", b"version: 1\n", "not a heapfit profile"),
        ("cut", &whole[..100], "cut short"),
        ("newer", &newer, "upgrade heapfit"),
        ("flipped", &damaged, "checksum"),
    ] {
        scratch.write(name, contents);
        let message = refuse(scratch.heapfit().arg("report").arg(fixture()).arg(name));
        assert!(message.contains(&format!("cannot read {name}")) && message.contains(cause), "{message}");
    }
    assert!(refuse(scratch.heapfit().args(["report", "."])).contains("is a folder"));
}

#[test]
fn endless_and_expanding_files_are_refused_early() {
    let whole = fs::read(fixture()).unwrap();
    assert_refused(std::io::repeat(0), "not a heapfit profile");
    assert_refused(std::io::Read::chain(&*whole, std::io::repeat(0)), "data follows its end");
    assert_refused(&*sealed(&vec![0; 16 << 20]), "unpacks to more");
    assert_refused(&*sealed(&[0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f]), "damaged");
}

#[test]
fn a_true_profile_may_compress_as_well_as_it_likes() {
    let mut profile = profile::load(&fixture()).unwrap();
    profile.runs[0].warnings = vec!["the same again ".repeat(100); 1000];
    assert!(profile::decode(&*profile::encode(&profile).unwrap()).unwrap() == profile);
}

#[test]
fn wrong_indices_and_numbers_are_refused() {
    let faults: [fn(&mut Profile); 10] = [
        |profile| profile.sites[0].location = LocationId(u32::MAX),
        |profile| profile.contexts[0].stack.push(LocationId(profile.locations.len() as u32)),
        |profile| profile.contexts[0].stack.clear(),
        |profile| profile.locations[0].module = Some(ModuleId(profile.modules.len() as u32)),
        |profile| profile.sizes.reverse(),
        |profile| profile.sizes[0].usage.count = 0,
        |profile| profile.sizes[0].usage.count = 1 << 60,
        |profile| profile.sizes.last_mut().unwrap().size = u64::MAX,
        |profile| profile.sites[0].usage.lifetimes.add(u64::MAX, 1),
        |profile| profile.runs[0].large_trace.push(LargeStep::Free { block: 0 }),
    ];
    for fault in faults {
        let mut profile = profile::load(&fixture()).unwrap();
        fault(&mut profile);
        assert_refused(&*profile::encode(&profile).unwrap(), "damaged");
    }
}
