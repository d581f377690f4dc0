//! What a longer recording costs.

use crate::support::{compile, recorded, recording};
use heapfit_testkit::{Scratch, succeed};

#[test]
fn a_recording_ten_times_as_long_needs_no_more_memory_or_file() {
    let scratch = Scratch::default();
    compile(&scratch, "service.c", "service", &[]);
    // The program ends by printing the memory that its parent, heapfit, has taken.
    let measure = |requests: u64| {
        let kilobytes = succeed(&mut recording(&scratch, &["./service", &requests.to_string()]));
        assert!(recorded(&scratch).allocations > 3 * requests);
        (kilobytes.trim().parse::<u64>().unwrap(), scratch.path("app.heapfit").metadata().unwrap().len())
    };
    let ((short_memory, short_file), (long_memory, long_file)) = (measure(200_000), measure(2_000_000));
    assert!(long_memory < short_memory + 1024, "{short_memory} KiB, then {long_memory}");
    // Counts gain a digit, and more of the rare lifetimes occur.
    assert!(long_file < short_file * 3 / 2, "{short_file} bytes, then {long_file}");
}
