//! The flags with which `fit`, `compare` and `record` exercise a server.

use super::values::parse_time;
use crate::trial::{Gauge, Ready, Service, Terms};
use anyhow::{Result, ensure};
use std::time::Duration;

const READY_WITHIN: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
#[command(next_help_heading = "Servers")]
pub(super) struct Load {
    /// CMD is a server: start it, run this shell command against it, and stop it. The load itself is neither preloaded
    /// nor measured
    #[arg(long, value_name = "CMD", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    load: Option<String>,
    /// When the load may start: tcp:PORT, unix:PATH, or a shell command that succeeds [default: when the server listens]
    #[arg(long, value_name = "TEST", requires = "load")]
    ready: Option<Ready>,
    /// The quiet time after the load, at whose end the settled memory is read
    #[arg(long, value_name = "TIME", requires = "load", default_value = "5s", value_parser = parse_time)]
    settle: Duration,
}

impl Load {
    /// `timeout` is the user's limit for each stage of a run.
    pub fn service(&self, timeout: Option<Duration>) -> Option<Service> {
        let (ready, ready_within) = (self.ready.clone(), timeout.unwrap_or(READY_WITHIN));
        Some(Service { load: self.load.clone()?, ready, ready_within, settle: self.settle })
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Servers")]
pub(super) struct MeasuredLoad {
    #[command(flatten)]
    load: Load,
    /// A figure to show from the load's output: the first group of the last match; may be repeated
    #[arg(long, value_name = "NAME=REGEX", requires = "load")]
    metric: Vec<Gauge>,
}

impl MeasuredLoad {
    pub fn terms(&self, timeout: Option<Duration>) -> Result<Terms> {
        for (index, gauge) in self.metric.iter().enumerate() {
            let is_new = self.metric[..index].iter().all(|earlier| earlier.name != gauge.name);
            ensure!(is_new, "two metrics are named {:?}; give each its own name", gauge.name);
        }
        Ok(Terms { service: self.load.service(timeout), gauges: self.metric.clone(), ..Terms::default() })
    }
}
