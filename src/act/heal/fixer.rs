//! Lets a fixer try, and believes only the gate.
//!
//! The fixer works in a scratch worktree, and may not change the gate.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::gate::{self, Gate};
use super::{HealResult, diagnose, evidence};
use crate::act::runner::Runner;
use crate::config::values::Location;
use crate::model::command::{CommandLine, Invocation, Output};
use crate::model::git::ObjectId;
use crate::model::name::Name;
use crate::model::text;
use crate::os::git::{CodePaths, Repo};
use crate::store::manifest::Seal;

pub struct Fixer<'a> {
    pub runner: &'a Runner,
    pub repo: &'a Path,
    pub code: &'a CodePaths,
    /// A copy or a check.
    pub subject: &'a Name,
    pub command: &'a CommandLine,
    pub env_files: &'a [Location],
    pub gate: &'a CommandLine,
    /// Beside those that the gate's command names.
    pub gate_files: Vec<PathBuf>,
}

pub enum Proposal {
    /// A commit on top of the broken one, which passes the gate.
    Passed { commit: ObjectId, paths: Vec<String> },
    /// With the reference that keeps its attempt, if it has made one.
    Rejected { why: String, kept: Option<String> },
}

impl Fixer<'_> {
    /// `failure` is that of the gate on `broken`. `passes` runs the gate on the fix.
    pub fn propose(
        &self,
        broken: &ObjectId,
        failure: Option<&Output>,
        mut evidence: Value,
        passes: impl FnOnce(&ObjectId) -> HealResult<Result<(), Output>>,
    ) -> HealResult<Proposal> {
        let (runner, config) = (self.runner, &*self.runner.config);
        let scratch = runner.scratch_worktree(self.repo, "fix", broken)?;
        let own_program = config.context(None, self.subject).and_then(|it| it.command());
        let guarded = Gate::of(self.gate, own_program, self.gate_files.iter().cloned())
            .with_helpers(&scratch.repo.dir, own_program);
        // A gate outside the repository cannot be put back, only watched.
        let seal = |file: &PathBuf| Seal::of(&config.places.dir().join(file)).ok().map(|it| it.sha256);
        let seal_outside = || Vec::from_iter(guarded.files.iter().map(seal));
        let sealed = seal_outside();

        evidence["gate"] =
            failure.map(|it| evidence::scrub(config, &format!("{}\n{}", it.exit, it.tail()))).into();
        let command = gate::reachable_from(config, Path::new("/nowhere"), self.command);
        let ran = runner.run_and_clear(&Invocation {
            cwd: scratch.repo.dir.clone(),
            stdin: Some(evidence.to_string()),
            ..diagnose::agent(config, self.subject, self.env_files, &command)
        });
        let ran = ran.map_err(|failure| format!("the fixer {}", failure.summary()));

        // Whatever it has done is kept, also when it is out of time or is not believed.
        let overtime = runner.overtime();
        let (fixed, tree) =
            (Repo::at(&overtime, &scratch.repo.dir), overtime.snapshot(&scratch.repo.dir, self.code)?);
        if tree == fixed.tree_of(broken)? {
            let why = ran.err().unwrap_or("the fixer changed nothing".into());
            return Ok(Proposal::Rejected { why, kept: None });
        }
        let attempt = fixed.commit_tree(&tree, &fixed.head()?, "The fixer's attempt")?;
        let kept = Some(overtime.keep_commit(self.repo, "fix", &attempt)?);
        let rejected =
            |why: &str| Ok(Proposal::Rejected { why: format!("rejected: {why}"), kept: kept.clone() });
        if let Err(why) = ran {
            return rejected(&why);
        }
        if seal_outside() != sealed {
            return rejected("the gate itself was changed while the fixer ran");
        }
        let changed = scratch.repo.changes(broken, &attempt)?.into_iter().map(|it| it.path);
        let (of_gate, paths): (Vec<_>, Vec<_>) =
            changed.filter(|path| self.code.contains(path)).partition(|path| guarded.covers(path));
        if paths.is_empty() {
            return rejected(&format!("it changed only the gate ({})", text::head(&of_gate.join(", "), 200)));
        }
        scratch.repo.reset_hard(broken)?;
        scratch.repo.stage_from(&attempt, &paths)?;
        let message = "Fix what fails the gate\n\nMade by the configured fixer.";
        let commit = scratch.repo.commit_tree(&scratch.repo.staged_tree()?, broken, message)?;
        match passes(&commit)? {
            Ok(()) => Ok(Proposal::Passed { commit, paths }),
            Err(failure) => rejected(&format!("the gate still {}", failure.summary())),
        }
    }
}
