//! Each config key has the effect that it promises, which the program does not see without it.

use crate::rig::Rig;
use heapfit_testkit::succeed;
use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

const KIB: i64 = 1 << 10;
const MIB: i64 = 1 << 20;

/// Runs programs/observe.c, which describes the observations.
struct Observer(Rig, PathBuf);

impl Observer {
    fn new() -> Self {
        let rig = Rig::new();
        let program = rig.build("observe.c");
        Self(rig, program)
    }

    fn see(&self, what: &str, amount: i64, keys: &str) -> i64 {
        number(self.0.with_keys(&self.1, keys).args([what, &amount.to_string()]))
    }
}

fn number(command: &mut Command) -> i64 {
    succeed(command).trim().parse().unwrap()
}

#[test]
fn size_classes_and_pools_give_exact_blocks() {
    let observer = Observer::new();
    let usable = |keys| observer.see("usable", 4360, keys);
    assert_eq!(["size_classes: [4368]", "pools: [{size: 4368}]", ""].map(usable), [4368, 4368, 4608]);
}

#[test]
fn eight_byte_steps_are_an_opt_in() {
    let observer = Observer::new();
    assert_eq!(["alignment: 8, size_classes: [24]", ""].map(|keys| observer.see("usable", 24, keys)), [24, 32]);
}

#[test]
fn a_hot_size_gets_an_exact_class_unless_adapt_is_off() {
    let observer = Observer::new();
    assert_eq!(["", "adapt: false"].map(|keys| observer.see("usable_once_hot", 4360, keys)), [4368, 4608]);
}

#[test]
fn grow_by_gives_room_to_a_block_that_grows_in_small_steps() {
    let observer = Observer::new();
    assert_eq!(["grow_by: 50", ""].map(|keys| observer.see("usable_after_step", 1040, keys)), [1664, 1152]);
}

#[test]
fn bitmaps_reuse_the_lowest_block_and_lists_the_latest() {
    let observer = Observer::new();
    let layouts = [
        "layout: bitmap",
        "layout: list",
        "layout: list, pools: [{size: 80, layout: bitmap}]",
        "layout: bitmap, pools: [{size: 80, layout: list}]",
    ];
    assert_eq!(layouts.map(|keys| observer.see("first_reused", 80, keys)), [4, 11, 4, 11]);
}

#[test]
fn slabs_grow_to_their_size() {
    let observer = Observer::new();
    for (keys, slab) in [
        ("slab_size: 16KiB, pools: [{size: 1008}]", 16 * KIB),
        ("slab_size: 256KiB, pools: [{size: 1008}]", 256 * KIB),
        ("pools: [{size: 1008, slab_size: 128KiB}]", 128 * KIB),
    ] {
        let run = observer.see("longest_run", 1008, keys);
        assert!((slab * 3 / 4..=slab * 5 / 4).contains(&run), "{keys}: {run}");
    }
}

#[test]
fn colour_spreads_blocks_over_cache_sets() {
    let observer = Observer::new();
    let lines = |colour| observer.see("first_lines", 1024, &format!("pools: [{{size: 1024, colour: {colour}}}]"));
    assert_eq!(lines(false), 4);
    assert!(lines(true) >= 16, "{}", lines(true));
}

#[test]
fn keep_empty_and_retain_each_spare_waves_their_page_faults() {
    let observer = Observer::new();
    let faults = |keys| observer.see("wave_faults", 256, &format!("huge_pages: off, adapt: false, {keys}"));
    let all = ["retain: 0", "retain: 0, pools: [{size: 256, keep_empty: 200}]", "retain: 16MiB"].map(faults);
    assert!(all[0] > 10_000 && all[1] < 500 && all[2] < 500, "{all:?}");
}

#[test]
fn kept_slabs_give_way_when_memory_is_wanted_elsewhere() {
    let peak = Observer::new().see("peak_after_change", 256, "pools: [{size: 256, keep_empty: 10000}]");
    assert!(peak < 64, "{peak} MiB");
}

#[test]
fn release_on_growth_keeps_idle_memory_out_of_the_peak() {
    let observer = Observer::new();
    let peaks = ["", "release_on_growth: false"].map(|keys| observer.see("peak_after_growth", 100 * KIB, keys));
    assert!(peaks[0] < 64 && peaks[1] > 90, "{peaks:?} MiB");
}

#[test]
fn huge_pages_are_asked_for_where_the_config_says() {
    let observer = Observer::new();
    let asks = |keys| {
        [("first_is_huge", 256), ("last_is_huge", 256), ("last_is_huge", 20 * MIB)]
            .map(|(what, size)| observer.see(what, size, keys) == 1)
    };
    assert_eq!(asks("huge_pages: off"), [false, false, false]);
    assert_eq!(asks("huge_pages: slabs"), [false, true, false]);
    assert_eq!(asks("huge_pages: all"), [false, true, true]);
    assert_eq!(asks("huge_pages: slabs, huge_pages_after: 0"), [true, true, false]);
}

