//! One commit from a git source. It runs the user's `git`, so their credentials and SSH config apply.

use std::path::Path;

use crate::act::runner::{Runner, refuse};
use crate::model::command::Output;
use crate::model::job::Fetch;
use crate::os::git::Repo;
use crate::store::folder;

pub fn is_repository(path: &Path) -> bool {
    path.join(".git").exists() || (path.join("HEAD").is_file() && path.join("objects").is_dir())
}

/// Leaves a detached checkout of one commit, with no remote and no trace of the source's URL.
pub fn check_out(runner: &Runner, order: &Fetch, dir: &Path) -> Result<String, Output> {
    let rev = order.rev.as_ref().map_or("HEAD", |rev| rev.as_str());
    // git would put its own path behind the query, and any user could read the token in `ps` meanwhile.
    if order.source.starts_with("http") && order.source.contains('?') {
        return refuse(
            "a git source takes no query; put a token before the host, as in https://TOKEN@host/repo",
        );
    }
    let repo = Repo::at(runner, dir);
    repo.init()?;

    // A server takes only a name or a whole hash, of the kind that this repository uses. Anything else needs the
    // history, which is then dropped.
    if repo.fetch_one(&order.source, rev).is_err() {
        let history = repo.clone_history(&order.source, &dir.with_added_extension("history"))?;
        let Ok(commit) = history.commit(rev) else {
            return refuse(format!("the source has no revision `{rev}`"));
        };
        repo.init_for(&commit)?;
        repo.fetch_one(&history.dir.to_string_lossy(), commit.as_str())?;
        folder::remove_tree(&history.dir)?;
    }
    repo.check_out_fetched()?;
    Ok(repo.head()?.to_string())
}
