//! Every key, with its kind and meaning. These tables drive the reader, the writer and the suggestions for unknown keys.
//!
//! To add a key, give it a field in `model` and a row here. `HEAPFIT_BLESS=1 cargo test -p heapfit-config` then writes
//! it into the JSON Schema, `default.yaml` and the tables of `docs/config.md`.

use crate::{
    Config, ContextKey, ContextPools, Error, Fallback, Growth, HugePages, Layout, Placement, Pool, Site, Wrapper,
    error::refuse,
    kinds::{
        Field, Kind, Optional,
        lists::{Class, Classes, List, Nested, Step},
        number::{Number, Unit::*},
        words::{BuildId, Choice, FLAG, FileName, Why},
    },
    limits::*,
    mapping,
    record::{Record, Value},
    syntax::tree::Node,
    tally::Tally,
};
use alloc::vec::Vec;

/// A row is `"key" => field: kind, "meaning";`. `check` judges the record as a whole, once its keys are read.
macro_rules! record {
    (
        $record:ident, $name:literal, example $example:literal, required $required:expr, $(also $also:literal,)?
        check $check:expr;
        $($key:literal => $($field:ident).+: $kind:expr, $meaning:literal;)+
    ) => {
        impl Record for $record {
            const NAME: &str = $name;
            const EXAMPLE: &str = $example;
            const KEYS: &[&str] = &[$($key,)+ $($also)?];

            fn read(node: Node, tally: &mut Tally) -> Result<Self, Error> {
                let mut slots = [None; <$record as Record>::KEYS.len()];
                mapping::sort_into::<Self>(node, &mut slots, place_of)?;
                let (mut record, mut slots) = (Self::default(), slots.iter());
                $(match slots.next() {
                    Some(&Some(node)) => record.$($field).+ = $kind.read(Field { key: $key, node }, tally)?,
                    _ if $required.contains(&$key) => {
                        refuse!(node.line, "{} needs `{}`; add it, as in `{}`", Self::NAME, $key, Self::EXAMPLE)
                    }
                    _ => {}
                })+
                let check: fn(&mut Tally, &Self, u32) -> Result<(), Error> = $check;
                check(tally, &record, node.line).map(|()| record)
            }

            fn entries(&self, with_defaults: bool) -> Vec<(&'static str, Value<'_>)> {
                let (default, mut entries) = (Self::default(), Vec::new());
                $(if with_defaults || $required.contains(&$key) || self.$($field).+ != default.$($field).+ {
                    entries.push(($key, $kind.write(&self.$($field).+)));
                })+
                entries
            }

            #[cfg(test)]
            fn schema() -> serde_json::Value {
                fn of<T>(kind: impl Kind<T>, _field: &T, meaning: &str) -> serde_json::Value {
                    let mut schema = kind.schema();
                    schema["description"] = meaning.into();
                    schema
                }
                let default = Self::default();
                let properties = serde_json::json!({$($key: of($kind, &default.$($field).+, $meaning)),+});
                serde_json::json!({
                    "type": "object", "required": $required, "additionalProperties": false, "properties": properties,
                })
            }
        }
    };
}

const LAYOUT: Choice<Layout> = Choice(&[("bitmap", Layout::Bitmap), ("list", Layout::List)]);
const CONTEXT_KEY: Choice<ContextKey> = Choice(&[("caller", ContextKey::Caller), ("stack", ContextKey::Stack)]);
const PLACEMENT: Choice<Placement> = Choice(&[
    ("first_fit", Placement::FirstFit),
    ("next_fit", Placement::NextFit),
    ("best_fit", Placement::BestFit),
    ("worst_fit", Placement::WorstFit),
    ("buddy", Placement::Buddy),
]);
const HUGE_PAGES: Choice<HugePages> =
    Choice(&[("off", HugePages::Off), ("slabs", HugePages::Slabs), ("all", HugePages::All)]);
const FALLBACK: Choice<Fallback> = Choice(&[("heapfit", Fallback::Heapfit), ("system", Fallback::System)]);

