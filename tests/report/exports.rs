//! pprof and folded stacks, as other projects' tools read them.

use crate::{
    assert_has,
    profiles::{CAVEATS, PARSER, build, doubtful, stage},
    report,
};
use heapfit_testkit::{Scratch, succeed};

/// Brendan Gregg's script, from Debian's libdevel-nytprof-perl.
const FLAMEGRAPH: &str = "/usr/share/perl5/Devel/NYTProf/flamegraph.pl";

/// What Go's pprof, from Debian's golang-go, prints, with single spaces.
fn pprof(scratch: &Scratch, options: &[&str]) -> String {
    report(scratch, "app.heapfit -o heap.pb.gz");
    let mut go = scratch.command("go");
    go.env("HOME", scratch.folder()).args(["tool", "pprof", "-symbolize=none"]).args(options).arg("heap.pb.gz");
    succeed(&mut go).split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}

#[test]
fn go_reads_the_pprof_file() {
    let mut profile = build(&PARSER);
    let inlined = heapfit::profile::Frame { function: Some("checked".into()), file: None, line: None };
    profile.locations[5].frames.insert(0, inlined);
    let scratch = stage(&profile);
    let types = "alloc_objects/count[dflt] alloc_space/bytes inuse_objects/count inuse_space/bytes";
    assert_has(&pprof(&scratch, &["-raw"]), &[types, "/opt/app abababab", "parse_token /src/app.c:5"]);
    let counts = pprof(&scratch, &["-top", "-sample_index=alloc_objects"]);
    assert_has(&counts, &["of 10000 total", "9200 92.00% 92.00% 9200 92.00% checked (inline)", "10000 100% main"]);
    assert_has(&pprof(&scratch, &["-top", "-sample_index=inuse_space", "-unit=B"]), &["of 3495200B total"]);
    assert_has(&pprof(&stage(&doubtful()), &["-comments"]), &CAVEATS);
}

#[test]
fn flamegraph_reads_the_folded_stacks() {
    let scratch = stage(&doubtful());
    let folded = report(&scratch, "app.heapfit --format folded");
    let stacks: Vec<&str> = folded.lines().filter(|line| !line.starts_with("# ")).collect();
    assert!(stacks.len() == 5 && stacks.iter().all(|line| line.matches(';').count() == 2), "{folded}");
    assert!(stacks.contains(&"main;parse_token;xmalloc 6000"), "{folded}");
    let picture = succeed(scratch.command("perl").arg(FLAMEGRAPH).arg(scratch.write("heap.folded", folded)));
    assert_has(&picture, &["all (19,000 samples", "load_table (1,000 samples"]);

    assert_has(&report(&scratch, "app.heapfit --format folded --by peak"), &["main;load_table;new_page 3488000\n"]);
}
