//! Fetching. It is done by the user's `git`, so their credentials and SSH config apply.
//! No password is ever on a command line.

use std::path::Path;

use super::{GitResult, Repo};
use crate::model::credentials::Login;
use crate::model::git::ObjectId;

impl Repo<'_> {
    /// Makes the folder an empty repository.
    pub fn init(&self) -> GitResult {
        self.git(&["init", "--quiet", "--template="])?;
        Ok(())
    }

    /// Makes it an empty repository again, with the same kind of hash as `sample`. No other kind can be fetched.
    pub fn init_for(&self, sample: &ObjectId) -> GitResult {
        const SHA_256_DIGITS: usize = 64;
        let hash = if sample.as_str().len() == SHA_256_DIGITS { "sha256" } else { "sha1" };
        std::fs::remove_dir_all(self.dir.join(".git"))?;
        self.run(&self.command(&["init", "--quiet", "--template="]).with("GIT_DEFAULT_HASH", hash))?;
        Ok(())
    }

    /// One commit without its history. A server takes only a name or a whole hash.
    pub fn fetch_one(&self, source: &str, revision: &str) -> GitResult {
        self.transfer(&["fetch", "--quiet", "--depth=1", "--no-tags"], source, revision)
    }

    /// The whole history of `source`, as a repository in `dir` that has no files checked out.
    pub fn clone_history(&self, source: &str, dir: &Path) -> GitResult<Self> {
        // With `safe.bareRepository`, git finds a bare repository only under the name `.git`.
        self.transfer(&["clone", "--quiet", "--bare"], source, &dir.join(".git").to_string_lossy())?;
        Ok(Repo::at(self.executor, dir))
    }

    /// Checks out what was fetched, and removes the one file that names the source's URL.
    pub fn check_out_fetched(&self) -> GitResult {
        self.git(&["checkout", "--quiet", "--detach", "FETCH_HEAD"])?;
        Ok(std::fs::remove_file(self.dir.join(".git/FETCH_HEAD"))?)
    }

    /// Any user can read a command line, so a password in the URL goes through a credential helper, which
    /// takes it from the environment and gives it to that URL's host alone.
    fn transfer(&self, arguments: &[&str], source: &str, last: &str) -> GitResult {
        const HELPER: &str = r#"!f() { [ "$1" != get ] || printf 'username=%s\npassword=%s\n' "$TICKWARDEN_GIT_USER" "$TICKWARDEN_GIT_PASSWORD"; }; f"#;
        let command = match Login::of(source).filter(|_| source.starts_with("http")) {
            None => self.command(&[arguments, &["--", source, last]].concat()),
            Some(login) => {
                let server = login.url.split('/').take(3).collect::<Vec<_>>().join("/");
                // The empty value drops the user's own helpers, which would store the password.
                let helpers =
                    ["-c", "credential.helper=", "-c", &format!("credential.{server}.helper={HELPER}")];
                self.command(&[&helpers, arguments, &["--", &login.url, last]].concat())
                    .with("TICKWARDEN_GIT_USER", login.user)
                    .with("TICKWARDEN_GIT_PASSWORD", login.password)
            }
        };
        self.run(&command)?;
        Ok(())
    }
}
