//! How busy the machine is and how much memory it has left, within this process's cgroups.
//!
//! A launch cannot wait for counters to move, so load is read from the kernel's averages and from the threads that want
//! a CPU at this moment.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// Looking at a thread takes some ten microseconds. In a larger cgroup, this many stand for the rest.
const THREADS_SAMPLED: usize = 64;
const CGROUPS_VISITED: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Machine {
    /// From 0 to 1.
    pub load: f64,
    /// In bytes.
    pub available: u64,
}

impl Machine {
    pub fn now() -> Self {
        // SAFETY: sysconf only reads.
        let cpus = unsafe { libc::sysconf(libc::_SC_NPROCESSORS_ONLN) };
        Self::read(Path::new("/"), cpus.max(1) as f64)
    }

    /// What cannot be read counts as idle and unlimited.
    fn read(root: &Path, cpus: f64) -> Self {
        let (proc, membership) = (root.join("proc"), text(root, "proc/self/cgroup"));
        let groups = |controller| cgroups(&root.join("sys/fs/cgroup"), &membership, controller);

        let averages = text(&proc, "loadavg");
        let field = |place| averages.split([' ', '/']).nth(place).and_then(|field| field.parse::<f64>().ok());
        // One of the runnable threads is this one.
        let wanted = field(0).unwrap_or(0.0).max(field(3).unwrap_or(0.0) - 1.0);
        let limited = groups("cpu").into_iter().map(|group| (quota(&group), group));
        let confined = groups("cpuset").into_iter().take(1).map(|group| (cpuset(&group), group));
        let loads = limited.chain(confined).filter_map(|(capacity, group)| {
            let capacity = capacity.filter(|&capacity| capacity > 0.0 && capacity < cpus)?;
            Some((runnable(&group, &proc) / capacity).max(pressure(&group)))
        });
        let load = loads.fold(wanted / cpus, f64::max).min(1.0);

        let free = entry(&text(&proc, "meminfo"), "MemAvailable:").map_or(u64::MAX, |kib| kib.saturating_mul(1024));
        Self { load, available: groups("memory").iter().filter_map(|group| headroom(group)).fold(free, u64::min) }
    }
}

/// This process's cgroup for a controller and those above it, under version 1 or 2. A container may see only the top.
fn cgroups(mount: &Path, membership: &str, controller: &str) -> Vec<PathBuf> {
    let lines = || membership.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
    let old = lines().find(|(controllers, _)| controllers.split(',').any(|name| name == controller));
    let (mount, path) = match (old, lines().find(|(controllers, _)| controllers.is_empty())) {
        (Some((_, path)), _) => (mount.join(controller), path),
        (None, Some((_, path))) => (mount.to_owned(), path),
        (None, None) => return Vec::new(),
    };
    let folders = Path::new(path.trim_start_matches('/')).ancestors().map(|path| mount.join(path));
    folders.filter(|folder| folder.is_dir()).collect()
}

/// The CPUs' worth of time that a cgroup may use.
fn quota(group: &Path) -> Option<f64> {
    let mut both = text(group, "cpu.max");
    if both.is_empty() {
        both = text(group, "cpu.cfs_quota_us") + " " + &text(group, "cpu.cfs_period_us");
    }
    let mut numbers = both.split_whitespace().map(|number| number.parse::<u64>().ok());
    Some(numbers.next()?? as f64 / numbers.next()?? as f64)
}

/// The number of CPUs in a list such as `0-3,8`.
fn cpuset(group: &Path) -> Option<f64> {
    let list = text(group, "cpuset.cpus.effective") + &text(group, "cpuset.effective_cpus");
    let count = |range: &str| {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        Some(last.parse::<f64>().ok()? - first.parse::<f64>().ok()? + 1.0)
    };
    list.trim().split(',').map(count).sum()
}

/// The share of the last ten seconds in which some of the cgroup's threads waited for a CPU or were throttled.
fn pressure(group: &Path) -> f64 {
    let pressure = text(group, "cpu.pressure");
    let average = pressure.split_whitespace().find_map(|field| field.strip_prefix("avg10=")?.parse::<f64>().ok());
    average.unwrap_or(0.0) / 100.0
}

/// The other threads in and under a cgroup that run or want to.
fn runnable(group: &Path, proc: &Path) -> f64 {
    let (mut groups, mut threads) = (vec![group.to_owned()], String::new());
    for _ in 0..CGROUPS_VISITED {
        let Some(group) = groups.pop() else { break };
        threads += &(text(&group, "cgroup.threads") + &text(&group, "tasks"));
        let entries = fs::read_dir(group).into_iter().flatten().flatten();
        groups.extend(entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir())).map(|e| e.path()));
    }
    let me = std::process::id().to_string();
    let threads: Vec<&str> = threads.lines().filter(|&thread| thread != me).collect();
    let step = threads.len().div_ceil(THREADS_SAMPLED).max(1);
    let runs = |thread: &&&str| {
        let stat = text(proc, &format!("{thread}/task/{thread}/stat"));
        stat.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with('R'))
    };
    (threads.iter().step_by(step).filter(runs).count() * step) as f64
}

