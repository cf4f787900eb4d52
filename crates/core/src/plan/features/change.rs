//! The one machine that changes a service's code: it makes a fix, applies a change, has it rebuilt, holds it on
//! trial and undoes it. Healing, checks and `try` each keep one in their state, and give the verdicts.

use crate::model::build::BuildNeed;
use crate::model::change::{ChangeStage, CodeChange, CodeEdit, Undo};
use crate::model::command::Output;
use crate::model::event::EventKind;
use crate::model::finding::Fault;
use crate::model::heal::{FindingToFix, FixState, HealJob, HealStep, Progress};
use crate::model::incident::{FollowUp, Remedy, TimelineEntry, Topic};
use crate::model::job::{JobAnswer, JobSlot, Work};
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::time::Span;
use crate::plan::facts::{Fact, FactList};
use crate::plan::incidents::SHOW_INCIDENT;
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::lifecycle::{Claim, Remark};
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;

/// For git's own work on the live tree.
const GIT_TIMEOUT: Span = Span::mins(5);

/// What the owner knows about the trouble.
#[derive(Clone, Default)]
pub(super) struct Brief {
    pub crashes: Vec<TimelineEntry>,
    pub diagnosis: Option<String>,
    pub finding: Option<FindingToFix>,
    pub failed_build: Option<String>,
}

impl Brief {
    pub fn work(&self, view: &View<'_>, step: HealStep, service: &Name, edit: Option<&CodeEdit>) -> Work {
        let Brief { crashes, diagnosis, finding, failed_build } = self.clone();
        let running = view.config.sharing_code(service);
        let running = running.filter_map(|it| Some((it.clone(), view.instance(it)?.code.clone()))).collect();
        let (service, edit) = (service.clone(), edit.cloned());
        Work::Heal(HealJob { step, service, crashes, diagnosis, failed_build, edit, running, finding })
    }
}

/// The one message about a change to the user's code. `story` says what was done, and how to get work back.
pub(super) fn tell_of_change(turn: &mut Turn<'_>, subject: &Name, message: ChangeMessage) {
    let ChangeMessage { headline, fault, story, remedy } = message;
    turn.incident(subject, Topic::Code)
        .open(fault)
        .attach_evidence("What was done", &story)
        .page(headline, SHOW_INCIDENT.into(), FollowUp::Nothing)
        .close_by(remedy);
}

pub(super) struct ChangeMessage {
    pub headline: String,
    pub fault: Fault,
    pub story: String,
    pub remedy: Remedy,
}

pub(super) fn way_back_title(step: HealStep) -> String {
    format!("To get the work back ({step})")
}

/// A step that has ended. The stage says what is left to do.
pub(super) struct StepEnd {
    pub step: HealStep,
    pub progress: Progress,
    pub has_failed: bool,
}

impl StepEnd {
    /// Adds what it has done, and then how to get work back.
    pub fn add_to_story(&self, story: &mut Option<String>) {
        let lines = story.iter().chain([&self.progress.summary]).chain(&self.progress.way_back);
        *story = Some(Vec::from_iter(lines.map(String::as_str)).join("\n"));
    }

    pub fn of(step: HealStep, output: &Output) -> StepEnd {
        let progress = match output.answer() {
            Some(JobAnswer::Healed(progress)) => progress.clone(),
            _ => Progress { summary: format!("it {}", output.summary()), ..Progress::default() },
        };
        StepEnd { step, progress, has_failed: !output.exit.is_success() }
    }

    pub fn report(&self, turn: &mut Turn<'_>, subject: &Name, topic: Topic) {
        let (step, Progress { summary, way_back, diagnosis, .. }) = (self.step, &self.progress);
        turn.incident(subject, topic)
            .emit(EventKind::HealStepEnded {
                step,
                result: summary.clone(),
                way_back: way_back.clone(),
                error: self.has_failed.then(|| summary.clone()),
            })
            .attach_evidence("Diagnosis", diagnosis.as_deref().unwrap_or_default())
            .attach_evidence(&way_back_title(step), &way_back.join("\n"));
    }
}

impl CodeChange {
    /// Has a fix made and gated, away from the live tree.
    pub(super) fn make_fix(service: &Name) -> CodeChange {
        CodeChange { service: service.clone(), stage: ChangeStage::Making(JobSlot::default()) }
    }

