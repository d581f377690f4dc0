//! Stacks, names and the files that hold them.

use crate::support::{compile, context_of_size, functions, record, site_of_size};
use heapfit::{
    profile::{self, Profile},
    symbols::Search,
};
use heapfit_testkit::{Scratch, succeed};
use std::fs;

const STACK: [&str; 4] = ["xmalloc", "make_node", "parse", "main"];

fn is_named(profile: &Profile) -> bool {
    functions(profile, &context_of_size(profile, 72).stack).starts_with(&STACK)
}

fn shell(scratch: &Scratch, script: &str) -> String {
    succeed(scratch.command("sh").args(["-ec", script]))
}

/// Leaves a stripped `parser`, and its debug information in `elsewhere/parser.debug`.
pub fn compile_stripped(scratch: &Scratch, flags: &[&str]) {
    compile(scratch, "parser.c", "parser", flags);
    shell(scratch, "mkdir -p elsewhere; objcopy --only-keep-debug parser elsewhere/parser.debug; strip parser");
}

#[test]
fn sites_have_the_offsets_frames_and_build_id_that_binutils_show() {
    let scratch = Scratch::default();
    for flags in [&["-pie"][..], &["-no-pie"], &["-gsplit-dwarf"], &["-gz"], &["-Wl,-z,noseparate-code"]] {
        compile(&scratch, "parser.c", "parser", flags);
        let profile = record(&scratch, &["./parser"]);
        assert!(is_named(&profile), "{flags:?}");
        let site = &profile.locations[site_of_size(&profile, 72).location.0 as usize];
        assert!(site.frames[0].file.as_ref().unwrap().ends_with("parser.c") && site.frames[0].line == Some(6));

        let code = shell(&scratch, "objdump --disassemble=xmalloc --no-show-raw-insn parser");
        let (before, after) = code.split_once("<malloc@plt>\n").unwrap();
        assert!(after.trim_start().starts_with(&format!("{:x}:", site.offset)), "{code}");
        let reserved = before.split_once("sub    $0x").map_or("0", |(_, rest)| rest.split_once(',').unwrap().0);
        let frame = 8 + 8 * before.matches("push").count() as u32 + u32::from_str_radix(reserved, 16).unwrap();
        assert_eq!(site.frame_size, Some(frame), "{code}");
        let build_id = hex::encode(&profile.modules[site.module.unwrap().0 as usize].build_id);
        assert!(shell(&scratch, "readelf -n parser").contains(&format!("Build ID: {build_id}\n")));
    }
}

#[test]
fn the_callers_of_a_wrapper_are_told_apart() {
    let scratch = Scratch::default();
    compile(&scratch, "parser.c", "parser", &[]);
    let calls = |profile: &Profile, caller: &str| -> u64 {
        let contexts = profile.contexts.iter().filter(|context| functions(profile, &context.stack).contains(&caller));
        contexts.map(|context| context.usage.count).sum()
    };
    let all = |profile: &Profile| ["make_node", "make_name", "make_value"].map(|caller| calls(profile, caller));
    assert_eq!(all(&record(&scratch, &["./parser"])), [300, 300, 100]);

    // Only the two that ask for the same size are estimates, and their standard error is about 2,000.
    let [nodes, names, values] = all(&record(&scratch, &["./parser", "300000"]));
    assert_eq!((nodes, names + values), (300_000, 400_000));
    assert!(values.abs_diff(100_000) < 25_000, "{values}");
}

#[test]
fn rust_names_are_demangled() {
    let scratch = Scratch::default();
    scratch.write("shop.rs", "#[inline(never)] fn stock() -> Vec<u8> { vec![1; 777] } fn main() { stock(); }");
    succeed(scratch.command(std::path::Path::new(env!("CARGO")).with_file_name("rustc")).args(["-g", "shop.rs"]));
    let profile = record(&scratch, &["./shop"]);
    let stack = functions(&profile, &context_of_size(&profile, 777).stack);
    assert!(stack.windows(2).any(|pair| pair == ["shop::stock", "shop::main"]), "{stack:?}");
}

#[test]
fn a_symbol_table_alone_names_functions() {
    let scratch = Scratch::default();
    compile(&scratch, "operators.cpp", "operators", &["-std=c++17", "-g0"]);
    let profile = record(&scratch, &["./operators"]);
    assert_eq!(functions(&profile, &context_of_size(&profile, 1001).stack)[0], "shop::every_form()");
}

#[test]
fn follows_a_debuglink_by_build_id_or_checksum() {
    for build_id in ["-Wl,--build-id", "-Wl,--build-id=none"] {
        let scratch = Scratch::default();
        compile_stripped(&scratch, &[build_id]);
        shell(&scratch, "mkdir .debug; mv elsewhere/* .debug/p.dbg; objcopy --add-gnu-debuglink=.debug/p.dbg parser");
        assert!(is_named(&record(&scratch, &["./parser"])), "{build_id}");
        compile(&scratch, "parser.c", ".debug/p.dbg", &[build_id, "-O0"]);
        let profile = record(&scratch, &["./parser"]);
        assert_eq!(functions(&profile, &[site_of_size(&profile, 72).location]), [""; 0], "{build_id}");
    }
}

#[test]
fn a_stripped_program_is_named_later_without_the_binary() {
    let scratch = Scratch::default();
    compile_stripped(&scratch, &["-Wl,--build-id=0xabcdef0123456789"]);
    let stripped = record(&scratch, &["./parser"]);
    assert!(!is_named(&stripped) && context_of_size(&stripped, 72).stack.len() >= 4);
    // Another build takes the path, and must not lend its names.
    compile(&scratch, "parser.c", "parser", &[]);
    fs::create_dir_all(scratch.path("by-id/.build-id/ab")).unwrap();
    fs::copy(scratch.path("elsewhere/parser.debug"), scratch.path("by-id/.build-id/ab/cdef0123456789.debug")).unwrap();

    for (folder, finds) in [(".", false), ("elsewhere", true), ("by-id", true)] {
        let mut later = stripped.clone();
        profile::symbolise(&mut later, &Search::in_folders(vec![scratch.path(folder)]));
        assert_eq!(is_named(&later), finds, "{folder}");
    }
    let report = ["report", "app.heapfit", "--format", "folded", "--debug-dir", "by-id"];
    assert!(succeed(scratch.heapfit().args(report)).contains("main;parse;make_node;xmalloc"));
}
