//! The record of which state directory supervises which config, kept outside all of them.
//!
//! Each entry is written twice. The copy in `/tmp` is for every user and every environment, and says
//! what runs now. The copy among the user's own state survives a reboot.

use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::atomic::{self, Durability};
use super::in_memory::{self, MemoryFolder};
use super::{files_in, private_folder};
use crate::files::file;
use crate::foreign;
use crate::model::mark::{Fingerprint, state_key};
use crate::model::process::{BootId, ProcessId};
use crate::model::size::Size;
use crate::model::time::Span;
use crate::os::config_path::{ConfigPath, Inode};
use crate::os::{clock, host, table};

const SHARED: &str = "/tmp";
const PREFIX: &str = "tickwarden-configs-";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Supervisor {
    pub state_dir: PathBuf,
    pub chosen_by: ChosenBy,
    pub config: ConfigPath,
    /// Paths that the config and the state directory had before, oldest first.
    pub former_paths: Vec<PathBuf>,
    pub folder: Option<Inode>,
    pub file: Option<Inode>,
    pub text: Fingerprint,
    /// Some service is meant to run, whether or not it does just now.
    pub is_in_use: bool,
    pub activity: Option<Activity>,
    #[serde(skip)]
    pub uid: u32,
    /// When a command last used it.
    #[serde(skip)]
    pub used: Option<SystemTime>,
}

/// What led to the state directory.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChosenBy {
    Default,
    /// The value of `state_dir`, as written.
    Key(Fingerprint),
    Flag,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Activity {
    pub boot: BootId,
    /// The main processes of the first few services.
    pub leaders: Vec<ProcessId>,
    /// After this long without a command, ticks have stopped.
    pub patience: Span,
}

impl Supervisor {
    pub fn has_processes(&self) -> bool {
        self.activity.iter().flat_map(|it| &it.leaders).any(|&leader| table::is_alive(leader))
    }

    /// Whether it runs services, or is about to start them again.
    pub fn is_live(&self) -> bool {
        let is_ticking = |activity: &Activity| {
            let idle = self.used.map(|used| used.elapsed().unwrap_or_default());
            activity.boot == clock::boot() && idle.is_some_and(|idle| Span::from(idle) <= activity.patience)
        };
        (self.is_in_use && self.activity.as_ref().is_some_and(is_ticking)) || self.has_processes()
    }
}

fn file_name(state_dir: &Path) -> String {
    format!("{}.json", state_key(state_dir))
}

/// Where the caller's default state directories are.
pub fn default_root() -> PathBuf {
    host::xdg("XDG_STATE_HOME", ".local/state").join("tickwarden")
}

/// `None` if the home does not answer.
fn lasting_folder() -> Option<PathBuf> {
    Some(default_root().join(".configs")).filter(|folder| foreign::check(folder).is_ok())
}

fn shared_folder(uid: u32) -> PathBuf {
    Path::new(SHARED).join(format!("{PREFIX}{uid}"))
}

/// Anybody can make a folder in `/tmp`, under any name.
fn is_owned_by(folder: &Path, uid: u32) -> bool {
    folder.symlink_metadata().is_ok_and(|it| it.is_dir() && it.uid() == uid && it.mode() & 0o022 == 0)
}

fn entries(folder: &Path, uid: u32) -> impl Iterator<Item = Supervisor> + use<> {
    let read = move |path: PathBuf| {
        let (bytes, metadata) = file::read_own(&path, Size::kib(64)).ok()?;
        let entry: Supervisor = serde_json::from_slice(&bytes).ok()?;
        let in_memory =
            MemoryFolder::of(&entry.state_dir, uid).path().and_then(|it| it.metadata().ok()?.modified().ok());
        let entry = Supervisor { uid, used: metadata.modified().ok().max(in_memory), ..entry };
        path.ends_with(file_name(&entry.state_dir)).then_some(entry)
    };
    is_owned_by(folder, uid).then(|| files_in(folder)).into_iter().flatten().take(10_000).filter_map(read)
}

/// The caller's.
pub fn own() -> Vec<Supervisor> {
    let mut all: Vec<_> = entries(&shared_folder(host::uid()), host::uid()).collect();
    for entry in lasting_folder().into_iter().flat_map(|folder| entries(&folder, host::uid())) {
        if all.iter().all(|known| known.state_dir != entry.state_dir) {
            all.push(entry);
        }
    }
    all
}

/// Other users'. They are only ever a reason to refuse, since nothing vouches for them.
pub fn of_other_users() -> Vec<Supervisor> {
    let uid_of = |folder: &Path| folder.file_name()?.to_str()?.strip_prefix(PREFIX)?.parse::<u32>().ok();
    let uids =
        files_in(SHARED.as_ref()).filter_map(|folder| uid_of(&folder)).filter(|&uid| uid != host::uid());
    uids.flat_map(|uid| entries(&shared_folder(uid), uid)).collect()
}

/// Supervision does not depend on it, so a failure is passed over.
pub fn save(entry: &Supervisor) {
    let (shared, name) = (shared_folder(host::uid()), file_name(&entry.state_dir));
    if DirBuilder::new().mode(0o755).create(&shared).is_ok() {
        let _ = fs::set_permissions(&shared, fs::Permissions::from_mode(0o755));
    }
    if is_owned_by(&shared, host::uid()) {
        if !shared.join(&name).exists() {
            forget_the_gone();
        }
        if !write(&shared.join(&name), entry, Durability::Lossy) {
            // `/tmp` may be on the disk, so the date of the folder in memory says "in use" in between.
            let touch =
                |path: &Path| File::open(path).and_then(|it| it.set_modified(SystemTime::now())).is_ok();
            let is_noted = MemoryFolder::of(&entry.state_dir, host::uid()).path().is_some_and(touch);
            if !(is_noted && in_memory::is_recent(&shared.join(&name))) {
                touch(&shared.join(&name));
            }
        }
    }
    let Some(lasting) = lasting_folder() else { return };
    // Under `sudo`, the home may be somebody else's.
    let is_own_home =
        || lasting.ancestors().find_map(|it| it.metadata().ok()).is_some_and(|it| it.uid() == host::uid());
    if entry.chosen_by != ChosenBy::Flag && is_own_home() && private_folder(&lasting).is_ok() {
        write(&lasting.join(name), &Supervisor { activity: None, ..entry.clone() }, Durability::Synced);
    }
}

/// Whether the file was changed.
fn write(path: &Path, entry: &Supervisor, durability: Durability) -> bool {
    let is_news = |bytes: &Vec<u8>| !fs::read(path).is_ok_and(|old| old == *bytes);
    let bytes = serde_json::to_vec(entry).ok().filter(is_news);
    bytes.is_some_and(|bytes| atomic::write(path, &bytes, atomic::PUBLIC, durability).is_ok())
}

pub fn forget(state_dir: &Path) {
    let _ = MemoryFolder::of(state_dir, host::uid()).path().map(fs::remove_dir_all);
    for folder in lasting_folder()
        .into_iter()
        .chain([shared_folder(host::uid())])
        .filter(|it| is_owned_by(it, host::uid()))
    {
        let _ = fs::remove_file(folder.join(file_name(state_dir)));
    }
}

fn forget_the_gone() {
    for entry in own().iter().filter(|it| foreign::is_gone(&it.state_dir) && !it.is_live()) {
        forget(&entry.state_dir);
    }
}
