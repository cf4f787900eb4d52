//! `log_file`: `NAME.log` is then a link to the user's file. `NAME.log.1` stays in the state directory, so no file of
//! logrotate's or of another supervisor's is overwritten.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{Log, Writers};
use crate::files::file;
use crate::foreign;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::os::{host, spawn};
use crate::store::atomic::{self, Durability};
use crate::store::{Store, private_folder};

const COPY_ENDING: &str = "before-tickwarden";

/// The proof that a file may be cut: all that was in it before has been copied.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct TakenOver {
    pub path: PathBuf,
    inode: u64,
    /// A new file may get the number of a deleted one.
    created: Option<std::time::SystemTime>,
}

impl TakenOver {
    pub fn read(record: &Path) -> Option<TakenOver> {
        serde_json::from_slice(&file::read_own(record, Size::kib(16)).ok()?.0).ok()
    }

    fn of(path: &Path) -> io::Result<TakenOver> {
        let file = fs::metadata(path)?;
        Ok(TakenOver { path: path.to_owned(), inode: file.ino(), created: file.created().ok() })
    }
}

impl Store {
    /// Once nothing writes to it, a file that the config names no more is the user's alone, and is not cut.
    pub fn leave_former_log(&self, service: &Name, wanted: Option<&Path>) {
        if foreign::check(&self.dir.join("logs")).is_err() {
            return;
        }
        let log = self.unchecked_log(service);
        if log.users_file.is_some_and(|it| Some(it.path.as_path()) != wanted) {
            let _ =
                fs::remove_file(self.log_file(service)).and_then(|()| fs::remove_file(&log.takeover_record));
        }
    }

    /// Before a start: has the log go to `wanted`, or else to the state directory, as it also does after an error.
    /// Returns where the lines are that the file had before, if it had any.
    pub fn direct_log(
        &self,
        service: &Name,
        wanted: Option<&Path>,
        cap: Size,
    ) -> Result<Option<PathBuf>, String> {
        self.leave_former_log(service, wanted);
        let Some(wanted) = wanted else { return Ok(None) };
        foreign::check(&self.dir.join("logs")).map_err(|error| error.to_string())?;
        let (link, log) = (self.log_file(service), self.unchecked_log(service));
        let is_linked = fs::read_link(&link).is_ok_and(|it| it == wanted);
        let redirect = || {
            foreign::check(wanted)?;
            wanted.parent().map_or(Ok(()), fs::create_dir_all)?;
            if !is_linked {
                log.set_aside(cap, Writers::None);
            }
            let copy = log.take_over(wanted, Some(cap))?;
            if !is_linked {
                let _ = fs::remove_file(&link);
                std::os::unix::fs::symlink(wanted, &link)?;
            }
            io::Result::Ok(copy)
        };
        redirect().map_err(|error| {
            self.leave_former_log(service, None);
            format!("cannot use {}: {error}; {} takes its place", wanted.display(), link.display())
        })
    }
}

impl Log {
    /// Copies a file that is not known to be ours alone. With `largest_copy`, nothing writes to it yet, and a larger
    /// one is renamed: its copy could take minutes, and it would be cut at the next tick.
    pub(super) fn take_over(&self, path: &Path, largest_copy: Option<Size>) -> io::Result<Option<PathBuf>> {
        // The service's user could otherwise have root write to any file.
        if path.symlink_metadata().is_ok_and(|it| it.is_symlink() && ![0, host::uid()].contains(&it.uid())) {
            return Err(io::Error::other("it is another user's link"));
        }
        let old = spawn::open_log(path)?.metadata()?;
        if self.users_file == Some(TakenOver::of(path)?) {
            return Ok(None);
        }
        let copy = (old.is_file() && old.len() > 0).then(|| free_name(path));
        if let Some(copy) = &copy {
            let create = |path: &Path| {
                let file =
                    File::options().write(true).create_new(true).mode(old.mode() & 0o777).open(path)?;
                let _ = std::os::unix::fs::fchown(&file, Some(old.uid()), Some(old.gid()));
                io::Result::Ok(file)
            };
            if largest_copy.is_some_and(|cap| old.len() > cap.0) && !path.is_symlink() {
                fs::rename(path, copy)?;
                create(path)?;
            } else {
                let mut target = create(copy)?;
                let copied = io::copy(&mut File::open(path)?, &mut target).and_then(|_| target.sync_all());
                copied.inspect_err(|_| _ = fs::remove_file(copy))?;
            }
            File::open(path.parent().unwrap_or(Path::new("/")))?.sync_all()?;
        }
        self.takeover_record.parent().map(private_folder).transpose().map_err(io::Error::other)?;
        let record = serde_json::to_vec(&TakenOver::of(path)?)?;
        atomic::write(&self.takeover_record, &record, atomic::PRIVATE, Durability::Synced)?;
        Ok(copy)
    }
}

fn free_name(path: &Path) -> PathBuf {
    let numbered = (2..).map(|number: u64| path.with_added_extension(format!("{COPY_ENDING}-{number}")));
    let first = path.with_added_extension(COPY_ENDING);
    [first.clone()].into_iter().chain(numbered).find(|it| it.symlink_metadata().is_err()).unwrap_or(first)
}
