//! Whether the call sites that a config names are still in a command's files. The command is not run.

use super::{executable::Executable, text::printable};
use heapfit_config::{Code, Config};
use std::{
    collections::BTreeSet,
    env,
    ffi::OsString,
    path::{Path, PathBuf},
};

/// What has become of one module that a config has sites in.
pub(crate) enum Standing {
    Matches,
    /// A file of that name is another build.
    Rebuilt(PathBuf),
    /// It may be a plugin, or a program that the command starts.
    NotFound,
}

/// The name and build id of each module that the config has sites in.
pub(crate) fn modules(config: &Config) -> BTreeSet<(&str, &[u8])> {
    let sites =
        config.pools.iter().flat_map(|pool| &pool.sites).chain(config.growth.iter().flat_map(|rule| &rule.sites));
    let codes = sites.flat_map(|site| site.via.iter().map(|wrapper| &wrapper.code).chain([&site.code]));
    codes.map(|Code { module, build_id, .. }| (&**module, &**build_id)).collect()
}

pub(crate) struct Sites(Vec<(String, Standing)>);

impl Sites {
    pub fn of(config: &Config, program: &Executable, command: &[OsString]) -> Self {
        let modules = modules(config);
        if modules.is_empty() {
            return Self(Vec::new());
        }
        let arguments = command.iter().skip(1).map(PathBuf::from).filter(|path| path.is_file());
        let files: Vec<PathBuf> = program.files().into_iter().chain(arguments).collect();
        let standing = |name: &str, id: &[u8]| {
            // A script or a wrapper may start it from the path, or from its own folder.
            let folders = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect::<Vec<_>>();
            let folders = folders.into_iter().chain(files.iter().filter_map(|file| Some(file.parent()?.to_owned())));
            let nearby = folders.chain([".".into()]).map(|folder| folder.join(name)).filter(|path| path.is_file());
            let open = |paths: Vec<PathBuf>| paths.into_iter().map(|path| Executable::open(&path)).collect::<Vec<_>>();
            judge(name, id, &open(files.clone())).or_else(|| judge(name, id, &open(nearby.collect())))
        };
        Self(
            modules
                .into_iter()
                .map(|(name, id)| (name.into(), standing(name, id).unwrap_or(Standing::NotFound)))
                .collect(),
        )
    }

    pub fn are_stale(&self) -> bool {
        self.0.iter().any(|(_, standing)| matches!(standing, Standing::Rebuilt(_)))
    }

    /// A sentence for each module that does not match, with its remedy. Empty if all do.
    pub fn complaints(&self) -> Vec<String> {
        const REMEDY: &str = "`heapfit tune` writes a config that names no site";
        let complaint = |(name, standing): &(String, Standing)| match standing {
            Standing::Matches => None,
            Standing::Rebuilt(path) => Some(format!(
                "its sites in {name} no longer match, as {} has been rebuilt, so their gain is lost; {REMEDY}",
                path.display()
            )),
            Standing::NotFound => Some(format!(
                "its sites in {name} match nothing in this program or its libraries, and work only if the command loads or \
                 starts that very build; {REMEDY}"
            )),
        };
        self.0.iter().filter_map(complaint).map(|text| printable(&text)).collect()
    }
}

fn judge(name: &str, id: &[u8], files: &[Executable]) -> Option<Standing> {
    let mut namesakes = files.iter().filter(|file| file.build_id().is_some() && is_called(&file.path, name));
    let is_it = |file: &Executable| match id {
        [] => file.path.file_name().is_some_and(|own| own == name),
        _ => file.build_id().is_some_and(|own| own.starts_with(id)),
    };
    if files.iter().any(is_it) {
        return Some(Standing::Matches);
    }
    namesakes.next().map(|file| Standing::Rebuilt(file.path.clone()))
}

/// An update may change the version at the end of a library's name.
fn is_called(path: &Path, name: &str) -> bool {
    let stem = |name: &str| name.split_inclusive(".so").next().map(String::from);
    path.file_name().is_some_and(|own| stem(&own.to_string_lossy()) == stem(name))
}
