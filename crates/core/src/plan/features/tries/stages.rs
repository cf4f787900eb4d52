//! Moves a try through its stages, and always to a verdict.

use super::restarts::{self, Copies};
use crate::config::heal::Heal;
use crate::model::change::{CodeChange, Undo};
use crate::model::edit_try::{EditTry, ExamineOrder, Examined, TryFailure, TryStage};
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{Remedy, Topic};
use crate::model::job::{JobAnswer, JobSlot, Work};
use crate::model::name::{self, Name};
use crate::model::reason::Reason;
use crate::model::text;
use crate::model::time::{Span, TimeLimit};
use crate::plan::features::change::{Brief, ChangeMessage, tell_of_change};
use crate::plan::jobs::Terms;
use crate::plan::lifecycle::{Asker, Remark, Want};
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;

/// For a guard, a dependency or a build to let it go on.
pub(super) const LONGEST_WAIT: Span = Span::mins(10);

pub(super) struct TryRun<'p, 'a> {
    pub turn: &'p mut Turn<'a>,
    pub own: &'p mut EditTry,
}

/// `None` while a stage is not done.
pub(super) type Step = Option<Result<(), Setback>>;

pub(super) enum Setback {
    /// This copy does not work.
    Failed(Name, String),
    /// It cannot go on, through no fault of the code.
    Hindered(String),
}

