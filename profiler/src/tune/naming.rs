//! What a config's reasons call the code that allocates.

use crate::profile::{Authorship, LocationId, Profile, standard};

pub(super) struct Namer<'a> {
    profile: &'a Profile,
    authorship: Authorship,
}

impl<'a> Namer<'a> {
    pub fn new(profile: &'a Profile) -> Self {
        Self { profile, authorship: Authorship::of(profile) }
    }

    /// The first of the user's frames.
    pub fn context(&self, stack: &[LocationId]) -> String {
        let (id, index) = self.authorship.own_frames(stack).next().unwrap_or((stack[0], 0));
        let location = &self.profile.locations[id.0 as usize];
        let function = location.frames.get(index).and_then(|frame| frame.function.as_deref()).map(standard::path_of);
        let address = || {
            let module = self.profile.modules[location.module?.0 as usize].path.rsplit('/').next()?;
            Some(format!("{module}+{:#x}", location.offset))
        };
        function.filter(|name| !name.is_empty()).or_else(address).unwrap_or_default().chars().take(100).collect()
    }

    /// The same for the context that allocates the most bytes through an address.
    pub fn site(&self, location: LocationId) -> String {
        let stacks = self.profile.contexts.iter().filter_map(|context| {
            Some((context.usage.bytes, &context.stack[context.stack.iter().position(|&id| id == location)?..]))
        });
        self.context(stacks.max_by_key(|&(bytes, _)| bytes).map_or(&[location], |(_, stack)| stack))
    }
}
