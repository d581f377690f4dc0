//! The limit on open files.

use nix::sys::resource::{Resource, getrlimit, setrlimit};

/// Lifts the limit on open files while it lives: each process takes some. Commands must not inherit that.
pub(super) struct MoreFiles(Option<(u64, u64)>);

impl MoreFiles {
    pub fn allow() -> Self {
        let before = getrlimit(Resource::RLIMIT_NOFILE).ok();
        Self(before.filter(|&(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most).is_ok()))
    }
}

impl Drop for MoreFiles {
    fn drop(&mut self) {
        let _ = self.0.map(|(soft, most)| setrlimit(Resource::RLIMIT_NOFILE, soft, most));
    }
}