impl<'a> TryRun<'_, 'a> {
    pub fn advance(&mut self) {
        if let Some(why) = self.reason_to_cancel() {
            self.own.failure = Some(TryFailure::not_the_edits(why));
            return self.end_without_restarts("the edit is still in place, and has no verdict".into());
        }
        let is_returning = self.own.failure.is_some();
        let (step, next) = match self.own.stage {
            TryStage::Examining(job) => return self.examine(job),
            TryStage::Undoing => return self.undo(),
            TryStage::Building if is_returning => (self.build(), Some(TryStage::Restarting)),
            TryStage::Building => (self.build(), Some(TryStage::Starting)),
            TryStage::Starting => (restarts::roll(self, Copies::FirstOfEach), Some(TryStage::Watching)),
            TryStage::Watching => (restarts::watch(self), Some(TryStage::Restarting)),
            TryStage::Restarting => (restarts::roll(self, Copies::All), None),
            TryStage::Ended(_) => return,
        };
        match (step, next) {
            (None, _) => {}
            (Some(Ok(())), Some(next)) => self.enter(next),
            (Some(Ok(())), None) => self.end(),
            (Some(Err(Setback::Failed(copy, why))), _) if is_returning => {
                self.end_without_restarts(format!("{copy} fails on the earlier code too: {why}"))
            }
            (Some(Err(Setback::Hindered(why))), _) if is_returning => self.end_without_restarts(why),
            (Some(Err(Setback::Failed(copy, why))), _) => self.fail_in(&copy, &why),
            (Some(Err(Setback::Hindered(why))), _) => self.fail(TryFailure::not_the_edits(why)),
        }
    }

    /// The copies of the services that the edit concerns.
    pub fn copies(&self) -> Vec<&'a Name> {
        let config = self.turn.config;
        config.services.keys().filter(|it| self.own.services.contains(config.service_of(it))).collect()
    }

    pub fn reason(&self) -> Reason {
        let id = self.own.id;
        if self.own.failure.is_some() { Reason::TryFailed { id } } else { Reason::Try { id } }
    }

    pub fn say(&mut self, note: String) {
        self.turn.emit(&self.own.lead, EventKind::Try { id: self.own.id, note });
    }

    /// Waits for something that has no deadline of its own.
    pub fn wait_for(&mut self, what: String) -> Step {
        if self.own.limit.start(self.turn.clock, LONGEST_WAIT) {
            self.say(format!("waiting, because {what}"));
        }
        self.turn
            .is_over(self.own.limit)
            .then(|| Err(Setback::Hindered(format!("after {LONGEST_WAIT}, {what}"))))
    }

    fn enter(&mut self, stage: TryStage) {
        (self.own.stage, self.own.limit) = (stage, TimeLimit::default());
        self.turn.step_again();
    }

    fn reason_to_cancel(&self) -> Option<String> {
        let (view, config) = (&self.turn.view, self.turn.config);
        let is_judging = self.own.failure.is_none() && !matches!(self.own.stage, TryStage::Examining(_));
        self.own.services.iter().filter(|_| is_judging).find_map(|service| {
            let copies = config.copies_of(service);
            match copies.first().and_then(|it| config.services.get(it)) {
                None => Some(format!("{service} has left the config")),
                Some(_) => {
                    copies.iter().all(|it| view.is_stopped(it)).then(|| format!("{service} was stopped"))
                }
            }
        })
    }

    fn examine(&mut self, mut job: JobSlot) {
        let (own, config) = (&mut *self.own, self.turn.config);
        let gated = own.earlier.iter().filter_map(|it| config.services.get(&it.copy)?.heal.as_deref());
        let timeout = gated.map(|it| it.fix_timeout).max().unwrap_or(Heal::default().fix_timeout);
        let order =
            || Work::Examine(ExamineOrder { earlier: own.earlier.clone(), is_named: own.order.is_named });
        let Some(output) = job.run(self.turn, Terms::REPEATABLE, timeout, order) else {
            return own.stage = TryStage::Examining(job);
        };
        let Some(JobAnswer::Examined(Examined { patch, concerned, is_empty })) = output.answer() else {
            own.failure =
                Some(TryFailure::not_the_edits(format!("the look at the edit {}", output.summary())));
            return self.end_without_restarts("it is still in place, and nothing was restarted".into());
        };
        // A service was renamed or scaled meanwhile.
        if concerned.iter().any(|it| !config.services.contains_key(it)) {
            return self.enter(TryStage::Examining(JobSlot::default()));
        }
        own.edit = Some(patch.after.clone());
        own.services = concerned.iter().map(|it| config.service_of(it).clone()).collect();
        own.change =
            Some(CodeChange::take_on(concerned.first().unwrap_or(&own.lead), Undo::Edit(patch.clone())));
        if !output.exit.is_success() {
            return self.fail(TryFailure::of("the gate", &output));
        }
        let note = match is_empty {
            true => format!(
                "there is no edit: no file of {} differs from the code that ran before",
                name::list(&own.services)
            ),
            false => format!("the edit concerns {}", name::list(&own.services)),
        };
        own.remarks.extend(is_empty.then(|| note.clone()));
        self.say(note);
        self.enter(TryStage::Building);
    }

    fn build(&mut self) -> Step {
        if let Some(change) = self.own.change.as_mut().filter(|it| it.is_changing_live_tree()) {
            let end = change.advance(self.turn, &Brief::default())?;
            if end.has_failed {
                let (summary, explanation) = ("git.rebuild has failed".into(), Some(end.progress.summary));
                self.fail(TryFailure { is_the_edits: true, summary, explanation, output: String::new() });
            }
            // The builds have yet to hear of the change.
            self.turn.step_again();
            return None;
        }
        let view = self.turn.view;
        match self.copies().into_iter().find(|it| view.is_being_built(it)) {
            None => Some(Ok(())),
            Some(copy) => {
                let longest =
                    view.context(copy).map_or(Span::ZERO, |it| it.service.startup_grace + it.build_timeout());
                self.own
                    .limit
                    .start(view.clock, longest.times(self.own.services.len() as u64 + 1) + LONGEST_WAIT);
                self.turn
                    .is_over(self.own.limit)
                    .then(|| Err(Setback::Hindered(format!("{copy} was not built in time"))))
            }
        }
    }

    /// A copy has failed on the edit. It stays down until the earlier code is back.
    pub fn fail_in(&mut self, copy: &Name, cause: &str) {
        if self.own.failure.is_none() {
            let summary = format!("{copy}: {cause}");
            let fault = Fault::new(Kind::Reverted, &summary);
            let incident = self.turn.incident(&self.own.lead, Topic::Code).open(fault);
            if self.own.rollout.iter().flat_map(|it| &it.copies).any(|it| it.name == *copy && it.has_begun())
            {
                incident.capture_log(copy);
            }
            self.fail(TryFailure { is_the_edits: true, summary, explanation: None, output: String::new() });
        }
        if restarts::may_run_edit(self, copy)
            && let Ok(permit) = self.turn.may(copy, Asker::TryRestart)
        {
            self.turn.request(permit, Want::KeepDown, self.reason());
        }
    }

    pub fn fail(&mut self, failure: TryFailure) {
        self.say(format!("{}; going back to the earlier code", failure.summary));
        (self.own.failure, self.own.rollout) = (Some(failure), None);
        self.own.remarks.clear();
        self.own.change.iter_mut().for_each(CodeChange::reject);
        self.enter(TryStage::Undoing);
        self.turn.linger();
    }

    /// Whether a pause that has come since the request keeps it from touching a copy.
    pub fn is_held(&self, copy: &Name) -> bool {
        !self.own.despite_pause && self.turn.may(copy, Asker::Upkeep).is_err()
    }

    fn undo(&mut self) {
        let is_held = self.copies().into_iter().any(|it| self.is_held(it));
        let Some(change) = &mut self.own.change else { return self.enter(TryStage::Building) };
        if !is_held {
            change.proceed();
        }
        let Some(end) = change.advance(self.turn, &Brief::default()) else { return };
        self.own.change = None;
        self.own.way_back.clone_from(&end.progress.way_back);
        if end.has_failed {
            return self
                .end_without_restarts(format!("the edit is still in place: {}", end.progress.summary));
        }
        self.own.remarks.push(end.progress.summary);
        self.enter(TryStage::Building);
    }

    /// What is kept down is released, and the restart rule looks after it.
    pub fn end_without_restarts(&mut self, why: String) {
        self.own.remarks.push(why);
        self.end();
    }

    fn end(&mut self) {
        let (view, lead, is_stuck) =
            (self.turn.view, self.own.lead.clone(), self.own.stage == TryStage::Undoing);
        if self.own.failure.is_none() {
            self.note_pass();
        }
        let log = view.open_incident(&lead, &Topic::Code);
        if let Some((failure, log)) = self.own.failure.as_mut().zip(log) {
            // What a process has printed last says nothing about a signal.
            let last_line = || {
                log.log
                    .lines()
                    .last()
                    .filter(|_| !failure.summary.contains("killed by"))
                    .map(|it| text::head(&text::one_line(it), 300))
            };
            (failure.explanation, failure.output) =
                (log.explanation.clone().or_else(last_line), log.log.clone());
        }
        (self.own.stage, self.own.change, self.own.rollout) = (TryStage::Ended(view.wall()), None, None);
        (self.own.earlier, self.own.limit) = Default::default();
        let own = &*self.own;
        let (id, verdict, summary, way_back) = (own.id, own.verdict(), own.summary(), own.way_back.clone());
        if let Some(failure) = own.failure.as_ref().filter(|_| !way_back.is_empty() || is_stuck) {
            let fate = if is_stuck { "has failed, and could not be taken back" } else { "was taken back" };
            // With a log, the alert finds the cause by itself.
            let cause = failure.explanation.iter().filter(|_| log.is_none()).map(|it| format!(" - {it}"));
            let headline =
                format!("an edit of {} {fate}{}", name::list(&own.services), String::from_iter(cause));
            let detail = [Some(&failure.summary), failure.explanation.as_ref()].into_iter().flatten();
            let fault = Fault::new(Kind::Reverted, Vec::from_iter(detail.map(String::as_str)).join(": "));
            let story = [&own.remarks[..], &way_back].concat().join("\n");
            tell_of_change(
                self.turn,
                &lead,
                ChangeMessage { headline, fault, story, remedy: Remedy::Revert },
            );
        } else {
            self.turn.incident(&lead, Topic::Code).close();
        }
        self.turn.emit(&lead, EventKind::TryEnded { id, verdict, summary, way_back });
        for copy in self.copies() {
            self.turn.tell(copy, Remark::Release(self.reason()));
        }
        self.turn.linger();
    }

    fn note_pass(&mut self) {
        let (config, watch) = (self.turn.config, self.own.order.watch);
        let is_task = |it: &&Name| config.services.get(config.first_copy(it)).is_some_and(|it| it.task);
        let (tasks, others): (Vec<_>, Vec<_>) = self.own.services.iter().partition(is_task);
        let passed = Vec::from_iter(others.iter().map(|it| config.first_copy(it).clone()));
        let on = if self.own.remarks.is_empty() { " on the edit" } else { "" };
        let ran = (!others.is_empty()).then(|| format!("{} ran well{on} for {watch}", name::list(others)));
        let left = (!tasks.is_empty())
            .then(|| format!("{} will get the edit at the next run, and did not run now", name::list(tasks)));
        self.own.remarks.extend(ran.into_iter().chain(left));
        for copy in &passed {
            let running = || {
                self.turn
                    .config
                    .with_siblings(copy)
                    .iter()
                    .find_map(|it| self.turn.instance(it)?.code.clone())
            };
            if let Some(code) = running().or_else(|| self.own.edit.clone()) {
                self.turn.announce(Notice::EditPassed { copy: copy.clone(), code });
            }
        }
    }
}
