use sha2::{Digest, Sha256};
use std::{fs, path::Path};

/// `probes.sha256` holds the hashes of the object and its sources as of its last build.
#[test]
fn the_object_was_built_from_this_source() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"));
    let recorded = fs::read_to_string(folder.join("probes.sha256")).unwrap();
    assert!(recorded.contains("probes/src/main.rs") && recorded.contains("probes.bpf.o"));
    for (hash, name) in recorded.lines().map(|line| line.split_once("  ").unwrap()) {
        let now = format!("{:x}", Sha256::digest(fs::read(folder.join(name)).unwrap()));
        assert_eq!(now, hash, "{name} has changed since the object was built; run `cargo xtask ebpf`");
    }
}
