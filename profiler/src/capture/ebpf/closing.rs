//! Closing links. Probes come out as soon as theirs is closed, but the call then waits for the kernel's grace periods.

use crate::host::isolation::in_a_fork;
use anyhow::Result;
use nix::sys::wait::waitpid;
use std::{
    io::Read,
    os::fd::{AsRawFd, OwnedFd},
    thread::{self, JoinHandle},
};

/// Side by side. One after another, the later links would stay in the target for all the waits before them.
pub fn close_all(links: impl IntoIterator<Item = OwnedFd>) -> Vec<JoinHandle<()>> {
    let close = |link| thread::Builder::new().stack_size(64 << 10).spawn(move || drop(link)).ok();
    links.into_iter().filter_map(close).collect()
}

/// The perf events of processes that have ended. Closing one holds a lock that opening the next process's needs, so they
/// are kept, and left to a process of their own in the end.
#[derive(Default)]
pub struct Spent(Vec<OwnedFd>);

impl Spent {
    /// Each costs a little whenever any process maps its file.
    const MOST: usize = 3000;

    pub fn add(&mut self, links: impl Iterator<Item = OwnedFd>) {
        self.0.extend(links);
        let allowed = nix::sys::resource::getrlimit(nix::sys::resource::Resource::RLIMIT_NOFILE).map_or(0, |it| it.0);
        if self.0.len() > Self::MOST.min(allowed as usize / 2) {
            drop(std::mem::take(self));
        }
    }

    fn hand_over(&mut self) -> Result<()> {
        let (mut gate, key) = std::io::pipe()?;
        let kept: Vec<_> = self.0.iter().map(AsRawFd::as_raw_fd).chain([gate.as_raw_fd()]).collect();
        // Whoever closes a link last does the waiting.
        let closer =
            in_a_fork(c"hf-closer", |it| kept.contains(&it), move || Ok(gate.read_to_end(&mut Vec::new()).map(drop)?))?;
        self.0.clear();
        drop(key);
        thread::Builder::new().stack_size(64 << 10).spawn(move || waitpid(closer, None))?;
        Ok(())
    }
}

impl Drop for Spent {
    fn drop(&mut self) {
        if !self.0.is_empty() {
            let _ = self.hand_over();
        }
    }
}
