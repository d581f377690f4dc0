//! The names by which a run's details refer to contexts. Saved profiles hold them, so the hash can never change.

use super::{Context, Fingerprint, Location, LocationId, Profile};
use rustc_hash::FxHashMap;

/// A hash for each of a profile's locations.
pub(crate) struct Fingerprints(Vec<u64>);

impl Fingerprints {
    pub fn new(profile: &Profile) -> Self {
        let identities =
            profile.modules.iter().map(|it| if it.build_id.is_empty() { it.path.as_bytes() } else { &it.build_id });
        let modules: Vec<u64> =
            identities.map(|bytes| bytes.iter().fold(1, |hash, &byte| mix(hash, byte.into()))).collect();
        let hash = |location: &Location| mix(location.module.map_or(0, |id| modules[id.0 as usize]), location.offset);
        Self(profile.locations.iter().map(hash).collect())
    }

    pub fn of(&self, stack: &[LocationId]) -> Fingerprint {
        Fingerprint(stack.iter().fold(0, |hash, id| mix(hash, self.0[id.0 as usize])))
    }
}

impl Profile {
    /// Each context with its index.
    pub(crate) fn contexts_by_fingerprint(&self) -> FxHashMap<Fingerprint, (usize, &Context)> {
        let fingerprints = Fingerprints::new(self);
        self.contexts.iter().enumerate().map(|row| (fingerprints.of(&row.1.stack), row)).collect()
    }
}

fn mix(hash: u64, word: u64) -> u64 {
    let product = (hash.rotate_left(23) ^ word).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ product >> 32
}
