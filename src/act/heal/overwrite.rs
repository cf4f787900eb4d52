//! The check before git changes files in a live tree: nothing may go of which there is no copy.
//!
//! `git status` cannot answer that. It leaves out ignored files, files marked `assume-unchanged` or
//! `skip-worktree`, and whatever a clean filter strips. So the files themselves are looked at.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::Write;
use std::path::Path;

use super::HealResult;
use super::tree::Tree;
use crate::act::runner::refuse;
use crate::model::git::ObjectId;
use crate::model::text;

impl Tree<'_> {
    /// Runs `change`, which may take lines out of a `.gitignore`. What was ignored before is data, and stays
    /// ignored, or the next stash would take it away from the service.
    pub fn keeping_ignored<T>(&self, paths: &[String], change: impl FnOnce() -> T) -> HealResult<T> {
        if !paths.iter().any(|path| Path::new(path).ends_with(".gitignore")) {
            return Ok(change());
        }
        let before = self.repo.ignored()?;
        let changed = change();
        let still = BTreeSet::from_iter(self.repo.ignored().unwrap_or_default());
        let pattern = |path: &str| {
            path.chars()
                .map(|c| if "\\*?[ ".contains(c) { format!("\\{c}") } else { c.into() })
                .collect::<String>()
        };
        let exposed = before.iter().filter(|path| !still.contains(*path) && !path.contains('\n'));
        let lines: String = exposed.map(|path| format!("/{}\n", pattern(path))).collect();
        // The change stands, and its caller must learn of it whatever becomes of this.
        let exclude = || -> HealResult<()> {
            let file = self.repo.git_path("info/exclude")?;
            file.parent().map(fs::create_dir_all).transpose()?;
            let note = format!("\n# Ignored until tickwarden went back to an older .gitignore.\n{lines}");
            Ok(fs::File::options().append(true).create(true).open(file)?.write_all(note.as_bytes())?)
        };
        if !lines.is_empty()
            && let Err(failure) = exclude()
        {
            self.runner.warn(&format!("files that were ignored are no longer, and a stash would take them: writing .git/info/exclude {}", failure.summary()));
        }
        Ok(changed)
    }

    /// Fails if replacing or removing `paths` would destroy something that `snapshot` does not hold.
    /// Returns the way back to the files that git would not restore byte for byte, if there are any.
    pub fn prepare_to_overwrite(&self, paths: &[String], snapshot: &ObjectId) -> HealResult<Option<String>> {
        let changing = BTreeSet::from_iter(paths);
        let mut copies = self.repo.files(snapshot)?;
        copies.retain(|path, _| changing.contains(path));
        for path in self.repo.ignored_among(paths)? {
            copies.remove(&path);
        }
        for path in paths {
            if let Some(obstacle) = self.obstacle(path, &copies)? {
                return refuse(format!(
                    "nothing was touched, because {obstacle} is not in git and would be overwritten"
                ));
            }
        }
        self.keep_filtered(&copies)
    }

    /// A file above, at or below `path` that has no copy. git removes any of them to make room.
    fn obstacle(&self, path: &str, copies: &BTreeMap<String, ObjectId>) -> HealResult<Option<String>> {
        let lacks_copy = |path: &Path| path.to_str().is_none_or(|path| !copies.contains_key(path));
        let mut downward: Vec<_> =
            Path::new(path).ancestors().filter(|it| it.file_name().is_some()).collect();
        downward.reverse();
        for part in downward {
            match self.repo.dir.join(part).symlink_metadata() {
                Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
                found if !found.as_ref().is_ok_and(fs::Metadata::is_dir) => {
                    return Ok((found.is_err() || lacks_copy(part)).then(|| part.display().to_string()));
                }
                _ => {}
            }
        }
        for entry in walkdir::WalkDir::new(self.repo.dir.join(path)) {
            let entry = entry.or_else(|error| refuse(format!("nothing was touched: {error}")))?;
            let inside = entry.path().strip_prefix(&self.repo.dir).unwrap_or(entry.path());
            if !entry.file_type().is_dir() && lacks_copy(inside) {
                return Ok(Some(inside.display().to_string()));
            }
        }
        Ok(None)
    }

    /// They stay out of git's objects: what git-crypt filters must not get there in clear.
    fn keep_filtered(&self, copies: &BTreeMap<String, ObjectId>) -> HealResult<Option<String>> {
        let is_file =
            |path: &&String| self.repo.dir.join(path).symlink_metadata().is_ok_and(|it| it.is_file());
        let files: Vec<String> = copies.keys().filter(is_file).cloned().collect();
        let on_disk = files.iter().zip(self.repo.unfiltered_ids(&files)?);
        let filtered: Vec<_> =
            on_disk.filter(|(path, id)| copies.get(*path) != Some(id)).map(|(path, _)| path).collect();
        if filtered.is_empty() {
            return Ok(None);
        }
        let kept = self.runner.place_for_copies(&self.repo)?;
        for path in &filtered {
            kept.join(path).parent().map(fs::create_dir_all).transpose()?;
            fs::copy(self.repo.dir.join(path), kept.join(path))?;
        }
        Ok(Some(format!(
            "{} as before git's filters: {}",
            text::count(filtered.len(), "file"),
            kept.display()
        )))
    }
}
