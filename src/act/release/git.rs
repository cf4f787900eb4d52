//! One commit from a git source. It runs the user's `git`, so their credentials and SSH config apply.

use std::path::Path;

use crate::act::runner::{Runner, refuse};
use crate::model::command::Output;
use crate::model::job::Fetch;
use crate::os::git;
use crate::store::folder;

pub fn is_repository(path: &Path) -> bool {
    path.join(".git").exists() || (path.join("HEAD").is_file() && path.join("objects").is_dir())
}

/// Leaves a detached checkout of one commit, with no remote and no trace of the source's URL.
pub fn check_out(runner: &Runner, order: &Fetch, dir: &Path) -> Result<String, Output> {
    let run = |dir: &Path, arguments: &[&str]| {
        runner.run(&git::command(dir, arguments)).map(|output| output.stdout.trim().to_owned())
    };
    let fetch_one = |source: &str, rev: &str| {
        runner.run(&git::from_source(dir, &["fetch", "--quiet", "--depth=1", "--no-tags"], source, rev))
    };
    let rev = order.rev.as_ref().map_or("HEAD", |rev| rev.as_str());
    // git would put its own path behind the query, and any user could read the token in `ps` meanwhile.
    if order.source.starts_with("http") && order.source.contains('?') {
        return refuse(
            "a git source takes no query; put a token before the host, as in https://TOKEN@host/repo",
        );
    }
    run(dir, &["init", "--quiet", "--template="])?;

    // A server takes only a name or a whole hash. Anything else needs the history, which is then dropped.
    if fetch_one(&order.source, rev).is_err() {
        let scratch = dir.with_added_extension("history");
        let history = scratch.to_string_lossy();
        runner
            .run(&git::from_source(dir, &["clone", "--quiet", "--bare"], &order.source, &history))
            .map_err(git::explain)?;
        let Ok(commit) =
            run(&scratch, &["--git-dir=.", "rev-parse", "--quiet", "--verify", &format!("{rev}^{{commit}}")])
        else {
            return refuse(format!("the source has no revision `{rev}`"));
        };
        fetch_one(&history, &commit).map_err(git::explain)?;
        folder::remove_tree(&scratch)?;
    }
    run(dir, &["checkout", "--quiet", "--detach", "FETCH_HEAD"]).map_err(git::explain)?;
    std::fs::remove_file(dir.join(".git/FETCH_HEAD"))?;
    run(dir, &["rev-parse", "HEAD"])
}
