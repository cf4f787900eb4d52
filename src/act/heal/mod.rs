//! The steps of healing. Each runs in a job.
//!
//! None takes anything out of a working tree without keeping a copy, and none moves a branch backwards.

mod diagnose;
mod evidence;
mod fix;
mod gate;
pub mod known_good;
mod overwrite;
mod tree;

use super::runner::{Done, Runner, refuse};
use super::unfinished;
use crate::config::context::ServiceContext;
use crate::files::Secrets;
use crate::model::command::Output;
use crate::model::heal::{HealJob, HealStep, Progress};
use crate::model::job::JobAnswer;
use crate::model::name::Name;
pub(super) use tree::Tree;

type HealResult<T = Progress> = Result<T, Output>;

fn context<'a>(runner: &'a Runner, service: &Name) -> HealResult<ServiceContext<'a>> {
    runner.config.context(None, service).map_or_else(|| refuse("the service has left the config"), Ok)
}

pub fn run(runner: &Runner, order: &HealJob) -> Done {
    let context = context(runner, &order.service)?;
    let tree = || Tree::open(runner, context).and_then(Tree::untouched);

    let progress = match order.step {
        HealStep::Diagnose => diagnose::run(runner, context, order)?,
        HealStep::Stash => {
            let (tree, mut progress) = (tree()?, Progress::default());
            tree.stash(&format!("{} kept crashing", order.service), &mut progress)?;
            progress.or_unchanged("there is nothing uncommitted")
        }
        HealStep::Fix => fix::make(&tree()?, order)?,
        HealStep::ApplyFix => fix::apply(&tree()?, order)?,
        HealStep::UndoFix => fix::undo(&tree()?, order)?,
        HealStep::Revert => known_good::revert(&tree()?, order.wanted_tag.as_deref())?,
    };
    let secrets = runner.config.redactor();
    let progress = Progress {
        summary: secrets.clean(&progress.summary),
        diagnosis: progress.diagnosis.map(|answer| secrets.clean(&answer)),
        ..progress
    };
    if progress.changed && runner.flush().is_ok() {
        // Without the note, a cut before the job's end would only cost the exact way back.
        let _ = unfinished::has_changed_code(runner, &progress);
    }
    Ok(Output::answering(JobAnswer::Healed(progress)))
}
