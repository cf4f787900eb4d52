//! Fills and seals a slot. This runs in a job.
//!
//! The release that is serving is not touched, and a slot that could not be filled is removed.

mod newest;
mod tarball;

pub use newest::{Look, newest};

use std::fs;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::runner::{Done, Runner, refuse};
use crate::files::Secrets;
use crate::files::file;
use crate::files::source::SourceKind;
use crate::foreign;
use crate::model::command::{Invocation, Output};
use crate::model::job::{Fetch, Fetched, JobAnswer};
use crate::model::process::Exit;
use crate::model::release::{Release, SlotId};
use crate::model::size::Size;
use crate::model::text;
use crate::model::update::DataStep;
use crate::os::clock::Deadline;
use crate::os::git::Repo;
use crate::os::host;
use crate::store::manifest::{Manifest, Seal};
use crate::store::{folder, inventory, manifest, shared, slots, snapshots};

/// A failed step gives its space back before its result is written, since the disk may be full.
fn or_discard(slots: &Path, id: SlotId, done: Done) -> Done {
    if done.is_err() {
        let _ = slots::remove(slots, |other| other == id);
    }
    done
}

/// A failure for which the revision is to blame, and not the way here. Fetching it again would not help.
fn refusal_of(rev: &str, failure: Output) -> Output {
    Output { answer: Some(Box::new(JobAnswer::Refused { refused: rev.to_owned() })), ..failure }
}

pub fn fetch(runner: &Runner, order: &Fetch) -> Done {
    if order.owner.is_some() {
        // That user has to reach the release, whatever the umask.
        folder::create_public(&order.slots)?;
    }
    let dir = slots::begin(&order.slots, order.id, &runner.config.places)?;
    or_discard(&order.slots, order.id, fill(runner, order, dir))
}

fn fill(runner: &Runner, order: &Fetch, dir: PathBuf) -> Done {
    let path = Path::new(&order.source);
    // A repository that does not answer would pass for a plain folder.
    foreign::check(path)?;
    SourceKind::accepts(&order.source, order.rev.as_ref(), order.sha256.as_ref()).or_else(refuse)?;
    let mut subject = None;
    let rev = match SourceKind::of(&order.source) {
        SourceKind::Tarball => tarball::unpack(runner, order, &dir)?,
        SourceKind::Git => {
            let repo = Repo::at(runner, &dir);
            let commit =
                repo.check_out_from(&order.source, order.rev.as_ref().map_or("HEAD", |rev| rev.as_str()))?;
            repo.complete_from(&order.source)?;
            subject = repo
                .subject_of_head()
                .ok()
                .filter(|it| !it.is_empty())
                .map(|it| runner.config.redactor().line(&it, 100));
            commit.to_string()
        }
        SourceKind::Folder => copy_folder(order, path, &dir)?,
    };
    if let Some(verify) = &order.verify
        && let Err(failure) = runner.run_and_clear(&verify.clone().with("TICKWARDEN_REV", &rev))
    {
        let exit = Exit::Failed(format!("`verify` did not accept {rev:.12}: it {}", failure.summary()));
        return Err(refusal_of(&rev, Output { exit, ..failure }));
    }
    let version = file::read_text(&dir.join("VERSION"), Size::kib(1))
        .ok()
        .map(|version| text::head(&text::one_line(&version), 64));
    let named =
        order.rev.as_ref().map(|rev| rev.as_str().to_owned()).filter(|name| !rev.starts_with(name.as_str()));
    let release = Release {
        subject,
        ..Release::new(order.id, rev, version.filter(|version| !version.is_empty()).or(named))
    };

    shared::link_fetched(&order.slots, order.id, &order.shared)
        .map_err(|error| refusal_of(&release.rev, error.into()))?;
    if let Some(active) = order.active {
        shared::link_missing(&order.slots, active, &order.shared);
    }
    Manifest::write(&order.slots, &release, folder::files_under(&dir, &[])?)?;
    if let Some(user) = &order.owner {
        for tree in [&dir, &order.slots.join("shared")] {
            host::give_tree(tree, user)?;
        }
    }
    let active_is_intact =
        order.active.is_some_and(|active| manifest::damage(&order.slots, active, &order.shared).is_none());
    Ok(Output::answering(JobAnswer::Fetched(Fetched { release, active_is_intact })))
}

