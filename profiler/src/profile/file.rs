//! The profile file: a header, then in postcard's encoding, deflated, the profile and the details of each of its runs.
//! Format 1 has no details.

use super::{Profile, merge, validate::validate};
use crate::host::{files::write_atomically, text};
use anyhow::{Context, Result, anyhow, bail, ensure};
use flate2::{Compression, read::DeflateDecoder, write::DeflateEncoder};
use std::{
    fs::File,
    io::{Read, Write},
    path::{Path, PathBuf},
};

const MAGIC: &[u8; 8] = b"\x89heapfit";
const VERSION: u32 = 2;
/// The magic, then three little-endian 32-bit numbers: the version, the body's length and the body's CRC-32.
const HEADER_BYTES: usize = 20;
/// The limit on the body, packed or unpacked.
const MAX_BYTES: usize = 256 << 20;
/// A body unpacks to at most this many times its length, so a small file cannot take much memory. The writer pads one
/// that would unpack to more.
const MAX_EXPANSION: usize = 64;

pub fn save(profile: &Profile, path: &Path) -> Result<()> {
    write_atomically(path, &encode(profile)?)
}

pub fn load(path: &Path) -> Result<Profile> {
    let name = || text::printable(&path.to_string_lossy());
    ensure!(!path.is_dir(), "{} is a folder; name a profile that `heapfit record` wrote", name());
    let file = File::open(path).with_context(|| format!("cannot open the profile {}", name()))?;
    decode(file).with_context(|| format!("cannot read {}", name()))
}

/// Holds only one of the profiles at a time beside the result.
pub fn load_merged(paths: &[PathBuf]) -> Result<Profile> {
    if let [path] = paths {
        return load(path);
    }
    let mut failure = None;
    let merged = merge(paths.iter().map_while(|path| load(path).map_err(|error| failure = Some(error)).ok()));
    failure.map_or(Ok(()), Err)?;
    validate(&merged).context("these profiles are too much to merge; name fewer")?;
    Ok(merged)
}

/// The contents of a profile file.
pub fn encode(profile: &Profile) -> Result<Vec<u8>> {
    let mut plain = postcard::to_stdvec(profile)?;
    for run in &profile.runs {
        plain = postcard::to_extend(&run.detail, plain)?;
    }
    ensure!(plain.len() <= MAX_BYTES, "a profile holds at most {}", text::bytes(MAX_BYTES as u64));
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::new(3));
    encoder.write_all(&plain)?;
    let mut body = encoder.finish()?;
    body.resize(body.len().max(plain.len().div_ceil(MAX_EXPANSION)), 0);
    let numbers = [VERSION, body.len() as u32, crc32fast::hash(&body)].map(u32::to_le_bytes);
    Ok([MAGIC, numbers.as_flattened(), &body].concat())
}

/// Reads the contents of a profile file, and checks everything that the profile's users rely on.
pub fn decode(source: impl Read) -> Result<Profile> {
    let (version, body) = checked_body(source)?;
    let limit = (body.len() * MAX_EXPANSION).min(MAX_BYTES);
    let plain = read_up_to(DeflateDecoder::new(&*body), limit + 1).map_err(damaged)?;
    ensure!(plain.len() <= limit, damaged("it unpacks to more than a profile can"));
    let (mut profile, mut rest): (Profile, _) = postcard::take_from_bytes(&plain).map_err(damaged)?;
    for run in profile.runs.iter_mut().filter(|_| version >= 2) {
        (run.detail, rest) = postcard::take_from_bytes(rest).map_err(damaged)?;
    }
    ensure!(rest.is_empty(), damaged("data follows the profile"));
    validate(&profile).map_err(damaged)?;
    Ok(profile)
}

fn checked_body(mut source: impl Read) -> Result<(u32, Vec<u8>)> {
    let header = read_up_to(&mut source, HEADER_BYTES)?;
    ensure!(!header.is_empty(), "the file is empty; make a profile with `heapfit record`");
    let (magic, numbers) = header.split_at(MAGIC.len().min(header.len()));
    ensure!(MAGIC.starts_with(magic), "it is not a heapfit profile; make one with `heapfit record`");
    let cut = || anyhow!("the profile is cut short; copy it again, or record a new one");
    let &[version, length, checksum] = numbers.as_chunks().0 else { return Err(cut()) };
    let version = u32::from_le_bytes(version);
    match version {
        1..=VERSION => {}
        0 => bail!(damaged("its version is 0")),
        newer => bail!("a newer heapfit wrote it (format {newer}; this one reads {VERSION}); upgrade heapfit"),
    }
    let length = u32::from_le_bytes(length) as usize;
    ensure!(length <= MAX_BYTES, damaged("its length is impossible"));
    let body = read_up_to(source, length + 1)?;
    ensure!(body.len() >= length, cut());
    ensure!(body.len() == length, damaged("data follows its end"));
    ensure!(crc32fast::hash(&body) == u32::from_le_bytes(checksum), damaged("its checksum is wrong"));
    Ok((version, body))
}

fn read_up_to(source: impl Read, limit: usize) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(limit as u64).read_to_end(&mut bytes).map(|_| bytes)
}

fn damaged(how: impl std::fmt::Display) -> anyhow::Error {
    anyhow!("the profile is damaged ({how}); copy it again, or record a new one")
}
