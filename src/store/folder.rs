//! Lists, copies, moves and removes whole folders.

use std::fs;
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

/// The files and links under `root`, relative to it and sorted. `.git` is no part of a release.
pub fn files_under(root: &Path, skip: &[&Path]) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let walk = walkdir::WalkDir::new(root).min_depth(1).sort_by_file_name().into_iter();
    for entry in walk.filter_entry(|entry| entry.file_name() != ".git" && !skip.contains(&entry.path())) {
        let entry = entry.map_err(|error| io::Error::other(error.to_string()))?;
        if entry.file_type().is_file() || entry.file_type().is_symlink() {
            files.extend(entry.path().strip_prefix(root).map(Path::to_owned));
        }
    }
    Ok(files)
}

/// Also removes a tree whose folders a build has made read-only.
pub fn remove_tree(path: &Path) -> io::Result<()> {
    match fs::symlink_metadata(path) {
        Err(_) => Ok(()),
        Ok(metadata) if !metadata.is_dir() => fs::remove_file(path),
        Ok(_) => fs::remove_dir_all(path).or_else(|_| {
            make_writable(path);
            fs::remove_dir_all(path)
        }),
    }
}

pub fn make_writable(tree: &Path) {
    for folder in walkdir::WalkDir::new(tree).into_iter().flatten().filter(|entry| entry.file_type().is_dir())
    {
        let _ = fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o700));
    }
}

/// Makes the folders that are missing so that every user can enter them, whatever the umask.
pub fn create_public(path: &Path) -> io::Result<()> {
    let missing = Vec::from_iter(path.ancestors().take_while(|it| !it.exists() && it.file_name().is_some()));
    fs::create_dir_all(path)?;
    for folder in missing {
        let inherited = fs::metadata(folder)?.permissions().mode();
        let _ = fs::set_permissions(folder, fs::Permissions::from_mode(inherited | 0o755));
    }
    Ok(())
}

/// The mode for a file that replaces another. Only whether it can be run is taken from the new one, whose other bits may
/// be no more than a umask's.
pub fn mode_after(old: u32, new: u32) -> u32 {
    match (old & 0o100, new & 0o100) {
        (0, 0o100) => old | (old & 0o444) >> 2,
        (0o100, 0) => old & !0o111,
        _ => old,
    }
}

/// `path` if nothing is there, or else the first free one of `path.2`, `path.3` and so on.
pub fn free_name(path: &Path) -> PathBuf {
    let numbered = (2..).map(|number: u64| path.with_added_extension(number.to_string()));
    let mut names = std::iter::once(path.to_owned()).chain(numbered);
    names.find(|name| name.symlink_metadata().is_err()).unwrap_or_default()
}

/// Like `rename`, and also from one disk to another.
pub fn move_tree(from: &Path, to: &Path) -> io::Result<()> {
    to.parent().map(fs::create_dir_all).transpose()?;
    match fs::rename(from, to) {
        Err(error) if error.kind() == io::ErrorKind::CrossesDevices => {
            // Half a copy under the final name would pass for the whole.
            let draft = super::atomic::temporary(to);
            remove_tree(&draft)?;
            copy_exactly(from, &draft, &|from, to| fs::copy(from, to).map(drop))?;
            super::durable::flush([&draft])?;
            fs::rename(&draft, to)?;
            super::atomic::sync_folder_of(to)?;
            remove_tree(from)
        }
        moved => moved,
    }
}

/// Moves something out of the way, to `to` or beside it, and never over anything.
pub fn keep(from: &Path, to: &Path) -> io::Result<PathBuf> {
    let to = free_name(to);
    move_tree(from, &to).map(|()| to)
}

/// Copies folders, files and links, keeping modes. Nothing in `skip` is copied.
pub fn copy_tree(from: &Path, to: &Path, skip: &[&Path]) -> io::Result<()> {
    let walk = walkdir::WalkDir::new(from).into_iter();
    for entry in walk.filter_entry(|entry| !skip.contains(&entry.path())) {
        let entry = entry.map_err(|error| io::Error::other(error.to_string()))?;
        copy_entry(&entry, &target_of(&entry, from, to), &|from, to| fs::copy(from, to).map(drop))?;
    }
    Ok(())
}

type CopyFile<'c> = &'c dyn Fn(&Path, &Path) -> io::Result<()>;

/// For data: it keeps owners and times too, and passes over what a program removes meanwhile.
pub fn copy_exactly(from: &Path, to: &Path, copy_file: CopyFile<'_>) -> io::Result<()> {
    to.parent().map(fs::create_dir_all).transpose()?;
    let mut copied = Vec::new();
    for entry in walkdir::WalkDir::new(from) {
        let entry = match entry {
            Err(error) if error.depth() > 0 && error.path().is_some_and(is_gone) => continue,
            entry => entry.map_err(|error| io::Error::other(error.to_string()))?,
        };
        let target = target_of(&entry, from, to);
        copy_entry(&entry, &target, copy_file)
            .or_else(|error| if is_gone(entry.path()) { Ok(()) } else { Err(error) })?;
        copied.push((entry.into_path(), target));
    }
    // A folder comes after what is in it, since it may be read-only.
    copied.iter().rev().for_each(|(source, target)| copy_attributes(source, target));
    Ok(())
}

fn is_gone(path: &Path) -> bool {
    path.symlink_metadata().is_err_and(|it| it.kind() == io::ErrorKind::NotFound)
}

/// The owner, the time and the mode, as far as the caller may set them and the file system has them.
pub fn copy_attributes(from: &Path, to: &Path) {
    let Ok(source) = from.symlink_metadata() else { return };
    let _ = std::os::unix::fs::lchown(to, Some(source.uid()), Some(source.gid()));
    if source.is_symlink() {
        return;
    }
    let _ = fs::File::open(to).and_then(|file| file.set_modified(source.modified()?));
    let _ = fs::set_permissions(to, source.permissions());
}

fn target_of(entry: &walkdir::DirEntry, from: &Path, to: &Path) -> PathBuf {
    to.join(entry.path().strip_prefix(from).unwrap_or(entry.path())).components().collect()
}

/// Sockets, pipes and devices are left out.
fn copy_entry(entry: &walkdir::DirEntry, target: &Path, copy_file: CopyFile<'_>) -> io::Result<()> {
    let (source, kind) = (entry.path(), entry.file_type());
    let copied = if kind.is_dir() || (entry.depth() == 0 && source.is_dir()) {
        fs::create_dir_all(target)
    } else if kind.is_symlink() {
        fs::read_link(source).and_then(|destination| std::os::unix::fs::symlink(destination, target))
    } else if kind.is_file() {
        copy_file(source, target)
    } else {
        Ok(())
    };
    copied.map_err(|error| io::Error::new(error.kind(), format!("cannot copy {}: {error}", source.display())))
}
