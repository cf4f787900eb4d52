//! What a machine can ask for that needs nobody's consent: records, actions and questions.

use crate::model::action::{Action, Launch};
use crate::model::event::Event;
use crate::model::finding::Finding;
use crate::model::incident::{IncidentId, Topic};
use crate::model::job::Job;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::{Observations, Question};
use crate::model::process::Signal;
use crate::model::state::State;
use crate::plan::driver::Plan;
use crate::plan::incidents::{IncidentBook, IncidentChange};
use crate::plan::view::Round;

pub(super) enum PlanItem {
    Incident {
        subject: Name,
        topic: Topic,
        change: Box<IncidentChange>,
    },
    Finding(Box<Finding>),
    /// For an event that belongs to no incident of the state.
    Event(Box<Event>),
    Action(Box<Action>),
    Question(Question),
    Probe(Mark),
    /// The job is killed, and stays on record until its processes are seen to be gone.
    CancelJob(Mark),
    ForgetCancelledJob(Mark),
    /// For an instance that was asked for in this very run.
    CancelLaunch(Mark),
    /// A new state numbers its incidents from here.
    LastIncident(IncidentId),
}

pub(super) fn record(
    item: PlanItem,
    state: &mut State,
    seen: &Observations,
    round: &mut Round,
    plan: &mut Plan,
) {
    match item {
        PlanItem::Incident { subject, topic, change } => {
            IncidentBook::new(state, plan).change(&subject, &topic, *change)
        }
        PlanItem::Finding(finding) => plan.findings.push(*finding),
        PlanItem::Event(event) => plan.events.push(*event),
        PlanItem::Action(action) => {
            if let Action::StartJob { job: Job { id, .. }, .. }
            | Action::Launch(Launch { instance: id, .. }) = *action
            {
                round.started.insert(id);
            }
            plan.actions.push(*action);
        }
        PlanItem::Question(question) => {
            round.awaits_successor |= matches!(
                question,
                Question::Startable(..) | Question::ExternalProcess(_) | Question::Socket(_)
            );
            if !plan.questions.contains(&question) {
                plan.questions.push(question);
            }
        }
        PlanItem::Probe(instance) => _ = plan.probes.insert(instance),
        PlanItem::CancelJob(id) => {
            plan.actions.retain(|action| !matches!(action, Action::StartJob { job, .. } if job.id == id));
            if let Some(family) = seen.families.get(&id) {
                state.cancelled_jobs.insert(id);
                plan.actions.push(Action::Signal {
                    family: id,
                    processes: family.everyone(),
                    signal: Signal::KILL,
                });
            }
        }
        PlanItem::CancelLaunch(id) => {
            plan.actions.retain(|it| !matches!(it, Action::Launch(it) if it.instance == id))
        }
        PlanItem::LastIncident(id) => state.incidents.last_id = id,
        PlanItem::ForgetCancelledJob(id) => _ = state.cancelled_jobs.remove(&id),
    }
}
