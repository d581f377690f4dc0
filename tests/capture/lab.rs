//! A folder, a back end, and ways to record in it. Only ebpf runs as root.

use heapfit::{
    capture::Backend,
    profile::{self, Profile, Usage},
};
use heapfit_testkit::{Finished, NOBODY, Scratch, finish};
use nix::{
    sys::signal::{Signal, kill},
    unistd::{Pid, Uid},
};
use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Read, Write},
    ops::Deref,
    os::unix::{fs::FileExt, process::CommandExt},
    process::{Child, ChildStderr, Command, ExitStatus, Stdio},
    time::{Duration, Instant},
};

/// Makes a test of the function for each of the back ends.
macro_rules! on {
    ($($backend:ident),+: fn $name:ident($lab:ident) $body:block) => {
        mod $name {
            use super::*;
            fn check($lab: &Lab) $body
            $(on!(@$backend);)+
        }
    };
    (@ebpf) => { #[test] fn ebpf_as_root() { check(&Lab::new(heapfit::capture::Backend::Ebpf)) } };
    (@preload) => { #[test] fn preload() { check(&Lab::new(heapfit::capture::Backend::Preload)) } };
    (@ptrace) => { #[test] fn ptrace() { check(&Lab::new(heapfit::capture::Backend::Ptrace)) } };
    (@ptrace_as_root) => { #[test] fn ptrace_as_root() { check(&Lab::as_root(heapfit::capture::Backend::Ptrace)) } };
}

pub struct Lab {
    scratch: Scratch,
    pub backend: Backend,
    privileged: bool,
}

impl Deref for Lab {
    type Target = Scratch;

    fn deref(&self) -> &Scratch {
        &self.scratch
    }
}

impl Lab {
    pub fn new(backend: Backend) -> Self {
        if backend == Backend::Ebpf {
            return Self::as_root(backend);
        }
        Self { scratch: Scratch::default(), backend, privileged: false }
    }

    pub fn as_root(backend: Backend) -> Self {
        assert!(Uid::effective().is_root(), "this test needs root; leave it out with `--skip as_root`");
        Self { scratch: Scratch::default(), backend, privileged: true }
    }

    /// Compiles one of `programs/` to its name without the ending.
    pub fn build(&self, source: &str, flags: &[&str]) {
        self.compile(&format!("capture/programs/{source}"), source.split('.').next().unwrap(), flags);
    }

    /// `heapfit record` with this back end, writing to `app.heapfit`.
    pub fn recorder(&self) -> Command {
        let mut heapfit = if self.privileged { self.heapfit() } else { self.heapfit_unprivileged() };
        heapfit.args(["record", "--backend", &self.backend.to_string()]);
        heapfit
    }

    pub fn profile(&self) -> Profile {
        profile::load(&self.path("app.heapfit")).unwrap()
    }

    /// Records a command that must succeed, and lose no event.
    #[track_caller]
    pub fn record(&self, words: &[&str]) -> Profile {
        let Finished { status, stderr, .. } = finish(self.recorder().args(words));
        assert!(status.success(), "{words:?}: {status}\n{stderr}");
        let profile = self.profile();
        assert_eq!(profile.lost_events, 0, "{words:?}");
        profile
    }

    /// Starts a program as the user who records.
    pub fn start(&self, words: &[&str]) -> Target {
        let mut command = self.command(words[0]);
        if !self.privileged && Uid::effective().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        Target::start(command.args(&words[1..]))
    }

    pub fn puppet(&self) -> Target {
        self.build("puppet.c", &[]);
        self.start(&["./puppet"])
    }

    /// Returns when every call is being recorded.
    pub fn attach(&self, process: u32) -> Recording {
        Recording::start(self.recorder().args(["--budget", "100%", "--pid", &process.to_string()]))
    }

    /// Ends the recording as Ctrl-C would.
    #[track_caller]
    pub fn stop(&self, recording: Recording) -> Profile {
        recording.end_with(Signal::SIGINT);
        self.profile()
    }
}

/// A program that says `!` when it is ready, and echoes each letter when it has acted on it.
pub struct Target(pub Child);

impl Target {
    pub fn start(command: &mut Command) -> Self {
        let mut target =
            Self(command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
        target.hear();
        target
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }

    pub fn send(&mut self, letter: u8) {
        self.0.stdin.as_mut().unwrap().write_all(&[letter]).unwrap();
    }

    pub fn hear(&mut self) {
        self.0.stdout.as_mut().unwrap().read_exact(&mut [0]).expect("the target is alive");
    }

    pub fn tell(&mut self, letters: &str) {
        for letter in letters.bytes() {
            self.send(letter);
            self.hear();
        }
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.0.wait().unwrap()
    }

    /// Closes its input, on which it must end well.
    #[track_caller]
    pub fn finish(mut self) {
        let status = self.wait();
        assert!(status.success(), "the target ended with {status}");
    }
}

impl Drop for Target {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Recording {
    pub heapfit: Child,
    stderr: BufReader<ChildStderr>,
}

impl Recording {
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        let mut heapfit = command.stderr(Stdio::piped()).spawn().unwrap();
        let (mut stderr, mut said) = (BufReader::new(heapfit.stderr.take().unwrap()), String::new());
        while !said.contains("recording with") {
            assert!(stderr.read_line(&mut said).unwrap() > 0, "{said}");
        }
        Self { heapfit, stderr }
    }

    pub fn signal(&self, signal: Signal) {
        send(self.heapfit.id(), signal);
    }

    #[track_caller]
    pub fn end_with(self, signal: Signal) -> String {
        self.signal(signal);
        self.finish()
    }

    /// What heapfit, which must succeed, said after it started.
    #[track_caller]
    pub fn finish(mut self) -> String {
        let mut said = String::new();
        self.stderr.read_to_string(&mut said).unwrap();
        assert!(self.heapfit.wait().unwrap().success(), "{said}");
        said
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        let _ = self.heapfit.kill();
        let _ = self.heapfit.wait();
    }
}

pub fn send(process: u32, signal: Signal) {
    kill(Pid::from_raw(process as i32), signal).unwrap();
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(60), "still waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub fn child_of(process: u32) -> u32 {
    let children = fs::read_to_string(format!("/proc/{process}/task/{process}/children")).unwrap();
    children.split_whitespace().last().expect("it has a child").parse().unwrap()
}

pub fn status(process: u32, key: &str) -> String {
    let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    status.lines().find_map(|line| line.strip_prefix(key)).unwrap().trim_start_matches([':', '\t']).to_owned()
}

/// Whether no tracer has the process, and all its code is as in the files.
pub fn is_untouched(process: u32) -> bool {
    let memory = File::open(format!("/proc/{process}/mem")).unwrap();
    let maps = fs::read_to_string(format!("/proc/{process}/maps")).unwrap();
    let mut code = maps.lines().filter(|line| line.contains(" r-xp ") && line.contains('/'));
    status(process, "TracerPid") == "0"
        && code.all(|line| {
            let fields: Vec<_> = line.split([' ', '-']).filter(|field| !field.is_empty()).collect();
            let [start, end, offset] = [0, 1, 4].map(|index| u64::from_str_radix(fields[index], 16).unwrap());
            let (mut mapped, mut stored) = (vec![0; (end - start) as usize], vec![0; (end - start) as usize]);
            memory.read_exact_at(&mut mapped, start).unwrap();
            File::open(&line[line.find('/').unwrap()..]).unwrap().read_at(&mut stored, offset).unwrap();
            mapped == stored
        })
}

pub fn usage(profile: &Profile, size: u64) -> Usage {
    profile.sizes.iter().find(|row| row.size == size).map(|row| row.usage.clone()).unwrap_or_default()
}

/// For each size, the blocks that were allocated and those of them that were freed.
pub fn counts<const N: usize>(profile: &Profile, sizes: [u64; N]) -> [(u64, u64); N] {
    sizes.map(|size| usage(profile, size)).map(|usage| (usage.count, usage.lifetimes.total()))
}

/// The functions on the busiest stack that allocates this size, innermost first; `?` where there is no name.
pub fn stack(profile: &Profile, size: u64) -> Vec<String> {
    let context = profile.contexts.iter().find(|context| context.sizes.iter().any(|&(its, _)| its == size));
    let locations = context.expect("a context has the size").stack.iter().map(|id| &profile.locations[id.0 as usize]);
    let name = |location: &profile::Location| location.frames.last().and_then(|frame| frame.function.clone());
    locations.map(|location| name(location).unwrap_or("?".into())).collect()
}

pub fn warnings(profile: &Profile) -> String {
    profile.runs[0].warnings.join("\n")
}
