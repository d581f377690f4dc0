//! The services' figures and targets.

use super::{ATTACHED, EAGER_JEMALLOC, MIMALLOC_3, OWN, REBUILT, SAMPLED, Service, TRIMMED_GLIBC, TUNED};
use crate::bench::allocators::{
    rounds::{Cost, Row},
    targets::{self, MEMORY, TIME, verdict},
};
use crate::bench::{entrants::UNTUNED, table::Table};

const MIB: f64 = (1 << 20) as f64;
const PEERS: [&str; 3] = [TRIMMED_GLIBC, EAGER_JEMALLOC, MIMALLOC_3];

impl Service {
    fn settled(&self, name: &str) -> Option<f64> {
        self.traces.iter().find(|(own, _)| own == name).map(|(_, trace)| trace.settled())
    }

    fn over(&self, name: &str, other: &str) -> Option<f64> {
        Some(self.settled(name)? / self.settled(other)?)
    }
}

pub fn settled(services: &[Service]) -> Table {
    let names = [&PEERS[..], &[UNTUNED, TUNED, ATTACHED, SAMPLED, REBUILT]].concat();
    let mut table = Table::new([""].into_iter().chain(names.iter().copied()));
    for service in services {
        let cell = |name: &&str| service.settled(name).map_or(String::new(), |bytes| format!("{:.1}", bytes / MIB));
        table.push([service.name.clone()].into_iter().chain(names.iter().map(cell)));
    }
    table
}

pub fn bursts(services: &[Service]) -> Table {
    let rows = Vec::from_iter(services.iter().filter_map(|service| service.bursts.as_ref()));
    let names = rows.first().into_iter().flat_map(|row| row.costs.iter().map(|(entrant, _)| entrant.name.as_str()));
    let mut table = Table::new(["", "Runs"].into_iter().chain(names));
    for row in rows {
        let cell = |&(_, Cost { time, memory }): &(_, Cost)| format!("{time:.2} / {:.0}", memory / MIB);
        table.push([row.workload.clone(), row.rounds.to_string()].into_iter().chain(row.costs.iter().map(cell)));
    }
    table
}

pub fn add_targets(table: &mut Table, services: &[Service]) {
    let (own, real): (Vec<&Service>, Vec<&Service>) = services.iter().partition(|it| OWN.contains(&it.name.as_str()));
    type Figure = Option<(f64, String)>;
    let mut at_most = |target: &str, limit: f64, figure: Figure, untuned: Figure| {
        if let Some((value, against)) = figure {
            let untuned = untuned.map_or(String::new(), |(value, _)| format!("{value:.3}"));
            table.push([
                target.into(),
                format!("{limit:.2}"),
                format!("{value:.3}"),
                against,
                untuned,
                verdict(value <= limit),
            ]);
        }
    };
    let mean = |name: &str| {
        let logs = Vec::from_iter(own.iter().filter_map(|service| Some(service.over(name, EAGER_JEMALLOC)?.ln())));
        (!logs.is_empty()).then(|| ((logs.iter().sum::<f64>() / logs.len() as f64).exp(), EAGER_JEMALLOC.into()))
    };
    let worst = |services: &[&Service], name: &str, others: &[&str]| {
        let pairs = services.iter().flat_map(|service| others.iter().map(move |other| (service, other)));
        let ratios = pairs.filter_map(|(it, other)| Some((it.over(name, other)?, format!("{other} on {}", it.name))));
        ratios.max_by(|left, right| left.0.total_cmp(&right.0))
    };
    at_most("Services: settled RSS over the peer's", 0.25, mean(TUNED), mean(UNTUNED));
    let [tuned, untuned] = [TUNED, UNTUNED].map(|name| worst(&own, name, &[EAGER_JEMALLOC]));
    at_most("Services: the same for the worst one", 1.10, tuned, untuned);
    at_most("Services: the same with no config", 1.05, mean(UNTUNED), mean(UNTUNED));
    at_most("Services: tuned from an attach", 1.25, worst(&own, ATTACHED, &[TUNED]), None);
    at_most("Services: on a new build", 1.25, worst(&own, REBUILT, &[TUNED]), None);
    let [tuned, untuned] = [TUNED, UNTUNED].map(|name| worst(&real, name, &PEERS));
    at_most("Real servers: settled RSS over the best peer's", 1.00, tuned, untuned);

    let rows = Vec::from_iter(own.iter().filter_map(|service| service.bursts.clone()));
    let mean = (!rows.is_empty()).then(|| Row::mean(&rows));
    for (target, limit, part) in [
        ("Services: bursts' time over the fastest peer's", 1.00, TIME),
        ("Services: peak RSS over the leanest peer's", 1.03, MEMORY),
    ] {
        let figure = |name| targets::ratio(mean.as_ref()?, name, part, None).map(|ratio| (ratio.value, ratio.against));
        at_most(target, limit, figure(TUNED), figure(UNTUNED));
    }
}
