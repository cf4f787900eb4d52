//! Sees to it that the release which comes next finds the newest data at its `shared` paths.

use crate::model::job::{JobAnswer, Work};
use crate::model::observation::Question;
use crate::model::release::SlotId;
use crate::model::update::{Task, Way};
use crate::plan::features::deployment::attempt::{AttemptRun, Halt, PhaseResult};

impl AttemptRun<'_, '_> {
    /// The release that the attempt is taking out of service.
    fn left(&self) -> Option<SlotId> {
        let left = if self.attempt.is_returning() { &self.attempt.target } else { &self.attempt.from };
        left.as_ref().map(|release| release.id)
    }

    /// Whether there is data to move. What the build of a new release has put there is left to that release.
    pub(super) fn has_unshared_data(&mut self) -> PhaseResult<bool> {
        if self.update.shared.is_empty() || self.attempt.is_restart() {
            return Ok(false);
        }
        let name = self.service.name;
        let question = Question::Unshared(name.clone());
        let unlinked = self
            .turn
            .ask(question, |answers| answers.current_look.unshared.get(name).cloned())
            .ok_or(Halt::Wait)?;
        let earlier = self.attempt.goal().filter(|_| !self.attempt.is_installing()).map(|release| release.id);
        Ok(self.left().into_iter().chain(earlier).any(|id| unlinked.contains(&id.folder())))
    }

    /// After the old release has stopped, so that it writes nothing more.
    pub(super) fn carry_over(&mut self, task: &mut Task) -> PhaseResult {
        // A job that was cut short may have moved the data, and still owe the link.
        if *task == Task::default() && !self.has_unshared_data()? {
            return Ok(());
        }
        let done =
            self.job(task, "the move of shared data", self.update.migrate_timeout, |run| Work::CarryOver {
                slots: run.slots(),
                shared: run.update.shared_paths(),
                left: run.left(),
                next: run
                    .attempt
                    .goal()
                    .filter(|_| run.attempt.way() != Some(Way::WarmSwitch))
                    .map(|it| it.id),
            });
        let notes = match done {
            // Nothing is lost by it, and the service must come back all the same.
            Err(Halt::Fail { summary, .. }) if self.attempt.is_returning() => vec![summary],
            done => match done?.answer() {
                Some(JobAnswer::CarriedOver { moves }) => moves.clone(),
                _ => Vec::new(),
            },
        };
        for note in notes {
            self.say(note);
        }
        Ok(())
    }
}
