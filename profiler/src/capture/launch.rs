//! Starting the user's command as their shell would have.

use crate::host::{sigpipe, text::printable};
use anyhow::{Context, Result, ensure};
use nix::unistd::{self, AccessFlags, Gid, Uid};
use std::{
    ffi::{CString, OsString},
    fmt,
    fs::File,
    io,
    os::unix::process::{CommandExt, ExitStatusExt},
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
};

/// A command to record. By default it has heapfit's own streams, environment and user.
#[derive(Debug, Default)]
pub struct Launch {
    /// The program and its arguments.
    pub words: Vec<OsString>,
    pub user: Option<User>,
    pub stdin: Option<File>,
    /// Sends standard output and standard error to `/dev/null`.
    pub discard_output: bool,
}

impl Launch {
    /// The command with its streams and user set. A back end adds what it needs, and hands it to `spawn`.
    pub(crate) fn command(&self) -> Result<Command> {
        let (program, arguments) = self.words.split_first().context("name a command to record, after `--`")?;
        let mut command = Command::new(program);
        command.args(arguments);
        sigpipe::inherit_in(&mut command);
        if let Some(stdin) = &self.stdin {
            command.stdin(stdin.try_clone()?);
        }
        if self.discard_output {
            command.stdout(Stdio::null()).stderr(Stdio::null());
        }
        if let Some(user) = &self.user {
            user.assume_in(&mut command);
        }
        Ok(command)
    }

    /// The file that the command names, looked up in `PATH`.
    pub(crate) fn executable(&self) -> Result<PathBuf, CannotStart> {
        let program = self.words.first().cloned().unwrap_or_default();
        let candidates: Vec<PathBuf> = if program.as_encoded_bytes().contains(&b'/') {
            vec![program.clone().into()]
        } else {
            let path = std::env::var_os("PATH").unwrap_or_else(|| "/bin:/usr/bin".into());
            std::env::split_paths(&path).map(|folder| folder.join(&program)).collect()
        };
        let runs = |file: &&PathBuf| file.is_file() && unistd::access(*file, AccessFlags::X_OK).is_ok();
        candidates.iter().find(runs).cloned().ok_or_else(|| {
            let cause = if candidates.iter().any(|file| file.exists()) { libc::EACCES } else { libc::ENOENT };
            CannotStart { program, cause: io::Error::from_raw_os_error(cause) }
        })
    }
}

pub(crate) fn spawn(command: &mut Command) -> Result<Child, CannotStart> {
    command.spawn().map_err(|cause| CannotStart { program: command.get_program().to_owned(), cause })
}

/// The status as a shell gives it: the exit code, or 128 plus the signal.
pub fn exit_code(status: ExitStatus) -> u8 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
}

#[derive(Debug)]
pub struct CannotStart {
    pub(crate) program: OsString,
    pub(crate) cause: io::Error,
}

impl CannotStart {
    /// As in a shell: 127 for a command that is not there, and 126 for one that cannot run.
    pub fn exit_code(&self) -> u8 {
        if self.cause.kind() == io::ErrorKind::NotFound { 127 } else { 126 }
    }
}

impl fmt::Display for CannotStart {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let remedy = if self.exit_code() == 127 { "check its name and PATH" } else { "check that it may be executed" };
        write!(out, "cannot start {}: {}; {remedy}", printable(&self.program.to_string_lossy()), self.cause)
    }
}

impl std::error::Error for CannotStart {}

/// Someone else to run a command as.
#[derive(Clone, Debug)]
pub struct User {
    pub(crate) uid: Uid,
    pub(crate) gid: Gid,
    groups: Vec<Gid>,
    name: String,
    home: PathBuf,
}

impl User {
    /// Looks up a name or a number. A number that has no account gets the group of the same number.
    pub fn find(name: &str) -> Result<Self> {
        let number = name.parse().ok().map(Uid::from_raw);
        let account = number.map_or_else(|| unistd::User::from_name(name), unistd::User::from_uid)?;
        let user = match account {
            Some(unistd::User { name, uid, gid, dir, .. }) => {
                Self { uid, gid, groups: unistd::getgrouplist(&CString::new(&*name)?, gid)?, name, home: dir }
            }
            None => {
                let uid =
                    number.with_context(|| format!("no user is named {}; see `getent passwd`", printable(name)))?;
                let gid = Gid::from_raw(uid.as_raw());
                Self { uid, gid, groups: vec![gid], name: name.to_owned(), home: Path::new("/").to_owned() }
            }
        };
        let me = Uid::effective();
        ensure!(me.is_root() || me == user.uid, "only root can run a command as {}; use sudo", printable(name));
        Ok(user)
    }

    pub(crate) fn assume_in(&self, command: &mut Command) {
        if self.uid == Uid::effective() {
            return;
        }
        command.env("HOME", &self.home).env("USER", &self.name).env("LOGNAME", &self.name);
        let (uid, gid, groups) = (self.uid, self.gid, self.groups.clone());
        let assume = move || {
            unistd::setgroups(&groups)?;
            unistd::setgid(gid)?;
            Ok(unistd::setuid(uid)?)
        };
        // SAFETY: the closure makes three system calls, and neither allocates nor locks.
        unsafe { command.pre_exec(assume) };
    }
}
