//! Values that several commands take.

use anyhow::{Context, Result, ensure};
use std::time::Duration;

/// A bare number is seconds.
pub fn parse_time(text: &str) -> Result<Duration> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .or_else(|| humantime::parse_duration(text).ok())
        .context("give a length of time, such as 500ms, 30s or 5min")
}

pub fn parse_duration(text: &str) -> Result<Duration> {
    let duration = parse_time(text)?;
    ensure!(!duration.is_zero(), "give a length of time above zero, such as 30s");
    Ok(duration)
}

/// `72`, `4KiB`, `1,024` or `2m`.
pub fn parse_bytes(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_lowercase().replace(',', "");
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let power = ["", "k", "m", "g"].iter().position(|&known| known == unit.trim().trim_end_matches(['i', 'b']))?;
    number.parse::<u64>().ok()?.checked_mul(1 << (10 * power))
}
