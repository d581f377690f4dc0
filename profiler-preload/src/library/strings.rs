//! The functions that return a new string. The C library's call `malloc`, but an allocator may have its own that do not.

use super::{
    arch::{Caller, Outcome},
    next::{MALLOC, forward},
    recorder::Recorder,
    thread::Call,
};
use crate::ring::Kind;
use core::{
    ffi::CStr,
    sync::atomic::{AtomicU8, Ordering::Relaxed},
};
use heapfit_interpose::{Symbol, export_detour};

static SYMBOLS: [Symbol; 3] = [Symbol::next(c"strdup"), Symbol::next(c"strndup"), Symbol::next(c"realpath")];
const REALPATH: u32 = 2;

export_detour!(strdup, on_string, 0);
export_detour!(strndup, on_string, 1);
export_detour!(realpath, on_string, REALPATH);

/// Whether the function is in the allocator's own library. The C library and the sanitizers are told by their `fopen`.
fn is_the_allocators(number: usize) -> bool {
    const UNKNOWN: u8 = 2;
    static ANSWERS: [AtomicU8; 3] = [const { AtomicU8::new(UNKNOWN) }; 3];
    let Some((answer, symbol)) = ANSWERS.get(number).zip(SYMBOLS.get(number)) else { return false };
    if answer.load(Relaxed) == UNKNOWN {
        let own = symbol.module().filter(|&module| Some(module) == MALLOC.module());
        answer.store(own.is_some_and(|module| module.definition(c"fopen").is_none()).into(), Relaxed);
    }
    answer.load(Relaxed) == 1
}

unsafe extern "C" fn on_string(caller: Caller, &[first, second, ..]: &[usize; 6], number: u32) -> Outcome {
    let Some(symbol) = SYMBOLS.get(number as usize) else { return Outcome::returns(0) };
    let allocates = is_the_allocators(number as usize) && (number != REALPATH || second == 0);
    let Some(mut recorder) = allocates.then(Recorder::enter).flatten() else {
        return symbol.address().map_or(Outcome::returns(0), Outcome::jumps_to);
    };
    // SAFETY: these are the program's own arguments, the result is null or a string, and the caller's call goes on.
    unsafe {
        let block = forward(symbol, [first, second, 0]).unwrap_or(0);
        if block != 0 {
            let size = CStr::from_ptr(block as *const _).count_bytes() + 1;
            recorder.obtained(Kind::ALLOCATED, Call { caller, site: caller.site(), size, alignment: 0 }, block);
        }
        Outcome::returns(block)
    }
}
