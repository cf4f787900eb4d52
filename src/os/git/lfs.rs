//! Git LFS. A checkout is never left with a pointer in place of a file.

use std::fs::File;
use std::io::Read;

use super::{GitResult, Repo, failure, items};

const POINTER_BEGINS: &[u8; 32] = b"version https://git-lfs.github.c";

impl Repo<'_> {
    /// Replaces the pointers of a fresh checkout with their content from `source`.
    pub fn pull_lfs(&self, source: &str) -> GitResult {
        let Some(pointer) = self.first_pointer()? else { return Ok(()) };
        if let Err(cause) = self.git(&["lfs", "version"]) {
            let state = if cause.stderr.contains("not a git command") {
                "is not installed".into()
            } else {
                cause.summary()
            };
            return Err(failure(format!("{pointer} is stored in Git LFS, and git-lfs {state}")));
        }
        // git-lfs writes its hooks wherever `core.hooksPath` says, and takes `/dev/null` for a folder in the checkout.
        let lfs = ["-c", "core.hooksPath=.git/unused-hooks", "lfs"];
        self.git(&[&lfs[..], &["install", "--local", "--skip-repo"]].concat())?;
        self.with_login(source, |url| {
            let url = url::Url::from_file_path(url).map_or(url.to_owned(), String::from);
            let remote = format!("remote.origin.url={url}");
            // The user's own filters for what to download are about their checkouts.
            let words =
                [&["-c", &remote][..], &lfs, &["pull", "--include=", "--exclude=", "origin"]].concat();
            words.into_iter().map(String::from).collect()
        })?;
        match self.first_pointer()? {
            Some(pointer) => Err(failure(format!("git-lfs did not bring the content of {pointer}"))),
            None => Ok(()),
        }
    }

    fn first_pointer(&self) -> GitResult<Option<String>> {
        let is_pointer = |path: &String| {
            let mut start = [0; 32];
            File::open(self.dir.join(path)).and_then(|mut file| file.read_exact(&mut start)).is_ok()
                && start == *POINTER_BEGINS
        };
        Ok(items(&self.git(&["ls-files", "-z", "--", ":(attr:filter=lfs)"])?).into_iter().find(is_pointer))
    }
}
