//! The rungs of the ladder. Each runs in a job.

mod diagnose;
mod evidence;
mod fix;
mod gate;
pub mod known_good;
mod overwrite;
mod tree;

use super::runner::{Done, Runner, refuse};
use crate::config::setting::Setting;
use crate::model::command::Output;
use crate::model::heal::{Errand, Progress, Rung};
use crate::model::name::Name;
use tree::Tree;

type Step<T = Progress> = Result<T, Output>;

fn setting<'a>(runner: &'a Runner, service: &Name) -> Step<Setting<'a>> {
    runner.config.setting(None, service).map_or_else(|| refuse("the service has left the config"), Ok)
}

pub fn run(runner: &Runner, errand: &Errand) -> Done {
    let setting = setting(runner, &errand.service)?;
    let tree = || Tree::open(runner, setting).and_then(Tree::untouched);
    let mut progress = match errand.rung {
        Rung::Diagnose => diagnose::run(runner, setting, errand)?,
        Rung::Stash => {
            let (tree, mut progress) = (tree()?, Progress::default());
            tree.stash(&mut progress)?;
            tree.conclude(progress, "there is nothing uncommitted")
        }
        Rung::Fix => fix::make(&tree()?, errand)?,
        Rung::ApplyFix => fix::apply(&tree()?, errand)?,
        Rung::UndoFix => fix::undo(&tree()?, errand)?,
        Rung::Revert => known_good::revert(&tree()?, errand.wanted_tag.as_deref())?,
    };
    let secrets = runner.config.redactor();
    progress.summary = secrets.clean(&progress.summary);
    progress.diagnosis = progress.diagnosis.map(|answer| secrets.clean(&answer));
    Ok(Output::answering(&progress))
}
