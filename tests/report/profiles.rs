//! Profiles whose every figure is known.

use heapfit::profile::{self, *};
use heapfit_testkit::Scratch;

/// A name that tries to be markup, a terminal command, two frames and two lines.
pub const AWKWARD: &str = "</script><img src=x onerror=\"document.title='run'\"><!--\x1b[2J;two\nlines 7";

/// A stack from the site outwards, with the size and number of its blocks, and how many of them are never freed.
pub type Row<'a> = (&'a [&'a str], u64, u64, u64);

pub const PARSER: [Row; 4] = [
    (&["xmalloc", "parse_token", "main"], 72, 6000, 0),
    (&["xmalloc", "parse_list", "main"], 24, 3000, 0),
    (&["xmalloc", "load_table", "main"], 72, 200, 100),
    (&["new_page", "load_table", "main"], 4360, 800, 800),
];

pub fn build(rows: &[Row]) -> Profile {
    let mut functions: Vec<&str> = rows.iter().flat_map(|row| row.0).copied().collect();
    functions.sort_unstable();
    functions.dedup();
    let location = |(line, name): (u32, &&str)| Location {
        module: Some(ModuleId(0)),
        offset: 0x1000 + u64::from(line),
        frame_size: None,
        frames: vec![Frame { function: Some(name.to_string()), file: Some("/src/app.c".into()), line: Some(line) }],
    };
    let timeline =
        [(0, 0), (1_000_000_000, 3 << 20)].map(|(time_ns, live_bytes)| TimelinePoint { time_ns, live_bytes });
    let run = Run { executables: vec!["/opt/app".into()], duration_ns: 1_000_000_000, ..Run::default() };
    let mut profile = Profile {
        runs: vec![Run { timeline: timeline.into(), ..run }],
        modules: vec![Module { path: "/opt/app".into(), build_id: vec![0xab; 20] }],
        locations: (1..).zip(&functions).map(location).collect(),
        ..Profile::default()
    };
    for &(names, size, count, kept) in rows {
        let stack: Vec<_> =
            names.iter().map(|name| LocationId(functions.binary_search(name).unwrap() as u32)).collect();
        let usage = usage(size, count, kept);
        if profile.sites.iter().all(|site| site.location != stack[0]) {
            let resizes = Resizes::default();
            profile.sites.push(Site { location: stack[0], usage: Usage::default(), sizes: Vec::new(), resizes });
        }
        let site = profile.sites.iter_mut().find(|site| site.location == stack[0]).unwrap();
        site.usage.absorb(&usage);
        count_in(&mut site.sizes, size, &usage);
        count_in(&mut profile.sizes, size, &usage);
        profile.allocations += count;
        profile.frees += count - kept;
        profile.peak_bytes += size * kept;
        profile.contexts.push(Context { stack, samples: count, usage, sizes: vec![(size, count)] });
    }
    profile
}

fn usage(size: u64, count: u64, kept: u64) -> Usage {
    let (live_at_peak, live_at_end, bytes_at_peak, bytes_at_end) = (kept, kept, size * kept, size * kept);
    let live = Usage { live_at_peak, live_at_end, bytes_at_peak, bytes_at_end, ..Usage::default() };
    let mut usage = Usage { count, bytes: size * count, peak_live: kept.max(1), ..live };
    usage.lifetimes.add(2000, count - kept);
    usage.censored.add(1 << 29, kept);
    usage
}

fn count_in(rows: &mut Vec<SizeUsage>, size: u64, usage: &Usage) {
    match rows.binary_search_by_key(&size, |row| row.size) {
        Ok(place) => rows[place].usage.absorb(usage),
        Err(place) => rows.insert(place, SizeUsage { size, usage: usage.clone() }),
    }
}

/// A scratch folder that holds the profile as `app.heapfit`.
pub fn stage(profile: &Profile) -> Scratch {
    let scratch = Scratch::default();
    profile::save(profile, &scratch.path("app.heapfit")).unwrap();
    scratch
}

/// Scaled up from bursts, with lost events and an awkward name.
pub fn doubtful() -> Profile {
    let mut profile = build(&[&PARSER[..], &[(&[AWKWARD, AWKWARD, "main"], 512, 9000, 4000)]].concat());
    profile.lost_events = 1234;
    profile.runs[0].executables = vec![AWKWARD.replace('/', "")];
    (profile.runs[0].estimated, profile.runs[0].observed_ns) = (true, 20_000_000);
    profile
}

/// What every format says of `doubtful`.
pub const CAVEATS: [&str; 3] = ["1,234 events were lost", "Figures are estimates", "Censored lifetimes"];
