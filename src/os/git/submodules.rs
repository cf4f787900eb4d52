//! Fills the submodules of a fresh checkout, and moves those of a live tree.
//!
//! `git submodule update` would need a remote on record, and in a linked worktree it would write to the user's config.

use std::path::Path;

use super::{GitResult, Repo, failure, items};
use crate::model::git::ObjectId;

/// Deeper than this, submodules contain each other.
const DEEPEST: usize = 10;

impl Repo<'_> {
    /// The submodule at `path`, if it is checked out.
    pub fn submodule(&self, path: &str) -> Option<Self> {
        Some(Repo::at(self.executor, &self.dir.join(path))).filter(|it| it.dir.join(".git").exists())
    }

    /// Gives a scratch worktree the submodules that are checked out in `live`. Nothing is downloaded.
    pub fn copy_submodules(&self, live: &Repo<'_>) -> GitResult {
        for (path, commit) in self.submodules(&self.head()?)? {
            let Some(original) = live.submodule(&path) else { continue };
            let (copy, source) = (self.empty_submodule(&path)?, original.dir.to_string_lossy());
            copy.check_out_from(&source, commit.as_str())?;
            copy.pull_lfs(&source)?;
            copy.copy_submodules(&original)?;
        }
        Ok(())
    }

    /// Gives a checkout from `source` its LFS content and its submodules, with theirs.
    pub fn complete_from(&self, source: &str) -> GitResult {
        self.complete(source, 0)
    }

    fn complete(&self, source: &str, depth: usize) -> GitResult {
        self.pull_lfs(source)?;
        for (path, commit) in self.submodules(&self.head()?)? {
            let Some(written) = self.url_of_submodule(&path)? else { continue };
            let url = resolve(source, &written);
            if depth == DEEPEST || (is_local(&url) && !is_local(source)) {
                return Err(failure(format!(
                    "the submodule {path} is nested too deeply, or names a folder on this machine"
                )));
            }
            // A source on this machine may have it checked out, also at a commit that was never pushed.
            let beside = Path::new(source).join(&path);
            let beside = (beside.is_absolute() && beside.join(".git").exists())
                .then(|| beside.to_string_lossy().into_owned());
            let fill = |from: &str| {
                let submodule = self.empty_submodule(&path)?;
                submodule.check_out_from(from, commit.as_str())?;
                submodule.complete(from, depth + 1)
            };
            if beside.is_none_or(|beside| fill(&beside).is_err()) {
                fill(&url).map_err(|cause| failure(format!("the submodule {path} {}", cause.summary())))?;
            }
        }
        Ok(())
    }

    fn empty_submodule(&self, path: &str) -> GitResult<Self> {
        let dir = self.dir.join(path);
        let _ = std::fs::remove_dir_all(&dir);
        std::fs::create_dir_all(&dir)?;
        Ok(Repo::at(self.executor, &dir))
    }

    /// `None` if `.gitmodules` does not have it, or says that it is not to be checked out.
    fn url_of_submodule(&self, path: &str) -> GitResult<Option<String>> {
        if !self.dir.join(".gitmodules").exists() {
            return Ok(None);
        }
        let settings =
            items(&self.git(&["config", "--file", ".gitmodules", "--no-includes", "-z", "--list"])?);
        let section = settings.iter().find_map(|it| it.strip_suffix(&format!(".path\n{path}")));
        let value =
            |key: &str| settings.iter().find_map(|it| it.strip_prefix(&format!("{}.{key}\n", section?)));
        Ok(value("url").filter(|_| value("update") != Some("none")).map(String::from))
    }

    /// Fails if that would overwrite an edit or an ignored file.
    pub fn detach_at(&self, commit: &ObjectId) -> GitResult {
        self.git(&["checkout", "--quiet", "--detach", "--no-overwrite-ignore", commit.as_str()])?;
        Ok(())
    }
}

/// As for git, a colon before any slash means a host.
fn is_local(url: &str) -> bool {
    url.starts_with("file:") || !url.split('/').next().is_some_and(|start| start.contains(':'))
}

/// A URL that begins with `./` or `../` counts from the superproject's own.
fn resolve(source: &str, mut url: &str) -> String {
    if !url.starts_with("./") && !url.starts_with("../") {
        return url.to_owned();
    }
    let (mut base, mut separator) = (source.trim_end_matches('/'), "/");
    loop {
        if let Some(rest) = url.strip_prefix("./") {
            url = rest;
        } else if let Some((rest, at)) = url.strip_prefix("../").zip(base.rfind(['/', ':'])) {
            url = rest;
            separator = &base[at..=at];
            base = &base[..at];
        } else {
            return format!("{base}{separator}{url}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_relative_url_counts_from_the_source() {
        for (source, url, resolved) in [
            ("https://token@host/team/app.git/", "../lib.git", "https://token@host/team/lib.git"),
            ("git@host:team/app", "../../other/lib", "git@host:other/lib"),
            ("/srv/app", "./lib", "/srv/app/lib"),
            ("/srv/app", "ssh://host/lib", "ssh://host/lib"),
        ] {
            assert_eq!(resolve(source, url), resolved);
        }
    }
}
