//! Recording a supervised run, which has a time limit and may be a server's under its load.

use super::{
    Allocator, Job, Kind, Service,
    supervisor::{Order, Run},
};
use crate::{
    capture::{
        self, Backend, Options, Target,
        event::{ProcessId, Sink},
        launch::Launch,
        preload,
        signals::Signals,
    },
    host::switches::Switch,
};
use anyhow::{Error, Result, anyhow, bail};
use std::{
    io::{ErrorKind, Read, Write},
    os::unix::net::UnixListener,
    thread,
    time::Duration,
};

/// One run to record.
pub(crate) struct Take<'a> {
    pub job: &'a mut Job,
    pub service: Option<Service>,
    pub timeout: Option<Duration>,
    pub user: Option<String>,
    pub switches: Vec<Switch>,
}

impl Take<'_> {
    /// Records a server with the first of the back ends that can work, and gives what its load printed. A failure of
    /// the server or the load comes beside the back end, since what was recorded until then may be worth keeping.
    pub fn of_server(
        self,
        options: &Options,
        signals: &Signals,
        sink: &mut dyn Sink,
        announce: impl FnOnce(Backend, &[(Backend, Error)]),
    ) -> Result<(Backend, Result<String>)> {
        let (backend, run) = self.run(options, Some(signals), sink, announce)?;
        let printed = run.and_then(|run| match run.trouble {
            Some(trouble) => Err(anyhow!("the command {trouble}; {}", trouble.remedy)),
            None => Ok(run.text),
        });
        Ok((backend, printed))
    }

    /// The preloaded recorder is there from the start. The probing back ends attach to a server once it is ready, and
    /// need `signals`.
    pub(super) fn run(
        self,
        options: &Options,
        signals: Option<&Signals>,
        sink: &mut dyn Sink,
        announce: impl FnOnce(Backend, &[(Backend, Error)]),
    ) -> Result<(Backend, Result<Run>)> {
        let mut order =
            Order { service: self.service, user: self.user, ..Order::new(Allocator::system(), self.timeout) };
        let settings = self.switches.into_iter().map(Switch::setting);
        order.allocator.environment.extend(settings.map(|(variable, value)| (variable.into(), value.into())));
        let launch = Launch { words: self.job.command.clone(), ..Launch::default() };
        let mut run = move |order: Order| {
            let run = self.job.run(&order, |supervisor| signals.iter().for_each(|it| it.forward_to(supervisor)));
            signals.iter().for_each(|signals| signals.stop_forwarding());
            run
        };

        let probing: Vec<Backend> = options.backends.iter().copied().filter(|&it| it != Backend::Preload).collect();
        let mut refusals = Vec::new();
        if options.backends.contains(&Backend::Preload) {
            match preload::check(&launch, options.budget) {
                // Without `signals` there is no other way, and the command's children may still be reached.
                Err(error) if signals.is_some() => refusals.push((Backend::Preload, error)),
                _ => {
                    announce(Backend::Preload, &[]);
                    let run = preload::record_during(options.sample_bytes, sink, |library, variables| {
                        order.allocator.kind = Kind::Library(library);
                        order.allocator.environment.extend(variables);
                        run(order)
                    });
                    return Ok((Backend::Preload, run?));
                }
            }
        }
        let Some(signals) = signals.filter(|_| !probing.is_empty()) else {
            bail!(
                refusals
                    .pop()
                    .map_or("no back end was named".into(), |(_, it)| format!("preload cannot record: {it:#}"))
            );
        };

        let folder = tempfile::tempdir()?;
        let listener = UnixListener::bind(order.rendezvous.insert(folder.path().join("rendezvous")))?;
        listener.set_nonblocking(true)?;
        thread::scope(|scope| {
            let running = scope.spawn(|| run(order));
            let finish = |running: thread::ScopedJoinHandle<Result<Run>>| running.join().expect("a run does not panic");
            let mut supervisor = loop {
                match listener.accept() {
                    Ok((supervisor, _)) => break supervisor,
                    Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error.into()),
                    Err(_) if running.is_finished() => return Ok((probing[0], finish(running))),
                    Err(_) => thread::sleep(Duration::from_millis(5)),
                }
            };
            let mut pid = [0; 4];
            supervisor.read_exact(&mut pid)?;
            let target = Target::Attach { process: ProcessId(u32::from_ne_bytes(pid)), duration: None };
            let options = Options { backends: probing, ..options.clone() };
            let outcome = capture::record(&target, &options, signals, sink, move |backend, _| {
                announce(backend, &refusals);
                _ = supervisor.write_all(&[0]);
            });
            let run = finish(running);
            Ok((outcome?.backend, run))
        })
    }
}