/// A folder's revision is a hash of its files' names and content.
fn copy_folder(order: &Fetch, source: &Path, dir: &Path) -> Result<String, Output> {
    if let Some(error) =
        source.read_dir().err().filter(|it| it.kind() == std::io::ErrorKind::PermissionDenied)
    {
        return refuse(format!("cannot read the source {}: {error}", source.display()));
    }
    let Some(source) = source.canonicalize().ok().filter(|source| source.is_dir()) else {
        return refuse(format!(
            "the source {} is not a folder, a git repository or a tarball",
            source.display()
        ));
    };
    let skip = [order.state_dir.as_path(), &host::real_path(&order.slots)?];
    let size = |file: &PathBuf| Size(fs::symlink_metadata(source.join(file)).map_or(0, |file| file.len()));
    if folder::files_under(&source, &skip)?.iter().map(size).sum::<Size>() > order.max_size {
        return refuse(format!("the source is larger than max_size ({})", order.max_size));
    }
    folder::copy_tree(&source, dir, &skip)?;
    hash_folder(dir, &[])
}

fn hash_folder(dir: &Path, skip: &[&Path]) -> Result<String, Output> {
    let mut hash = Sha256::new();
    for file in folder::files_under(dir, skip)? {
        let runnable = host::is_executable(&dir.join(&file))?;
        hash.update(format!("{}\0{runnable}{}", file.display(), Seal::of(&dir.join(&file))?.sha256));
    }
    Ok(manifest::hex(hash))
}

pub fn prepare(
    runner: &Runner,
    slots: &Path,
    release: &Release,
    build: &[Invocation],
    for_root: &[PathBuf],
    snapshot: &[PathBuf],
) -> Done {
    let work = || {
        let Some(fetched) = Manifest::read(slots, release.id) else {
            return refuse("the fetched release is gone");
        };
        if let Some(damage) = manifest::damage(slots, release.id, &[]) {
            return refuse(format!("the fetched release is damaged: {damage}"));
        }
        for command in build {
            runner.run(command)?;
        }
        if let Some(missing) = for_root.iter().find(|path| !release.id.dir(slots).join(path).exists()) {
            return refuse(format!(
                "the release has no file {} of its own, and `root.paths` names it",
                missing.display()
            ));
        }
        snapshots::check_room(slots, snapshot)?;
        // A seal vouches for a file by its size and time.
        runner.flush()?;
        Manifest::write(slots, release, fetched.files.into_keys().map(PathBuf::from))?;
        inventory::record(&release.id.dir(slots), &release.id.inventory(slots))?;
        folder::remove_tree(&release.id.pending_marker(slots))?;
        Ok(Output::success())
    };
    or_discard(slots, release.id, work())
}

pub fn verify(slots: &Path, id: SlotId, shared: &[PathBuf]) -> Done {
    manifest::damage(slots, id, shared)
        .map_or(Ok(Output::success()), |damage| refuse(format!("{damage} (--force uses it anyway)")))
}

pub fn work_on_data(runner: &Runner, slots: &Path, step: &DataStep) -> Done {
    let set_aside = match step {
        DataStep::Snapshot { id, paths, is_live } => {
            snapshots::take(slots, *id, paths, *is_live, Deadline::after(runner.time_left()))?;
            return Ok(Output::success());
        }
        DataStep::Stage { id, attempt } => {
            return Ok(snapshots::stage(slots, *id, *attempt).map(|()| Output::success())?);
        }
        DataStep::UndoMigration(id) => snapshots::undo_migration(slots, *id)?,
        DataStep::Restore { attempt } => snapshots::restore(slots, *attempt)?,
        DataStep::UndoRestore { attempt } => snapshots::undo_restore(slots, *attempt)?,
    };
    Ok(Output::answering(JobAnswer::DataReplaced { set_aside }))
}
