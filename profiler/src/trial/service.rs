//! How to exercise a command that does not end by itself.

use anyhow::{Context, Result, ensure};
use regex_lite::Regex;
use serde::{Deserialize, Serialize};
use std::{fmt, path::PathBuf, str::FromStr, time::Duration};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Service {
    /// A shell command.
    pub load: String,
    /// Without it, the server is ready when it listens on any socket.
    pub ready: Option<Ready>,
    pub ready_within: Duration,
    /// The quiet time between the load's end and the server's.
    pub settle: Duration,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Ready {
    /// A port on the loopback interface.
    Tcp(u16),
    Unix(PathBuf),
    /// A shell command that succeeds.
    Command(String),
}

impl FromStr for Ready {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        ensure!(!text.trim().is_empty() && text != "unix:", "give tcp:PORT, unix:PATH or a shell command");
        Ok(match text.split_once(':') {
            Some(("tcp", port)) => Self::Tcp(
                port.parse()
                    .ok()
                    .filter(|&port| port > 0)
                    .context("after tcp: give only a port of this machine, such as tcp:8080")?,
            ),
            Some(("unix", path)) => Self::Unix(path.into()),
            _ => Self::Command(text.into()),
        })
    }
}

impl fmt::Display for Ready {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Tcp(port) => write!(out, "port {port}"),
            Self::Unix(path) => write!(out, "the socket {}", crate::host::text::path(path)),
            Self::Command(_) => out.write_str("the --ready command"),
        }
    }
}

/// Finds a figure in the load's output.
#[derive(Clone, Debug)]
pub(crate) struct Gauge {
    pub name: String,
    pattern: Regex,
}

impl Gauge {
    /// The first group of the last match, or all of it. Progress lines come before the totals.
    pub fn read(&self, output: &str) -> Option<f64> {
        let output = output.replace('\r', "\n");
        let found = self.pattern.captures_iter(&output).last()?;
        let text = found.get(1).or(found.get(0))?.as_str();
        text.trim().parse().ok().filter(|value: &f64| value.is_finite())
    }
}

impl FromStr for Gauge {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = text.split_once('=').filter(|(name, pattern)| !name.is_empty() && !pattern.is_empty());
        let (name, pattern) = parts.context("give NAME=REGEX, such as 'rate=([0-9.]+) requests per second'")?;
        Ok(Self { name: name.into(), pattern: regex_lite::RegexBuilder::new(pattern).multi_line(true).build()? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gauge_reads_the_last_match() {
        let read = |gauge: &str| gauge.parse::<Gauge>().unwrap().read("p99=1.5\rp99=2.5 ms\n40\n");
        assert_eq!(
            [read("a=p99=([0-9.]+)"), read(r"a=^\d+$"), read("a=ms"), read("a=x")],
            [Some(2.5), Some(40.0), None, None]
        );
    }
}