record! {
    Config, "the config", example "version: 1", required ["version"; 0], also "version", check |_, _, _| Ok(());
    "why" => why: Optional(Why),
        "The reasons for the settings outside the pools. It changes nothing.";
    "alignment" => alignment: Step,
        "The step between size classes. 8 saves up to 8 bytes a block, but breaks the C promise that blocks are \
         16-byte aligned: a program that relies on it, as vector code does, can crash.";
    "size_classes" => size_classes: Classes,
        "Block sizes, in any order. A request is rounded up to the next one. Default classes fill the gaps, and \
         each class in use costs a partly filled slab in each thread.";
    "layout" => layout: LAYOUT,
        "How slabs track the free blocks that a thread's cache has no room for. `bitmap` reuses them in address order, \
         which keeps neighbours together and lets empty pages go back; `list` reuses the last one freed.";
    "slab_size" => slab_size: Number(Bytes, SLAB_SIZE),
        "The size that slabs grow to. Larger ones need fewer refills, and a single live block pins more memory.";
    "contexts" => contexts: Number(Count, 0..=MAX_CONTEXTS),
        "The most pools that each class up to 1 KiB hands out to its busiest calling contexts, so that blocks which stay \
         do not pin the pages of those that go. Each costs a thread that uses it a partly filled slab.";
    "context_key" => context_key: CONTEXT_KEY,
        "What tells contexts apart: the return address, or that and the stack's height. `stack` sees through wrappers \
         and containers, and splits a recursive caller into many contexts.";
    "placement" => placement: PLACEMENT,
        "Which free span serves a slab or a block above the largest class.";
    "huge_pages" => huge_pages: HUGE_PAGES,
        "Which memory asks for transparent huge pages: none, slabs, or large blocks too. They save page faults and TLB \
         misses, and make untouched memory resident, which costs most where large blocks are used only in part.";
    "huge_pages_after" => huge_pages_after: Number(Bytes, 0..=MAX_RETAIN),
        "This much of the heap stays on small pages, so that a small program stays small.";
    "pace_huge_pages" => pace_huge_pages: FLAG,
        "Whether slabs and prefaulted blocks go on small pages while huge ones are slow to get, as when memory is \
         fragmented or the host of a virtual machine has taken it back. `false` waits for them whatever they cost.";
    "map_batch" => map_batch: Number(Bytes, MAP_BATCH),
        "The least address space that the heap maps at a time. Larger batches need fewer system calls.";
    "map_threshold" => map_threshold: Number(Bytes, MAP_THRESHOLD),
        "Blocks of this size or more get a mapping of their own. They grow without copying, and each new one is \
         faulted in afresh. Unless this or `retain` is lowered, `adapt` exempts sizes that keep coming back.";
    "prefault" => prefault: Number(Bytes, 0..=MAX_PREFAULT),
        "Fresh slab memory is faulted in this much at a time, and is resident before it is used. 0 leaves it to the \
         first touch.";
    "prefault_large" => prefault_large: Number(Bytes, 0..=MAX_RETAIN),
        "Blocks above the largest class, up to this size, are faulted in as they are allocated. That is quicker for a \
         program that fills them, and wastes time and memory on one that does not.";
    "retain" => retain: Number(Bytes, 0..=MAX_RETAIN),
        "Free memory that may stay resident for reuse. More saves page faults, and raises RSS after a peak.";
    "release_on_growth" => release_on_growth: FLAG,
        "Whether idle free memory goes back to the OS when the heap would otherwise reach a new peak.";
    "release_after" => release_after: Number(Time, RELEASE_AFTER),
        "Free memory, kept slabs and the empty pages of bitmap slabs go back to the OS once nothing has needed them for \
         this long. The wait grows, up to 16s, in a program that keeps wanting them back.";
    "background_thread" => background_thread: FLAG,
        "Whether a thread of the runtime's gives memory back while the program makes no calls. It exists only for some \
         seconds after much has been freed.";
    "watch_cgroup" => watch_cgroup: FLAG,
        "Whether kept memory goes back to the OS when the process's cgroup nears its limit. It acts only with \
         `keep_empty` or a raised `retain`, and then reads the cgroup's files while the program runs.";
    "fallback" => fallback: FALLBACK,
        "Who serves the requests that no pool takes. `system` is the allocator that the program would use without \
         the preload.";
    "adapt" => adapt: FLAG,
        "Whether the runtime learns while the program runs: exact classes for hot sizes, empty slabs and medium blocks \
         that a thread keeps to itself, and large blocks that stay resident because they keep coming back.";
    "debug" => debug: FLAG,
        "Catches double and invalid frees, writes after free and overruns, and aborts. It costs time and memory.";
    "pools" => pools: List(MAX_POOLS),
        "Slabs with settings of their own, for a size class or for some of its call sites.";
    "context_pools" => context_pools: List(MAX_POOLS),
        "In place of `contexts`, for single classes of any size.";
    "grow_by" => grow_by: Number(Percent, 0..=*GROWTH_PERCENT.end()),
        "The room that is added when `realloc` has to move a block of up to 32 KiB that grows by under a quarter.";
    "growth" => growth: List(MAX_SITES),
        "Extra room for blocks that `realloc` grows at certain call sites.";
}