    pub(super) fn bisect(service: &Name) -> CodeChange {
        CodeChange { service: service.clone(), stage: ChangeStage::Bisecting(JobSlot::default()) }
    }

    /// Puts an edit that the user has made on trial.
    pub(super) fn take_on(service: &Name, undo: Undo) -> CodeChange {
        let progress = Progress { undo: Some(undo), ..Progress::default() };
        CodeChange {
            service: service.clone(),
            stage: ChangeStage::Rebuilding { edit: CodeEdit::Try, progress },
        }
    }

    pub(super) fn edit(service: &Name, edit: CodeEdit) -> CodeChange {
        CodeChange { service: service.clone(), stage: ChangeStage::Editing { edit, job: JobSlot::default() } }
    }

    /// If its copy has been removed, another of the same service stands in.
    pub(super) fn follow_scaling(&mut self, view: &View<'_>) {
        self.service = self.present_copy(view).clone();
    }

    fn present_copy<'n>(&'n self, view: &View<'n>) -> &'n Name {
        let first = view.config.copies_of(view.service_of(&self.service)).first();
        first.filter(|_| !view.config.services.contains_key(&self.service)).unwrap_or(&self.service)
    }

    /// Applies a change that is ready, or undoes one that is rejected.
    pub(super) fn proceed(&mut self) {
        if let Some(edit) = self.next_edit() {
            *self = CodeChange::edit(&self.service, edit);
        }
    }

    /// The change has not helped, and is to be undone.
    pub(super) fn reject(&mut self) {
        let undo = match &self.stage {
            ChangeStage::OnTrial { undo, .. } => undo.clone(),
            ChangeStage::Rebuilding { edit: CodeEdit::Try, progress }
            | ChangeStage::Rebuilt { edit: CodeEdit::Try, progress, .. } => progress.how_to_undo(),
            _ => return,
        };
        self.stage = undo.map_or(ChangeStage::Over, ChangeStage::Rejected);
    }

    /// Ends work that has not touched the live tree. Half a change is worse than a whole one that nobody needs.
    pub(super) fn cancel_unless_live(&mut self, turn: &mut Turn<'_>) {
        if let ChangeStage::Making(job) | ChangeStage::Bisecting(job) = &mut self.stage {
            job.cancel(turn);
        }
        if !self.is_changing_live_tree() {
            self.stage = ChangeStage::Over;
        }
    }

    /// About every copy that runs from the same code.
    pub(super) fn facts(&self, view: &View<'_>, own_claim: Option<Claim>) -> FactList {
        let claims = Vec::from_iter(
            own_claim.into_iter().chain(self.is_changing_live_tree().then_some(Claim::CodeChange)),
        );
        let sharing = view.config.sharing_code(self.present_copy(view)).filter(|_| !claims.is_empty());
        let of_service = match self.stage {
            ChangeStage::Making(_) => vec![Fact::AtWork, Fact::Fixer],
            ChangeStage::Bisecting(_) | ChangeStage::Editing { .. } => vec![Fact::AtWork],
            ChangeStage::Rebuilding { .. } => vec![Fact::AtWork, Fact::NeedsRebuild],
            ChangeStage::Ready(_)
            | ChangeStage::Rebuilt { .. }
            | ChangeStage::OnTrial { .. }
            | ChangeStage::Rejected(_)
            | ChangeStage::Over => Vec::new(),
        };
        let of_repository =
            sharing.flat_map(|name| claims.iter().map(|&claim| (name.clone(), Fact::Claim(claim))));
        of_repository.chain(of_service.into_iter().map(|fact| (self.service.clone(), fact))).collect()
    }

    pub(super) fn hear(&mut self, notice: &Notice, turn: &mut Turn<'_>) {
        if let Notice::Renamed { old, new, .. } = notice
            && *old == self.service
        {
            self.service = new.clone();
        }
        if let (Notice::Rebuilt { service, failure }, ChangeStage::Rebuilding { edit, progress }) =
            (notice, &self.stage)
            && *service == self.service
        {
            self.stage = ChangeStage::Rebuilt {
                edit: edit.clone(),
                progress: progress.clone(),
                failure: failure.clone(),
            };
            turn.linger();
        }
    }

