//! Folded stacks, which flame graph tools read: `main;parse;token 42`.

use super::{
    Weight,
    caveats::caveats,
    names::{calls, location_ids},
};
use crate::{host::text::printable, profile::Profile};
use std::fmt::Write;

/// Caveats come first, as comments. Contexts that pass through the same functions share a line.
pub fn report(profile: &Profile, weight: Weight, top: Option<usize>) -> String {
    let fold = |id| calls(profile, id).rev().map(|call| frame(&call.function())).collect::<Vec<_>>().join(";");
    let folded: Vec<String> = location_ids(profile).map(fold).collect();
    let mut lines = Vec::new();
    for context in weight.heaviest(&profile.contexts, |context| &context.usage, top) {
        let stack: Vec<&str> = context.stack.iter().rev().map(|id| folded[id.0 as usize].as_str()).collect();
        lines.push((stack.join(";"), weight.of(&context.usage)));
    }
    lines.retain(|&(_, weight)| weight > 0);
    lines.sort_unstable();

    let mut text: String = caveats(profile).iter().map(|caveat| format!("# {}\n", caveat.text)).collect();
    for same in lines.chunk_by(|a, b| a.0 == b.0) {
        let weight: u64 = same.iter().map(|(_, weight)| weight).sum();
        writeln!(text, "{} {weight}", same[0].0).expect("a string takes any text");
    }
    text
}

/// A name that no reader takes for two frames, a comment or a count.
fn frame(name: &str) -> String {
    let name = printable(name).replace(';', ",");
    let ends_in_number = name.rsplit(' ').next().is_some_and(|word| word.parse::<f64>().is_ok());
    if name.starts_with('#') || ends_in_number || name.trim().is_empty() { format!("[{name}]") } else { name }
}
