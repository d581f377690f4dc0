//! Builds a test program, and runs it on the runtime under one config or many.

use heapfit_config::{Alignment, Code};
use heapfit_testkit::{Finished, Scratch, finish, root, succeed};
use std::{
    ffi::OsStr,
    fs,
    path::{Path, PathBuf},
    process::Command,
};

/// The build id of everything that the rig compiles, unless a flag gives another.
const BUILD_ID: [u8; 8] = [0x5f, 0x3a, 0x09, 0xc1, 0x22, 0x7e, 0x40, 0x9b];
/// A class that no default has, and so shows whether a config is live.
pub const MARK: &str = "size_classes: [4368], adapt: false";
pub const PLUGIN: [&str; 2] = ["-shared", "-fPIC"];

/// A config to run under. The odd but valid ones are files in `configs/`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setting {
    Untuned,
    /// Recorded from the very command, and tuned for speed.
    Tuned,
    Frugal,
    Lavish,
    Narrow,
    PoolsOnly,
    Debug,
    Service,
}

impl Setting {
    pub const ALL: [Self; 8] = [
        Self::Untuned,
        Self::Tuned,
        Self::Frugal,
        Self::Lavish,
        Self::Narrow,
        Self::PoolsOnly,
        Self::Debug,
        Self::Service,
    ];

    pub fn all_but(exceptions: &[Self]) -> Vec<Self> {
        Self::ALL.into_iter().filter(|setting| !exceptions.contains(setting)).collect()
    }
}

pub struct Rig {
    pub scratch: Scratch,
    pub runtime: PathBuf,
    /// What `LD_PRELOAD` names. At first that is the runtime alone.
    pub preloads: Vec<PathBuf>,
}

impl Rig {
    pub fn new() -> Self {
        let scratch = Scratch::default();
        let runtime = scratch.runtime();
        Self { scratch, preloads: vec![runtime.clone()], runtime }
    }

    /// Compiles a file in `programs/` to `name`.
    pub fn build_as(&self, source: &str, name: &str, flags: &[&str]) -> PathBuf {
        let build_id = format!("-Wl,--build-id=0x{}", hex::encode(BUILD_ID));
        self.scratch.compile(&format!("runtime/programs/{source}"), name, &[&[build_id.as_str()], flags].concat())
    }

    pub fn build(&self, source: &str) -> PathBuf {
        self.build_as(source, source.split('.').next().unwrap(), &[])
    }

    /// A command on the runtime. A config that does not load ends it.
    pub fn command(&self, program: impl AsRef<OsStr>, config: Option<&Path>) -> Command {
        let mut command = self.scratch.command(program);
        command.env("LD_PRELOAD", std::env::join_paths(&self.preloads).unwrap()).env("HEAPFIT_STRICT", "1");
        command.env_remove("HEAPFIT_CONFIG").env_remove("HEAPFIT_STATS");
        if let Some(config) = config {
            command.env("HEAPFIT_CONFIG", config);
            if heapfit_config::parse(&fs::read(config).unwrap()).unwrap().alignment == Alignment::Eight {
                command.env("EIGHT_BYTE_ALIGNMENT", "1");
            }
        }
        command
    }

    /// A command under a config that has these keys, written as the inside of a YAML flow mapping.
    pub fn with_keys(&self, program: impl AsRef<OsStr>, keys: &str) -> Command {
        let separator = if keys.is_empty() { "" } else { ", " };
        self.command(program, Some(&self.scratch.write("keys.yaml", format!("{{version: 1{separator}{keys}}}"))))
    }

    pub fn under(&self, setting: Setting, program: impl AsRef<OsStr>, arguments: &[&str]) -> Command {
        let odd = |name: &str| Some(root().join(format!("tests/runtime/configs/{name}.yaml")));
        let config = match setting {
            Setting::Untuned => None,
            Setting::Tuned => Some(self.tune(program.as_ref(), arguments)),
            Setting::Frugal => odd("frugal"),
            Setting::Lavish => odd("lavish"),
            Setting::Narrow => odd("narrow"),
            Setting::PoolsOnly => odd("pools-only"),
            Setting::Debug => odd("debug"),
            Setting::Service => odd("service"),
        };
        let mut command = self.command(program, config.as_deref());
        command.args(arguments);
        command
    }

    /// The program is recorded on glibc, where its own checks may fail. What it did until then is profile enough.
    fn tune(&self, program: &OsStr, arguments: &[&str]) -> PathBuf {
        let record = ["record", "--backend", "preload", "-o", "tuned.heapfit", "--"];
        let recorded = finish(self.scratch.heapfit().args(record).arg(program).args(arguments));
        assert!(self.scratch.path("tuned.heapfit").exists(), "{recorded:?}");
        succeed(self.scratch.heapfit().args(["tune", "tuned.heapfit", "--goal", "speed", "-o", "tuned.yaml"]));
        self.scratch.path("tuned.yaml")
    }

    /// Under each setting the program must succeed, with nothing on standard error.
    #[track_caller]
    pub fn passes(&self, settings: &[Setting], program: impl AsRef<OsStr>, arguments: &[&str]) {
        let fault = |&setting: &Setting| {
            let Finished { status, stderr, .. } = finish(&mut self.under(setting, &program, arguments));
            (!status.success() || !stderr.is_empty()).then(|| format!("{setting:?} {arguments:?}: {status}\n{stderr}"))
        };
        let faults: Vec<String> = settings.iter().filter_map(fault).collect();
        assert!(faults.is_empty(), "{}", faults.join("\n"));
    }
}

/// Builds a program that takes no arguments, and requires that it passes under each setting.
#[track_caller]
pub fn passes(settings: &[Setting], source: &str) {
    let rig = Rig::new();
    rig.passes(settings, rig.build(source), &[]);
}

/// The return address of the first call that `function` makes to `callee`.
pub fn return_address(module: &Path, function: &str, callee: &str) -> Code {
    let listing = succeed(Command::new("objdump").arg(format!("--disassemble={function}")).arg(module));
    let calls = |line: &&str| line.contains("call") && line.contains(&format!("<{callee}"));
    let next = listing.lines().skip_while(|line| !calls(line)).nth(1).unwrap_or_else(|| panic!("{listing}"));
    Code {
        module: module.file_name().unwrap().to_str().unwrap().into(),
        build_id: BUILD_ID.into(),
        offset: u64::from_str_radix(next.split(':').next().unwrap().trim(), 16).unwrap(),
    }
}
