//! Function names, files and lines for the addresses of one binary.

use addr2line::{Loader, demangle_auto};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Frame {
    pub function: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
}

impl Frame {
    /// Longer names, which templates can make, are cut.
    pub(crate) const MAX_NAME_BYTES: usize = 4096;
    /// The most frames that one address has.
    pub(crate) const MAX_INLINED: usize = 256;
}

/// The files that describe one binary, the best first.
pub struct Names(pub(super) Vec<Loader>);

impl Names {
    /// The frames of the call that returns to `offset`, inlined functions first.
    pub fn frames(&self, offset: u64) -> Vec<Frame> {
        let Some(call) = offset.checked_sub(1) else { return Vec::new() };
        let mut described = self.0.iter().map(|file| dwarf_frames(file, call));
        let mut frames = described.find(|frames| !frames.is_empty()).unwrap_or_default();
        if frames.last().is_none_or(|outermost| outermost.function.is_none())
            && let Some(symbol) = self.0.iter().find_map(|file| file.find_symbol(call))
        {
            let unversioned = symbol.split('@').next().unwrap_or(symbol);
            let function = Some(shortened(&demangle_auto(unversioned.into(), None)));
            let outermost = frames.pop().unwrap_or_default();
            frames.push(Frame { function, ..outermost });
        }
        frames
    }
}

fn dwarf_frames(file: &Loader, call: u64) -> Vec<Frame> {
    let Ok(mut found) = file.find_frames(call) else { return Vec::new() };
    let frames = std::iter::from_fn(|| found.next().ok().flatten()).map(|frame| Frame {
        function: frame.function.and_then(|name| name.demangle().ok().map(|name| shortened(&name))),
        file: frame.location.as_ref().and_then(|location| location.file).map(shortened),
        line: frame.location.and_then(|location| location.line),
    });
    frames.take(Frame::MAX_INLINED).collect()
}

fn shortened(name: &str) -> String {
    name[..name.floor_char_boundary(Frame::MAX_NAME_BYTES)].to_owned()
}
