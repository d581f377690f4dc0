//! `heapfit run --auto`, `--learn` and `heapfit records`.

mod choosing;
mod learning;
mod store;

use heapfit_testkit::{Finished, Scratch, finish, succeed};
use std::{fs, path::PathBuf, process::Command};

/// A folder with `./app`, which prints the allocator that it runs on.
struct Site(Scratch);

impl Site {
    fn new() -> Self {
        let site = Self(Scratch::default());
        site.build(1);
        site
    }

    /// With the record of version 1: `fast.so` needs 400 MiB, `even.so` 200 MiB and the runtime 100 MiB.
    fn measured() -> Self {
        let site = Self::new();
        let library = site.allocator("fast.so", "-DPLAIN");
        for copy in ["even.so", "wild.so"] {
            fs::copy(&library, site.0.path(copy)).unwrap();
        }
        site.launch("--learn --no-peers");
        let folder = fs::canonicalize(site.0.folder()).unwrap();
        let record = include_str!("fixtures/record-1.json").replace("@FOLDER@", folder.to_str().unwrap());
        fs::write(site.record(), record).unwrap();
        site
    }

    fn build(&self, id: u32) {
        self.0.compile("select/programs/app.c", "app", &[&format!("-Wl,--build-id=0x{id:08x}")]);
    }

    fn allocator(&self, name: &str, behaviour: &str) -> PathBuf {
        self.0.compile("select/programs/allocator.c", name, &["-shared", "-fPIC", behaviour])
    }

    fn heapfit(&self, words: &str) -> Command {
        let mut heapfit = self.0.heapfit();
        heapfit.args(words.split_whitespace()).env_remove("LD_PRELOAD");
        heapfit
    }

    fn launch(&self, flags: &str) -> Finished {
        finish(&mut self.heapfit(&format!("run --auto --explain {flags} -- ./app")))
    }

    /// The allocator that the program saw.
    #[track_caller]
    fn picked(&self, flags: &str) -> String {
        let launch = self.launch(flags);
        assert!(launch.status.success(), "{launch:?}");
        launch.stdout
    }

    /// The listing, with one space between words.
    fn records(&self) -> String {
        let line = |line: &str| Vec::from_iter(line.split_whitespace()).join(" ") + "\n";
        succeed(&mut self.heapfit("records")).lines().map(line).collect()
    }

    fn record(&self) -> PathBuf {
        let folder = fs::read_dir(self.0.path("state/heapfit/programs")).unwrap().next().unwrap();
        folder.unwrap().path().join("record.json")
    }
}
