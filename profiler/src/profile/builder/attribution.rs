//! Sharing a figure that is exact for each site out among the site's contexts, of which only samples are known.

use super::{
    catalogue::{Catalogue, ContextId},
    rows::Key,
};
use crate::profile::LocationId;
use rustc_hash::FxHashMap;

/// `figures` has those of sites and of contexts. The result has the `most` highest.
pub fn by_context(
    figures: impl Iterator<Item = (Key, f64)>,
    catalogue: &Catalogue,
    most: usize,
) -> Vec<(ContextId, f64)> {
    // For each site, its own figure and the sum of its contexts'.
    let mut sites: FxHashMap<LocationId, (f64, f64)> = FxHashMap::default();
    let mut contexts: FxHashMap<ContextId, f64> = FxHashMap::default();
    let site_of = |context: ContextId| catalogue.contexts[context.0 as usize].site;
    for (key, figure) in figures.filter(|&(_, figure)| figure >= 1.0) {
        match key {
            Key::Site(site) => sites.entry(site).or_default().0 += figure,
            Key::Context(context) => {
                sites.entry(site_of(context)).or_default().1 += figure;
                *contexts.entry(context).or_default() += figure;
            }
            Key::Size(_) | Key::SiteSize(..) => {}
        }
    }
    let scaled = contexts.into_iter().map(|(context, figure)| {
        let (exact, sampled) = sites[&site_of(context)];
        (context, figure * exact / sampled)
    });
    let unsampled = sites.iter().filter(|(_, (_, sampled))| *sampled == 0.0);
    let guessed = unsampled.filter_map(|(site, &(exact, _))| Some((*catalogue.latest_contexts.get(site)?, exact)));
    let mut shares: Vec<_> = scaled.chain(guessed).collect();
    shares.sort_unstable_by(|a, b| b.1.total_cmp(&a.1).then(a.0.0.cmp(&b.0.0)));
    shares.truncate(most);
    shares.shrink_to_fit();
    shares
}
