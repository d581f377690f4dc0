//! The figures that heapfit aims for, each as met or missed.

use super::{
    Section,
    knuth::Equilibrium,
    rounds::{Cost, Row},
};
use crate::bench::{
    entrants::{GLIBC, MIMALLOC_2, UNTUNED},
    table::Table,
};
use heapfit::tune::Goal;
use std::collections::BTreeMap;

pub type Part = fn(Cost) -> f64;
pub const TIME: Part = |cost| cost.time;
pub const MEMORY: Part = |cost| cost.memory;

/// One entrant's figure over a rival's.
pub struct Ratio {
    pub value: f64,
    pub against: String,
}

/// `name` against the best of the peers, or against one of them.
pub fn ratio(row: &Row, name: &str, part: Part, only: Option<&str>) -> Option<Ratio> {
    let peers = row.costs.iter().filter(|(peer, _)| peer.is_peer && only.is_none_or(|only| peer.name == only));
    let (peer, best) = peers.min_by(|left, right| part(left.1).total_cmp(&part(right.1)))?;
    Some(Ratio { value: part(row.cost(name)?) / part(*best), against: peer.name.clone() })
}

/// The time ratio on the workload where it is highest.
fn worst<'a>(rows: impl IntoIterator<Item = &'a Row>, name: &str, only: Option<&str>) -> Option<Ratio> {
    let ratios = rows.into_iter().filter_map(|row| Some((ratio(row, name, TIME, only)?, &row.workload)));
    let (ratio, workload) = ratios.max_by(|left, right| left.0.value.total_cmp(&right.0.value))?;
    Some(Ratio { against: format!("{} on {workload}", ratio.against), ..ratio })
}

pub fn verdict(is_met: bool) -> String {
    String::from(if is_met { "met" } else { "**missed**" })
}

/// `goal` is the one that the sections other than the real programs were fitted for.
pub fn table(sections: &BTreeMap<Section, Vec<Row>>, equilibrium: &[(String, Equilibrium)], goal: Goal) -> Table {
    let mut table = Table::new(["Target", "Limit", "Measured", "Against", "Untuned", ""]);
    let mut at_most = |target: &str, limit: f64, name: &str, measure: &dyn Fn(&str) -> Option<Ratio>| {
        if let Some((Ratio { value, against }, untuned)) = measure(name).zip(measure(UNTUNED)) {
            let [measured, untuned] = [value, untuned.value].map(|figure| format!("{figure:.3}"));
            table.push([target.into(), format!("{limit:.2}"), measured, against, untuned, verdict(value <= limit)]);
        }
    };

    let [goal, balanced, speed, memory] =
        &[goal, Goal::Balanced, Goal::Speed, Goal::Memory].map(|goal| goal.to_string());
    if let Some(rows) = sections.get(&Section::Real) {
        let mean = Row::mean(rows);
        let time = |name: &str| ratio(&mean, name, TIME, None);
        let peak = |name: &str| ratio(&mean, name, MEMORY, None);
        at_most("Default goal: time over the fastest peer's", 0.84, balanced, &time);
        at_most("Default goal: peak RSS over the leanest peer's", 0.97, balanced, &peak);
        at_most("Default goal: time over any program's best peer's", 1.03, balanced, &|name| worst(rows, name, None));
        at_most("Default goal: time over mimalloc 2's", 1.00, balanced, &|name| {
            ratio(&mean, name, TIME, Some(MIMALLOC_2))
        });
        at_most("`--goal speed`: time over the fastest peer's", 0.82, speed, &time);
        at_most("`--goal memory`: peak RSS over the leanest peer's", 0.96, memory, &peak);
        at_most("Untuned: time over the fastest peer's", 1.03, UNTUNED, &time);
    }
    let rows = [Section::Extra, Section::Classic, Section::Stress].map(|section| sections.get(&section));
    if rows.iter().all(Option::is_some) {
        let rows = Vec::from_iter(rows.into_iter().flatten().flatten().filter(|row| row.workload != "redis").cloned());
        let mean = Row::mean(&rows);
        let time = |name: &str| ratio(&mean, name, TIME, None);
        let peak = |name: &str| ratio(&mean, name, MEMORY, Some(&time(name)?.against));
        at_most("Synthetic tests: time over the fastest peer's", 0.95, goal, &time);
        at_most("Synthetic tests: the same with no config", 1.03, UNTUNED, &time);
        at_most("Synthetic tests: peak RSS over that peer's", 1.00, goal, &peak);
        at_most("Synthetic tests: time over any one's best peer's", 1.10, goal, &|name| worst(&rows, name, None));
    }
    for row in sections.get(&Section::Extra).into_iter().flatten() {
        let target = format!("{}: time over its best peer's", row.workload);
        at_most(&target, 1.00, goal, &|name| ratio(row, name, TIME, None));
    }
    let distances =
        sections.get(&Section::Classic).into_iter().flatten().filter(|row| row.workload.starts_with("distance"));
    at_most("Frees at any distance: time over glibc's", 1.00, goal, &|name| {
        worst(distances.clone(), name, Some(GLIBC))
    });

    let pool = |wanted: &str| equilibrium.iter().find(|(name, _)| name == wanted).map(|(_, pool)| pool);
    if let Some((tuned, untuned)) = pool(goal).zip(pool(UNTUNED)) {
        let mut push = |target: &str, limit: &str, show: fn(&Equilibrium) -> String, met| {
            table.push([target.into(), limit.into(), show(tuned), String::new(), show(untuned), verdict(met)]);
        };
        let share: fn(&Equilibrium) -> String = |pool| format!("{:.1}%", pool.percent_live());
        push("Knuth: live over resident bytes", "above 90.3%", share, tuned.percent_live() > 90.3);
        push("Knuth: bytes resident after `malloc_trim`", "0", |pool| pool.trimmed.to_string(), tuned.trimmed == 0);
    }
    table
}
