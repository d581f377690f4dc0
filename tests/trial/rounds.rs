//! What each run is given: its turn, its environment and its input.

use crate::{compare, read, results, row, stage};
use heapfit::trial::{Allocator, Job, Metric, Trial};
use heapfit_testkit::{Scratch, binary, succeed};
use std::{
    collections::BTreeSet,
    fs::File,
    io::{Seek, SeekFrom, Write},
};

#[test]
fn each_round_runs_every_allocator_once_in_an_order_of_its_own() {
    let scratch = Scratch::default();
    scratch.write("a.yaml", "version: 1\n");
    let script = r#"case "${LD_PRELOAD:+on} $HEAPFIT_CONFIG" in " "*) k=g;; "on /"*/a.yaml) k=a;; "on ") k=h;; esac
        printf $k >>order"#;
    let mut command = compare(&scratch, "--runs 40 --config a.yaml -- sh -c");
    succeed(command.arg(script).env("HEAPFIT_CONFIG", "/elsewhere.yaml"));
    let order = read(&scratch, "order");
    let rounds: Vec<&[u8]> = order.strip_prefix('g').expect("glibc warms up").as_bytes().chunks(3).collect();
    assert_eq!(rounds.len(), 40);
    assert!(rounds.iter().all(|round| b"gha".iter().all(|allocator| round.contains(allocator))), "{order}");
    // Rotation alone would give three orders.
    assert!(BTreeSet::from_iter(rounds).len() > 3, "{order}");
}

#[test]
fn an_existing_preload_stays_behind_the_allocator() {
    let scratch = stage(&["plain"]);
    let mut command = compare(&scratch, "--runs 1 --allocator mine=libplain.so -- sh -c");
    succeed(command.arg("echo $LD_PRELOAD >>preloads").env("LD_PRELOAD", "libm.so.6"));
    let preloads = read(&scratch, "preloads");
    let preloads: Vec<&str> = preloads.lines().collect();
    let mine = format!("{}:libm.so.6", scratch.path("libplain.so").display());
    let round = &preloads[1..];
    assert!(round.len() == 3 && round.contains(&"libm.so.6") && round.contains(&mine.as_str()), "{preloads:?}");
    assert!(round.iter().any(|list| list.ends_with("/libheapfit.so:libm.so.6")), "{preloads:?}");

    let results = results(compare(&scratch, "--runs 1 -- true").env("LD_PRELOAD", scratch.path("libplain.so")));
    assert!(results["notes"].to_string().contains("LD_PRELOAD already has"), "{results}");
}

#[test]
fn entries_come_and_go_between_rounds() {
    let job = Job { heapfit: binary(), ..Job::new(["true"]).unwrap() };
    let mut trial = Trial::start(job, [Allocator::runtime()]).unwrap();
    trial.round().unwrap();
    trial.retain(|_| false);
    trial.enter(Allocator { name: "late".into(), ..Allocator::runtime() }).unwrap();
    trial.run(2).unwrap();
    let [glibc, late] = trial.entries() else { panic!("{trial:?}") };
    assert_eq!((glibc.samples.len(), late.samples.len(), late.samples[0].round), (3, 2, 1));
    assert!(late.ratio(glibc, Metric::Seconds).unwrap().interval.is_some());
}

#[test]
fn every_run_reads_the_same_file_from_the_same_place() {
    let scratch = Scratch::default();
    let mut input = File::open(scratch.write("input", "skipped kept\n")).unwrap();
    input.seek(SeekFrom::Start(8)).unwrap();
    succeed(compare(&scratch, "--runs 2 -- sh -c").arg("cat >>seen").stdin(input));
    assert_eq!(read(&scratch, "seen"), "kept\n".repeat(5));
}

#[test]
fn every_run_reads_the_same_stream_even_an_endless_one() {
    for (source, reader) in [("seq 200000", "wc -l"), ("yes", "head -n 200000 | wc -l")] {
        let scratch = Scratch::default();
        let pipeline = format!("{source} | \"$0\" compare --no-peers --runs 2 -- sh -c '{reader} >>seen'");
        succeed(scratch.command("sh").args(["-c", &pipeline]).arg(binary()));
        assert_eq!(read(&scratch, "seen"), "200000\n".repeat(5));
    }
}

#[test]
fn a_pipe_that_stays_open_holds_nothing_up() {
    let scratch = Scratch::default();
    let (reader, mut writer) = std::io::pipe().unwrap();
    writer.write_all(b"unread").unwrap();
    let results = results(compare(&scratch, "--runs 1 -- true").stdin(reader));
    assert!(row(&results, "heapfit")["seconds"].is_number());
}
