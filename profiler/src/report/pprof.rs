//! pprof's gzipped protocol buffer. The messages have those fields of its `profile.proto` that heapfit fills in.

use super::{
    Weight,
    caveats::caveats,
    measures::duration_ns,
    names::{Interner, calls, location_ids},
};
use crate::{
    host::text::printable,
    profile::{self, Usage},
};
use flate2::{Compression, write::GzEncoder};
use prost::Message;
use std::io::Write;

type Figure = fn(&Usage) -> u64;

/// The four of every heap profile, in which "inuse" is the end of the recording, and two for the heap's peak.
const SAMPLE_TYPES: [(&str, &str, Figure); 6] = [
    ("alloc_objects", "count", |usage| usage.count),
    ("alloc_space", "bytes", |usage| usage.bytes),
    ("inuse_objects", "count", |usage| usage.live_at_end),
    ("inuse_space", "bytes", |usage| usage.bytes_at_end),
    ("peak_objects", "count", |usage| usage.live_at_peak),
    ("peak_space", "bytes", |usage| usage.bytes_at_peak),
];

/// A profile keeps no load addresses, so each module is given this much address space of its own.
const MODULE_SPAN: u64 = 1 << 40;

/// `weight` picks the sample type that readers show first. Caveats are the profile's comments.
pub fn report(profile: &profile::Profile, weight: Weight, top: Option<usize>) -> Vec<u8> {
    let mut strings = Interner::default();
    let mut string = |text: &str| u64::from(strings.intern(printable(text)));
    // The format wants the empty string first.
    string("");

    let (location, function) = code(profile, &mut string);
    let sample = |context: &profile::Context| Sample {
        location_id: context.stack.iter().map(|id| u64::from(id.0) + 1).collect(),
        value: SAMPLE_TYPES.iter().map(|(_, _, figure)| figure(&context.usage)).collect(),
    };
    let mut message = Profile {
        sample_type: SAMPLE_TYPES.map(|(kind, unit, _)| ValueType { kind: string(kind), unit: string(unit) }).into(),
        sample: weight.heaviest(&profile.contexts, |context| &context.usage, top).into_iter().map(sample).collect(),
        mapping: (1..).zip(&profile.modules).map(|(id, module)| mapping(id, module, &mut string)).collect(),
        location,
        function,
        string_table: Vec::new(),
        duration_nanos: duration_ns(profile),
        period_type: Some(ValueType { kind: string("space"), unit: string("bytes") }),
        period: 1,
        comment: caveats(profile).iter().map(|caveat| string(&caveat.text)).collect(),
        default_sample_type: string(match weight {
            Weight::Count => "alloc_objects",
            Weight::Bytes => "alloc_space",
            Weight::Peak => "peak_space",
            Weight::End => "inuse_space",
        }),
    };
    message.string_table = strings.items;
    let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
    gzip.write_all(&message.encode_to_vec()).and_then(|()| gzip.finish()).expect("a vector takes any bytes")
}

/// The flags tell readers not to look for the files and name the code again.
fn mapping(id: u64, module: &profile::Module, string: &mut impl FnMut(&str) -> u64) -> Mapping {
    Mapping {
        id,
        memory_start: id * MODULE_SPAN,
        memory_limit: (id + 1) * MODULE_SPAN,
        filename: string(&module.path),
        build_id: string(&hex::encode(&module.build_id)),
        has_functions: true,
        has_filenames: true,
        has_line_numbers: true,
        has_inline_frames: true,
    }
}

fn code(profile: &profile::Profile, string: &mut impl FnMut(&str) -> u64) -> (Vec<Location>, Vec<Function>) {
    let mut functions = Interner::default();
    let mut locations = Vec::new();
    for (id, location) in location_ids(profile).zip(&profile.locations) {
        let lines = calls(profile, id).map(|call| {
            let function = (string(&call.function()), string(call.frame.file.as_deref().unwrap_or_default()));
            Line { function_id: u64::from(functions.intern(function)) + 1, line: call.frame.line.unwrap_or(0).into() }
        });
        let mapping_id = location.module.map_or(0, |module| u64::from(module.0) + 1);
        let address = (mapping_id * MODULE_SPAN).wrapping_add(location.offset);
        locations.push(Location { id: u64::from(id.0) + 1, mapping_id, address, line: lines.collect() });
    }
    let function = |(id, (name, filename))| Function { id, name, system_name: name, filename };
    (locations, (1..).zip(functions.items).map(function).collect())
}

// Fields that the format declares `int64` are `uint64` here: no value is negative, so the encoding is the same.

#[derive(Message)]
struct Profile {
    #[prost(message, repeated, tag = "1")]
    sample_type: Vec<ValueType>,
    #[prost(message, repeated, tag = "2")]
    sample: Vec<Sample>,
    #[prost(message, repeated, tag = "3")]
    mapping: Vec<Mapping>,
    #[prost(message, repeated, tag = "4")]
    location: Vec<Location>,
    #[prost(message, repeated, tag = "5")]
    function: Vec<Function>,
    #[prost(string, repeated, tag = "6")]
    string_table: Vec<String>,
    #[prost(uint64, tag = "10")]
    duration_nanos: u64,
    #[prost(message, optional, tag = "11")]
    period_type: Option<ValueType>,
    #[prost(uint64, tag = "12")]
    period: u64,
    #[prost(uint64, repeated, tag = "13")]
    comment: Vec<u64>,
    #[prost(uint64, tag = "14")]
    default_sample_type: u64,
}

#[derive(Message)]
struct ValueType {
    #[prost(uint64, tag = "1")]
    kind: u64,
    #[prost(uint64, tag = "2")]
    unit: u64,
}

#[derive(Message)]
struct Sample {
    #[prost(uint64, repeated, tag = "1")]
    location_id: Vec<u64>,
    #[prost(uint64, repeated, tag = "2")]
    value: Vec<u64>,
}

#[derive(Message)]
struct Mapping {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    memory_start: u64,
    #[prost(uint64, tag = "3")]
    memory_limit: u64,
    #[prost(uint64, tag = "5")]
    filename: u64,
    #[prost(uint64, tag = "6")]
    build_id: u64,
    #[prost(bool, tag = "7")]
    has_functions: bool,
    #[prost(bool, tag = "8")]
    has_filenames: bool,
    #[prost(bool, tag = "9")]
    has_line_numbers: bool,
    #[prost(bool, tag = "10")]
    has_inline_frames: bool,
}

#[derive(Message)]
struct Location {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    mapping_id: u64,
    #[prost(uint64, tag = "3")]
    address: u64,
    #[prost(message, repeated, tag = "4")]
    line: Vec<Line>,
}

#[derive(Message)]
struct Line {
    #[prost(uint64, tag = "1")]
    function_id: u64,
    #[prost(uint64, tag = "2")]
    line: u64,
}

#[derive(Message)]
struct Function {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    name: u64,
    #[prost(uint64, tag = "3")]
    system_name: u64,
    #[prost(uint64, tag = "4")]
    filename: u64,
}
