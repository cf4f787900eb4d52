//! Promotes the control files from a validated slot into the stable root. This runs in a job.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::runner::{Done, Runner, refuse};
use super::timer;
use crate::config::context::ServiceContext;
use crate::config::root::Root;
use crate::model::command::{Invocation, Output};
use crate::model::job::JobAnswer;
use crate::model::name::Name;
use crate::model::release::SlotId;
use crate::model::time::Span;
use crate::model::timer::Timer;
use crate::model::update::{RootStep, Staged};
use crate::os::clock::{self, Deadline};
use crate::os::host;
use crate::store::atomic::{self, Durability};
use crate::store::lock::Patience;
use crate::store::manifest::{Manifest, Seal};
use crate::store::{files_in, folder, private_folder, read_json, slots};

const KEPT_BACKUPS: usize = 10;

/// One file of a promotion. The list of them, in `restore.json`, is all that it takes to undo it.
#[derive(Serialize, Deserialize)]
struct PromotedFile {
    target: PathBuf,
    new: PathBuf,
    /// `None` if there was no such file before.
    backup: Option<PathBuf>,
    /// The backup is what an earlier promotion put there, so that a source still has it.
    #[serde(default)]
    backup_is_promoted: bool,
}

struct RootFiles<'a> {
    runner: &'a Runner,
    context: ServiceContext<'a>,
    root: &'a Root,
    slots: PathBuf,
    attempt: u64,
    dir: PathBuf,
}

pub fn run(runner: &Runner, service: &Name, slot: SlotId, attempt: u64, step: RootStep) -> Done {
    let context = runner.config.context(None, service).map(|context| context.in_slot(slot));
    let (no_root, slots) = (Root::default(), context.and_then(|context| context.slots_dir()));
    let Some((context, slots)) = context.zip(slots) else {
        return refuse("the service has no updates any more");
    };
    // A promoted config may have dropped the table, and must be restorable all the same.
    let root = context.service.update.as_ref().and_then(|update| update.root.as_ref()).unwrap_or(&no_root);
    let promotion = RootFiles {
        runner,
        context,
        root,
        dir: slots.join(format!("root-backups/{attempt}")),
        slots,
        attempt,
    };
    match step {
        RootStep::Stage => promotion.stage(slot),
        RootStep::Apply => promotion.apply(),
        RootStep::Guard(patience) => promotion.guard(patience),
        RootStep::Restore => promotion.restore(),
    }
}

fn mode_of(path: &Path) -> Option<u32> {
    fs::metadata(path).ok().map(|file| file.mode() & 0o777)
}

fn content(path: &Path) -> Option<String> {
    Seal::of(path).ok().map(|seal| seal.sha256)
}

impl PromotedFile {
    /// Somebody may have edited the file in the root since it was backed up or replaced.
    fn keep_edits(&self, slots: &Path) -> std::io::Result<()> {
        let now = content(&self.target);
        if now.is_some() && now != content(&self.new) && now != self.backup.as_deref().and_then(content) {
            put(&self.target, &folder::free_name(&self.place_in_kept(slots)), atomic::PRIVATE)?;
        }
        Ok(())
    }

    fn place_in_kept(&self, slots: &Path) -> PathBuf {
        slots::kept(slots).join("root").join(self.target.file_name().unwrap_or_default())
    }
}

fn put(source: &Path, target: &Path, mode: u32) -> std::io::Result<()> {
    target.parent().map(fs::create_dir_all).transpose()?;
    atomic::write_over(target, &fs::read(source)?, mode, Durability::Synced)?;
    fs::set_permissions(target, fs::Permissions::from_mode(mode))
}

