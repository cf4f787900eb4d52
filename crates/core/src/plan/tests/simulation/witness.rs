//! Tells the judge, in its own words, what the journal says and what the planner's actions do.

use tickwarden_judge::{Job, JobKind, Launch, Statement, UpdateEnd, Why};

use super::configs::{Setup, copy_of};
use crate::model::command::Invocation;
use crate::model::component::Batch;
use crate::model::event::{Event, EventKind};
use crate::model::finding::Kind;
use crate::model::incident::Remedy;
use crate::model::job::Work;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::socket::Exposure;
use crate::model::stop::StopCommand;
use crate::model::time::Span;
use crate::model::update::{AttemptState, DataStep, Way};
use crate::plan::tests::world::name;

fn why(reason: &Reason) -> Why {
    match reason {
        Reason::FirstStart => Why::FirstStart,
        Reason::Operator => Why::Operator,
        Reason::Failure(fault) if fault.kind == Kind::MemoryLeak => Why::Leak,
        Reason::Failure(fault) if fault.detail.contains("status unknown") => Why::Guess,
        Reason::Failure(_) => Why::Failure,
        Reason::ConfigChanged => Why::Edit,
        Reason::Removed => Why::Removed,
        Reason::Daily | Reason::Scheduled | Reason::Rebuilt => Why::Planned,
        Reason::Group { .. } | Reason::Check { .. } => Why::Neighbour,
        Reason::Dependency { .. } => Why::Dependency,
        Reason::Mode { .. } => Why::Mode,
        Reason::Profile { .. } => Why::Profile,
        Reason::ProfileEnded { .. } => Why::EndOfProfile,
        Reason::Update { .. } => Why::Update,
        Reason::Rollback { .. } | Reason::RollingRestart => Why::OtherSwitch,
        Reason::Try { .. } => Why::Try,
        Reason::Reboot => Why::Reboot,
        Reason::Healed { .. } | Reason::RetryAfter | Reason::PlannedExit => Why::Automatic,
        Reason::Requested { .. }
        | Reason::ManualRevert
        | Reason::TryFailed { .. }
        | Reason::ModeFailed { .. }
        | Reason::UnitStopped
        | Reason::DiedOfReload
        | Reason::Interrupted
        | Reason::Leftovers
        | Reason::TrialOver
        | Reason::Stray => Why::Other,
    }
}

/// `process` gives the judge's id for an instance.
pub fn statement(
    setup: &Setup,
    Event { subject, what, .. }: &Event,
    process: impl Fn(Mark) -> u64,
    was_cancelled: impl Fn(u64) -> bool,
) -> Option<Statement> {
    let copy = || copy_of(subject);
    Some(match what {
        EventKind::Start { reason: Reason::Scheduled, .. } => Statement::Starts(copy()?, Why::Scheduled),
        EventKind::Start { reason, .. } => Statement::Starts(copy()?, why(reason)),
        EventKind::Stop { instance, reason, .. } => Statement::Stops(process(*instance), why(reason)),
        EventKind::RestartCalledOff { .. } => Statement::KeepsRunning(copy()?),

        EventKind::GaveUp { .. } => {
            copy().map_or_else(|| Statement::GroupGaveUp(setup.members(subject)), Statement::GaveUp)
        }
        EventKind::SwitchDecided(decision) => {
            Statement::Switches { program: copy()?.program, is_warm: decision.way == Way::WarmSwitch }
        }
        EventKind::UpdateEnded { attempt, state, .. } => {
            let end = match state {
                AttemptState::Validated => UpdateEnd::Validated,
                AttemptState::Cancelled => UpdateEnd::Cancelled,
                // It has failed on the way back from a cancellation.
                _ if was_cancelled(*attempt) => UpdateEnd::Cancelled,
                _ => UpdateEnd::Failed,
            };
            Statement::UpdateEnded { program: copy()?.program, release: *attempt, end }
        }
        EventKind::IncidentOpened { summary }
            if summary.kind == Kind::RolledBack && !summary.detail.contains("component") =>
        {
            Statement::RollsBackByItself(copy()?.program)
        }
        EventKind::IncidentEscalated { summary, .. } => Statement::Paged {
            incident: summary.id.0,
            about: setup.members(subject),
            is_outage: summary.kind.is_outage() && summary.kind != Kind::StoppedItself,
        },
        EventKind::IncidentClosed { summary } => Statement::Resolved {
            incident: summary.id.0,
            claims_recovery: !matches!(
                summary.healed_by,
                Some(Remedy::Stop | Remedy::ConfigChange | Remedy::Merged)
            ),
        },
        _ => return None,
    })
}

