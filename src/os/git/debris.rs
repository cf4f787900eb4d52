//! What a `git` leaves in a repository when it is killed, or the power fails.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::{GitResult, Repo};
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
        let is_in_use = self.has_git_at_work();
        let places = [(own.clone(), 1), (common.clone(), 1), (common.join("objects"), 2)];
        let trees = ["refs", "reftable"].map(|name| (common.join(name), usize::MAX));
        for (folder, depth) in places.into_iter().chain(trees) {
            for entry in walkdir::WalkDir::new(&folder).max_depth(depth).into_iter().flatten() {
                let is_new = |file: &fs::Metadata| file.modified().is_ok_and(|made| made >= since);
                let Some(file) = entry.path().symlink_metadata().ok().filter(|it| it.is_file() && is_new(it))
                else {
                    continue;
                };
                let is_lock = entry.path().extension().is_some_and(|it| it == "lock");
                let needs_content = depth > 1
                    || ["index", "ORIG_HEAD", "AUTO_MERGE"].iter().any(|it| entry.file_name() == *it);
                if !is_in_use && (is_lock || (needs_content && file.len() == 0)) {
                    fs::remove_file(entry.path())?;
                }
            }
        }
        if !own.join("index").exists() && self.find_commit("HEAD")?.is_some() {
            self.git(&["read-tree", "HEAD"])?;
        }
        Ok(())
    }

    /// Also true if that cannot be told. Its locks are then not ours to remove.
    fn has_git_at_work(&self) -> bool {
        let dir = self.dir.canonicalize().unwrap_or(self.dir.clone());
        let is_here = |cwd: &Path| cwd.starts_with(&dir);
        let Ok(table) = Table::read() else { return true };
        let mut processes = table.others().map(|it| table::details(it.id.pid));
        processes.any(|it| it.name == "git" && it.cwd.as_deref().is_some_and(is_here))
    }
}
