//! The state directory. Writers hold its lock; readers rely on files being replaced atomically.

pub mod atomic;
pub mod backlog;
pub mod components;
pub mod distress;
pub mod durable;
pub mod folder;
pub mod follow;
mod in_memory;
mod in_place;
pub mod inventory;
pub mod job_logs;
pub mod journal;
pub mod lock;
pub mod logs;
pub mod manifest;
pub mod ownership;
pub mod registry;
mod reserve;
pub mod shared;
pub mod slots;
pub mod snapshots;
pub mod sockets;
mod spare;
pub mod state;
mod telemetry;

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, DirBuilder};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context, Result};
use atomic::Durability;
use in_memory::MemoryFolder;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::config::Config;
use crate::files::file;
use crate::foreign;
use crate::model::command::{Invocation, Output};
use crate::model::job::Unfinished;
use crate::model::mark::{Mark, MarkOwner, Purpose};
use crate::model::process::{Exit, Pid};
use crate::model::size::Size;
use crate::model::state::State;
use crate::model::stop::StopCommand;
use crate::model::surroundings::Pinned;
use crate::model::time::Span;
use crate::model::timer::Timer;
use crate::model::volatile::VolatileState;

const FOLDERS: [&str; 2] = ["logs", "run"];
const VOLATILE: &str = "pulse.json";
const SHUTDOWN: &str = "shutdown.json";
const MAX_FILE_SIZE: Size = Size::mib(64);

#[derive(Clone, Debug)]
pub struct Store {
    dir: PathBuf,
    memory: OnceLock<MemoryFolder>,
}

