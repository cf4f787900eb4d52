//! Tags the commits that have run well, and returns to one when the operator asks.

use super::rungs::live_timeout;
use crate::config::context::ServiceContext;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::git::ObjectId;
use crate::model::heal::{Doing, HealJob, Rung};
use crate::model::job::{JobAnswer, Work};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::Question;
use crate::model::time::Span;
use crate::plan::Planner;

const TAG_TIMEOUT: Span = Span::mins(1);

impl Planner<'_> {
    /// The commit that a start would run, if the tree is clean. The outer `None` is until git has been asked.
    pub(in crate::plan) fn clean_commit(
        &mut self,
        context: ServiceContext<'_>,
    ) -> Option<Result<Option<ObjectId>, String>> {
        if context.service.git.is_none() {
            return Some(Ok(None));
        }
        self.ask(Question::Checkout(context.name.clone()), |answers| {
            answers.current_look.checkouts.get(context.name).cloned()
        })
    }

    pub(super) fn tag_known_good(&mut self, context: ServiceContext<'_>, commit: Option<&ObjectId>) {
        let name = context.name;
        let Some(commit) = commit.filter(|_| context.service.git.is_some() && !self.is_paused(name)) else {
            return;
        };
        if self.code(name).tagging.is_some() || self.check_fixes_in(name).any(|fix| fix.stage.is_committed())
        {
            return;
        }
        // An instance gets its commit tagged once, or it would override every later `known-good mark`.
        self.forget_commit(name);
        if self.code(name).tagged.as_ref() != Some(commit) {
            self.mark_good(name, commit);
        }
    }

    /// Returns the job that makes the tag.
    pub fn mark_good(&mut self, name: &Name, commit: &ObjectId) -> Mark {
        let job = self.start_job(Work::Tag { service: name.clone(), commit: commit.to_owned() }, TAG_TIMEOUT);
        let code = self.code(name);
        code.tagged = Some(commit.clone());
        code.tagging = Some(job);
        job.id
    }

    pub(in crate::plan) fn collect_tag(&mut self, name: &Name) {
        let Some(job) = self.record(name).code.as_ref().and_then(|code| code.tagging) else { return };
        let Some(output) = self.collect(job) else { return };
        let code = self.code(name);
        code.tagging = None;
        let Some(commit) = code.tagged.clone() else { return };
        if output.exit == crate::model::process::Exit::Unknown {
            code.tagged = None;
        }
        let tag = match output.answer() {
            Some(JobAnswer::Tagged(tag)) => Some(tag.clone()),
            _ => None,
        };
        self.emit(name, EventKind::KnownGood { commit, error: tag.is_none().then(|| output.summary()), tag });
    }

    /// Restores the tree of `tag`, and restarts the service if that changes anything. Returns the job.
    pub fn revert_by_hand(&mut self, name: &Name, tag: &str) -> Result<Mark, Problem> {
        let (Some(context), Some(key)) = (self.context(name), super::heal_key(self.config, name)) else {
            return Err(Problem::usage(format!("{name} has no `git` table")));
        };
        if let Some(doing) = self.healing(name).and_then(|healing| healing.doing.as_ref()) {
            return Err(Problem::bad(format!("a repair is at work in that repository ({})", doing.rung))
                .hint("try again when it has ended"));
        }
        if self.code_is_in_flux(name) {
            return Err(
                Problem::bad("a check's fix is changing that repository").hint("try again when it has ended")
            );
        }
        self.emit(name, EventKind::Request { command: format!("revert to {tag}") });

        let order = HealJob {
            rung: Rung::Revert,
            service: name.clone(),
            crashes: Vec::new(),
            diagnosis: None,
            fix: None,
            wanted_tag: Some(tag.into()),
            finding: None,
        };
        let job = self.start_job(Work::Heal(order), live_timeout(context));
        let healing = self.state.edit().heal_attempts.entry(key).or_default();
        healing.members.entry(name.clone()).or_default();
        healing.fix = None;
        healing.doing = Some(Doing { rung: Rung::Revert, service: name.clone(), job, by_hand: true });
        Ok(job.id)
    }
}