    pub(super) fn advance(&mut self, turn: &mut Turn<'_>, brief: &Brief) -> Option<StepEnd> {
        let (name, context) = (self.service.clone(), turn.context(&self.service));
        // Otherwise it is run as that service's build.
        let has_rebuild = context.is_some_and(|it| it.rebuild().is_some() && it.rebuild_as_build().is_none());
        let (view, step) = (turn.view, self.heal_step()?);
        match &mut self.stage {
            ChangeStage::Making(job) | ChangeStage::Bisecting(job) => {
                let heal = context.and_then(|it| it.service.heal.as_deref());
                let settings = context
                    .map(|it| it.spec_with(heal.iter().flat_map(|heal| heal.fix.iter().chain(&heal.gate))));
                let terms = Terms::REPEATABLE.about(settings.unwrap_or_default());
                let output = match job.poll(turn, terms) {
                    JobStatus::Running => return None,
                    JobStatus::Done(output) | JobStatus::Failed(output) => output,
                    status @ (JobStatus::Due | JobStatus::Outdated) => {
                        if let JobStatus::Outdated = status {
                            turn.emit(&name, EventKind::Outdated { what: step.to_string() });
                        }
                        let of_check = || view.config.checks.get(&name).map(|it| it.action_timeout);
                        let timeout = heal.map(|it| it.fix_timeout).or_else(of_check).unwrap_or(GIT_TIMEOUT);
                        job.start(turn, terms, brief.work(&view, step, &name, None), timeout);
                        return None;
                    }
                };
                let end = StepEnd::of(step, &output);
                self.stage = if let Some(FixState::Ready(patch)) = &end.progress.fix {
                    ChangeStage::Ready(patch.clone())
                } else {
                    ChangeStage::Over
                };
                Some(end)
            }
            ChangeStage::Editing { edit, job } => {
                let was_repeated = job.job().is_some_and(|it| it.repeats > 0);
                let output = job.run(turn, Terms::REPEATABLE, GIT_TIMEOUT, || {
                    brief.work(&view, step, &name, Some(edit))
                })?;
                let mut end = StepEnd::of(step, &output);
                // The try that was cut short may have done all the work, and left the next one nothing to find.
                if (was_repeated || output.exit == Exit::Unknown)
                    && matches!(edit, CodeEdit::Stash | CodeEdit::Revert { .. })
                {
                    end.progress.changed = true;
                    end.progress.way_back.push(
                        "a repair was cut short; anything that it had set aside is in `git stash list`"
                            .into(),
                    );
                }
                if !(end.progress.changed || (step.is_undoing() && !end.has_failed)) {
                    self.stage = ChangeStage::Over;
                    return Some(end);
                }
                self.stage = ChangeStage::Rebuilding { edit: edit.clone(), progress: end.progress };
                self.advance(turn, brief)
            }
            ChangeStage::Rebuilding { edit, progress } if !has_rebuild => {
                self.stage =
                    ChangeStage::Rebuilt { edit: edit.clone(), progress: progress.clone(), failure: None };
                self.advance(turn, brief)
            }
            ChangeStage::Rebuilt { progress, failure, .. } => {
                let has_built = failure.is_none();
                // A failed rebuild is part of the story, since the change stands.
                let mut progress = progress.clone().with_remark(failure.as_deref().unwrap_or_default());
                self.stage = match progress.how_to_undo() {
                    _ if step.is_undoing() => ChangeStage::Over,
                    Some(undo @ Undo::Fix(_)) if !has_built => {
                        progress.changed = false;
                        turn.step_again();
                        ChangeStage::Editing { edit: CodeEdit::Undo(undo), job: JobSlot::default() }
                    }
                    undo => ChangeStage::OnTrial { step, undo, since: turn.now },
                };
                let need = match step {
                    _ if step.is_undoing() => BuildNeed::AfterUndo,
                    _ if progress.changed => BuildNeed::Always,
                    _ => BuildNeed::IfTheTreeDiffers,
                };
                turn.announce(Notice::CodeChanged { copy: name.clone(), need });
                // No instance that may have started from the change gets its commit tagged.
                for other in view.config.sharing_code(&name).filter(|_| step.is_undoing()) {
                    turn.tell(other, Remark::ForgetCommit);
                }
                Some(StepEnd { step, progress, has_failed: step == HealStep::Try && !has_built })
            }
            ChangeStage::Rebuilding { .. }
            | ChangeStage::Ready(_)
            | ChangeStage::OnTrial { .. }
            | ChangeStage::Rejected(_)
            | ChangeStage::Over => None,
        }
    }
}
