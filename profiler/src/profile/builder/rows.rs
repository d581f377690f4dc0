//! The rows in which one heap's blocks are counted.

use super::{catalogue::ContextId, tally::Tally};
use crate::profile::LocationId;
use rustc_hash::FxHashMap;

/// What a row counts. It means the same in every process.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Key {
    Size(u64),
    Site(LocationId),
    SiteSize(LocationId, u64),
    Context(ContextId),
}

#[derive(Clone, Copy)]
pub struct RowId(u32);

/// The rows of every call with one site and size. The site's own row is the parent of `site_size`.
#[derive(Clone, Copy)]
pub struct Route {
    size: RowId,
    site_size: RowId,
}

struct Row {
    tally: Tally,
    parent: RowId,
    key: Key,
}

#[derive(Default)]
pub struct Rows {
    rows: Vec<Row>,
    ids: FxHashMap<Key, RowId>,
}

impl Rows {
    pub fn id(&mut self, key: Key) -> RowId {
        *self.ids.entry(key).or_insert_with(|| {
            let id = RowId(self.rows.len() as u32);
            self.rows.push(Row { tally: Tally::default(), parent: id, key });
            id
        })
    }

    /// The sizes differ where only one of them had to be rounded.
    pub fn route(&mut self, site: LocationId, size: u64, size_at_site: u64) -> Route {
        let site_size = self.id(Key::SiteSize(site, size_at_site));
        self.rows[site_size.0 as usize].parent = self.id(Key::Site(site));
        Route { size: self.id(Key::Size(size)), site_size }
    }

    /// The route's site, and its size there.
    pub fn site_of(&self, route: Route) -> (LocationId, u64) {
        match self.rows[route.site_size.0 as usize].key {
            Key::SiteSize(site, size) => (site, size),
            _ => unreachable!("only `route` makes routes"),
        }
    }

    #[inline(always)]
    pub fn along(&self, route: Route) -> [RowId; 3] {
        [route.size, route.site_size, self.rows[route.site_size.0 as usize].parent]
    }

    #[inline(always)]
    pub fn tally(&mut self, id: RowId) -> &mut Tally {
        &mut self.rows[id.0 as usize].tally
    }

    pub fn key(&self, id: RowId) -> Key {
        self.rows[id.0 as usize].key
    }

    pub fn live_bytes(&self) -> impl Iterator<Item = (Key, f64)> {
        self.rows.iter().map(|row| (row.key, row.tally.live_bytes()))
    }

    pub fn tallies(&mut self) -> impl Iterator<Item = &mut Tally> {
        self.rows.iter_mut().map(|row| &mut row.tally)
    }

    pub fn into_tallies(self) -> impl Iterator<Item = (Key, Tally)> {
        self.rows.into_iter().map(|row| (row.key, row.tally))
    }
}
