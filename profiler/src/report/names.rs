//! What code is called in a report.

use crate::profile::{Context, Frame, Location, LocationId, Module, Profile};
use rustc_hash::FxHashMap;
use std::hash::Hash;

/// One function at a return address. An address has several where calls were inlined.
#[derive(Clone, Copy)]
pub(super) struct Call<'a> {
    pub location: &'a Location,
    pub module: Option<&'a Module>,
    pub frame: &'a Frame,
}

/// The calls at one address, the innermost first. There is always one.
pub(super) fn calls(profile: &Profile, id: LocationId) -> impl DoubleEndedIterator<Item = Call<'_>> {
    static UNNAMED: [Frame; 1] = [Frame { function: None, file: None, line: None }];
    let location = &profile.locations[id.0 as usize];
    let module = location.module.map(|module| &profile.modules[module.0 as usize]);
    let frames = if location.frames.is_empty() { &UNNAMED[..] } else { &location.frames };
    frames.iter().map(move |frame| Call { location, module, frame })
}

pub(super) fn innermost(profile: &Profile, id: LocationId) -> Call<'_> {
    calls(profile, id).next().expect("every address has a call")
}

/// `new_token (shop.c:9) under parse_token`.
pub(super) fn context_name(profile: &Profile, context: &Context) -> String {
    innermost(profile, context.stack[0]).brief() + &under(profile, context)
}

/// Words that name the nearest caller which has a name, if one has.
pub(super) fn under(profile: &Profile, context: &Context) -> String {
    let mut callers = context.stack.iter().flat_map(|&id| calls(profile, id)).skip(1);
    let named = callers.find_map(|call| call.frame.function.as_deref());
    named.map_or(String::new(), |function| format!(" under {}", abridge(function)))
}

pub(super) fn location_ids(profile: &Profile) -> impl Iterator<Item = LocationId> {
    (0..profile.locations.len() as u32).map(LocationId)
}

impl Call<'_> {
    /// The function's name, or else its address.
    pub fn function(&self) -> String {
        self.frame.function.clone().unwrap_or_else(|| self.address())
    }

    /// `libxml2.so.2+0x6c1d4`.
    pub fn address(&self) -> String {
        let module = self.module.map_or("[no file]", |module| file_name(&module.path));
        format!("{module}+{:#x}", self.location.offset)
    }

    /// `parser.c:12`, or else the address. `None` when `function` has said all that is known.
    pub fn place(&self) -> Option<String> {
        match (&self.frame.file, self.frame.line) {
            (Some(file), Some(line)) => Some(format!("{}:{line}", file_name(file))),
            (Some(file), None) => Some(file_name(file).into()),
            (None, _) => self.frame.function.as_ref().map(|_| self.address()),
        }
    }

    /// `parse_token (parser.c:12)` or `xmlStrdup (libxml2.so.2)`, with a long name's arguments left out.
    pub fn brief(&self) -> String {
        let function = abridge(&self.function());
        let place = match self.module {
            Some(module) if self.frame.file.is_none() => self.place().map(|_| file_name(&module.path).into()),
            _ => self.place(),
        };
        place.map_or_else(|| function.clone(), |place| format!("{function} ({place})"))
    }
}

pub(super) fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// The programs that were recorded, the first few by name.
pub(super) fn programs(profile: &Profile) -> String {
    let mut names = Interner::default();
    for executable in profile.runs.iter().flat_map(|run| &run.executables) {
        names.intern(file_name(executable));
    }
    match names.items.len() {
        0 => "unknown program".into(),
        1..=3 => names.items.join(", "),
        all => format!("{} and {} more", names.items[..2].join(", "), all - 2),
    }
}

/// `std::vector<…>::push_back(…)` for a long C++ or Rust name. Brackets that open a name or a part of its path, as in
/// `<T as Trait>::f`, stay, and a name whose brackets do not pair, such as `operator<`, stays whole.
pub(super) fn abridge(name: &str) -> String {
    const LONG: usize = 48;
    if name.len() <= LONG {
        return name.to_owned();
    }
    let (mut short, mut depth) = (String::new(), 0);
    for c in name.chars() {
        match (c, depth) {
            ('<' | '(', 0) if !short.is_empty() && !short.ends_with(':') => {
                short.push(c);
                depth = 1;
            }
            (_, 0) => short.push(c),
            ('<' | '(', _) => depth += 1,
            ('>' | ')', 1) => {
                short.extend(['…', c]);
                depth = 0;
            }
            ('>' | ')', _) => depth -= 1,
            _ => {}
        }
    }
    if depth == 0 { short } else { name.to_owned() }
}

/// Numbers distinct values from zero, in the order in which they first come.
pub(super) struct Interner<T> {
    pub items: Vec<T>,
    numbers: FxHashMap<T, u32>,
}

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Self { items: Vec::new(), numbers: FxHashMap::default() }
    }
}

impl<T: Clone + Eq + Hash> Interner<T> {
    pub fn intern(&mut self, item: T) -> u32 {
        *self.numbers.entry(item).or_insert_with_key(|item| {
            self.items.push(item.clone());
            self.items.len() as u32 - 1
        })
    }
}

#[test]
fn long_names_lose_their_arguments() {
    let method = "std::vector<std::pair<int, int>, std::allocator<std::pair<int, int> > >::reserve(unsigned long)";
    assert_eq!(abridge(method), "std::vector<…>::reserve(…)");
    let rust = "<alloc::string::String as core::iter::FromIterator<char>>::from_iter";
    assert_eq!(abridge(rust), "<alloc::string::String as core::iter::FromIterator<…>>::from_iter");
    let operator = "geometry::operator<(geometry::Point const&, geometry::Point const&)";
    assert_eq!(abridge(operator), operator);
}