impl Store {
    pub fn at(dir: &Path) -> Store {
        Store { dir: dir.to_owned(), memory: OnceLock::new() }
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// Makes the folders that are missing, privately.
    pub fn create(&self) -> Result<()> {
        // A folder that the user made for us is ours to close. One with other files in it is not.
        if !self.is_private() && self.dir.is_dir() && files_in(&self.dir).next().is_none() {
            let _ = fs::set_permissions(&self.dir, fs::Permissions::from_mode(0o700));
        }
        private_folder(&self.dir)?;
        self.mark_as_ours();
        self.missing_folders().try_for_each(|folder| private_folder(&folder))
    }

    /// One that is a link to a dead mount is not missing.
    pub fn missing_folders(&self) -> impl Iterator<Item = PathBuf> {
        let is_missing = |folder: &PathBuf| {
            foreign::metadata(folder).map_or_else(|error| !foreign::is_no_answer(&error), |it| !it.is_dir())
        };
        FOLDERS.iter().map(|folder| self.dir.join(folder)).filter(is_missing)
    }

    /// Whether the directory is the caller's, and closed to everybody else.
    pub fn is_private(&self) -> bool {
        fs::metadata(&self.dir)
            .is_ok_and(|dir| dir.uid() == crate::os::host::uid() && dir.mode() & 0o077 == 0)
    }

    /// `None` if no command has locked it yet.
    pub fn owner(&self) -> Option<u32> {
        fs::metadata(self.dir.join("lock")).ok().map(|lock| lock.uid())
    }

    /// The owner, if it is not the caller.
    pub fn foreign_owner(&self) -> Option<u32> {
        self.owner().filter(|&uid| uid != crate::os::host::uid())
    }

    /// `None` until the directory has an owner.
    fn memory(&self) -> Option<&MemoryFolder> {
        let find =
            || self.owner().map(|owner| self.memory.get_or_init(|| MemoryFolder::of(&self.dir, owner)));
        self.memory.get().or_else(find)
    }

    /// It is also asked of other projects' directories. One that does not answer may well have a state.
    pub fn has_state(&self) -> bool {
        foreign::may_exist(&self.state_file())
    }

    /// Removes what killed writers left.
    pub fn sweep_temporaries(&self) {
        for path in self.temporaries() {
            atomic::discard(&path);
        }
    }

    pub fn temporaries(&self) -> impl Iterator<Item = PathBuf> {
        let is_ours = |path: &PathBuf| atomic::target_of(path).is_some_and(ownership::is_our_name);
        files_in(&self.dir).filter(is_ours)
    }

    pub fn volatile(&self) -> VolatileState {
        let on_disk = self.dir.join(VOLATILE);
        let in_memory = self.memory().and_then(|memory| read_json(&memory.copy_of(&on_disk)?));
        in_memory.or_else(|| read_json(&on_disk)).unwrap_or_default()
    }

    pub fn volatile_is_damaged(&self) -> bool {
        let path = self.dir.join(VOLATILE);
        path.exists() && read_json::<VolatileState>(&path).is_none()
    }

    /// It goes to the disk too now and then, so that the next boot knows roughly when this one ended.
    pub fn save_volatile(&self, volatile: &VolatileState) -> Result<()> {
        let (on_disk, bytes) = (self.dir.join(VOLATILE), serde_json::to_vec(volatile)?);
        let copy = self.memory().and_then(|memory| memory.lasting_copy_of(&on_disk));
        let is_kept =
            copy.is_some_and(|it| atomic::write(&it, &bytes, atomic::PRIVATE, Durability::Lossy).is_ok());
        // A disk that is full or read-only must be found out before a service needs it.
        if !(is_kept && in_memory::is_recent(&on_disk) && crate::os::host::has_room_to_write(&self.dir)) {
            self.write(VOLATILE, &bytes, Durability::Lossy)?;
            self.memory().and_then(|memory| memory.renew_copy_of(&on_disk, &bytes));
        }
        Ok(())
    }

    /// When systemd began to shut the services down, as an uptime. It is kept in memory, so a reboot ends it.
    pub fn shutdown_began(&self) -> Option<Span> {
        read_json(&self.memory()?.path()?.join(SHUTDOWN))
    }

    /// A shutdown goes on without this, so a failure is passed over.
    pub fn save_shutdown_began(&self, uptime: Option<Span>) {
        let Some(file) = self.memory().and_then(|it| Some(it.create()?.join(SHUTDOWN))) else { return };
        let _ = match uptime.and_then(|it| serde_json::to_vec(&it).ok()) {
            Some(bytes) => atomic::write(&file, &bytes, atomic::PRIVATE, Durability::Lossy),
            None => fs::remove_file(file),
        };
    }

    pub fn timer(&self) -> Option<Timer> {
        // In a copy of a state directory, the timer on record is the original's.
        let is_own = |timer: &Timer| timer.state_dir == self.dir || !Store::at(&timer.state_dir).has_state();
        read_json(&self.dir.join("timer.json")).filter(is_own)
    }

    pub fn save_timer(&self, timer: Option<&Timer>) -> Result<()> {
        self.write_json("timer.json", &timer, Durability::Synced)
    }

    /// The second timer, which runs the old binary while a new one is being promoted.
    pub fn fallback_timer(&self) -> Option<Timer> {
        read_json(&self.dir.join("fallback-timer.json")).filter(|timer: &Timer| timer.state_dir == self.dir)
    }

    pub fn save_fallback_timer(&self, timer: Option<&Timer>) -> Result<()> {
        match timer {
            Some(timer) => self.write_json("fallback-timer.json", timer, Durability::Synced),
            None => Ok(folder::remove_tree(&self.dir.join("fallback-timer.json"))?),
        }
    }

    /// Gives a config what `install` has pinned.
    pub fn pin(&self, config: &mut Config) {
        (config.pinned, config.pinned_path) = (self.pinned(), self.timer().map(|timer| timer.path));
    }

    pub fn pinned(&self) -> Option<Pinned> {
        read_json(&self.dir.join("pinned.json"))
    }

    /// Fails if one of the files that `install` has written is there and cannot be read, and so passes for absent.
    pub fn check_installation(&self) -> Result<(), String> {
        fn check<T: DeserializeOwned>(path: PathBuf) -> Result<(), String> {
            let is_damaged = path.exists() && read_json::<Option<T>>(&path).is_none();
            if is_damaged {
                Err(format!("{} cannot be read; run `tickwarden install`", path.display()))
            } else {
                Ok(())
            }
        }
        check::<Timer>(self.dir.join("timer.json")).and(check::<Pinned>(self.dir.join("pinned.json")))
    }

    pub fn save_pinned(&self, pinned: Option<&Pinned>) -> Result<()> {
        self.write_json("pinned.json", &pinned, Durability::Synced)
    }

    pub fn last_good_config(&self) -> Option<String> {
        // It is run like any config, so it is held to the same rules.
        file::read_config(&self.dir.join("last-good.toml")).ok()
    }

    pub fn keep_config(&self, text: &str) -> Result<()> {
        if self.last_good_config().is_some_and(|kept| kept == text) {
            return Ok(());
        }
        self.write("last-good.toml", text.as_bytes(), Durability::Synced)
    }

    /// Where an exit recorder or a job leaves its result. The name ties it to one instance or job.
    pub fn result_file(&self, id: Mark) -> PathBuf {
        self.dir.join("run").join(format!("{id}.json"))
    }

    /// It serves after an edit or a removal, when the config no longer says how to stop this instance.
    pub fn save_stop_command(&self, instance: Mark, command: &Invocation) -> std::io::Result<()> {
        let file = self.result_file(instance).with_extension("stop");
        atomic::write(&file, &serde_json::to_vec(command)?, atomic::PRIVATE, Durability::Lossy)
    }

    pub fn stop_command(&self, command: StopCommand, program: Option<Pid>) -> Option<Invocation> {
        let command: Invocation = match command {
            StopCommand::AsInConfig(command) => *command,
            StopCommand::AsAtStart(instance) => {
                read_json(&self.result_file(instance).with_extension("stop"))?
            }
        };
        Some(program.into_iter().fold(command, |command, pid| command.with("TICKWARDEN_PID", pid)))
    }

    pub fn exit_record(&self, instance: Mark) -> Option<Exit> {
        crate::os::unit::end::read(&self.result_file(instance))
    }

    /// How long ago an instance's end was recorded.
    pub fn exit_record_age(&self, instance: Mark) -> Option<Span> {
        Some(fs::metadata(self.result_file(instance)).ok()?.modified().ok()?.elapsed().ok()?.into())
    }

    /// Whether a job leaves nothing on the disk unless it fails.
    pub fn is_poll(&self, job: Mark) -> bool {
        job.owner() == MarkOwner::new(&self.dir, Purpose::Poll)
    }

    fn result_in_memory(&self, job: Mark) -> Option<PathBuf> {
        Some(self.memory().filter(|_| self.is_poll(job))?.path()?.join(format!("{job}.json")))
    }

    pub fn job_result(&self, job: Mark) -> Option<Output> {
        self.result_in_memory(job)
            .and_then(|file| read_json(&file))
            .or_else(|| read_json(&self.result_file(job)))
    }

    pub fn save_job_result(&self, job: Mark, output: &Output) -> std::io::Result<()> {
        let bytes = serde_json::to_vec(output)?;
        let write = |file: PathBuf, durability| atomic::write(&file, &bytes, atomic::PRIVATE, durability);
        match self.result_in_memory(job).map(|file| write(file, Durability::Lossy)) {
            Some(Ok(())) => Ok(()),
            Some(Err(_)) | None => self.with_room(|| write(self.result_file(job), Durability::Synced)),
        }
    }

    /// Where a job notes the changes that it has begun and not finished.
    pub fn unfinished_file(&self, job: Mark) -> PathBuf {
        self.result_file(job).with_extension("unfinished")
    }

    /// The same notes, once their clean-up has begun.
    pub fn cleanup_file(&self, job: Mark) -> PathBuf {
        self.result_file(job).with_extension("cleanup")
    }

    /// The jobs that have notes and no result, whether or not the state still knows them.
    pub fn unfinished(&self) -> BTreeMap<Mark, Unfinished> {
        let has_notes =
            |path: &PathBuf| path.extension().is_some_and(|it| it == "unfinished" || it == "cleanup");
        let jobs = files_in(&self.dir.join("run")).filter(has_notes).filter_map(|path| id_in(&path));
        jobs.filter_map(|job| Some((job, self.notes_of(job)?))).collect()
    }

    fn notes_of(&self, job: Mark) -> Option<Unfinished> {
        let noted = self.unfinished_file(job).exists().then_some(Unfinished::Noted);
        let notes = noted.or_else(|| self.cleanup_file(job).exists().then_some(Unfinished::BeingCleanedUp));
        notes.filter(|_| self.job_result(job).is_none())
    }

    /// The results that nothing in the state refers to, and that no clean-up needs.
    pub fn stale_results(&self, state: &State, volatile: &VolatileState) -> Vec<PathBuf> {
        let wanted = LazyCell::new(|| {
            let instances = state.instances().map(|it| it.id);
            instances.chain(volatile.jobs_with(state).map(|job| job.id)).collect::<BTreeSet<_>>()
        });
        let is_stale = |id| !wanted.contains(&id) && self.notes_of(id).is_none();
        let has_looks = !volatile.features.checks.is_empty()
            || volatile.features.deployments.values().any(|it| it.polled.is_some());
        let in_memory = self.memory().filter(|_| has_looks).and_then(MemoryFolder::path);
        let results = files_in(&self.dir.join("run")).chain(in_memory.into_iter().flat_map(files_in));
        let mut stale = Vec::from_iter(results.filter(|it| id_in(it).is_some_and(is_stale)));
        // A result goes last, or a kill in between would make its job look unfinished.
        stale.sort_by_key(|path| path.extension().is_some_and(|it| it == "json"));
        stale
    }

    pub fn remove_stale_results(&self, state: &State, volatile: &VolatileState) {
        for path in &self.stale_results(state, volatile) {
            let _ = folder::remove_tree(path);
        }
    }

    fn write_json(&self, name: &str, value: &impl Serialize, durability: Durability) -> Result<()> {
        self.write(name, &serde_json::to_vec(value)?, durability)
    }

    fn write(&self, name: &str, bytes: &[u8], durability: Durability) -> Result<()> {
        let path = self.dir.join(name);
        self.with_room(|| atomic::write(&path, bytes, atomic::PRIVATE, durability))
            .with_context(|| format!("cannot write {}", path.display()))
    }
}

/// Whose a file in `run/` is. One that is not named after an id is not ours.
fn id_in(path: &Path) -> Option<Mark> {
    let (id, _) = path.file_name()?.to_str()?.trim_start_matches('.').split_once('.')?;
    id.parse::<Mark>().ok().filter(|mark| mark.to_string() == id)
}

pub fn private_folder(path: &Path) -> Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    let created = DirBuilder::new().recursive(true).mode(0o700).create(path);
    created.with_context(|| format!("cannot create {}", path.display()))
}

/// Writes a new file for the caller alone, and never over an old one.
pub fn create_private(path: &Path, text: &str) -> Result<()> {
    let write = || {
        path.parent().map(fs::create_dir_all).transpose()?;
        let mut file = fs::File::options().write(true).create_new(true).mode(atomic::PRIVATE).open(path)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        atomic::sync_folder_of(path)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

pub fn files_in(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

/// For files whose loss is harmless: missing and damaged are the same.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_slice(&file::read_own(path, MAX_FILE_SIZE).ok()?.0).ok()
}
