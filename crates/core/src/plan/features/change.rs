//! The one machine that changes a service's code: it makes a fix, applies a change, has it rebuilt, holds it on
//! trial and undoes it. Healing and checks each keep one in their state, and give the verdicts.

use crate::model::build::BuildNeed;
use crate::model::change::{ChangeStage, CodeChange, CodeEdit};
use crate::model::command::Output;
use crate::model::event::EventKind;
use crate::model::heal::{FindingToFix, FixState, HealJob, HealStep, Progress};
use crate::model::incident::{TimelineEntry, Topic};
use crate::model::job::{JobAnswer, JobSlot, Work};
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::time::Span;
use crate::plan::facts::{Fact, FactList};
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
}

impl Brief {
    pub fn work(&self, step: HealStep, service: &Name, edit: Option<&CodeEdit>) -> Work {
        let Brief { crashes, diagnosis, finding } = self.clone();
        let (fix, wanted_tag) = match edit.cloned() {
            Some(CodeEdit::ApplyFix(patch)) => (Some(FixState::Ready(patch)), None),
            Some(CodeEdit::UndoFix(commit)) => (Some(FixState::Applied { commit }), None),
            Some(CodeEdit::Revert { tag }) => (None, tag),
            Some(CodeEdit::Stash) | None => (None, None),
        };
        Work::Heal(HealJob { step, service: service.clone(), crashes, diagnosis, fix, wanted_tag, finding })
    }
}

/// A step that has ended. The stage says what is left to do.
pub(super) struct StepEnd {
    pub step: HealStep,
    pub progress: Progress,
    pub has_failed: bool,
}

impl StepEnd {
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
            .attach_evidence(&format!("To get the work back ({step})"), &way_back.join("\n"));
    }
}

impl CodeChange {
    /// Has a fix made and gated, away from the live tree.
    pub(super) fn make_fix(service: &Name) -> CodeChange {
        CodeChange { service: service.clone(), stage: ChangeStage::Making(JobSlot::default()) }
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

    /// Applies a fix that is ready, or undoes one that is rejected.
    pub(super) fn proceed(&mut self) {
        let edit = match &self.stage {
            ChangeStage::Ready(patch) => CodeEdit::ApplyFix(patch.clone()),
            ChangeStage::Rejected(commit) => CodeEdit::UndoFix(commit.clone()),
            _ => return,
        };
        *self = CodeChange::edit(&self.service, edit);
    }

    /// The change on trial has not helped. A fix is then undone, and any other change stays.
    pub(super) fn reject(&mut self) {
        if let ChangeStage::OnTrial { fix, .. } = &self.stage {
            self.stage = fix.clone().map_or(ChangeStage::Over, ChangeStage::Rejected);
        }
    }

    /// Ends work that has not touched the live tree. Half a change is worse than a whole one that nobody needs.
    pub(super) fn cancel_unless_live(&mut self, turn: &mut Turn<'_>) {
        if let ChangeStage::Making(job) = &mut self.stage {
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
        let sharing = view
            .config
            .services
            .keys()
            .filter(|other| !claims.is_empty() && view.config.share_code(self.present_copy(view), other));
        let of_service = match self.stage {
            ChangeStage::Making(_) => vec![Fact::AtWork, Fact::Fixer],
            ChangeStage::Editing { .. } => vec![Fact::AtWork],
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
        let has_rebuild =
            context.is_some_and(|it| it.service.git.as_ref().is_some_and(|git| git.rebuild.is_some()));
        match &mut self.stage {
            ChangeStage::Making(job) => {
                let heal = context.and_then(|it| it.service.heal.as_deref());
                let settings = context
                    .map(|it| it.spec_with(heal.iter().flat_map(|heal| heal.fix.iter().chain(&heal.gate))));
                let terms = Terms::REPEATABLE.about(settings.unwrap_or_default());
                let output = match job.poll(turn, terms) {
                    JobStatus::Running => return None,
                    JobStatus::Done(output) | JobStatus::Failed(output) => output,
                    status @ (JobStatus::Due | JobStatus::Outdated) => {
                        if let JobStatus::Outdated = status {
                            turn.emit(&name, EventKind::Outdated { what: "fix".into() });
                        }
                        job.start(
                            turn,
                            terms,
                            brief.work(HealStep::Fix, &name, None),
                            heal.map_or(GIT_TIMEOUT, |it| it.fix_timeout),
                        );
                        return None;
                    }
                };
                let end = StepEnd::of(HealStep::Fix, &output);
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
                    brief.work(edit.heal_step(), &name, Some(edit))
                })?;
                let mut end = StepEnd::of(edit.heal_step(), &output);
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
                if !(end.progress.changed || (edit.heal_step() == HealStep::UndoFix && !end.has_failed)) {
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
            ChangeStage::Rebuilt { edit, progress, failure } => {
                let (step, has_built) = (edit.heal_step(), failure.is_none());
                // A failed rebuild is part of the story, since the change stands.
                let mut progress = progress.clone().with_remark(failure.as_deref().unwrap_or_default());
                self.stage = match (step, progress.fix.clone()) {
                    (HealStep::UndoFix, _) => ChangeStage::Over,
                    (_, Some(FixState::Applied { commit })) if !has_built => {
                        progress.changed = false;
                        turn.step_again();
                        ChangeStage::Editing { edit: CodeEdit::UndoFix(commit), job: JobSlot::default() }
                    }
                    (_, Some(FixState::Applied { commit })) => {
                        ChangeStage::OnTrial { step, fix: Some(commit), since: turn.now }
                    }
                    (_, _) => ChangeStage::OnTrial { step, fix: None, since: turn.now },
                };
                turn.announce(Notice::CodeChanged {
                    copy: name.clone(),
                    need: if progress.changed { BuildNeed::Always } else { BuildNeed::IfTheTreeDiffers },
                });
                // No instance that may have started from the fix gets its commit tagged.
                for other in turn
                    .config
                    .services
                    .keys()
                    .filter(|it| step == HealStep::UndoFix && turn.config.share_code(&name, it))
                    .collect::<Vec<_>>()
                {
                    turn.tell(other, Remark::ForgetCommit);
                }
                Some(StepEnd { step, progress, has_failed: false })
            }
            ChangeStage::Rebuilding { .. }
            | ChangeStage::Ready(_)
            | ChangeStage::OnTrial { .. }
            | ChangeStage::Rejected(_)
            | ChangeStage::Over => None,
        }
    }
}
