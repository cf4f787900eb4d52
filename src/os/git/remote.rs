//! Fetching. It is done by the user's `git`, so their credentials and SSH config apply.
//! No password is ever on a command line.

use std::path::Path;

use super::{GitResult, Repo, failure};
use crate::model::credentials::Login;
use crate::model::git::{ObjectId, TAGS};

impl Repo<'_> {
    /// Makes the folder a detached checkout of one commit, with no remote and no trace of the source's URL. LFS files are
    /// pointers, and submodules are empty.
    pub fn check_out_from(&self, source: &str, revision: &str) -> GitResult<ObjectId> {
        self.git(&["init", "--quiet", "--template="])?;
        // A server takes only a name or a whole hash, of the kind that this repository uses. Anything else needs the
        // history, which is then dropped.
        if self.fetch_one(source, revision).is_err() {
            let history = self.clone_history(source, &self.dir.with_added_extension("history"))?;
            let fetched = self.fetch_from_history(&history, revision);
            std::fs::remove_dir_all(&history.dir)?;
            fetched?;
        }
        self.run(
            &self.command(&["checkout", "--quiet", "--detach", "FETCH_HEAD"]).with("GIT_LFS_SKIP_SMUDGE", 1),
        )?;
        let (head, fetched) = (self.head()?, ObjectId::from(self.git(&["rev-parse", "FETCH_HEAD"])?));
        // An annotated tag is kept, for `git describe` and `git verify-tag`.
        if fetched != head {
            self.set_reference(&format!("{TAGS}{}", revision.trim_start_matches(TAGS)), &fetched)?;
        }
        // This is the one file that names the URL.
        std::fs::remove_file(self.dir.join(".git/FETCH_HEAD"))?;
        Ok(head)
    }

    fn fetch_from_history(&self, history: &Repo<'_>, revision: &str) -> GitResult<String> {
        let commit = history.resolve(revision)?;
        self.init_for(&commit)?;
        let source = history.dir.to_string_lossy();
        self.fetch_one(&source, revision).or_else(|_| self.fetch_one(&source, commit.as_str()))
    }

    /// The commit that a branch or tag names at `source`. `None` if it has no such name.
    pub fn look_up(&self, source: &str, name: &str) -> GitResult<Option<ObjectId>> {
        let list =
            self.transfer(&["ls-remote"], source, &[name, &format!("{name}^{{}}"), &format!("{name}/HEAD")])?;
        let find = |wanted: String| list.lines().find_map(|line| line.strip_suffix(&format!("\t{wanted}")));
        // In the order in which git tries them.
        let commit = ["", "refs/", TAGS, "refs/heads/", "refs/remotes/"]
            .iter()
            .find_map(|at| find(format!("{at}{name}^{{}}")).or(find(format!("{at}{name}"))));
        Ok(commit.or_else(|| find(format!("refs/remotes/{name}/HEAD"))).map(ObjectId::from))
    }

    /// For any other revision, such as `main~1` or the beginning of a hash. The history is cloned into `scratch`.
    pub fn look_up_in_history(&self, source: &str, revision: &str, scratch: &Path) -> GitResult<ObjectId> {
        self.clone_history(source, scratch)?.resolve(revision)
    }

    fn resolve(&self, revision: &str) -> GitResult<ObjectId> {
        self.commit(revision).map_err(|_| failure(format!("the source has no revision `{revision}`")))
    }

    pub fn subject_of_head(&self) -> GitResult<String> {
        self.git(&["log", "-1", "--no-show-signature", "--format=%s", "HEAD", "--"])
    }

    /// Makes it an empty repository again, with the same kind of hash as `sample`. No other kind can be fetched.
    fn init_for(&self, sample: &ObjectId) -> GitResult {
        const SHA_256_DIGITS: usize = 64;
        let hash = if sample.as_str().len() == SHA_256_DIGITS { "sha256" } else { "sha1" };
        std::fs::remove_dir_all(self.dir.join(".git"))?;
        self.run(&self.command(&["init", "--quiet", "--template="]).with("GIT_DEFAULT_HASH", hash))?;
        Ok(())
    }

    /// One commit without its history.
    fn fetch_one(&self, source: &str, revision: &str) -> GitResult<String> {
        self.transfer(&["fetch", "--quiet", "--depth=1", "--no-tags"], source, &[revision])
    }

    /// The whole history of `source`, as a repository in `dir` that has no files checked out.
    fn clone_history(&self, source: &str, dir: &Path) -> GitResult<Self> {
        // With `safe.bareRepository`, git finds a bare repository only under the name `.git`.
        self.transfer(&["clone", "--quiet", "--bare"], source, &[&dir.join(".git").to_string_lossy()])?;
        Ok(Repo::at(self.executor, dir))
    }

    fn transfer(&self, arguments: &[&str], source: &str, last: &[&str]) -> GitResult<String> {
        self.with_login(source, |url| {
            [arguments, &["--", url], last].concat().into_iter().map(String::from).collect()
        })
    }

    /// Any user can read a command line, so a password in the URL goes through a credential helper, which
    /// takes it from the environment and gives it to that URL's host alone.
    pub(super) fn with_login(
        &self,
        source: &str,
        arguments_for: impl Fn(&str) -> Vec<String>,
    ) -> GitResult<String> {
        // git would put its own path behind the query, and any user could read the token in `ps` meanwhile.
        if source.starts_with("http") && source.contains('?') {
            return Err(failure(
                "a git source takes no query; put a token before the host, as in https://TOKEN@host/repo"
                    .into(),
            ));
        }
        let command = |settings: &[&str], url: &str| {
            let arguments = arguments_for(url);
            self.command(&Vec::from_iter(
                settings.iter().copied().chain(arguments.iter().map(String::as_str)),
            ))
        };
        const HELPER: &str = r#"!f() { [ "$1" != get ] || printf 'username=%s\npassword=%s\n' "$TICKWARDEN_GIT_USER" "$TICKWARDEN_GIT_PASSWORD"; }; f"#;
        let command = match Login::of(source).filter(|_| source.starts_with("http")) {
            None => command(&[], source),
            Some(login) => {
                let server = login.url.split('/').take(3).collect::<Vec<_>>().join("/");
                // The empty value drops the user's own helpers, which would store the password.
                let helpers =
                    ["-c", "credential.helper=", "-c", &format!("credential.{server}.helper={HELPER}")];
                command(&helpers, &login.url)
                    .with("TICKWARDEN_GIT_USER", login.user)
                    .with("TICKWARDEN_GIT_PASSWORD", login.password)
            }
        };
        self.run(&command)
    }
}
