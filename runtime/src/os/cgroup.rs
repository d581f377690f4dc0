//! How close the process's cgroup is to its memory limit.

use super::{files::read_start, text::Text};

/// The names that one version of the cgroup file system uses.
struct Names {
    root: &'static [u8],
    limits: &'static [&'static [u8]],
    usage: &'static [u8],
    reclaimable: &'static [u8],
}

const V1: Names = Names {
    root: b"/sys/fs/cgroup/memory",
    limits: &[b"/memory.limit_in_bytes"],
    usage: b"/memory.usage_in_bytes",
    reclaimable: b"total_inactive_file ",
};
const V2: Names = Names {
    root: b"/sys/fs/cgroup",
    limits: &[b"/memory.max", b"/memory.high"],
    usage: b"/memory.current",
    reclaimable: b"inactive_file ",
};
/// Version 1 writes "no limit" as a number above this.
const UNLIMITED: u64 = 1 << 60;

type Path = Text<384>;

/// The enclosing cgroup with the lowest limit.
pub struct Cgroup {
    names: &'static Names,
    folder: Path,
    limit: u64,
}

impl Cgroup {
    pub fn find() -> Option<Self> {
        let mut buffer = [0; 2048];
        let lines = read_start(c"/proc/self/cgroup", &mut buffer)?.split(|&byte| byte == b'\n');
        let path_for = |controller: &[u8]| {
            lines.clone().find_map(|line| {
                let mut fields = line.splitn(3, |&byte| byte == b':').skip(1);
                fields.next()?.split(|&byte| byte == b',').any(|name| name == controller).then(|| fields.next())?
            })
        };
        let (names, path) = path_for(b"memory").map(|path| (&V1, path)).or_else(|| Some((&V2, path_for(b"")?)))?;
        let ancestors = (0..=path.len()).filter(|&end| path.get(end).is_none_or(|&byte| byte == b'/'));
        ancestors
            .filter_map(|end| {
                let mut folder = Path::new();
                folder.push(names.root).push(path.get(..end)?);
                let limit = names.limits.iter().filter_map(|name| number_in(&folder, name)).min()?;
                (limit < UNLIMITED).then_some(Self { names, folder, limit })
            })
            .min_by_key(|cgroup| cgroup.limit)
    }

    /// Whether four fifths of the limit are used, not counting file pages that the kernel can simply drop.
    pub fn is_near_limit(&self) -> bool {
        let near = self.limit / 5 * 4;
        number_in(&self.folder, self.names.usage)
            .is_some_and(|usage| usage >= near && usage.saturating_sub(self.reclaimable().unwrap_or(0)) >= near)
    }

    fn reclaimable(&self) -> Option<u64> {
        let mut buffer = [0; 1536];
        let statistics = read_start(self.folder.clone().push(b"/memory.stat").as_c_str(), &mut buffer)?;
        number(statistics.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(self.names.reclaimable))?)
    }
}

fn number_in(folder: &Path, name: &[u8]) -> Option<u64> {
    number(read_start(folder.clone().push(name).as_c_str(), &mut [0; 32])?)
}

fn number(text: &[u8]) -> Option<u64> {
    str::from_utf8(text.trim_ascii()).ok()?.parse().ok()
}
