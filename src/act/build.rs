//! Runs a build, and finds out which code it was made from. This runs in a job.

use super::heal::Tree;
use super::runner::{Done, Runner};
use super::unfinished;
use crate::model::build::{BuildOrder, BuildResult, CodeVersion};
use crate::model::command::Output;
use crate::model::job::JobAnswer;
use crate::model::name::Name;

pub fn run(runner: &Runner, BuildOrder { service, command, unless_tree }: &BuildOrder) -> Done {
    let mut code = version_of(runner, service);
    let was_up_to_date = code.as_ref().is_some_and(|code| Some(&code.tree) == unless_tree.as_ref());
    if !was_up_to_date {
        unfinished::will_build_in(runner, &command.cwd)?;
        runner.run(command)?;
        // Code that was edited meanwhile may be in the build, so that it is no commit's.
        let after = version_of(runner, service);
        if let Some(before) = code.as_mut().filter(|before| after.is_none_or(|it| it.tree != before.tree)) {
            before.commit = None;
        }
    }
    let built = [(service.clone(), BuildResult { code, was_up_to_date })].into();
    Ok(Output::answering(JobAnswer::Built { built }))
}

/// A repository that cannot be read is no reason not to build.
fn version_of(runner: &Runner, service: &Name) -> Option<CodeVersion> {
    let tree = Tree::open(runner, runner.config.context(None, service)?).ok()?;
    let commit = tree.repo.head().ok().filter(|_| tree.is_dirty() == Ok(false));
    Some(CodeVersion { tree: tree.snapshot().ok()?, commit })
}
