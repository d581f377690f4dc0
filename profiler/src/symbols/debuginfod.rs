//! A debuginfod client. It asks only the servers that the user names, and shares its cache with elfutils' client.

use anyhow::{Context, Result, ensure};
use std::{
    cell::OnceCell,
    env, fs, io,
    path::{Path, PathBuf},
    time::Duration,
};

/// How long a server may stay silent, unless `DEBUGINFOD_TIMEOUT` says otherwise.
const TIMEOUT_SECONDS: u32 = 10;
/// How long a download may take, unless `DEBUGINFOD_MAXTIME` says otherwise.
const MAXTIME_SECONDS: u32 = 300;
const MAX_FILE_BYTES: u64 = 8 << 30;

pub struct Debuginfod {
    servers: Vec<Server>,
    cache: PathBuf,
    agent: ureq::Agent,
}

struct Server {
    url: String,
    /// A server that has failed is not asked again, so a dead one costs one time-out in all.
    failure: OnceCell<String>,
}

impl Debuginfod {
    pub fn from_environment() -> Option<Self> {
        let urls = env::var("DEBUGINFOD_URLS").ok()?;
        let urls = urls.split_whitespace().filter(|word| !word.starts_with("ima:"));
        let servers = urls.map(|url| Server { url: url.trim_end_matches('/').to_owned(), failure: OnceCell::new() });
        let path = |name| env::var_os(name).filter(|path| !path.is_empty()).map(PathBuf::from);
        let caches = path("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")));
        let cache = path("DEBUGINFOD_CACHE_PATH").or_else(|| Some(caches?.join("debuginfod_client")))?;
        let silence = seconds("DEBUGINFOD_TIMEOUT", TIMEOUT_SECONDS);
        // ring builds in a fraction of the time of ureq's own choice.
        #[expect(deprecated, reason = "it lacks post-quantum key exchange, which debug files can do without")]
        let cryptography = rustls::crypto::ring::default_provider().into();
        let config = ureq::Agent::config_builder()
            .tls_config(ureq::tls::TlsConfig::builder().unversioned_rustls_crypto_provider(cryptography).build())
            .timeout_resolve(silence)
            .timeout_connect(silence)
            .timeout_recv_response(silence)
            .timeout_per_read(silence)
            .timeout_global(seconds("DEBUGINFOD_MAXTIME", MAXTIME_SECONDS));
        Some(Self { servers: servers.collect(), cache, agent: config.build().into() })
    }

    /// The path of the cached debug file. One that `belongs` rejects is never kept.
    pub fn fetch(&self, build_id: &[u8], belongs: impl Fn(&Path) -> bool) -> Option<PathBuf> {
        let id = hex::encode(build_id);
        let path = self.cache.join(&id).join("debuginfo");
        let mut working = self.servers.iter().filter(|server| server.failure.get().is_none());
        let supplies = |server: &Server| {
            let url = format!("{}/buildid/{id}/debuginfo", server.url);
            self.download(&url, &path, &belongs).unwrap_or_else(|error| {
                server.failure.get_or_init(|| format!("{error:#}"));
                false
            })
        };
        (belongs(&path) || working.any(supplies)).then_some(path)
    }

    /// Whether the server has the file.
    fn download(&self, url: &str, path: &Path, belongs: impl Fn(&Path) -> bool) -> Result<bool> {
        let response = match self.agent.get(url).call() {
            Err(ureq::Error::StatusCode(404)) => return Ok(false),
            response => response?,
        };
        let folder = path.parent().unwrap_or(&self.cache);
        let draft = fs::create_dir_all(folder).and_then(|()| tempfile::NamedTempFile::new_in(folder));
        let mut draft = draft.with_context(|| format!("cannot write to {}", folder.display()))?;
        io::copy(&mut response.into_body().into_with_config().limit(MAX_FILE_BYTES).reader(), &mut draft)?;
        ensure!(belongs(draft.path()), "it sent a file with another build id");
        draft.persist(path)?;
        Ok(true)
    }

    pub fn problems(&self) -> impl Iterator<Item = String> {
        self.servers.iter().filter_map(|server| {
            // A URL may hold a password, which must not reach a profile.
            let host = server.url.rsplit('@').next()?;
            let failure = server.failure.get()?;
            Some(format!("gave up on debuginfod at {host} ({failure}); check DEBUGINFOD_URLS and DEBUGINFOD_TIMEOUT"))
        })
    }
}

/// Zero means no limit, as it does for elfutils.
fn seconds(variable: &str, default: u32) -> Option<Duration> {
    let seconds = env::var(variable).ok().and_then(|text| text.parse().ok()).unwrap_or(default);
    (seconds > 0).then(|| Duration::from_secs(seconds.into()))
}
