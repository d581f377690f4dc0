//! What each lever is worth: a fitted config against the same config without it.

use super::{
    rounds::pair,
    rounds::{Cost, Row},
};
use crate::bench::{
    entrants::{self, Entrant, Stable, UNTUNED},
    table::Table,
};
use anyhow::Result;
use heapfit_config::{Config, Fallback, HugePages, Layout, Pool, limits};
use std::path::Path;

const FITTED: &str = "fitted";
/// This lever is for programs without a config, so it is measured against the defaults.
const ADAPT: &str = "Adapting to hot sizes (untuned)";

type SwitchOff = fn(&mut Config);

const LEVERS: [(&str, SwitchOff); 18] = [
    ("Pools by context", |config| (config.contexts, config.context_pools) = (0, Vec::new())),
    ("Fitted size classes", |config| config.size_classes.clear()),
    ("Bitmap slabs", |config| lay_out(config, Layout::List)),
    ("Free-list slabs", |config| lay_out(config, Layout::Bitmap)),
    ("Fitted slab sizes", |config| {
        config.slab_size = Config::default().slab_size;
        in_pools(config, |pool| pool.slab_size = None);
    }),
    ("Colouring", |config| in_pools(config, |pool| pool.colour = false)),
    ("Postponed release", |config| in_pools(config, |pool| pool.keep_empty = 0)),
    ("Late reuse of slabs", |config| in_pools(config, |pool| pool.reuse_at = 0)),
    ("Batched mapping", |config| config.map_batch = *limits::MAP_BATCH.start()),
    ("Prefaulting", |config| config.prefault = 0),
    ("Prefaulting large blocks", |config| config.prefault_large = 0),
    ("Huge pages", |config| config.huge_pages = HugePages::Off),
    ("Pacing huge pages", |config| config.pace_huge_pages &= config.huge_pages == HugePages::Off),
    ("Growth room", |config| config.grow_by = 0),
    ("Fitted span placement", |config| config.placement = Config::default().placement),
    ("Fitted `retain`", |config| config.retain = Config::default().retain),
    ("Keeping freed large blocks", |config| {
        (config.release_on_growth, config.map_threshold) = (true, Config::default().map_threshold);
    }),
    ("The system as fallback", |config| config.fallback = Fallback::Heapfit),
];

fn in_pools(config: &mut Config, change: impl FnMut(&mut Pool)) {
    config.pools.iter_mut().for_each(change);
}

fn lay_out(config: &mut Config, layout: Layout) {
    config.layout = layout;
    in_pools(config, |pool| pool.layout = pool.layout.and(Some(layout)));
}

/// The fitted config, and a variant for each lever that it uses.
pub fn field(stable: &Stable, file: &Path) -> Result<Vec<Entrant>> {
    let fitted = entrants::read(file)?;
    let rigid = Config { adapt: false, ..Config::default() };
    let mut field = vec![stable.tuned(FITTED, file)?, stable.untuned(), stable.variant(ADAPT, &rigid)?];
    for (name, switch_off) in LEVERS {
        let mut config = fitted.clone();
        switch_off(&mut config);
        if config != fitted {
            field.push(stable.variant(name, &config)?);
        }
    }
    Ok(field)
}

pub fn table(rows: &[Row]) -> Table {
    let mut table =
        Table::new(["Lever switched off", "Configs that use it", "Time / peak RSS", "Largest loss of time"]);
    for (lever, base) in LEVERS.iter().map(|&(name, _)| (name, FITTED)).chain([(ADAPT, UNTUNED)]) {
        let effect = |row: &Row| Some((row.workload.clone(), row.cost(lever)?.over(row.cost(base)?)));
        let effects: Vec<(String, Cost)> = rows.iter().filter_map(effect).collect();
        let figures = match effects.iter().max_by(|left, right| left.1.time.total_cmp(&right.1.time)) {
            Some((workload, worst)) => [
                pair(Cost::geometric_mean(effects.iter().map(|&(_, cost)| cost))),
                format!("{workload}, {}", pair(*worst)),
            ],
            None => Default::default(),
        };
        table.push([lever.into(), format!("{} of {}", effects.len(), rows.len())].into_iter().chain(figures));
    }
    table
}
