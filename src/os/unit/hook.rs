//! The command lines by which systemd calls tickwarden.
//!
//! systemd writes a transient unit to a file and reads that back at a `daemon-reload`, and some versions then mangle
//! `$`, `;` and quotes. So a command line has plain characters only. The program is reached through a link, which
//! also lets `install` point the units that run at a binary that has moved.

use std::path::{Path, PathBuf};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;

use super::manager::{ManagerError, runtime_folder};
use crate::foreign;
use crate::model::mark::state_key;
use crate::model::time::Span;
use crate::model::timer::{Level, Timer};
use crate::os::host;

/// The hidden subcommand that systemd runs after the main process has ended.
pub const ENDED: &str = "__ended";
/// The hidden subcommand that systemd runs when it stops a service's unit itself.
pub const STOP: &str = "__stop";
/// The hidden subcommand that stops all services at a shutdown.
pub const SHUTDOWN: &str = "__shutdown";
/// A last argument of `ENDED`: the unit has limits that would hold for a wake-up in its hook too.
pub const CONFINED: &str = "confined";
const ENCODED: &str = "base64:";

fn plain(path: &Path) -> Option<String> {
    let is_plain = |it: char| it.is_ascii_alphanumeric() || "/._-+,=".contains(it);
    path.to_str().filter(|path| path.chars().all(is_plain)).map(String::from)
}

fn argument(path: &Path) -> String {
    let encoded =
        || format!("{ENCODED}{}", BASE64_URL_SAFE_NO_PAD.encode(path.as_os_str().as_encoded_bytes()));
    plain(path).unwrap_or_else(encoded)
}

/// The path that an argument stands for.
pub fn path_in(argument: &str) -> PathBuf {
    let decode = |encoded| String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()?).ok();
    // A unit of format 1 has the path as it is, and a `daemon-reload` adds these backslashes.
    let mended = || {
        let mended = argument.replace(r"\$\$", "$").replace(r"\;", ";");
        (mended != argument && foreign::is_gone(argument.as_ref())).then_some(mended)
    };
    argument.strip_prefix(ENCODED).and_then(decode).or_else(mended).unwrap_or(argument.into()).into()
}

/// It is among the manager's own files, which last as long as it does.
pub(super) fn project_folder(level: Level, state_dir: &Path) -> PathBuf {
    runtime_folder(level).join("tickwarden").join(state_key(state_dir))
}

fn link(level: Level, state_dir: &Path, purpose: &str, program: &Path) -> Option<String> {
    let folder = project_folder(level, state_dir).join(purpose);
    let link = folder.join("tickwarden");
    if !link.read_link().is_ok_and(|target| target == program) {
        let new = folder.join(format!("{}-{:?}", std::process::id(), std::thread::current().id()));
        // The manager makes the runtime folder, with the right owner and mode.
        runtime_folder(level).join("systemd/private").exists().then_some(())?;
        std::fs::create_dir_all(&folder).ok()?;
        std::os::unix::fs::symlink(program, &new).and_then(|()| std::fs::rename(&new, &link)).ok()?;
    }
    plain(&link)
}

fn unusable(program: &Path) -> ManagerError {
    ManagerError::Unreachable(format!("no link to {} can be made in its runtime folder", program.display()))
}

/// The installed binary with a hidden subcommand, the config, the state directory and `more`.
pub(super) fn command(timer: &Timer, subcommand: &str, more: &[String]) -> Result<Vec<String>, ManagerError> {
    let program =
        link(timer.level, &timer.state_dir, "installed", &timer.binary).or_else(|| plain(&timer.binary));
    let program = program.ok_or_else(|| unusable(&timer.binary))?;
    Ok([&[program, subcommand.into(), argument(&timer.config), argument(&timer.state_dir)], more].concat())
}

/// This very binary, which need not be the installed one.
pub(super) fn this_program(timer: &Timer) -> Result<String, ManagerError> {
    plain(&host::own_program()).map_or_else(|| link_to_this_program(timer.level, &timer.state_dir), Ok)
}

/// It leads to whichever binary has last asked for it.
pub(super) fn link_to_this_program(level: Level, state_dir: &Path) -> Result<String, ManagerError> {
    let program = host::own_program();
    link(level, state_dir, "launcher", &program).ok_or_else(|| unusable(&program))
}

/// In a hook: has systemd wait so long from now, if that is longer than the unit's own limit. See sd_notify(3).
pub fn ask_for_time(span: Span) {
    let (Some(socket), Ok(sender)) =
        (host::variable("NOTIFY_SOCKET"), std::os::unix::net::UnixDatagram::unbound())
    else {
        return;
    };
    let micros = (span + super::HOOK_MARGIN).as_millis().saturating_mul(1000);
    let _ = sender.set_write_timeout(Some(super::HOOK_MARGIN.into()));
    let _ = sender.send_to(format!("EXTEND_TIMEOUT_USEC={micros}").as_bytes(), socket);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_path_becomes_a_plain_argument_and_is_read_back() {
        assert_eq!(argument("/srv/app-1/tickwarden.toml".as_ref()), "/srv/app-1/tickwarden.toml");
        for path in ["/a/cost$", "/a; b", "/%i/'\"\\", "/Größe"].map(Path::new) {
            assert!(plain(argument(path).replace(':', "").as_ref()).is_some());
            assert_eq!(path_in(&argument(path)), path);
            // The units of format 1 have their paths as they are.
            assert_eq!(path_in(path.to_str().unwrap()), path);
        }
    }
}