#[test]
fn prefault_makes_pages_resident_before_their_first_touch() {
    let observer = Observer::new();
    let resident = |keys| observer.see("resident_ahead", 256 * KIB, &format!("huge_pages: off, {keys}"));
    assert_eq!(["prefault: 1MiB", "prefault: 0"].map(resident), [1, 0]);
}

#[test]
fn large_blocks_are_prefaulted_up_to_the_limit() {
    let observer = Observer::new();
    for pages in ["huge_pages: off", "huge_pages: all", "huge_pages: all, pace_huge_pages: false"] {
        let resident = |size| observer.see("resident_part", size, &format!("{pages}, prefault_large: 32MiB"));
        assert_eq!([100 * KIB, 9 * MIB + 1, 21 * MIB, 33 * MIB].map(resident), [100, 100, 100, 0], "{pages}");
    }
    assert_eq!(observer.see("resident_part", 9 * MIB, ""), 0);
}

#[test]
fn a_full_slab_waits_until_its_pools_share_of_it_is_free() {
    let observer = Observer::new();
    let filled = |stride, at| observer.see("holes_filled", stride, &format!("pools: [{{size: 128, reuse_at: {at}}}]"));
    let percentages = [filled(4, 0), filled(4, 40), filled(2, 40)];
    assert!(matches!(percentages, [90..=100, 0..=10, 90..=100]), "{percentages:?}");
}

#[test]
fn map_batch_sets_how_much_is_mapped_at_a_time() {
    let observer = Observer::new();
    let mapped = |batch| observer.see("mapped_mib", 80, &format!("huge_pages: off, map_batch: {batch}"));
    let more = mapped("256MiB") - mapped("1MiB");
    assert!((250..=260).contains(&more), "{more} MiB");
}

#[test]
fn blocks_from_the_map_threshold_up_have_their_own_mapping() {
    let observer = Observer::new();
    assert_eq!([MIB, MIB / 2].map(|size| observer.see("unmapped_by_free", size, "map_threshold: 1MiB")), [1, 0]);
}

#[test]
fn placement_chooses_the_hole() {
    let observer = Observer::new();
    let hole = |policy| observer.see("chosen_hole", 64 * KIB, &format!("placement: {policy}"));
    assert_eq!(["first_fit", "best_fit", "worst_fit"].map(hole), [3, 2, 5]);
    assert_eq!(observer.see("usable", 300 * KIB, "placement: buddy"), 512 * KIB);
}

#[test]
fn with_the_system_as_fallback_only_the_pools_are_ours() {
    let observer = Observer::new();
    let keys = "fallback: system, pools: [{size: 80}]";
    assert_eq!([80, 200, 50_000].map(|size| observer.see("from_glibc", size, keys)), [0, 1, 1]);
    assert_eq!(observer.see("from_glibc", 200, "pools: [{size: 80}]"), 0);
}

/// A memory cgroup of the test's own, removed when it is dropped.
struct Cgroup(PathBuf);

impl Cgroup {
    fn with_limit(bytes: i64) -> Self {
        let memberships = fs::read_to_string("/proc/self/cgroup").unwrap();
        let own = |controller| memberships.lines().find_map(|line| Some(line.split_once(controller)?.1));
        let (parent, limit) = match own(":memory:/") {
            Some(path) => (Path::new("/sys/fs/cgroup/memory").join(path), "memory.limit_in_bytes"),
            None => {
                // In version 2, a group that holds processes cannot hand the controller on.
                let hands_on = |group: &&Path| {
                    fs::read_to_string(group.join("cgroup.subtree_control")).is_ok_and(|on| on.contains("memory"))
                };
                let own = Path::new("/sys/fs/cgroup").join(own("::/").unwrap());
                (own.ancestors().find(hands_on).expect("this test needs the memory controller").into(), "memory.max")
            }
        };
        let folder = parent.join(format!("heapfit-test-{}", std::process::id()));
        fs::create_dir(&folder).expect("this test needs root and a writable /sys/fs/cgroup");
        let cgroup = Self(folder);
        fs::write(cgroup.0.join(limit), bytes.to_string()).unwrap();
        cgroup
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        let _ = fs::remove_dir(&self.0);
    }
}

#[test]
fn kept_memory_goes_back_near_a_cgroup_limit_as_root() {
    let (Observer(rig, _), cgroup) = (Observer::new(), Cgroup::with_limit(300 * MIB));
    let kept = |outside: i64, watch: bool| {
        let keys = format!("retain: 1GiB, pools: [{{size: 256, keep_empty: 10000}}], watch_cgroup: {watch}");
        let script = format!("echo $$ >\"$0\" && exec ./observe kept_under_pressure {}", outside * MIB);
        number(rig.with_keys("sh", &keys).args(["-c", &script]).arg(cgroup.0.join("cgroup.procs")))
    };
    let (near, far, unwatched) = (kept(160, true), kept(1, true), kept(160, false));
    assert!(near < 50 && far >= 100 && unwatched >= 100, "{near}, {far} and {unwatched} MiB");
}
