//! What a `git` leaves in a repository when it is killed, or the power fails.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::{GitResult, Repo};
use crate::foreign;
use crate::os::clock;
use crate::os::table::{self, Table};

impl Repo<'_> {
    /// Removes the locks and the empty references and objects that were made `since` then, and the worktrees whose
    /// names begin with `scratch`. Any of them can make later commands fail. It does not use git, for that reason.
    pub fn remove_debris(&self, git_dirs: &[PathBuf; 2], since: SystemTime, scratch: &str) -> GitResult {
        let [own, common] = git_dirs;
        for entry in fs::read_dir(common.join("worktrees")).into_iter().flatten().flatten() {
            if entry.file_name().to_string_lossy().starts_with(scratch) {
                fs::remove_dir_all(entry.path())?;
            }
        }
        let (boot, is_in_use) =
            (SystemTime::now().checked_sub(clock::uptime().into()), has_git_at_work(&self.dir, common));
        let places = [(own.clone(), 1), (common.clone(), 1), (common.join("objects"), 2)];
        let trees = ["refs", "reftable"].map(|name| (common.join(name), usize::MAX));
        for (folder, depth) in places.into_iter().chain(trees) {
            for entry in walkdir::WalkDir::new(&folder).max_depth(depth).into_iter().flatten() {
                let Ok(file) = entry.path().symlink_metadata() else { continue };
                let Some(made) = file.modified().ok().filter(|&made| file.is_file() && made >= since) else {
                    continue;
                };
                let name = entry.file_name().to_string_lossy();
                let is_debris = match name.ends_with(".lock")
                    || (folder.ends_with("objects") && name.starts_with("tmp_"))
                {
                    true => !is_in_use || Some(made) < boot,
                    false => {
                        file.len() == 0
                            && (depth > 1 || ["index", "ORIG_HEAD", "AUTO_MERGE"].contains(&&*name))
                    }
                };
                if is_debris {
                    fs::remove_file(entry.path())?;
                }
            }
        }
        if !own.join("index").exists() && self.find_commit("HEAD")?.is_some() {
            self.git(&["read-tree", "HEAD"])?;
        }
        Ok(())
    }
}

/// In any of the repository's working trees. Also true if that cannot be told: its locks are then not ours to remove.
fn has_git_at_work(dir: &Path, common: &Path) -> bool {
    let linked = fs::read_dir(common.join("worktrees")).into_iter().flatten().flatten();
    let linked = linked
        .filter_map(|it| Some(PathBuf::from(fs::read_to_string(it.path().join("gitdir")).ok()?.trim_end())));
    let tops = linked.chain([common.to_owned()]).filter_map(|git_dir| Some(git_dir.parent()?.to_owned()));
    let tops =
        Vec::from_iter(tops.chain([dir.to_owned()]).filter_map(|top| foreign::canonicalize(&top).ok()));
    let Ok(table) = Table::read() else { return true };
    let mut processes = table.others().map(|it| table::details(it.id.pid));
    processes
        .any(|it| it.name == "git" && it.cwd.is_some_and(|cwd| tops.iter().any(|top| cwd.starts_with(top))))
}
