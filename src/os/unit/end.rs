//! The record of how a service has ended.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use super::cgroup;
use crate::config::file;
use crate::model::process::{Exit, Signal};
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

/// In the hook. Returns whether a wake-up should follow: not if the instance is forgotten, or systemd has stopped it for
/// good. `outlived` are the kills for lack of memory that the main process is known to have outlived.
pub fn record_for_systemd(exit_file: &Path, outlived: impl FnOnce() -> u64) -> bool {
    // This unit has come too late, and the instance was started directly.
    if content(exit_file).is_some_and(|record| record.first() == Some(&(Writer::Recorder as u8))) {
        return false;
    }
    let variable = |name| host::variable(name).unwrap_or_default();
    // The hook runs in the service's cgroup. With `OOMPolicy=continue`, systemd itself tells only of systemd-oomd.
    let has_lacked_memory =
        || variable("SERVICE_RESULT") == "oom-kill" || cgroup::oom_kills(table::own_pid()) > Some(outlived());
    let exit = exit_of(&variable("EXIT_CODE"), &variable("EXIT_STATUS"), has_lacked_memory);
    let was_restarted = matches!(exit, Exit::Code(NO_ORDER | CANNOT_EXECUTE));
    // A record that cannot be written is no reason to stay down.
    !matches!(record(exit_file, &exit), Ok(false)) || was_restarted
}

/// From the variables that systemd.exec(5) describes.
fn exit_of(code: &str, status: &str, has_lacked_memory: impl FnOnce() -> bool) -> Exit {
    const KILLED_UNDER_A_SHELL: Exit = Exit::Code(128 + libc::SIGKILL);
    let signal_number = || status.parse::<Signal>().map(|signal| signal.0 as i32).ok();
    let exit = match code {
        "exited" => status.parse().ok().map(Exit::Code),
        "killed" | "dumped" => signal_number().map(Exit::Signal),
        _ => None,
    };
    if matches!(exit, Some(Exit::Signal(libc::SIGKILL) | KILLED_UNDER_A_SHELL)) && has_lacked_memory() {
        return Exit::OutOfMemory;
    }
    exit.unwrap_or(Exit::Unknown)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_end_is_named_from_systemds_variables_and_the_cgroup() {
        assert_eq!(exit_of("exited", "3", || true), Exit::Code(3));
        assert_eq!(exit_of("dumped", "SEGV", || true), Exit::Signal(libc::SIGSEGV));
        assert_eq!(exit_of("killed", "KILL", || false), Exit::Signal(libc::SIGKILL));
        assert_eq!(exit_of("killed", "KILL", || true), Exit::OutOfMemory);
        assert_eq!(exit_of("exited", "137", || true), Exit::OutOfMemory);
        assert_eq!(exit_of("", "", || false), Exit::Unknown);
    }
}
