//! Programs that keep small objects in pools of their own, and the environment variables that send those to `malloc`.

use std::{
    fmt, fs,
    path::{Path, PathBuf},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub(crate) enum Switch {
    Python,
    Php,
    /// From 2.76 on, GLib's slices come from `malloc` in any case.
    Glib,
}

impl Switch {
    /// The switch of a program or library, by its file name.
    pub fn of(file: &Path) -> Option<Self> {
        let name = file.file_name()?.to_str()?;
        if let Some(version) = name.strip_prefix("libglib-2.0.so.0.") {
            return (version.split('.').next()?.parse::<u32>().ok()? < 7600).then_some(Self::Glib);
        }
        let stem = name.split(".so").next()?;
        match stem.strip_prefix("lib").unwrap_or(stem).trim_end_matches(|c: char| c.is_ascii_digit() || c == '.') {
            "python" => Some(Self::Python),
            "php" | "php-fpm" | "php-cgi" => Some(Self::Php),
            _ => None,
        }
    }

    pub fn setting(self) -> (&'static str, &'static str) {
        match self {
            Self::Python => ("PYTHONMALLOC", "malloc"),
            Self::Php => ("USE_ZEND_ALLOC", "0"),
            Self::Glib => ("G_SLICE", "always-malloc"),
        }
    }

    /// A sentence on what the program gives up with it.
    pub fn drawback(self) -> Option<String> {
        (self == Self::Php).then(|| format!("With {self}, PHP no longer enforces its memory_limit."))
    }

    /// A sentence without its full stop.
    pub fn explanation(self) -> String {
        let owner = match self {
            Self::Python => "Python",
            Self::Php => "PHP",
            Self::Glib => "GLib before 2.76",
        };
        format!("{owner} keeps its small objects from malloc, and so from heapfit, unless {self} is set")
    }
}

impl fmt::Display for Switch {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (variable, value) = self.setting();
        write!(out, "{variable}={value}")
    }
}

/// The switches of these files, each once.
pub(crate) fn of(files: impl IntoIterator<Item = impl AsRef<Path>>) -> Vec<Switch> {
    let mut found: Vec<Switch> = files.into_iter().filter_map(|file| Switch::of(file.as_ref())).collect();
    found.sort();
    found.dedup();
    found
}

/// The switches of a process's `files` that it was started without. One with any value is the user's own choice.
pub(crate) fn unset_in(pid: u32, files: &[PathBuf]) -> Vec<Switch> {
    let Ok(environment) = fs::read(format!("/proc/{pid}/environ")) else { return Vec::new() };
    let is_set = |variable: &str| {
        let mut rests = environment.split(|&byte| byte == 0).filter_map(|it| it.strip_prefix(variable.as_bytes()));
        rests.any(|rest| matches!(rest, [b'=', _, ..]))
    };
    // A process that is ending, or in the middle of `exec`, shows no environment.
    of(files).into_iter().filter(|switch| !environment.is_empty() && !is_set(switch.setting().0)).collect()
}

/// The files whose code a process has mapped.
pub(crate) fn code_files(pid: u32) -> Vec<PathBuf> {
    let maps = fs::read(format!("/proc/{pid}/maps")).unwrap_or_default();
    let maps = String::from_utf8_lossy(&maps);
    let code = maps.lines().filter(|line| line.split(' ').nth(1).is_some_and(|rights| rights.contains('x')));
    let mut files: Vec<PathBuf> =
        code.filter_map(|line| Some(line[line.find('/')?..].trim_end_matches(" (deleted)").into())).collect();
    files.dedup();
    files
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn programs_and_libraries_are_known_by_name() {
        for (file, switch) in [
            ("/usr/bin/python3.11", Some(Switch::Python)),
            ("/lib/libpython3.12.so.1.0", Some(Switch::Python)),
            ("/usr/sbin/php-fpm8.2", Some(Switch::Php)),
            ("/modules/libphp8.2.so", Some(Switch::Php)),
            ("/lib/libglib-2.0.so.0.7400.6", Some(Switch::Glib)),
            ("/lib/libglib-2.0.so.0.8000.0", None),
            ("/usr/bin/pythonic", None),
        ] {
            assert_eq!(Switch::of(Path::new(file)), switch, "{file}");
        }
    }
}
