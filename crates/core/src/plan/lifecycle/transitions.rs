//! Every change to what a service's process is doing.
//!
//! ```text
//!             +-----------> Blocked <---------+
//!             |                |              |
//! (new) ---> Due ---------> Preflight ---> Running      `Down` leads from any state to Due, Held,
//!             |                               ^         Stopped, Exited or GaveUp.
//!             +----> AwaitingExternalStart ---+
//! ```
//!
//! Whatever a state had running is retired when the state is left, so no transition can lose sight of a
//! process. Nothing starts until the retired ones are gone.

use crate::model::finding::Fault;
use crate::model::incident::Topic;
use crate::model::job::Job;
use crate::model::mark::{Fingerprint, Mark};
use crate::model::name::Name;
use crate::model::process::{Exit, ProcessId};
use crate::model::reason::Reason;
use crate::model::service::{Instance, Run};
use crate::model::time::Moment;
use crate::plan::Planner;

/// The states in which a service has no process.
#[derive(Clone, Debug)]
pub(super) enum Down {
    /// To be started for the same reason for which it goes down.
    Until(Moment),
    Held,
    Stopped,
    Exited {
        exit: Exit,
        spec: Fingerprint,
    },
    GaveUp {
        fault: Fault,
        spec: Fingerprint,
    },
}

#[derive(Clone, Debug)]
pub(super) enum Transition {
    Down {
        reason: Reason,
        to: Down,
    },
    /// Something that tickwarden must not touch is in the way of a start.
    Block {
        reason: Reason,
        fault: Fault,
    },
    BeginPreflight {
        reason: Reason,
        job: Job,
    },
    /// Its start command runs, or with no job, has returned.
    AwaitExternal {
        job: Option<Job>,
    },
    /// It has been launched or found running, or its stop has been called off.
    Run(Instance),
    RunCandidate(Instance),
    /// The candidate becomes the service, and the old instance stays beside it to drain.
    SwapInCandidate {
        reason: Reason,
    },
    RetireBeside {
        reason: Reason,
    },
    Identify {
        instance: Mark,
        leader: ProcessId,
    },
    /// Its main process has ended, and a descendant has taken over.
    HandOver {
        instance: Mark,
        successor: ProcessId,
    },
    /// What only its launch could tell.
    NoteLaunch {
        instance: Mark,
        env_files: Option<Fingerprint>,
        no_unit: Option<String>,
    },
    MarkReady {
        instance: Mark,
    },
    /// The commit that it started from has been dealt with.
    ForgetCommit,
    /// The same settings have a new fingerprint, because the config has moved.
    Restamp {
        old: Fingerprint,
        new: Fingerprint,
    },
}

impl Planner<'_> {
    pub(super) fn transition(&mut self, name: &Name, transition: Transition) {
        let (now, record) = (self.now.at, self.state.service_mut(name));
        match transition {
            Transition::Down { reason, to } => {
                let next = match to {
                    Down::Until(at) => Run::Due { reason: reason.clone(), at },
                    Down::Held => Run::Held,
                    Down::Stopped => Run::Stopped,
                    Down::Exited { exit, spec } => Run::Exited { exit, spec },
                    Down::GaveUp { fault, spec } => Run::GaveUp { fault, at: now, spec },
                };
                self.replace(name, next, reason);
            }
            Transition::Block { reason, fault } => {
                self.replace(name, Run::Blocked { reason: reason.clone(), fault }, reason)
            }
            Transition::BeginPreflight { reason, job } => {
                self.replace(name, Run::Preflight { reason: reason.clone(), job }, reason)
            }
            Transition::AwaitExternal { job } => {
                self.replace(name, Run::AwaitingExternalStart { job, since: now }, Reason::Stray)
            }
            Transition::Run(instance) => self.replace(name, Run::Running(instance), Reason::Leftovers),

            Transition::RunCandidate(instance) => {
                if let Some(earlier) = record.beside.replace(instance) {
                    self.retire(name, earlier, Reason::Stray);
                }
            }
            Transition::SwapInCandidate { reason } => match (record.beside.take(), &mut record.run) {
                (Some(candidate), Run::Running(main)) => {
                    record.beside = Some(std::mem::replace(main, candidate))
                }
                (Some(candidate), _) => self.replace(name, Run::Running(candidate), reason),
                (None, _) => {}
            },
            Transition::RetireBeside { reason } => {
                if let Some(instance) = record.beside.take() {
                    self.retire(name, instance, reason);
                }
            }
            Transition::Identify { instance, leader } => {
                if let Some(instance) = record.serving_mut(instance) {
                    instance.leader = Some(leader);
                }
            }
            Transition::HandOver { instance, successor } => {
                if let Some(instance) = record.serving_mut(instance) {
                    instance.leader = Some(successor);
                    instance.handed_over = true;
                }
            }
            Transition::NoteLaunch { instance, env_files, no_unit } => {
                if let Some(instance) = record.serving_mut(instance) {
                    (instance.env_files, instance.no_unit) = (env_files, no_unit);
                }
            }
            Transition::MarkReady { instance } => {
                if let Some(instance) = record.serving_mut(instance) {
                    instance.ready.get_or_insert(now);
                }
            }
            Transition::ForgetCommit => {
                if let Run::Running(instance) = &mut record.run {
                    instance.commit = None;
                }
            }
            Transition::Restamp { old, new } => {
                if let Run::Running(Instance { spec, .. }) | Run::Exited { spec, .. } = &mut record.run
                    && *spec == old
                {
                    *spec = new;
                }
            }
        }
    }

    /// `reason` is why whatever is running now has to stop.
    fn replace(&mut self, name: &Name, next: Run, reason: Reason) {
        if matches!(next, Run::Stopped | Run::Exited { .. } | Run::GaveUp { .. }) {
            self.close(name, &Topic::Blind);
        }
        match std::mem::replace(&mut self.state.service_mut(name).run, next) {
            Run::Running(instance) => self.retire(name, instance, reason),
            // What a preflight that has passed leaves running is meant to stay.
            Run::Preflight { job, .. } if !self.seen.results.contains_key(&job.id) => self.cancel_job(job),
            // An external service's command may have started it by now, and it must not die with that.
            Run::AwaitingExternalStart { .. } | Run::Preflight { .. } => {}
            Run::Due { .. }
            | Run::Blocked { .. }
            | Run::Held
            | Run::Stopped
            | Run::Exited { .. }
            | Run::GaveUp { .. } => {}
        }
    }

    pub(super) fn take_down(&mut self, name: &Name, reason: Reason, to: Down) {
        self.transition(name, Transition::Down { reason, to });
    }
}
