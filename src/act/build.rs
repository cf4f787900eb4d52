//! Runs a build, and finds out which code it was made from. This runs in a job.

use super::heal::Tree;
use super::runner::{Done, Runner};
use super::unfinished;
use crate::model::build::{BuildOrder, BuildResult, CodeVersion};
use crate::model::command::Output;
use crate::model::job::JobAnswer;

pub fn run(runner: &Runner, BuildOrder { service, command, unless_tree }: &BuildOrder) -> Done {
    // A repository that cannot be read is no reason not to build.
    let tree = Tree::open(runner, service).ok();
    let version = || version_of(tree.as_ref()?);
    let mut code = version();
    let was_up_to_date =
        tree.as_ref().zip(code.as_ref().zip(unless_tree.as_ref())).is_some_and(|(tree, (now, built))| {
            tree.own_differences(service, built, &now.tree).is_ok_and(|paths| paths.is_empty())
        });
    let mut output = Output::success();
    if !was_up_to_date {
        unfinished::will_build_in(runner, &command.cwd)?;
        output = runner.run(command).err().unwrap_or(output);
        // Code that was edited meanwhile may be in the build, so that it is no commit's.
        let after = version();
        if let Some(before) = code.as_mut().filter(|before| after.is_none_or(|it| it.tree != before.tree)) {
            before.commit = None;
        }
    }
    if let Some((tree, code)) =
        tree.zip(code.as_ref().filter(|it| it.commit.is_none() && output.exit.is_success()))
        && let Err(failure) = tree.remember(&code.tree)
    {
        runner.warn(&format!("keeping the uncommitted code that was built {}", failure.summary()));
    }
    // A failure names its code too.
    let built = [(service.clone(), BuildResult { code, was_up_to_date })].into();
    output.answer = Some(Box::new(JobAnswer::Built { built }));
    if output.exit.is_success() { Ok(output) } else { Err(output) }
}

fn version_of(tree: &Tree<'_>) -> Option<CodeVersion> {
    let commit = tree.repo.head().ok().filter(|_| tree.is_dirty() == Ok(false));
    Some(CodeVersion { tree: tree.snapshot().ok()?, commit })
}
