//! The steps of healing. Each runs in a job.
//!
//! None takes anything out of a working tree without keeping a copy, and none moves a branch backwards.

mod bisect;
mod diagnose;
mod evidence;
pub mod examine;
mod fix;
mod fixer;
mod gate;
pub mod known_good;
mod overwrite;
mod tree;
mod undo;

use super::runner::{Done, Runner, refuse};
use super::unfinished;
use crate::files::Secrets;
use crate::model::change::CodeEdit;
use crate::model::command::Output;
use crate::model::heal::{HealJob, HealStep, Progress};
use crate::model::job::JobAnswer;
use crate::model::name::Name;
pub(super) use fixer::{Fixer, Proposal};
pub(super) use tree::Tree;

type HealResult<T = Progress> = Result<T, Output>;

/// The running copies whose own code is not that of the working tree, as far as can be told.
fn outdated(tree: &Tree<'_>, order: &HealJob) -> Vec<Name> {
    let live = tree.snapshot().ok();
    let is_current = |copy, code: &Option<_>| {
        code.as_ref().zip(live.as_ref()).is_some_and(|(code, live)| {
            tree.own_differences(copy, code, live).is_ok_and(|paths| paths.is_empty())
        })
    };
    order
        .running
        .iter()
        .filter(|(copy, code)| !is_current(copy, code))
        .map(|(copy, _)| copy.clone())
        .collect()
}

fn edit(tree: &Tree<'_>, order: &HealJob, edit: &CodeEdit) -> HealResult {
    let progress = match edit {
        CodeEdit::Stash => {
            let mut progress = Progress::default();
            tree.stash(&format!("{} kept crashing", order.service), &mut progress)?;
            progress.or_unchanged("there is nothing uncommitted")
        }
        CodeEdit::ApplyFix(patch) => match &patch.guilty {
            Some(guilty) => bisect::revert(tree, patch, guilty)?,
            None => fix::apply(tree, order, patch)?,
        },
        CodeEdit::Revert { tag } => known_good::revert(tree, tag.as_deref())?,
        CodeEdit::Undo(undo) => undo::run(tree, undo)?,
        CodeEdit::Try => return refuse("the edit has been made already"),
    };
    Ok(if progress.changed { Progress { outdated: outdated(tree, order), ..progress } } else { progress })
}

pub fn run(runner: &Runner, order: &HealJob) -> Done {
    let tree = || Tree::open(runner, &order.service).and_then(Tree::untouched);
    let progress = match (&order.edit, order.step) {
        (Some(wanted), _) => edit(&tree()?, order, wanted)?,
        (None, HealStep::Diagnose) => diagnose::run(runner, order)?,
        (None, HealStep::Bisect) => bisect::run(&tree()?)?,
        (None, _) => fix::make(&tree()?, order)?,
    };
    let secrets = runner.config.redactor();
    let progress = Progress {
        summary: secrets.clean(&progress.summary),
        diagnosis: progress.diagnosis.map(|answer| secrets.clean(&answer)),
        ..progress
    };
    if (progress.changed || order.step.is_undoing()) && runner.flush().is_ok() {
        // Without the note, a cut before the job's end would only cost the exact way back.
        let _ = unfinished::has_changed_code(runner, &progress);
    }
    Ok(Output::answering(JobAnswer::Healed(progress)))
}