impl RootFiles<'_> {
    fn entries(&self) -> Result<Vec<PromotedFile>, Output> {
        let Some(entries) = read_json::<Vec<PromotedFile>>(&self.dir.join("restore.json")) else {
            return refuse(format!("the restore data in {} is gone", self.dir.display()));
        };
        entries.iter().for_each(|entry| self.runner.writes_in(&entry.target));
        Ok(entries)
    }

    /// The configured files whose content or executable bit differs, each with its place in the root.
    fn differing(&self, slot: SlotId) -> Result<Vec<(PathBuf, PathBuf)>, Output> {
        let release = slot.dir(&self.slots).canonicalize()?;
        let (from, root) = (
            self.root.from.as_ref().map_or(release.clone(), |it| release.join(&it.0)),
            self.root.dir(self.context.config),
        );
        let seals = Manifest::read(&self.slots, slot).map(|manifest| manifest.files).unwrap_or_default();
        let mut pairs = Vec::new();
        for path in self.root.paths.iter().map(|path| &path.0) {
            let files = if from.join(path).is_dir() {
                folder::files_under(&from.join(path), &[])?.iter().map(|file| path.join(file)).collect()
            } else {
                vec![path.clone()]
            };
            for file in files {
                let Some(source) = from
                    .join(&file)
                    .canonicalize()
                    .ok()
                    .filter(|it| it.starts_with(&release) && it.is_file())
                else {
                    return refuse(format!("the release has no file {} of its own", file.display()));
                };
                let seal = source.strip_prefix(&release).ok().and_then(|it| seals.get(it.to_str()?));
                if seal.is_some_and(|seal| !seal.holds_for(&source)) {
                    return refuse(format!("{} has changed since the release was built", file.display()));
                }
                let target = host::real_path(&root.join(&file))?;
                if target.starts_with(self.slots.canonicalize()?) {
                    return refuse(format!(
                        "{} leads into a slot, and the root must not",
                        root.join(&file).display()
                    ));
                }
                let print = |file: &Path| {
                    Seal::of(file).ok().map(|seal| (seal.sha256, mode_of(file).map(|mode| mode & 0o100)))
                };
                pairs.extend((print(&source) != print(&target)).then_some((source, target)));
            }
        }
        Ok(pairs)
    }

    /// Copies both sides away and lets the new binary and config prove themselves. The root is only read.
    fn stage(&self, slot: SlotId) -> Done {
        let (places, pairs) = (&self.context.config.places, self.differing(slot)?);
        folder::remove_tree(&self.dir)?;
        if pairs.is_empty() {
            return Ok(Output::answering(JobAnswer::Staged(Staged::default())));
        }
        let promoted: Vec<_> = self
            .backups()
            .into_iter()
            .flat_map(|(_, entries)| entries)
            .filter_map(|it| content(&it.new))
            .collect();
        self.forget_old_backups()?;
        private_folder(&self.dir).or_else(|error| refuse(format!("{error:#}")))?;
        let mut entries = Vec::new();
        for (index, (source, target)) in pairs.into_iter().enumerate() {
            let copy = |side: &str| {
                self.dir.join(format!("{side}/{index}")).join(target.file_name().unwrap_or_default())
            };
            let own = mode_of(&source).unwrap_or(0o600);
            let mode = mode_of(&target).map_or(own, |old| folder::mode_after(old, own));
            // Never writable by others.
            put(&source, &copy("new"), mode & 0o755)?;
            mode_of(&target).map(|mode| put(&target, &copy("old"), mode)).transpose()?;
            let backup_is_promoted = content(&target).is_some_and(|old| promoted.contains(&old));
            entries.push(PromotedFile {
                new: copy("new"),
                backup_is_promoted,
                backup: target.exists().then(|| copy("old")),
                target,
            });
        }

        let is =
            |entry: &&PromotedFile, path: &Path| host::real_path(path).is_ok_and(|path| path == entry.target);
        let timer = self.runner.store.timer().map(|timer| timer.binary);
        let binary = entries.iter().find(|it| {
            it.target.ends_with("tickwarden")
                || is(it, &places.program)
                || timer.as_ref().is_some_and(|path| is(it, path))
        });
        let config = entries.iter().find(|entry| is(entry, &places.config));
        if binary.or(config).is_some() {
            let mut check = self.context.config.own_command(&["self-check"]);
            check
                .argv
                .splice(..1, [binary.map_or(&places.program, |it| &it.new).to_string_lossy().into_owned()]);
            check.argv.extend(
                config.iter().flat_map(|it| ["--with".into(), it.new.to_string_lossy().into_owned()]),
            );
            self.runner.run(&check).or_else(|failure| {
                refuse(format!("the self-check of the new root {}", without_hint(failure).summary()))
            })?;
        }
        // A script's process is its interpreter or whatever it execs, so a tick cannot show that it is one.
        let is_native =
            |entry: &&PromotedFile| fs::read(&entry.new).is_ok_and(|bytes| !bytes.starts_with(b"#!"));
        let staged = Staged {
            paths: entries.iter().map(|it| it.target.clone()).collect(),
            binary: binary.filter(is_native).map(|it| it.target.clone()),
        };
        atomic::write(
            &self.dir.join("restore.json"),
            &serde_json::to_vec_pretty(&entries).map_err(std::io::Error::from)?,
            atomic::PRIVATE,
            Durability::Synced,
        )?;
        Ok(Output::answering(JobAnswer::Staged(staged)))
    }

    /// Those of earlier promotions, newest first.
    fn backups(&self) -> Vec<(PathBuf, Vec<PromotedFile>)> {
        let number = |dir: &Path| dir.file_name()?.to_str()?.parse::<u64>().ok();
        let mut dirs: Vec<_> =
            files_in(&self.slots.join("root-backups")).filter(|dir| dir.join("new").is_dir()).collect();
        dirs.sort_by_key(|dir| std::cmp::Reverse(number(dir)));
        dirs.into_iter()
            .map(|dir| (dir.clone(), read_json(&dir.join("restore.json")).unwrap_or_default()))
            .collect()
    }

    /// The backup of a file that a person wrote is its only copy, and stays.
    fn forget_old_backups(&self) -> std::io::Result<()> {
        for (dir, entries) in self.backups().into_iter().skip(KEPT_BACKUPS - 1) {
            for entry in entries {
                let own = entry.backup.clone().filter(|_| !entry.backup_is_promoted);
                for file in
                    own.into_iter().chain([entry.new.with_added_extension("edited")]).filter(|it| it.exists())
                {
                    folder::keep(&file, &entry.place_in_kept(&self.slots))?;
                }
            }
            folder::remove_tree(&dir)?;
        }
        Ok(())
    }

    fn apply(&self) -> Done {
        if self.dir.join("restored").exists() {
            return refuse("the old root has been restored meanwhile");
        }
        self.install_fallback_timer()?;
        for entry in self.entries()? {
            entry.keep_edits(&self.slots)?;
            put(&entry.new, &entry.target, mode_of(&entry.new).unwrap_or(0o600))?;
        }
        self.take_effect("restarted")
    }

    /// The guardian does not outlive a reboot, and the timer may then run a binary that cannot tick. So until the promotion has
    /// ended, a second timer runs ticks with the backup of the old binary.
    fn install_fallback_timer(&self) -> Result<(), Output> {
        let Some(main) = self.runner.store.timer() else { return Ok(()) };
        let replaced = host::real_path(&main.binary)?;
        let Some(binary) =
            self.entries()?.into_iter().find(|it| it.target == replaced).and_then(|it| it.backup)
        else {
            return Ok(());
        };
        let fallback = Timer { name: format!("{}-fallback", main.name), binary, api: None, ..main };
        let earlier = self.runner.store.fallback_timer();
        let install = || {
            self.runner.store.save_fallback_timer(Some(&fallback))?;
            timer::perform(&timer::install(&fallback, earlier.as_ref())?, &fallback)
        };
        install().or_else(|error| {
            refuse(format!("cannot install the timer that would restore the root: {error:#}"))
        })
    }

    /// Refreshes the timer, and runs the restart command. The marker comes first: a command that
    /// restarts the machine must not be run again at every boot.
    fn take_effect(&self, marker: &str) -> Done {
        if let Some(timer) = self.runner.store.timer() {
            self.runner.run(&Invocation::tool(timer.argv("install")).with("PATH", &timer.path))?;
        }
        if let Some(line) = self.root.restart.as_ref().filter(|_| !self.dir.join(marker).exists()) {
            self.record(marker)?;
            self.runner.run(&self.context.on_host(line))?;
        }
        Ok(Output::success())
    }

    fn restore(&self) -> Done {
        self.put_back()?;
        // Whatever was restarted for the new root must see the old one again.
        if self.dir.join("restarted").exists() || self.root.restart.is_none() {
            self.take_effect("restarted-back")
        } else {
            Ok(Output::success())
        }
    }

    fn put_back(&self) -> Result<(), Output> {
        if self.dir.join("restored").exists() {
            return Ok(());
        }
        for entry in self.entries()? {
            entry.keep_edits(&self.slots)?;
            match &entry.backup {
                Some(backup) => put(backup, &entry.target, mode_of(backup).unwrap_or(0o600))?,
                None if entry.target.is_file() => fs::remove_file(&entry.target)?,
                None => {}
            }
        }
        Ok(self.record("restored")?)
    }

    fn record(&self, marker: &str) -> std::io::Result<()> {
        self.runner.flush()?;
        atomic::write(&self.dir.join(marker), b"", atomic::PRIVATE, Durability::Synced)
    }

    /// Whether the attempt still waits for a tick. A state that this binary cannot read may be the new
    /// root's doing, and is no proof that it works.
    fn is_awaited(&self) -> bool {
        let Some(state) = self.runner.store.readable_state() else { return true };
        let attempt =
            self.context.config.deployment_in(&state, self.context.name).and_then(|it| it.attempt.as_ref());
        attempt.is_some_and(|attempt| attempt.order.id == self.attempt && !attempt.is_returning())
    }

    /// Started before anything is replaced, so this process is the old binary whatever becomes of its file.
    fn guard(&self, patience: Span) -> Done {
        let deadline = Deadline::after(patience);
        while !deadline.has_passed() {
            if !self.is_awaited() {
                return Ok(Output::success());
            }
            clock::sleep(deadline.left().min(Span::millis(500)));
        }
        // Under the lock, so that no tick confirms meanwhile. This also replaces a new tick that hangs.
        let lock =
            self.runner.store.lock("restore", self.context.config.tick_timeout, &Patience::Wait(&|_| {}));
        if !self.is_awaited() {
            return Ok(Output::success());
        }
        self.put_back()?;
        drop(lock);
        self.restore()?;
        refuse("no tick from the new root succeeded in time")
    }
}

/// The last line of tickwarden's own errors is a hint, and the cause stands above it.
fn without_hint(output: Output) -> Output {
    Output {
        stderr: output
            .stderr
            .lines()
            .filter(|line| !line.starts_with("hint: "))
            .collect::<Vec<_>>()
            .join("\n"),
        ..output
    }
}
