//! The predicted loss to rounding.

use crate::{
    column, json,
    profiles::{build, stage},
};
use heapfit::{report::waste::Classes, trial::Allocator};
use heapfit_testkit::{Scratch, succeed};

#[test]
fn the_models_agree_with_the_real_allocators() {
    let scratch = Scratch::default();
    let program = scratch.compile("report/programs/usable.c", "usable", &[]);
    for (classes, allocator, header) in [
        (Classes::Glibc, Allocator::system(), 8),
        (Classes::Jemalloc, Allocator::library("jemalloc", "libjemalloc.so.2").unwrap(), 0),
        (Classes::Mimalloc, Allocator::library("mimalloc", "libmimalloc.so.2").unwrap(), 0),
    ] {
        let mut command = scratch.command(&program);
        allocator.apply(&mut command).unwrap();
        let usable: Vec<u64> = succeed(&mut command).lines().map(|line| line.parse().unwrap()).collect();
        assert_eq!(usable.len(), 32 << 10);
        for (size, usable) in (1..).zip(usable) {
            assert_eq!(classes.footprint(size), Some(usable + header), "{} for {size} bytes", allocator.name);
        }
    }
}

#[test]
fn an_exact_class_saves_what_the_others_lose() {
    let scratch = stage(&build(&[(&["new_page"], 4360, 1000, 1000), (&["new_word"], 32, 1000, 1000)]));
    scratch.write("exact.yaml", "version: 1\nsize_classes: [4368]\n");
    scratch.write("only.yaml", "version: 1\nfallback: system\npools: [{size: 4368}]\n");
    let rounding = json(&scratch, "app.heapfit --config exact.yaml")["rounding"].take();
    assert_eq!(column(&rounding, "/allocator"), ["glibc", "jemalloc", "mimalloc", "heapfit untuned", "heapfit tuned"]);
    assert_eq!(column(&rounding, "/bytes_at_peak"), [24_000, 760_000, 760_000, 248_000, 8000]);
    assert_eq!(json(&scratch, "app.heapfit")["rounding"][4]["bytes_at_peak"], 8000, "the recommended config");
    assert_eq!(json(&scratch, "app.heapfit --config only.yaml")["rounding"][4]["bytes_at_peak"], 24_000);
}
