//! How a feature asks for a change to a service's process. The table in `priority` answers.

use super::priority::{self, Asker, Claim, Denial, Loser, Ruling};
use super::transitions::{Down, Transition};
use crate::config::context::ServiceContext;
use crate::model::finding::Fault;
use crate::model::incident::{Remedy, Topic};
use crate::model::intent::Stopper;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::process::Exit;
use crate::model::reason::Reason;
use crate::model::service::Run;
use crate::model::time::Moment;
use crate::model::update::Cause;
use crate::plan::Planner;

#[derive(Clone, Debug)]
pub enum Want {
    /// Stopped if it runs, and started. It costs no budget.
    Restart,
    RestartAt(Moment),
    /// The same, with fresh budgets.
    FreshStart,
    /// Down for as long as the asker is at work.
    Hold,
    /// Down until `start`.
    Stop(Stopper),
    /// Down, as a service that has ended and is never restarted.
    End(Exit),
    GiveUp(Fault),
}

impl Planner<'_> {
    fn claims(&self, name: &Name) -> impl Iterator<Item = Claim> + use<> {
        priority::claims(self.config, &self.state, name, self.now.at)
    }

    pub(in crate::plan) fn is_paused(&self, name: &Name) -> bool {
        priority::is_paused(self.config, &self.state, name, self.now.at)
    }

    pub(in crate::plan) fn mode_is_switching(&self, name: &Name) -> bool {
        self.claims(name).any(|claim| claim == Claim::Mode)
    }

    /// Whether a request would go through. It changes nothing.
    pub(in crate::plan) fn may(&self, name: &Name, asker: Asker) -> Result<(), Denial> {
        let denials = self.claims(name).filter_map(|claim| match priority::rule(claim, asker) {
            Ruling::AskerLoses(loser) => Some(Denial { to: claim, loser }),
            Ruling::Both | Ruling::Cancel => None,
        });
        // Waiting is of no use if another claim refuses.
        denials.min_by_key(|denial| denial.loser == Loser::Queued).map_or(Ok(()), Err)
    }

    /// Cancels the work that loses to `asker`, unless the asker loses itself.
    pub(in crate::plan) fn take_over(&mut self, name: &Name, asker: Asker) -> Result<(), Denial> {
        self.may(name, asker)?;
        let why = match asker {
            Asker::Stop => "the service was stopped",
            Asker::AutomaticRollback => "a rollback came first",
            Asker::StoppedDependency => "what it depends on was stopped",
            Asker::Update => "an update began",
            Asker::Mode => "its mode was switched",
            _ => "the operator took over",
        };
        for claim in self.claims(name).filter(|&claim| priority::rule(claim, asker) == Ruling::Cancel) {
            match claim {
                Claim::Stop => self.lift_stop(name),
                Claim::Switch | Claim::UpdateBeside | Claim::Preparation | Claim::PlannedUpdate => {
                    self.drop_queued(name);
                    self.interrupt(name, why, Cause::Cancel);
                }
                Claim::Heal | Claim::CrashCount => self.leave_healing(name),
                Claim::Mode => self.cancel_mode_switch(why),
                Claim::Profile => self.cancel_profile(why),
                Claim::Pause => {}
            }
        }
        Ok(())
    }

    pub(in crate::plan) fn request_change(
        &mut self,
        name: &Name,
        asker: Asker,
        want: Want,
        reason: Reason,
    ) -> Result<(), Denial> {
        self.take_over(name, asker)?;
        let spec = self.context(name).map(|context| context.spec()).unwrap_or_default();
        match want {
            Want::Restart => self.restart_planned(name, reason),
            Want::RestartAt(at) => self.take_down(name, reason, Down::Until(at)),
            Want::FreshStart => self.start_afresh(name, reason),
            Want::Hold => self.take_down(name, reason, Down::Held),
            Want::Stop(by) => {
                let intent = &mut self.state.all_mut().intent;
                let is_new = intent.stopped.insert(name.clone());
                if by == Stopper::Operator {
                    intent.stopped_automatically.remove(name);
                } else if is_new {
                    intent.stopped_automatically.insert(name.clone(), by);
                }
                // A request that waits for something else has no claim yet.
                if self.state.updates(name).is_some() {
                    self.drop_queued(name);
                }
                self.retire_beside(name, reason.clone());
                self.take_down(name, reason, Down::Stopped);
            }
            Want::End(exit) => self.take_down(name, reason, Down::Exited { exit, spec }),
            Want::GiveUp(fault) => self.take_down(name, reason, Down::GaveUp { fault, spec }),
        }
        Ok(())
    }

    pub(in crate::plan) fn lift_stop(&mut self, name: &Name) {
        let intent = &mut self.state.all_mut().intent;
        intent.stopped.remove(name);
        intent.stopped_automatically.remove(name);
        self.close_by(name, &Topic::OwnStop, Remedy::Operator);
    }

    /// A service is held only while a claim holds it. Whichever way that has ended, it comes back.
    pub(in crate::plan) fn release_hold(&mut self, name: &Name, reason: Reason) {
        let is_held = self.state.services.get(name).is_some_and(|record| record.run == Run::Held);
        if is_held && !self.claims(name).any(|claim| matches!(claim, Claim::Switch | Claim::Heal)) {
            self.restart_planned(name, reason);
        }
    }

    /// For an update: starts its release beside the running one.
    pub(in crate::plan) fn start_candidate(
        &mut self,
        context: ServiceContext<'_>,
        reason: Reason,
    ) -> Result<(), Denial> {
        self.may(context.name, Asker::Update)?;
        let candidate = self.spawn(context, reason);
        self.transition(context.name, Transition::RunCandidate(candidate));
        Ok(())
    }

    pub(in crate::plan) fn swap_in_candidate(&mut self, name: &Name, reason: Reason) {
        self.transition(name, Transition::SwapInCandidate { reason });
    }

    pub(in crate::plan) fn retire_beside(&mut self, name: &Name, reason: Reason) {
        self.transition(name, Transition::RetireBeside { reason });
    }

    /// No service stays under a profiler. An update that has taken over replaces the instance by itself.
    pub(in crate::plan) fn end_profiled_run(&mut self, name: &Name, id: u64) {
        if !self.claims(name).any(|claim| matches!(claim, Claim::Stop | Claim::Switch)) {
            self.restart_planned(name, Reason::ProfileEnded { id });
        }
    }

    /// All its probes have passed.
    pub(in crate::plan) fn mark_ready(&mut self, name: &Name, instance: Mark) {
        self.transition(name, Transition::MarkReady { instance });
    }

    pub(in crate::plan) fn forget_commit(&mut self, name: &Name) {
        self.transition(name, Transition::ForgetCommit);
    }

    /// The config has moved here from `folder`. That alone is no reason to restart anything.
    pub(in crate::plan) fn follow_move(&mut self, context: ServiceContext<'_>, folder: &std::path::Path) {
        if self.state.services.contains_key(context.name) {
            self.transition(
                context.name,
                Transition::Restamp { old: context.spec_in(folder), new: context.spec() },
            );
        }
    }
}
