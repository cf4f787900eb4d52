//! Tags the commits that have run well, and returns to one when the operator asks.

use super::rungs::live_timeout;
use crate::config::setting::Setting;
use crate::model::error::Problem;
use crate::model::event::What;
use crate::model::heal::{Doing, Errand, Rung};
use crate::model::job::Work;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::Question;
use crate::model::service::Run;
use crate::model::time::Span;
use crate::plan::Planner;

const TAG_TIMEOUT: Span = Span::mins(1);

impl Planner<'_> {
    /// The commit that a start would run, if the tree is clean. The outer `None` is until that is known.
    pub(in crate::plan) fn clean_commit(&mut self, setting: Setting<'_>) -> Option<Option<String>> {
        if setting.service.git.is_none() {
            return Some(None);
        }
        self.ask(Question::Checkout(setting.name.clone()), |answers| {
            answers.fleeting.checkouts.get(setting.name).cloned()
        })
    }

    pub(super) fn tag_known_good(&mut self, setting: Setting<'_>, commit: Option<&String>) {
        let name = setting.name;
        let Some(commit) = commit.filter(|_| setting.service.git.is_some() && !self.is_paused(name)) else {
            return;
        };
        if self.code(name).tagging.is_some() {
            return;
        }
        // An instance vouches once, or it would outbid every later `known-good mark`.
        if let Run::Running(instance) = &mut self.record(name).run {
            instance.commit = None;
        }
        if self.code(name).tagged.as_ref() != Some(commit) {
            self.mark_good(name, commit);
        }
    }

    /// Returns the job that makes the tag.
    pub fn mark_good(&mut self, name: &Name, commit: &str) -> Mark {
        let job = self.start_job(Work::Tag { service: name.clone(), commit: commit.to_owned() }, TAG_TIMEOUT);
        let code = self.code(name);
        (code.tagged, code.tagging) = (Some(commit.to_owned()), Some(job));
        job.id
    }

    pub(in crate::plan) fn collect_tag(&mut self, name: &Name) {
        let Some(job) = self.record(name).code.as_ref().and_then(|code| code.tagging) else { return };
        let Some(output) = self.collect(job) else { return };
        let code = self.code(name);
        let commit = code.tagged.clone().unwrap_or_default();
        code.tagging = None;
        if output.exit == crate::model::process::Exit::Unknown {
            code.tagged = None;
        }
        let tag = output.answer::<String>();
        self.emit(name, What::KnownGood { commit, error: tag.is_none().then(|| output.summary()), tag });
    }

    /// Restores the tree of `tag`, and restarts the service if that changes anything. Returns the job.
    pub fn revert_by_hand(&mut self, name: &Name, tag: &str) -> Result<Mark, Problem> {
        let (Some(setting), Some(key)) = (self.setting(name), super::climb_key(self.config, name)) else {
            return Err(Problem::usage(format!("{name} has no `git` table")));
        };
        if let Some(doing) = self.climb(name).and_then(|climb| climb.doing.as_ref()) {
            return Err(Problem::bad(format!("a repair is at work in that repository ({})", doing.rung))
                .hint("try again when it has ended"));
        }
        self.emit(name, What::Request { command: format!("revert to {tag}") });

        let errand = Errand {
            rung: Rung::Revert,
            service: name.clone(),
            crashes: Vec::new(),
            diagnosis: None,
            fix: None,
            wanted_tag: Some(tag.into()),
        };
        let job = self.start_job(Work::Heal(errand), live_timeout(setting));
        let climb = self.state.climbs.entry(key).or_default();
        climb.climbers.entry(name.clone()).or_default();
        (climb.fix, climb.doing) =
            (None, Some(Doing { rung: Rung::Revert, service: name.clone(), job, by_hand: true }));
        Ok(job.id)
    }
}
