//! Numbers and foreign text as people read them.

pub(crate) const MIB: u64 = 1 << 20;

use std::ffi::OsStr;

/// `text` with control and direction characters escaped, so that it cannot steer a terminal or break a line.
pub fn printable(text: &str) -> String {
    let steers = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().fold(String::with_capacity(text.len()), |mut safe, c| {
        if steers(c) {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
        safe
    })
}

/// A command line that a POSIX shell reads back as the same words.
pub fn shell_words<W: AsRef<OsStr>>(words: &[W]) -> String {
    let quote = |word: &W| {
        let word = printable(&word.as_ref().to_string_lossy());
        shlex::try_quote(&word).map_or_else(|_| word.clone(), |quoted| quoted.into_owned())
    };
    words.iter().map(quote).collect::<Vec<_>>().join(" ")
}

/// A file's name as a shell would need it.
pub fn path(path: &std::path::Path) -> String {
    shell_words(&[path])
}

/// `512 B`, `1.5 KiB`, `240 MiB`.
pub fn bytes(amount: u64) -> String {
    scaled(amount, &[("B", 1 << 10), ("KiB", 1 << 10), ("MiB", 1 << 10), ("GiB", 1 << 10), ("TiB", u64::MAX)])
}

/// `40 ns`, `1.5 ms`, `12 s`.
pub fn nanoseconds(amount: u64) -> String {
    scaled(amount, &[("ns", 1000), ("µs", 1000), ("ms", 1000), ("s", u64::MAX)])
}

/// `1,234,567`.
pub fn count(amount: u64) -> String {
    match amount {
        0..1000 => amount.to_string(),
        _ => format!("{},{:03}", count(amount / 1000), amount % 1000),
    }
}

/// Each unit comes with how many of it make the next.
fn scaled(amount: u64, units: &[(&str, u64)]) -> String {
    let (mut value, mut unit) = (amount as f64, 0);
    while unit + 1 < units.len() && value >= units[unit].1 as f64 {
        value /= units[unit].1 as f64;
        unit += 1;
    }
    let decimals = usize::from(unit > 0 && value < 10.0);
    format!("{value:.decimals$} {}", units[unit].0)
}