/// What a process can tell from its own command line and variables.
pub fn launch(service: &Name, invocation: &Invocation, exposure: Option<Exposure>) -> Launch {
    let slot = invocation.env.get("TICKWARDEN_SLOT_DIR").and_then(|dir| dir.rsplit_once('/'));
    Launch {
        copy: copy_of(service).unwrap(),
        port: invocation.env.get("PORT").filter(|_| exposure.is_none()).map(|port| port.parse().unwrap()),
        is_private: exposure == Some(Exposure::Private),
        release: slot.map(|(_, folder)| folder[2..].parse().unwrap()),
        data: slot.map(|(slots, _)| slots.to_owned()),
        edits: invocation.env.get("EDITS").map_or(0, |edits| edits.parse().unwrap()),
        needs_build: slot.is_none() && invocation.env.get("TICKWARDEN_MODE").is_some_and(|mode| mode == "b"),
        is_profiled: format!("{invocation:?}").contains("profiles/"),
    }
}

/// The service for which the job runs this command of the config.
pub fn command_of(work: &Work, command: &str) -> Option<Name> {
    let (Work::Commands(commands) | Work::Preflight(commands)) = work else { return None };
    let found = commands
        .iter()
        .find(|it| command.is_empty() || it.argv.last().is_some_and(|word| word == command))?;
    Some(name(&found.env["TICKWARDEN_SERVICE"]))
}

/// The instance that the work is the stop command of.
pub fn stopped_by(work: &Work) -> Option<Mark> {
    match work {
        Work::StopCommand { command: StopCommand::AsAtStart(instance), .. } => Some(*instance),
        Work::StopCommand { command: StopCommand::AsInConfig(it), .. } => {
            it.env["TICKWARDEN_INSTANCE"].parse().ok()
        }
        _ => None,
    }
}

/// `None` for work that is about no program.
pub fn job(work: &Work, timeout: Span) -> Option<Job> {
    let of_folder = |slots: &std::path::Path| name(slots.file_name().unwrap().to_str().unwrap());
    let ports = |all: &[Invocation]| all.iter().filter_map(|it| it.env.get("PORT")?.parse().ok()).collect();
    let (service, kind) = match work {
        Work::Commands(_) if let Some(service) = command_of(work, "migrate") => (service, JobKind::Migrate),
        Work::Commands(_) if let Some(service) = command_of(work, "migrate-live") => {
            (service, JobKind::MigrateLive)
        }
        Work::Commands(all) if let Some(service) = command_of(work, "drain") => {
            (service, JobKind::Drain(ports(all)))
        }
        Work::Commands(all) if let Some(service) = command_of(work, "point") => {
            (service, JobKind::Point(ports(all)))
        }
        Work::Commands(_) if let Some(service) = command_of(work, "smoke-test") => (service, JobKind::Smoke),
        Work::Commands(_) => (command_of(work, "")?, JobKind::Other),
        Work::Preflight(_) => (command_of(work, "")?, JobKind::Preflight),
        Work::Control { service, invocation, .. } => {
            (service.clone(), if invocation.argv.last()? == "up" { JobKind::Summon } else { JobKind::Other })
        }
        Work::StopCommand { service, .. } => (service.clone(), JobKind::StopCommand),
        Work::Build(order) if order.command.argv.last()? == "install" => {
            (order.service.clone(), JobKind::Rebuild)
        }
        Work::Build(order) => (order.service.clone(), JobKind::Build),
        Work::Heal(order) => {
            (order.service.clone(), if order.step.is_live() { JobKind::ChangeCode } else { JobKind::Other })
        }
        Work::Fetch(fetch) => (
            of_folder(&fetch.slots),
            JobKind::Fetch { release: fetch.id.attempt, data: fetch.slots.display().to_string() },
        ),
        Work::Components(job) => {
            let kind = match job.batch {
                Batch::Stage => JobKind::Other,
                Batch::Shutdown | Batch::Dispose => JobKind::DisposeComponents,
                Batch::Migrate => JobKind::MigrateComponents,
                Batch::Activate | Batch::Reactivate | Batch::Revive | Batch::Reinstate => {
                    JobKind::ActivateComponents
                }
            };
            (job.service.clone(), kind)
        }
        Work::Poll { service, .. } => (service.clone(), JobKind::Look),
        Work::Examine(order) => (order.earlier.first()?.copy.clone(), JobKind::Other),
        Work::Tag { service, .. }
        | Work::Untag { service, .. }
        | Work::RecordCode(service)
        | Work::Root { service, .. } => (service.clone(), JobKind::Other),
        Work::Profile { profile, .. } => (profile.service.clone(), JobKind::Other),
        Work::Prepare { slots, .. } | Work::Verify { slots, .. } | Work::CarryOver { slots, .. } => {
            (of_folder(slots), JobKind::Other)
        }
        Work::Prune { slots, keep, .. } => {
            (of_folder(slots), JobKind::Prune(keep.iter().map(|it| it.attempt).collect()))
        }
        Work::Data { slots, step } => (
            of_folder(slots),
            match step {
                DataStep::Snapshot { .. } => JobKind::Snapshot,
                DataStep::Stage { .. } => JobKind::Other,
                DataStep::UndoMigration(_) => JobKind::UndoMigration,
                DataStep::Restore { .. } | DataStep::UndoRestore { .. } => JobKind::RestoreData,
            },
        ),
        Work::Check(_) | Work::Repair(_) | Work::CleanUp => return None,
    };
    Some(Job { program: copy_of(&service)?.program, kind, timeout: timeout.as_millis() })
}
