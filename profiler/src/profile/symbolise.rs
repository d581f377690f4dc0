//! Naming a profile's addresses after the recording, perhaps on another host.

use super::{Location, Profile};
use crate::{
    host::text,
    symbols::{Search, Wanted},
};
use std::path::Path;

/// Names what it can in the modules that were recorded without lines. Gives notes for the user, safe to print.
pub fn symbolise(profile: &mut Profile, search: &Search) -> Vec<String> {
    let mut by_module: Vec<Vec<&mut Location>> = profile.modules.iter().map(|_| Vec::new()).collect();
    for location in &mut profile.locations {
        if let Some(module) = location.module {
            by_module[module.0 as usize].push(location);
        }
    }
    for (module, locations) in profile.modules.iter().zip(by_module) {
        if locations.iter().flat_map(|location| &location.frames).any(|frame| frame.line.is_some()) {
            continue;
        }
        let wanted = Wanted { path: Path::new(&module.path), build_id: &module.build_id };
        let Some(names) = search.names(wanted, None) else { continue };
        for location in locations {
            let frames = names.frames(location.offset);
            if !frames.is_empty() {
                location.frames = frames;
            }
        }
    }
    search.problems().iter().map(|problem| text::printable(problem)).collect()
}
