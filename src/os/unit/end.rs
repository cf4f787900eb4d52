//! The record of how a service has ended.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::oom;
use crate::files::file;
use crate::model::process::{Exit, Pid, Signal};
use crate::model::size::Size;
use crate::os::{host, table};

/// The status of a launcher that has found nobody to give it an order, as after `systemctl restart`.
pub const NO_ORDER: i32 = 199;
/// systemd's own status for a program that it cannot run.
pub const CANNOT_EXECUTE: i32 = 203;
/// Longer than any record.
const ROOM: usize = 64;

/// Who will write a record. Its value is the byte with which the file is filled until then.
#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Writer {
    Hook = b' ',
    Recorder = b'\n',
}

/// Makes a blank record, which says that the real one will come, and holds room for it on a disk that may be full then.
pub fn expect_record(exit_file: &Path, writer: Writer) {
    let file = File::options().write(true).create(true).truncate(true).mode(0o600).open(exit_file);
    let _ = file.and_then(|mut file| file.write_all(&[writer as u8; ROOM]));
}

fn content(exit_file: &Path) -> Option<Vec<u8>> {
    Some(file::read_own(exit_file, Size::kib(64)).ok()?.0)
}

pub fn read(exit_file: &Path) -> Option<Exit> {
    serde_json::from_slice(&content(exit_file)?).ok()
}

pub fn awaits_record(exit_file: &Path) -> bool {
    content(exit_file).is_some_and(|record| record.trim_ascii().is_empty())
}

/// Returns false if the file is gone, or has a record. A reader takes a half-written one for none.
pub fn record(exit_file: &Path, exit: &Exit) -> io::Result<bool> {
    if !awaits_record(exit_file) {
        return Ok(false);
    }
    File::options().write(true).open(exit_file)?.write_all_at(&serde_json::to_vec(exit)?, 0)?;
    Ok(true)
}

fn oom_kills_file(exit_file: &Path) -> PathBuf {
    exit_file.with_extension("oom-kills")
}

/// How many processes other than the main one the kernel had killed for lack of memory by the unit's end.
pub fn childrens_oom_kills(exit_file: &Path) -> Option<u64> {
    serde_json::from_slice(&content(&oom_kills_file(exit_file))?).ok()
}

/// What ticks have seen of an instance.
pub struct LastSeen {
    pub main: Option<Pid>,
    /// The kills for lack of memory that it has outlived.
    pub oom_kills: u64,
}

/// In the hook. Returns whether a wake-up should follow: not if the instance is forgotten, or systemd has stopped it for
/// good.
pub fn record_for_systemd(exit_file: &Path, last_seen: impl FnOnce() -> LastSeen) -> bool {
    // This unit has come too late, and the instance was started directly.
    if content(exit_file).is_some_and(|record| record.first() == Some(&(Writer::Recorder as u8))) {
        return false;
    }
    let variable = |name| host::variable(name).unwrap_or_default();
    // The hook runs in the service's cgroup. With `OOMPolicy=continue`, systemd itself tells only of systemd-oomd.
    let oom_kills = oom::count(table::own_pid()).unwrap_or(0);
    let has_lacked_memory = |exit: &Exit| {
        let is_behind_a_shell = matches!(exit, Exit::Code(_));
        let may_be_victim = |seen: LastSeen| {
            oom_kills > seen.oom_kills && (is_behind_a_shell || !seen.main.is_some_and(oom::has_spared))
        };
        variable("SERVICE_RESULT") == "oom-kill" || (oom_kills > 0 && may_be_victim(last_seen()))
    };
    let exit = exit_of(&variable("EXIT_CODE"), &variable("EXIT_STATUS"), has_lacked_memory);
    let of_children = oom_kills.saturating_sub((exit == Exit::OutOfMemory).into());
    if of_children > 0 {
        // The end itself matters more.
        let _ = std::fs::write(oom_kills_file(exit_file), of_children.to_string());
    }
    let was_restarted = matches!(exit, Exit::Code(NO_ORDER | CANNOT_EXECUTE));
    // A record that cannot be written is no reason to stay down.
    !matches!(record(exit_file, &exit), Ok(false)) || was_restarted
}

/// From the variables that systemd.exec(5) describes.
fn exit_of(code: &str, status: &str, has_lacked_memory: impl FnOnce(&Exit) -> bool) -> Exit {
    const KILLED_UNDER_A_SHELL: Exit = Exit::Code(128 + libc::SIGKILL);
    let signal_number = || status.parse::<Signal>().map(|signal| signal.0 as i32).ok();
    let exit = match code {
        "exited" => status.parse().ok().map(Exit::Code),
        "killed" | "dumped" => signal_number().map(Exit::Signal),
        _ => None,
    };
    let exit = exit.unwrap_or(Exit::Unknown);
    if matches!(exit, Exit::Signal(libc::SIGKILL) | KILLED_UNDER_A_SHELL) && has_lacked_memory(&exit) {
        return Exit::OutOfMemory;
    }
    exit
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_end_is_named_from_systemds_variables_and_the_cgroup() {
        assert_eq!(exit_of("exited", "3", |_| true), Exit::Code(3));
        assert_eq!(exit_of("dumped", "SEGV", |_| true), Exit::Signal(libc::SIGSEGV));
        assert_eq!(exit_of("killed", "KILL", |_| false), Exit::Signal(libc::SIGKILL));
        assert_eq!(exit_of("killed", "KILL", |_| true), Exit::OutOfMemory);
        assert_eq!(exit_of("exited", "137", |_| true), Exit::OutOfMemory);
        assert_eq!(exit_of("", "", |_| false), Exit::Unknown);
    }
}
