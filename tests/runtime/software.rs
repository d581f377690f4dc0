//! The quick set of real software. `cargo xtask software` runs the rest.

use crate::rig::{Rig, Setting};
use heapfit_testkit::{root, succeed};

fn works(name: &str) {
    for setting in [Setting::Untuned, Setting::Frugal] {
        succeed(&mut Rig::new().under(setting, root().join("tests/runtime/software/run"), &[name]));
    }
}

#[test]
fn git_packs_clones_and_searches() {
    works("git");
}

#[test]
fn a_parallel_cpp_build_gives_a_working_program() {
    works("make");
}

#[test]
fn node_passes_buffers_between_workers() {
    works("node");
}

#[test]
fn redis_saves_in_the_background_and_reloads_the_same_data() {
    works("redis");
}

#[test]
fn php_passes_blocks_to_and_from_its_deeply_bound_extensions() {
    works("php");
}

#[test]
fn python_passes_its_own_thread_tests() {
    works("python");
}
