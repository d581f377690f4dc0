//! Facts about processes and threads from `/proc`. One that has ended has none.

use super::{event::ProcessId, maps};
use std::fs;

/// A line of a thread's or a process's `status` file.
pub fn status(task: u32, key: &str) -> Option<String> {
    let text = fs::read(format!("/proc/{task}/status")).ok()?;
    let text = String::from_utf8_lossy(&text);
    text.lines().find_map(|line| Some(line.strip_prefix(key)?.strip_prefix(':')?.trim().to_owned()))
}

/// A set of signals or capabilities in a `status` file.
pub fn status_bits(task: u32, key: &str) -> u64 {
    status(task, key).and_then(|digits| u64::from_str_radix(&digits, 16).ok()).unwrap_or(0)
}

/// `R`, `S`, `D`, `Z` and so on.
pub fn state(task: u32) -> Option<char> {
    status(task, "State")?.chars().next()
}

pub fn threads(process: ProcessId) -> Vec<u32> {
    let entries = fs::read_dir(format!("/proc/{}/task", process.0)).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect()
}

/// Leaves out heapfit itself, which may be a child of the shell that it watches.
pub fn children(process: ProcessId) -> Vec<ProcessId> {
    let list = |thread| fs::read_to_string(format!("/proc/{}/task/{thread}/children", process.0)).ok();
    let lists: Vec<String> = threads(process).into_iter().filter_map(list).collect();
    let children = lists.iter().flat_map(|list| list.split_whitespace()).filter_map(|child| child.parse().ok());
    children.filter(|&child| child != std::process::id()).map(ProcessId).collect()
}

pub fn is_alive(process: ProcessId) -> bool {
    let runs = |thread| !matches!(state(thread), None | Some('Z' | 'X'));
    runs(process.0) || threads(process).into_iter().any(runs)
}

/// The process and its workers, which are the descendants that run the same program, and then its other children.
pub fn family(process: ProcessId) -> (Vec<ProcessId>, Vec<ProcessId>) {
    let program = maps::executable(process).ok();
    let (mut workers, mut others, mut visited) = (vec![process], Vec::new(), 0);
    while let Some(&parent) = workers.get(visited) {
        for child in children(parent).into_iter().filter(|&child| is_alive(child)) {
            if maps::executable(child).ok() == program { &mut workers } else { &mut others }.push(child);
        }
        visited += 1;
    }
    (workers, others)
}

/// The nanoseconds for which the process's threads have run, and have waited for a processor.
pub fn run_and_wait(process: ProcessId) -> [u64; 2] {
    let mut sums = [0; 2];
    for thread in threads(process) {
        let times = setting(&format!("/proc/{}/task/{thread}/schedstat", process.0)).unwrap_or_default();
        sums.iter_mut().zip(times.split(' ')).for_each(|(sum, time)| *sum += time.parse().unwrap_or(0));
    }
    sums
}

/// The trimmed contents of a small file under `/proc` or `/sys`.
pub fn setting(path: &str) -> Option<String> {
    Some(fs::read_to_string(path).ok()?.trim().to_owned())
}

pub fn kernel_release() -> String {
    setting("/proc/sys/kernel/osrelease").unwrap_or_default()
}

/// The first three numbers of a release's name.
pub fn version(release: &str) -> [u32; 3] {
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map(|number| number.parse().unwrap_or(0));
    std::array::from_fn(|_| numbers.next().unwrap_or(0))
}
