//! Counts, sizes, times, percentages and addresses.

use super::{Field, Kind};
use crate::{Error, record::Value, tally::Tally};
use alloc::{format, string::String};
use core::ops::RangeInclusive;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    Count,
    Bytes,
    /// Held in milliseconds, and written with a unit.
    Time,
    Percent,
    Address,
}

const MULTIPLES: [(&str, u32); 4] = [("TiB", 40), ("GiB", 30), ("MiB", 20), ("KiB", 10)];
const TIMES: [(&str, u64); 4] = [("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1)];

pub struct Number<T>(pub Unit, pub RangeInclusive<T>);

impl<T: Copy + PartialOrd + Into<u64> + TryFrom<u64>> Kind<T> for Number<T> {
    fn read(&self, field: Field, _: &mut Tally) -> Result<T, Error> {
        let Self(unit, range) = self;
        let number = field.text().and_then(|text| T::try_from(parse(text, *unit)?).ok());
        number
            .filter(|number| range.contains(number))
            .map_or_else(|| refuse(field, *unit, (*range.start()).into(), (*range.end()).into()), Ok)
    }

    fn write<'a>(&self, &value: &'a T) -> Value<'a> {
        Value::Word(spell(value.into(), self.0))
    }

    #[cfg(test)]
    fn schema(&self) -> serde_json::Value {
        let pattern = match self.0 {
            Unit::Count => "^[0-9]+$",
            Unit::Bytes => "^[0-9][0-9_]*(\\.[0-9]+)? ?([KMGTkmgt][Ii]?)?[Bb]?$",
            Unit::Time => "^[0-9][0-9_]*(\\.[0-9]+)? ?([Mm]?[Ss]|[MmHh])$",
            Unit::Percent => "^[0-9]+ ?%?$",
            Unit::Address => "^0[Xx][0-9A-Fa-f]+$",
        };
        let (minimum, maximum): (u64, u64) = ((*self.1.start()).into(), (*self.1.end()).into());
        let values = match self.0 {
            Unit::Address => "an address".into(),
            unit => format!("{} to {}", spell(minimum, unit), spell(maximum, unit)),
        };
        if self.0 == Unit::Time {
            return serde_json::json!({"type": "string", "pattern": pattern, "$comment": values});
        }
        serde_json::json!({
            "type": ["integer", "string"], "minimum": minimum, "maximum": maximum, "pattern": pattern,
            "$comment": values,
        })
    }
}

#[cold]
fn refuse<T>(field: Field, unit: Unit, least: u64, most: u64) -> Result<T, Error> {
    let (least, most) = (spell(least, unit), spell(most, unit));
    match unit {
        Unit::Count => field.refuse(format_args!("a whole number from {least} to {most}")),
        Unit::Bytes => field.refuse(format_args!("a size from {least} to {most}, in bytes or with KiB, MiB or GiB")),
        Unit::Time => field.refuse(format_args!("a time from {least} to {most}, with ms, s, m or h")),
        Unit::Percent => field.refuse(format_args!("a whole percentage from {least} to {most}")),
        Unit::Address => field.refuse(format_args!("an address such as 0x6c1d4")),
    }
}

pub fn spell(number: u64, unit: Unit) -> String {
    let multiple = MULTIPLES.iter().find(|(_, shift)| number != 0 && number.trailing_zeros() >= *shift);
    match (unit, multiple) {
        (Unit::Address, _) => format!("{number:#x}"),
        (Unit::Bytes, Some((name, shift))) => format!("{}{name}", number >> shift),
        (Unit::Time, _) => {
            let (name, each) = TIMES.into_iter().find(|&(_, each)| number.is_multiple_of(each)).unwrap_or(TIMES[3]);
            format!("{}{name}", number / each)
        }
        _ => format!("{number}"),
    }
}

/// `4096`, `4_096`, `0x1000`, `0o10000`, and with the unit's own suffixes `4K`, `4 kib`, `1.5MiB`, `2.5s` or `25%`. A
/// leading zero is refused, since it may mean octal or hexadecimal.
pub fn parse(text: &str, unit: Unit) -> Option<u64> {
    let text = text.trim_ascii();
    let text = text.strip_prefix('+').unwrap_or(text);
    match text.as_bytes() {
        [b'0', b'x' | b'X' | b'o', ..] if unit == Unit::Time => return None,
        [b'0', b'x' | b'X', hex @ ..] => return digits(hex, 16),
        [b'0', b'o', octal @ ..] => return digits(octal, 8),
        [b'0', b'0'..=b'9' | b'_', ..] => return None,
        _ => {}
    }
    let length = text.bytes().take_while(|byte| matches!(byte, b'0'..=b'9' | b'_' | b'.')).count();
    let (number, suffix) = text.split_at_checked(length)?;
    let each = match (unit, suffix.trim_start()) {
        (Unit::Time, suffix) => TIMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(suffix))?.1,
        (_, "") | (Unit::Percent, "%") => 1,
        (Unit::Bytes, suffix) => 1 << shift_of(suffix)?,
        _ => return None,
    };
    let mut parts = number.as_bytes().splitn(2, |&byte| byte == b'.');
    let (whole, fraction) = (parts.next()?, parts.next().unwrap_or_default());
    let whole = digits(whole, 10)?.checked_mul(each)?;
    // `64.000` may be sixty-four thousand.
    if fraction.is_empty() || fraction.len() == 3 && each == 1 {
        return fraction.is_empty().then_some(whole);
    }
    let part = digits(fraction, 10)?.checked_mul(each)?;
    let scale = 10u64.checked_pow(fraction.len() as u32)?;
    whole.checked_add(part.checked_div(scale)?).filter(|_| part.is_multiple_of(scale) && !fraction.contains(&b'_'))
}

/// `K`, `KB` and `KiB` all mean 1,024 bytes.
fn shift_of(suffix: &str) -> Option<u32> {
    let is = |text: &str, names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(text));
    if is(suffix, &["b", "bytes"]) {
        return Some(0);
    }
    let (letter, rest) = suffix.split_at_checked(1)?;
    let (_, shift) = MULTIPLES.iter().find(|(name, _)| name.get(..1).is_some_and(|first| is(letter, &[first])))?;
    is(rest, &["", "b", "i", "ib"]).then_some(*shift)
}

fn digits(text: &[u8], radix: u32) -> Option<u64> {
    char::from(*text.first()?).to_digit(radix)?;
    text.iter().filter(|&&byte| byte != b'_').try_fold(0u64, |number, &byte| {
        number.checked_mul(radix.into())?.checked_add(char::from(byte).to_digit(radix)?.into())
    })
}
