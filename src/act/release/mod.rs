//! Fills and seals a slot. This runs in a job.
//!
//! The release that is serving is not touched, and a slot that could not be filled is removed.

mod git;
mod tarball;

use std::fs;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::runner::{Done, Runner, refuse};
use crate::config::file;
use crate::model::command::{Invocation, Output};
use crate::model::job::{Fetch, Fetched, JobAnswer};
use crate::model::release::{Release, SlotId};
use crate::model::size::Size;
use crate::model::text;
use crate::os::host;
use crate::store::manifest::{Manifest, Seal};
use crate::store::{folder, inventory, manifest, shared, slots};

/// A failed step gives its space back before its result is written, since the disk may be full.
fn or_discard(slots: &Path, id: SlotId, done: Done) -> Done {
    if done.is_err() {
        let _ = slots::remove(slots, |other| other == id);
    }
    done
}

pub fn fetch(runner: &Runner, order: &Fetch) -> Done {
    let dir = slots::begin(&order.slots, order.id, &runner.config.places)?;
    or_discard(&order.slots, order.id, fill(runner, order, dir))
}

fn fill(runner: &Runner, order: &Fetch, dir: PathBuf) -> Done {
    let path = Path::new(&order.source);
    let is_tarball = tarball::is_one(&order.source);
    let is_git = !is_tarball && (!path.is_absolute() || git::is_repository(path));
    if order.rev.is_some() && (is_tarball || (!is_git && path.exists())) {
        return refuse("only a git source has revisions");
    }
    if order.sha256.is_some() && !is_tarball {
        return refuse("only a tarball has a SHA-256");
    }
    let rev = match (is_tarball, is_git) {
        (true, _) => tarball::unpack(runner, order, &dir)?,
        (_, true) => git::check_out(runner, order, &dir)?,
        _ => copy_folder(order, path, &dir)?,
    };
    let version = file::read_text(&dir.join("VERSION"), Size::kib(1))
        .ok()
        .map(|version| text::head(&text::one_line(&version), 64));
    let named =
        order.rev.as_ref().map(|rev| rev.as_str().to_owned()).filter(|name| !rev.starts_with(name.as_str()));
    let release = Release::new(order.id, rev, version.filter(|version| !version.is_empty()).or(named));

    shared::link_fetched(&order.slots, order.id, &order.shared)?;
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
    let mut hash = Sha256::new();
    for file in folder::files_under(dir, &[])? {
        let runnable = host::is_executable(&dir.join(&file));
        hash.update(format!("{}\0{runnable}{}", file.display(), Seal::of(&dir.join(&file))?.sha256));
    }
    Ok(manifest::hex(hash))
}

pub fn prepare(runner: &Runner, slots: &Path, release: &Release, build: &[Invocation]) -> Done {
    let work = || {
        let Some(fetched) = Manifest::read(slots, release.id) else {
            return refuse("the fetched release is gone");
        };
        for command in build {
            runner.run(command)?;
        }
        // The state will name this release, so it must be whole after a power cut too.
        host::sync_disk_of(slots)?;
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