/// What a cgroup may still take. Its file cache counts as available, as it does in `MemAvailable`.
fn headroom(group: &Path) -> Option<u64> {
    let number = |name: &&str| text(group, name).trim().parse::<u64>().ok();
    let limit = ["memory.max", "memory.high", "memory.limit_in_bytes"].iter().filter_map(number).min()?;
    // Version 1 has no word for "no limit".
    if limit >= 1 << 62 {
        return None;
    }
    let used = ["memory.current", "memory.usage_in_bytes"].iter().find_map(number)?;
    let stat = text(group, "memory.stat");
    let cache = |name| entry(&stat, &format!("total_{name}")).or_else(|| entry(&stat, name)).unwrap_or(0);
    Some(limit.saturating_sub(used.saturating_sub(cache("inactive_file") + cache("active_file"))))
}

fn text(folder: &Path, name: &str) -> String {
    fs::read_to_string(folder.join(name)).unwrap_or_default()
}

/// The number after `name` in a table of names and numbers.
fn entry(table: &str, name: &str) -> Option<u64> {
    table.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.split_whitespace().next()?.parse().ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Eight CPUs, with a load of 2 and 1 GiB available unless `files` says otherwise. Threads 1 and 2 run; 3 sleeps.
    fn machine(files: &[(&str, &str)]) -> (f64, u64) {
        let root = tempfile::tempdir().unwrap();
        let usual = [
            ("proc/loadavg", "2.00 0.10 0.10 1/300 99\n"),
            ("proc/meminfo", "MemTotal: 4194304 kB\nMemAvailable:    1048576 kB\n"),
            ("proc/1/task/1/stat", "1 (a) S (b) R 0"),
            ("proc/2/task/2/stat", "2 (b) R 0"),
            ("proc/3/task/3/stat", "3 (c) R (d) S 0"),
        ];
        for (name, contents) in usual.iter().chain(files) {
            let path = root.path().join(name.replace('@', "sys/fs/cgroup"));
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, contents).unwrap();
        }
        let Machine { load, available } = Machine::read(root.path(), 8.0);
        (load, available)
    }

    #[test]
    fn without_limits_the_host_counts() {
        assert_eq!(machine(&[]), (0.25, 1 << 30));
        assert_eq!(machine(&[("proc/loadavg", "0.00 0.00 0.00 7/300 99\n")]).0, 0.75);
        let unlimited = [("proc/self/cgroup", "0::/\n"), ("@/cpu.max", "max 100000\n"), ("@/memory.max", "max\n")];
        assert_eq!(machine(&unlimited), (0.25, 1 << 30));
        assert_eq!(machine(&[("proc/loadavg", "?"), ("proc/meminfo", "")]), (0.0, u64::MAX));
    }

    #[test]
    fn limits_of_a_version_2_parent_count() {
        let files = [
            ("proc/self/cgroup", "0::/pod/app\n"),
            ("@/pod/cpu.max", "250000 100000\n"),
            ("@/pod/app/cgroup.threads", "1\n3\n"),
            ("@/pod/other/cgroup.threads", "2\n"),
            ("@/pod/memory.max", "9000\n"),
            ("@/pod/memory.high", "1000\n"),
            ("@/pod/memory.current", "700\n"),
            ("@/pod/memory.stat", "anon 500\ninactive_file 150\nactive_file 50\n"),
        ];
        assert_eq!(machine(&files), (0.8, 500));
    }

    #[test]
    fn limits_of_a_version_1_container_count() {
        let files = [
            ("proc/self/cgroup", "3:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n0::/\n"),
            ("@/cpu/cpu.cfs_quota_us", "200000\n"),
            ("@/cpu/cpu.cfs_period_us", "100000\n"),
            ("@/cpu/tasks", "1\n3\n"),
            ("@/memory/memory.limit_in_bytes", "1000\n"),
            ("@/memory/memory.usage_in_bytes", "900\n"),
            ("@/memory/memory.stat", "inactive_file 1\ntotal_inactive_file 100\n"),
        ];
        assert_eq!(machine(&files), (0.5, 200));
    }

    #[test]
    fn a_cpuset_and_throttling_count() {
        let group = ("proc/self/cgroup", "0::/\n");
        assert_eq!(machine(&[group, ("@/cpuset.cpus.effective", "0-2,5\n"), ("@/cgroup.threads", "1\n2\n")]).0, 0.5);
        let throttled = ("@/cpu.pressure", "some avg10=87.50 avg60=1.00\nfull avg10=2.00\n");
        assert_eq!(machine(&[group, ("@/cpu.max", "50000 100000\n"), throttled]).0, 0.875);
    }
}
