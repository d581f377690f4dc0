//! Whose fault it is when a command fails under the configs.

use crate::trial::{self, Allocator, Entry, Trial};
use anyhow::{Result, bail};

/// A failure that comes only now and then needs a few chances.
const ROUNDS: usize = 3;
const DEBUG: &str = "`debug: true` in a config finds most such bugs";

/// Fails if the process that does the work ran without the entry's allocator.
pub fn ensure_reached(entry: &Entry) -> Result<()> {
    let Some(program) = &entry.details.unreached else { return Ok(()) };
    bail!(
        "the work is done by {}, where the preload does not take effect: it is static or set-uid, has an allocator built \
         in, or is started with a cleared environment. No config is written; if a wrapper starts it, name it directly",
        crate::host::text::path(program)
    )
}

/// Runs the command on the untuned runtime and on a peer, and says what that shows.
pub fn diagnose(trial: &mut Trial) -> Result<String> {
    let peer = trial::installed_peers().into_iter().next();
    let also = peer.as_ref().map_or(String::new(), |it| format!(" and {}", it.name));
    trial.progress.say(&format!("trying the untuned runtime{also}"));
    trial.progress.later = 0;
    trial.restart([Allocator::runtime()].into_iter().chain(peer))?;
    trial.run(ROUNDS)?;
    let mut outcomes = trial.entries()[1..].iter().map(|entry| (&*entry.allocator.name, entry.disqualified.as_deref()));
    Ok(explain(outcomes.next().and_then(|(_, failure)| failure), outcomes.next()))
}

/// Each failure is the rest of a sentence about the command.
fn explain(untuned: Option<&str>, peer: Option<(&str, Option<&str>)>) -> String {
    let seen = |name: &str, failure: Option<&str>| format!("on {name} it {}", failure.unwrap_or("works"));
    let meaning = match (untuned.is_some(), peer.map(|(_, failure)| failure.is_some())) {
        (_, Some(true)) => {
            format!("So the program depends on glibc's allocator, perhaps through a memory bug; {DEBUG}")
        }
        (false, _) => "So the configs are the likely cause; use the runtime without one, and please report this".into(),
        (true, Some(false)) => {
            "So heapfit's runtime is the likely cause; do not preload it for this program, and please report this"
                .into()
        }
        (true, None) => format!(
            "No other allocator is installed to tell a fault of heapfit's from a memory bug in the program; install \
             jemalloc and try again. {DEBUG}"
        ),
    };
    let peer = peer.map_or(String::new(), |(name, failure)| format!(", and {}", seen(name, failure)));
    format!("Also tried: {}{peer}. {meaning}", seen("the untuned runtime", untuned))
}
