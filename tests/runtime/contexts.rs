//! Pools by calling context.

use crate::rig::Rig;
use heapfit_testkit::{finish, succeed};

#[test]
fn the_stacks_height_parts_survivors_from_temporaries_behind_a_wrapper() {
    let rig = Rig::new();
    let program = rig.build_as("after_burst.c", "stripped", &["-s", "-O2", "-fomit-frame-pointer"]);
    // One block in ten survives, so that without pools next to no page is empty.
    let comes_back = |keys| finish(rig.with_keys(&program, keys).args(["trim", "10", "24"])).status.success();
    let keys = [
        "huge_pages: off, contexts: 2",
        "huge_pages: off, context_pools: [{size: 400, count: 1}]",
        "huge_pages: off, contexts: 2, context_key: caller",
        "huge_pages: off, contexts: 2, context_pools: [{size: 400, count: 0}]",
        "huge_pages: off",
    ];
    assert_eq!(keys.map(comes_back), [true, true, false, false, false]);
}

#[test]
fn recursion_and_threads_cost_a_bounded_amount() {
    let rig = Rig::new();
    succeed(&mut rig.with_keys(rig.build("recursion.c"), "contexts: 16"));
}
