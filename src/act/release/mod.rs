//! Fills and seals a slot. This runs in a job.

mod git;
mod tarball;

use std::fs;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::job::{Done, Runner, refuse};
use crate::config::file;
use crate::model::command::{Invocation, Output};
use crate::model::job::{Fetch, Fetched};
use crate::model::release::{Release, SlotId};
use crate::model::size::Size;
use crate::model::text;
use crate::os::host;
use crate::store::manifest::{Manifest, Seal};
use crate::store::{folder, manifest, slots};

/// A failed step gives its space back before its result is written, since the disk may be full.
fn or_discard(slots: &Path, id: SlotId, done: Done) -> Done {
    done.inspect_err(|_| drop(slots::remove(slots, |other| other == id)))
}

pub fn fetch(runner: &Runner, order: &Fetch) -> Done {
    or_discard(&order.slots, order.id, fill(runner, order))
}

fn fill(runner: &Runner, order: &Fetch) -> Done {
    let dir = order.id.dir(&order.slots);
    slots::remove(&order.slots, |id| id == order.id)?;
    fs::create_dir_all(&dir)?;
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

    share(order, &dir)?;
    Manifest::write(&order.slots, &release, folder::files_under(&dir, &[])?)?;
    if let Some(user) = &order.owner {
        [&dir, &order.slots.join("shared")].into_iter().try_for_each(|tree| host::give_tree(tree, user))?;
    }
    let active_is_intact =
        order.active.is_some_and(|active| manifest::damage(&order.slots, active).is_none());
    Ok(Output::answering(&Fetched { release, active_is_intact }))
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

/// Turns each shared path into a link. What the first release ships there seeds the shared copy.
fn share(order: &Fetch, dir: &Path) -> std::io::Result<()> {
    let shared = order.slots.join("shared");
    fs::create_dir_all(&shared)?;
    for path in &order.shared {
        let is_folder = path.as_os_str().as_encoded_bytes().ends_with(b"/");
        let [inside, outside] = [dir, &shared].map(|root| root.join(path).components().collect::<PathBuf>());
        // A release could make a parent of this path a link, and so have something outside removed.
        if !host::real_path(inside.parent().unwrap_or(dir))?.starts_with(dir.canonicalize()?) {
            return Err(std::io::Error::other(format!(
                "the shared path {} leads out of the slot",
                path.display()
            )));
        }
        [&inside, &outside].into_iter().filter_map(|path| path.parent()).try_for_each(fs::create_dir_all)?;
        let is_unused =
            outside.symlink_metadata().is_err() || (inside.is_dir() && fs::remove_dir(&outside).is_ok());
        if is_unused && inside.symlink_metadata().is_ok_and(|shipped| !shipped.is_symlink()) {
            fs::rename(&inside, &outside)?;
        } else if is_folder {
            fs::create_dir_all(&outside)?;
        }
        folder::remove_tree(&inside)?;
        std::os::unix::fs::symlink(&outside, &inside)?;
    }
    Ok(())
}

pub fn prepare(runner: &Runner, slots: &Path, release: &Release, build: &[Invocation]) -> Done {
    let work = || {
        let Some(fetched) = Manifest::read(slots, release.id) else {
            return refuse("the fetched release is gone");
        };
        build.iter().try_for_each(|command| runner.run(command).map(drop))?;
        // The state will name this release, so it must be whole after a power cut too.
        host::sync_disk_of(slots)?;
        Manifest::write(slots, release, fetched.files.into_keys().map(PathBuf::from))?;
        Ok(Output::success())
    };
    or_discard(slots, release.id, work())
}

pub fn verify(slots: &Path, id: SlotId) -> Done {
    manifest::damage(slots, id)
        .map_or(Ok(Output::success()), |damage| refuse(format!("{damage} (--force uses it anyway)")))
}
