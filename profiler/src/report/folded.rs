//! Folded stacks, which flame graph tools read: `main;parse;token 42`.

use super::{
    Weight,
    caveats::caveats,
    names::{Interner, calls, location_ids},
};
use crate::{host::text::printable, profile::Profile};
use std::io::{self, Write};

/// Caveats come first, as comments. Contexts that pass through the same functions share a line.
pub fn write(out: &mut dyn Write, profile: &Profile, weight: Weight, top: Option<usize>) -> io::Result<()> {
    let fold = |id| calls(profile, id).rev().map(|call| frame(&call.function())).collect::<Vec<_>>().join(";");
    let mut pieces = Interner::default();
    let piece_at: Vec<u32> = location_ids(profile).map(|id| pieces.intern(fold(id))).collect();
    let mut stacks: Interner<Vec<u32>> = Interner::default();
    let mut weights = vec![0; profile.contexts.len()];
    for context in weight.heaviest(&profile.contexts, |context| &context.usage, top) {
        let stack = context.stack.iter().rev().map(|id| piece_at[id.0 as usize]).collect();
        weights[stacks.intern(stack) as usize] += weight.of(&context.usage);
    }

    for caveat in caveats(profile) {
        writeln!(out, "# {}", caveat.text)?;
    }
    for (stack, weight) in stacks.items.iter().zip(weights).filter(|&(_, weight)| weight > 0) {
        let names: Vec<&str> = stack.iter().map(|&piece| pieces.items[piece as usize].as_str()).collect();
        writeln!(out, "{} {weight}", names.join(";"))?;
    }
    Ok(())
}

/// A name that no reader takes for two frames, a comment or a count.
fn frame(name: &str) -> String {
    let name = printable(name).replace(';', ",");
    let ends_in_number = name.rsplit(' ').next().is_some_and(|word| word.parse::<f64>().is_ok());
    if name.starts_with('#') || ends_in_number || name.trim().is_empty() { format!("[{name}]") } else { name }
}