record! {
    Pool, "a pool", example "size: 80", required ["size"], check Tally::add_pool;
    "size" => size: Class,
        "The size of the pool's blocks. It becomes a size class if it is not one.";
    "slab_size" => slab_size: Optional(Number(Bytes, SLAB_SIZE)),
        "In place of the config's `slab_size`. It must hold at least one block.";
    "keep_empty" => keep_empty: Number(Count, 0..=MAX_KEEP_EMPTY),
        "Empty slabs that stay with the pool for its next wave, until memory is wanted elsewhere or `release_after` has \
         passed.";
    "reuse_at" => reuse_at: Number(Percent, 0..=MAX_REUSE_AT),
        "The percentage of a full slab that has to be free before it is used again; 0 waits only for a few blocks. New \
         blocks then lie closer together, and that much of the pool may stand idle.";
    "layout" => layout: Optional(LAYOUT),
        "In place of the config's `layout`.";
    "colour" => colour: FLAG,
        "Whether slabs start their blocks at varying offsets, to spread them over cache sets.";
    "share" => share: Optional(Number(Percent, 0..=100)),
        "The pool's percentage of all allocations in the profile. `HEAPFIT_STATS` compares live traffic with it.";
    "why" => why: Optional(Why),
        "The reason for the pool. It changes nothing.";
    "sites" => sites: List(MAX_SITES),
        "The call sites whose requests of this class the pool takes. Without any, the pool serves the whole class; \
         a size has at most one such pool.";
}

record! {
    ContextPools, "an entry of `context_pools`", example "size: 80, count: 8", required ["size", "count"],
    check |_, _, _| Ok(());
    "size" => size: Number(Bytes, BLOCK_SIZE),
        "The entry holds for the class that serves this size. Of several for one class, the highest count holds.";
    "count" => count: Number(Count, 0..=MAX_CONTEXTS),
        "The most pools that the class hands out. They have the settings of the class's own pool.";
    "why" => why: Optional(Why),
        "The reason for the entry. It changes nothing.";
}

record! {
    Growth, "a growth rule", example "percent: 50, sites: [{module: app, offset: 0x1234}]",
    required ["percent", "sites"], check |_, _, _| Ok(());
    "percent" => percent: Number(Percent, GROWTH_PERCENT),
        "The room that is added when `realloc` has to move a block.";
    "why" => why: Optional(Why),
        "The reason for the rule. It changes nothing.";
    "sites" => sites: List(MAX_SITES),
        "The calls of `realloc` that the rule applies to.";
}

record! {
    Site, "a site", example "module: libxml2.so.2, offset: 0x6c1d4", required ["module", "offset"],
    check |tally, _, line| tally.add_site(line);
    "module" => code.module: FileName,
        "The name of the program or library that makes the call, without its folder.";
    "build_id" => code.build_id: BuildId,
        "The module's GNU build id, or its first bytes. In any other build the site's blocks go to their size class. \
         With it the name is not compared; without it, the name alone decides.";
    "offset" => code.offset: Number(Address, 0..=u64::MAX),
        "The address after the call instruction, as `objdump -d` shows it.";
    "via" => via: Optional(Nested),
        "The wrapper, such as `xmalloc`, through which the site reaches the allocator.";
}

record! {
    Wrapper, "`via`", example "module: app, offset: 0x1234, frame_size: 16",
    required ["module", "offset", "frame_size"], check |_, wrapper, line| check_frame(wrapper.frame_size, line);
    "module" => code.module: FileName,
        "The name of the program or library that holds the wrapper.";
    "build_id" => code.build_id: BuildId,
        "That module's GNU build id, or its first bytes.";
    "offset" => code.offset: Number(Address, 0..=u64::MAX),
        "The address after the wrapper's call to the allocator.";
    "frame_size" => frame_size: Number(Count, FRAME_SIZE),
        "Bytes on the stack from the allocator's return address up to the wrapper's own. A multiple of 8.";
}

fn check_frame(size: u32, line: u32) -> Result<(), Error> {
    if !size.is_multiple_of(8) {
        refuse!(line, "`frame_size` {size} is not a multiple of 8; take the value that `heapfit tune` writes");
    }
    Ok(())
}

/// The first mapping that has this key.
fn place_of(key: &str) -> Option<&'static str> {
    fn within<R: Record>(key: &str) -> Option<&'static str> {
        R::KEYS.contains(&key).then_some(R::NAME)
    }
    let places =
        [within::<Config>, within::<Pool>, within::<Growth>, within::<Site>, within::<Wrapper>, within::<ContextPools>];
    places.iter().find_map(|within| within(key))
}
