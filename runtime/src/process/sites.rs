//! From a call's return address to its pool.
//!
//! Loading a module moves it by whole pages, so the low twelve bits of a site's address are known from the config alone.
//! A call whose address has other low bits is no site, and that is the one test that most calls need. The others are
//! identified at their first appearance, by module and build id, and the answer is cached. Nothing is looked up at
//! start-up, and a module that is loaded late needs no special care.

use super::caller::Caller;
use crate::{
    os::{
        arch::SMALLEST_PAGE,
        files,
        linker::{LoadedModule, ModuleFinder},
    },
    slabs::{BinId, Classes},
    spans::Meta,
};
use alloc::vec::Vec;
use core::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use heapfit_config::{Code, Config, Site, limits};

/// What is asked about an address: a class's pool or the growth room, for the allocator's caller or a wrapper's.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Question(u16);

impl Question {
    const GROWTH: Self = Self(256);

    #[inline(always)]
    fn pool_for(class: BinId) -> Self {
        Self(class.index() as u16)
    }

    #[inline(always)]
    fn behind_wrapper(self) -> Self {
        Self(self.0 | 512)
    }

    /// Never zero. Two addresses that agree in their low half share answers, which can cost only speed.
    #[inline(always)]
    fn key(self, address: usize) -> u64 {
        (address as u64) << 32 | (u64::from(self.0) + 1) << Answer::BITS
    }
}

#[derive(Clone, Copy, Default)]
struct Answer {
    /// A pool's bin, which is never zero, or a percentage. Zero if the address is no site.
    target: u16,
    /// If the address is in a wrapper, the words up to the wrapper's return address.
    frame_words: u8,
}

impl Answer {
    const TARGET_BITS: u32 = 12;
    const BITS: u32 = Self::TARGET_BITS + u8::BITS;

    fn packed(self) -> u64 {
        u64::from(self.frame_words) << Self::TARGET_BITS | u64::from(self.target)
    }

    #[inline(always)]
    fn unpack(bits: u64) -> Self {
        Self { target: (bits % (1 << Self::TARGET_BITS)) as u16, frame_words: (bits >> Self::TARGET_BITS) as u8 }
    }
}

struct Module {
    name: &'static [u8],
    build_id: &'static [u8],
    seen: AtomicBool,
}

#[derive(Default)]
struct Rule {
    module: usize,
    offset: u64,
    question: Question,
    answer: Answer,
}

/// Twice the rules that a config can make, which is two for each site.
const SLOTS: usize = 4 * limits::MAX_SITES;

/// At fixed addresses, which saves the fast path a load each.
static MAY_BE_SITE: [AtomicBool; SMALLEST_PAGE] = [const { AtomicBool::new(false) }; _];
/// Open addressing. An entry is a key and its answer in one word, so readers need no lock.
static CACHE: [AtomicU64; SLOTS] = [const { AtomicU64::new(0) }; _];

pub struct Sites {
    modules: &'static [Module],
    rules: &'static [Rule],
    pub has_growth: bool,
    cached: AtomicUsize,
}

impl Sites {
    /// `None` if the config has no sites.
    pub fn new(config: &Config, classes: &Classes, meta: &mut Meta) -> Option<Self> {
        let pools = config.pools.iter().filter(|pool| !pool.sites.is_empty()).zip(classes.sited());
        let pools = pools.filter_map(|(pool, bin)| {
            Some((&pool.sites, Question::pool_for(classes.for_size(pool.size as usize)?), bin.index()))
        });
        let growth = config.growth.iter().map(|growth| (&growth.sites, Question::GROWTH, growth.percent as usize));

        let named = pools.clone().chain(growth.clone()).flat_map(|(sites, ..)| sites);
        let count = named.map(|site| 1 + usize::from(site.via.is_some())).sum();
        if count == 0 {
            return None;
        }
        let rules = meta.keep((0..count).map(|_| Rule::default()))?;
        let (mut codes, mut blanks) = (Vec::<&Code>::new(), rules.iter_mut());
        for (sites, question, target) in pools.chain(growth) {
            for Site { code, via } in sites {
                let asked = if via.is_some() { question.behind_wrapper() } else { question };
                let site = (code, asked, Answer { target: target as u16, frame_words: 0 });
                let wrapper = via
                    .iter()
                    .map(|via| (&via.code, question, Answer { target: 0, frame_words: (via.frame_size / 8) as u8 }));
                for (code, question, answer) in wrapper.chain([site]) {
                    let known =
                        codes.iter().position(|other| other.build_id == code.build_id && other.module == code.module);
                    let module = known.unwrap_or_else(|| {
                        codes.push(code);
                        codes.len() - 1
                    });
                    MAY_BE_SITE[code.offset as usize % SMALLEST_PAGE].store(true, Relaxed);
                    *blanks.next()? = Rule { module, offset: code.offset, question, answer };
                }
            }
        }
        let modules = codes.iter().map(|code| {
            let (name, build_id) = (meta.keep(code.module.bytes())?, meta.keep(code.build_id.iter().copied())?);
            Some(Module { name, build_id, seen: AtomicBool::new(false) })
        });
        let modules = modules.collect::<Option<Vec<_>>>()?;
        Some(Self {
            modules: meta.keep(modules.into_iter())?,
            rules,
            has_growth: !config.growth.is_empty(),
            cached: AtomicUsize::new(0),
        })
    }

    pub fn bin(&self, class: BinId, caller: Caller) -> BinId {
        bin_or(class, self.target(Question::pool_for(class), caller))
    }

    pub fn growth_percent(&self, caller: Caller) -> usize {
        self.target(Question::GROWTH, caller).into()
    }

    /// The names of the modules from which no site has been called.
    pub fn unseen_modules(&self) -> impl Iterator<Item = &[u8]> {
        self.modules.iter().filter(|module| !module.seen.load(Relaxed)).map(|module| module.name)
    }

    /// Whether it names a module of this path's file name.
    pub fn names(&self, path: &[u8]) -> bool {
        self.modules.iter().any(|module| module.is_named_like(path))
    }

    pub fn forget(&self) {
        let forgotten = CACHE.iter().filter(|entry| entry.load(Relaxed) != 0 && entry.swap(0, Relaxed) != 0).count();
        self.cached.fetch_sub(forgotten, Relaxed);
    }

    fn target(&self, question: Question, caller: Caller) -> u16 {
        let answer = |question, address| cached(question, address).or_else(|| Some(self.identify(question, address)));
        follow(question, caller, answer).unwrap_or(0)
    }

    #[cold]
    fn identify(&self, question: Question, address: usize) -> Answer {
        let mut answer = Answer::default();
        let Some(finder) = ModuleFinder::new().filter(|_| self.cached.load(Relaxed) < SLOTS * 3 / 4) else {
            return answer;
        };
        // SAFETY: a module whose code is on the stack stays loaded.
        if let Some(loaded) = unsafe { finder.module_at(address) } {
            let offset = address.wrapping_sub(loaded.bias) as u64;
            for rule in self.rules.iter().filter(|rule| rule.question == question && rule.offset == offset) {
                let module = &self.modules[rule.module];
                if module.is(&loaded) {
                    module.seen.store(true, Relaxed);
                    answer.target = if answer.target == 0 { rule.answer.target } else { answer.target };
                    answer.frame_words = answer.frame_words.max(rule.answer.frame_words);
                }
            }
        }
        let key = question.key(address);
        let fill = |step: usize| {
            CACHE[(home(key) + step) % SLOTS].compare_exchange(0, key | answer.packed(), Relaxed, Relaxed)
        };
        (0..SLOTS).any(|step| fill(step).is_ok());
        self.cached.fetch_add(1, Relaxed);
        answer
    }
}

/// The bin for a request of this class, if the first look tells: the caller is no wrapper, and has its slot to itself.
#[inline(always)]
pub fn obvious_bin(class: BinId, caller: Caller) -> Option<BinId> {
    let address = caller.return_address();
    if !MAY_BE_SITE[address % SMALLEST_PAGE].load(Relaxed) {
        return Some(class);
    }
    let key = Question::pool_for(class).key(address);
    let rest = CACHE[home(key)].load(Relaxed) ^ key;
    (rest >> Answer::TARGET_BITS == 0).then(|| bin_or(class, rest as u16))
}

/// The bin for a request of this class, unless the caller has yet to be identified.
#[inline(always)]
pub fn known_bin(class: BinId, caller: Caller) -> Option<BinId> {
    follow(Question::pool_for(class), caller, cached).map(|target| bin_or(class, target))
}

#[inline(always)]
fn bin_or(class: BinId, target: u16) -> BinId {
    // SAFETY: the answer to a question about a class is a bin's index.
    if target == 0 { class } else { unsafe { BinId::from_index(target.into()) } }
}

#[inline(always)]
fn follow(question: Question, caller: Caller, ask: impl Fn(Question, usize) -> Option<Answer>) -> Option<u16> {
    let direct = ask(question, caller.return_address())?;
    if direct.frame_words != 0
        && let Some(outer) = caller.outer(direct.frame_words.into())
        && let target @ 1.. = ask(question.behind_wrapper(), outer)?.target
    {
        return Some(target);
    }
    Some(direct.target)
}

#[inline(always)]
fn home(key: u64) -> usize {
    (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOTS.ilog2())) as usize
}

#[inline(always)]
fn cached(question: Question, address: usize) -> Option<Answer> {
    if !MAY_BE_SITE[address % SMALLEST_PAGE].load(Relaxed) {
        return Some(Answer::default());
    }
    let key = question.key(address);
    let mut slot = home(key);
    // The cache is never allowed to fill, so the search ends.
    loop {
        match CACHE[slot % SLOTS].load(Relaxed) {
            entry if (entry ^ key) >> Answer::BITS == 0 => return Some(Answer::unpack(entry ^ key)),
            0 => return None,
            _ => slot += 1,
        }
    }
}

impl Module {
    fn is(&self, loaded: &LoadedModule<'_>) -> bool {
        if !self.build_id.is_empty() {
            return loaded.build_id.starts_with(self.build_id);
        }
        let mut buffer = [0; 1024];
        let path =
            if loaded.path.is_empty() { files::executable_path(&mut buffer).unwrap_or_default() } else { loaded.path };
        self.is_named_like(path)
    }

    fn is_named_like(&self, path: &[u8]) -> bool {
        let name = path.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
        // The linker knows a library as `libz.so.1`, and a profile as `libz.so.1.2.13`.
        self.name.strip_prefix(name).is_some_and(|rest| rest.is_empty() || (rest.starts_with(b".") && !name.is_empty()))
    }
}
