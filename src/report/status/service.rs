//! One service's row.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Map, Value};

use super::runs::{self, Outcome, RunRow};
use crate::config::Config;
use crate::config::service::Service;
use crate::files::env_file;
use crate::model::copy::{CopyState, Instance, Run};
use crate::model::finding::{Fault, Kind};
use crate::model::handover::HandoverStage;
use crate::model::heal::HealStep;
use crate::model::incident::{IncidentId, Topic};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::Family;
use crate::model::process::{Exit, Pid};
use crate::model::reason::Reason;
use crate::model::rollout::{EditTrial, RolloutCause};
use crate::model::size::Size;
use crate::model::time::Span;
use crate::model::update::AttemptKind;
use crate::model::volatile::Listening;
use crate::model::wishes::Stopper;
use crate::model::{text, unit_settings};
use crate::observe::{heartbeat, processes};
use crate::report::tries::{self, TryView};
use crate::report::update_status::CandidateView;
use crate::workspace::snapshot::Snapshot;
use crate::{foreign, plan};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    Starting,
    Healthy,
    Unhealthy,
    Backoff,
    Stopped,
    /// A job that waits for its time, and whose last run has not failed.
    Scheduled,
    Exited,
    GaveUp,
    /// Whether it runs, or is well, cannot be told.
    Unknown,
}

crate::model::display_as_json!(Condition);

#[derive(Debug, Serialize)]
pub struct LastCrash {
    pub at: jiff::Timestamp,
    /// In words: `was killed by SIGSEGV`.
    pub cause: String,
    /// How long ago, if the cause is known and the restart still counts against the budget.
    #[serde(skip)]
    pub recent: Option<Span>,
}

#[derive(Debug, Serialize)]
pub struct ServiceRow {
    pub name: Name,
    pub state: Condition,
    /// Of the program, also behind a shell or `npm`.
    pub pid: Option<Pid>,
    /// Of the process whose end counts as the end of the service.
    pub main_process: Option<Pid>,
    /// The restarts that count against the budget now.
    pub restarts: usize,
    pub reason: Option<String>,
    pub last_crash: Option<LastCrash>,
    /// Of a task or a job.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_run: Option<RunRow>,
    /// By `schedule` or `restart_at`, unless it is stopped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_run_at: Option<jiff::Timestamp>,
    pub group: Option<Name>,
    pub max_restarts: usize,
    pub total_restarts: u64,
    pub instance: Option<Mark>,
    pub port: Option<u16>,
    /// Of the release that it runs from, or else that it would start from.
    pub revision: Option<String>,
    pub candidate: Option<CandidateView>,
    pub uptime_ms: Option<u64>,
    pub memory_bytes: Option<Size>,
    /// Of one core, by the whole family. Only the command line takes the time to measure it.
    pub cpu_percent: Option<u64>,
    /// What the processes that it has now have used, with their ended children.
    pub cpu_time_ms: Option<u64>,
    pub mode: Option<Name>,
    /// The step of healing that is being tried.
    pub healing: Option<HealStep>,
    /// The newest in its repository.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_try: Option<TryView>,
    /// What a JSON heartbeat says beside its time.
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub heartbeat_fields: Map<String, Value>,
    /// Who decides about its process just now.
    pub owner: plan::Owner,
    pub paused: bool,
    pub incident: Option<IncidentId>,
    /// It should run, and has no release to run from.
    #[serde(skip)]
    pub lacks_release: bool,
}

pub(super) struct View<'a> {
    pub config: &'a Config,
    pub snapshot: &'a Snapshot,
    pub families: &'a BTreeMap<Mark, Family>,
    pub planned: plan::Overview<'a>,
}

impl View<'_> {
    pub fn row(&self, name: &Name, service: &Service) -> ServiceRow {
        let (state, now) = (&self.snapshot.state, self.snapshot.now().at);
        let (mut fresh, is_stopped) =
            (CopyState::new(name.clone(), now), self.config.stopper(state, name).is_some());
        if is_stopped || service.is_job() {
            fresh.run = if is_stopped { Run::Stopped } else { Run::Idle };
        }
        let record = state.copies.get(name).unwrap_or(&fresh);
        let alive = |instance: &&Instance| {
            self.families.get(&instance.id).is_some_and(|family| family.leader.is_some())
        };
        let instance = record.instances().find(alive);
        let family = instance.and_then(|instance| self.families.get(&instance.id));
        let incident = state.open_incidents(name).find(|i| i.topic == Topic::Outage);

        let is_blind = state.open_incidents(name).any(|it| it.topic == Topic::Blind);
        let (condition, note) = match self.judge(name, record, service) {
            (Condition::Healthy | Condition::Starting, _) if is_blind && instance.is_some() => {
                (Condition::Unknown, None)
            }
            judged => judged,
        };
        let heal_attempt = self
            .config
            .heal_key(name)
            .and_then(|key| state.features.healing.attempts.get(&key))
            .filter(|it| it.members.contains_key(name));
        let healing = heal_attempt
            .and_then(|heal_attempt| heal_attempt.step_at_work().or(heal_attempt.step_on_trial()));
        let (open, deployment) = (state.open_incidents(name), self.config.deployment_in(state, name));
        let other_troubles = open.filter_map(|incident| match &incident.topic {
            Topic::Memory => Some(format!("memory leak: {}", incident.latest)),
            Topic::Config
            | Topic::Blind
            | Topic::Release
            | Topic::Source
            | Topic::Build
            | Topic::Proxy
            | Topic::Duty(_) => Some(incident.latest.to_string()),
            Topic::Component(component) => Some(format!("the component {component} is quarantined")),
            _ => None,
        });
        let attempt =
            deployment.and_then(|it| it.attempt.as_ref()).filter(|it| it.is_lead(name) || !it.is_restart());
        let of_service = self.config.service_of(name);
        let paused = self.config.pause_of(&state.wishes, name, of_service, now);
        let is_down = matches!(condition, Condition::Backoff | Condition::GaveUp | Condition::Exited);
        let last_words = incident.filter(|_| is_down).and_then(|incident| match &incident.explanation {
            Some(line) => Some(line.clone()),
            None => Some(format!(
                "last output: {}",
                text::head(&text::one_line(incident.log.lines().last()?), 120)
            )),
        });
        let candidate = deployment.and_then(|it| CandidateView::of(it, record));
        let (last_run, wall) = (record.runs.last().map(RunRow::of), self.snapshot.now().wall);
        let next_run_at = runs::next_of(self.config, self.snapshot, name).filter(|_| !is_stopped);
        let is_between_runs = matches!(record.run, Run::Idle | Run::Exited { .. } | Run::GaveUp { .. });
        let has_result = service.is_scheduled() && (last_run.is_some() || record.run == Run::Idle);
        let last_try = tries::last_for(self.config, state, name);
        let notes = [
            note.filter(|_| !(has_result && is_between_runs)),
            (service.task && record.instance().is_some() && condition == Condition::Healthy)
                .then(|| format!("the {} is running", if service.is_job() { "job" } else { "task" })),
            has_result.then(|| runs::last_in_words(last_run.as_ref(), wall)),
            next_run_at.filter(|_| service.task).map(|at| runs::next_in_words(at, wall)),
            Some(record.unenforced()).filter(|it| !it.is_empty()).map(unit_settings::not_in_force),
            instance.and_then(|it| it.env_files).and_then(|at_start| {
                let files = Vec::from_iter(service.env_file.iter().map(|file| self.config.resolve(file)));
                if let Err(error) = files.iter().try_for_each(|file| foreign::check(file)) {
                    return Some(format!("an env file cannot be read: {error}"));
                }
                (env_file::fingerprint(&files) != Some(at_start)).then(|| {
                    let rolling = if self.config.can_roll(name) { " --rolling" } else { "" };
                    format!(
                        "an env file has changed since the start; `tickwarden restart{rolling}` applies it"
                    )
                })
            }),
            (instance.is_some() || service.is_scheduled())
                .then(|| self.waiting_restart(name, service))
                .flatten(),
            instance.and_then(|_| self.edit_on_trial(name)),
            record.handover.as_ref().map(|it| match it.stage {
                HandoverStage::Preflight(_) | HandoverStage::Candidate(_) => {
                    format!("a new instance is being tried in private: {}", it.reason)
                }
                HandoverStage::Overlap => "the old instance serves until this one is ready".into(),
            }),
            instance
                .and_then(|it| it.no_unit.as_ref())
                .map(|cause| format!("started without a unit: {cause}")),
            instance.and_then(|it| self.snapshot.volatile.instances.get(&it.id)?.oom_kills).map(|count| {
                let count = usize::try_from(count).unwrap_or(usize::MAX);
                format!("{} killed for lack of memory", text::count(count, "child process"))
            }),
            healing.map(|step| format!("healing: {step}")),
            last_try.filter(|it| !it.has_ended()).map(|it| format!("try {}: {}", it.id, it.summary())),
            self.build_at_work(name),
            state.features.checks.iter().find_map(|(check, it)| {
                let fix = it.fix.as_ref().filter(|fix| fix.change.service == *name)?;
                Some(format!("a fix for the check {check} {}", fix.describe()))
            }),
            attempt.map(|attempt| {
                let state = match candidate.as_ref().filter(|it| it.held).and_then(|it| it.port) {
                    Some(port) => format!("held, with its candidate on port {port}"),
                    None => attempt.state().to_string().replace('_', " "),
                };
                let due = attempt
                    .phase
                    .planned()
                    .and_then(|it| it.until)
                    .max(attempt.order.not_before)
                    .filter(|&at| at > now);
                let due = due.map(|at| format!(", and due in {}", (at - now).rough())).unwrap_or_default();
                match attempt.order.action {
                    AttemptKind::Edit => "its edited settings are being tried on the other port".into(),
                    _ => format!("update {} is {state}{due}", attempt.order.id),
                }
            }),
            last_words,
            paused.map(|until| format!("paused {}", until.describe(now))),
            state
                .wishes
                .silences
                .some
                .get(name, of_service)
                .and(state.wishes.silences.on(name, of_service, now))
                .map(|until| format!("silenced {}", until.describe(now))),
        ];
        let pending = matches!(
            &record.run,
            Run::Due { reason, .. } | Run::Blocked { reason, .. } | Run::Preflight { reason, .. } if matches!(reason, Reason::Failure(_))
        );
        ServiceRow {
            name: name.clone(),
            state: condition,
            pid: family.and_then(processes::program_pid),
            main_process: family.and_then(|family| family.leader).map(|leader| leader.pid),
            restarts: record.restarts.count(service.budget(), now).saturating_sub(pending.into()),
            reason: notes
                .into_iter()
                .flatten()
                .chain(other_troubles)
                .reduce(|all, note| format!("{all}; {note}")),
            last_crash: record.last_crash.as_ref().map(|crash| LastCrash {
                at: crash.at.wall,
                cause: crash.exit.to_string(),
                recent: Some(now - crash.at.at)
                    .filter(|&ago| crash.exit != Exit::Unknown && ago <= service.budget().window),
            }),
            group: self.config.parent(name).map(|(group, _)| group.clone()),
            max_restarts: service.budget().attempts,
            total_restarts: record.total_restarts,
            instance: instance.map(|instance| instance.id),
            port: instance.and_then(|instance| instance.public_port()),
            revision: deployment.and_then(|it| it.running_release(name, instance)).map(|it| it.rev.clone()),
            candidate,
            uptime_ms: instance.map(|instance| (now - instance.started).as_millis()),
            memory_bytes: family.and_then(processes::family_memory),
            cpu_percent: None,
            cpu_time_ms: family.map(|it| it.cpu.as_millis()),
            last_run,
            next_run_at,
            mode: self.config.context(Some(state), name).and_then(|it| it.mode).map(|(mode, _)| mode.clone()),
            healing,
            owner: self.planned.owner(name),
            paused: paused.is_some(),
            incident: incident.map(|incident| incident.id),
            last_try: last_try.map(TryView::of),
            heartbeat_fields: service
                .heartbeat
                .as_ref()
                .map(|it| heartbeat::other_fields(self.config, it))
                .unwrap_or_default(),
            lacks_release: condition == Condition::Stopped
                && self.config.stopper(state, name).is_none()
                && self.config.context(Some(state), name).is_some_and(|it| it.lacks_release()),
        }
    }

    fn build_at_work(&self, name: &Name) -> Option<String> {
        let builds = self.snapshot.state.features.builds.get(self.config.service_of(name))?;
        let mode = builds.modes.iter().find(|(_, build)| build.job.is_running());
        let rebuild = || builds.jobs().next().map(|_| "running git.rebuild".into());
        mode.map(|(mode, _)| format!("building the mode {mode}")).or_else(rebuild)
    }

    fn edit_on_trial(&self, name: &Name) -> Option<String> {
        let mut rollouts = self.snapshot.state.features.rollouts.list.iter();
        Some(match &rollouts.find(|it| it.unproven().any(|copy| copy == name))?.trial {
            EditTrial::Failed(_) => "it has the edited settings, which have failed".into(),
            _ => "the edited settings are being tried on it".into(),
        })
    }

    fn waiting_restart(&self, name: &Name, service: &Service) -> Option<String> {
        let mut rollouts = self.snapshot.state.features.rollouts.list.iter();
        let restart =
            match rollouts.find(|it| it.end.is_none() && it.waiting().any(|copy| copy == name))?.cause {
                RolloutCause::Operator { .. } => "its rolling restart",
                RolloutCause::Timetable if service.task => "a run whose time has come",
                RolloutCause::Timetable if service.is_restarted_daily() => "its daily restart",
                RolloutCause::Timetable => "its restart by `restart_at`",
                RolloutCause::Edit => "its restart with the new settings",
                RolloutCause::Build => "its restart on a new build",
                RolloutCause::Release => "its turn in an update",
                RolloutCause::Revert => "its restart on the reverted code",
                RolloutCause::Healed(_) => "its restart on the healed code",
                RolloutCause::Try => "its restart on the tried edit",
            };
        let awaited = self.planned.awaited(name, &Reason::Scheduled).filter(|_| service.task);
        Some(format!("{restart} is waiting{}", awaited.map(|it| format!(" for {it}")).unwrap_or_default()))
    }

    fn judge(&self, name: &Name, record: &CopyState, service: &Service) -> (Condition, Option<String>) {
        let now = self.snapshot.now().at;
        let awaited = |reason| self.planned.awaited(name, reason);
        let is_paused = self
            .config
            .pause_of(&self.snapshot.state.wishes, name, self.config.service_of(name), now)
            .is_some();
        let starts = |reason: &Reason| {
            if is_paused && !reason.is_asked_for() {
                "starts when the pause ends"
            } else {
                "starts at the next tick"
            }
        };
        let stopping = if record.stopping.is_empty() { "" } else { "; still stopping" };
        let (condition, note) = match &record.run {
            Run::Running(instance) => return self.judge_running(instance),
            Run::Idle | Run::Exited { .. } if service.is_job() => {
                let has_failed =
                    record.runs.last().is_some_and(|it| RunRow::of(it).result == Outcome::Failed);
                return (if has_failed { Condition::Exited } else { Condition::Scheduled }, None);
            }
            Run::Idle => (Condition::Stopped, starts(&Reason::ConfigChanged).into()),
            Run::Held => match self.planned.owner(name) {
                plan::Owner::Heal => (Condition::Starting, "held down by healing".into()),
                plan::Owner::Try => (Condition::Starting, "held down until the earlier code is back".into()),
                _ => (Condition::Starting, "held down by the update".into()),
            },
            Run::Due { .. }
                if service.deployment.is_some()
                    && self
                        .config
                        .deployment_in(&self.snapshot.state, name)
                        .is_none_or(|it| it.active.is_none()) =>
            {
                (Condition::Stopped, "no release is installed; run `tickwarden update start`".into())
            }
            Run::Due { .. } if self.planned.awaits_turn(name) => {
                (Condition::Starting, "held down by the update".into())
            }
            Run::AwaitingExternalStart { .. } => (Condition::Starting, "it has been asked to start".into()),
            Run::Due { .. } if self.build_at_work(name).is_some() => {
                let old =
                    if record.stopping.is_empty() { "" } else { ", and the old process serves until then" };
                return (Condition::Starting, Some(format!("it starts after the build{old}")));
            }
            Run::Due { reason, at }
                if *at <= now
                    && let Some(other) = awaited(reason) =>
            {
                let crash = record.unwell.as_ref().and_then(|it| it.crash.as_ref());
                let condition =
                    if self.planned.waits_in_vain(name) { Condition::Stopped } else { Condition::Starting };
                (
                    condition,
                    format!(
                        "{}waiting for {other}",
                        crash.map(|fault| format!("{fault}; ")).unwrap_or_default()
                    ),
                )
            }
            Run::Due { reason: reason @ Reason::FirstStart, .. } => {
                (Condition::Stopped, starts(reason).into())
            }
            Run::Due { reason, at } if *at > now => {
                (Condition::Backoff, format!("{reason}; next start in {}", (*at - now).rough()))
            }
            Run::Due { reason: reason @ Reason::Failure(_), .. } => {
                (Condition::Backoff, format!("{reason}; {}", starts(reason)))
            }
            Run::Due { reason, .. } => (Condition::Starting, format!("{reason}; {}", starts(reason))),
            Run::Blocked { fault, .. } if fault.kind == Kind::CannotTell => {
                (Condition::Unknown, fault.to_string())
            }
            Run::Blocked { fault, .. } => {
                (Condition::Backoff, format!("{fault}; it starts once that changes"))
            }
            Run::Preflight { reason: Reason::Failure(fault), .. } => {
                (Condition::Starting, format!("{fault}; preflight is running"))
            }
            Run::Preflight { .. } => (Condition::Starting, "preflight is running".into()),
            Run::Stopped => {
                match self.config.stopper(&self.snapshot.state, name).unwrap_or(Stopper::Operator) {
                    Stopper::Operator => (Condition::Stopped, "stopped by the operator".into()),
                    Stopper::Itself => {
                        (Condition::Stopped, "stopped by itself, with `tickwarden stop`".into())
                    }
                    Stopper::Config => {
                        (Condition::Stopped, "autostart is off; it waits for `tickwarden start`".into())
                    }
                    Stopper::Leak => (Condition::Stopped, "stopped because it leaks".into()),
                }
            }
            Run::Exited { exit: Exit::Unknown, .. } if service.task => (
                Condition::Exited,
                "cannot tell whether it has done its work; `tickwarden start` runs it again".into(),
            ),
            Run::Exited { exit, .. } => (Condition::Exited, exit.to_string()),
            Run::GaveUp { fault, at, .. } => {
                let outermost = self.config.ancestors(name).last();
                let retry = outermost
                    .map_or(service.retry_after, |(_, group)| group.retry_after)
                    .filter(|_| fault.kind != Kind::LeftToTmux)
                    .map(|wait| format!("tries again in {}", (*at + wait - now).rough()));
                (
                    Condition::GaveUp,
                    format!("{fault}; {}", retry.unwrap_or("waits for `tickwarden start`".into())),
                )
            }
        };
        (condition, Some(format!("{note}{stopping}")))
    }

    fn judge_running(&self, instance: &Instance) -> (Condition, Option<String>) {
        let awaiting = self.snapshot.volatile.instances.get(&instance.id).and_then(|it| it.awaiting.clone());
        let is_awaited = self
            .snapshot
            .volatile
            .instances
            .get(&instance.id)
            .is_some_and(|it| it.listening == Some(Listening::Expected));
        match self.fault_of_instance(instance) {
            Some(fault) => (Condition::Unhealthy, Some(fault.detail)),
            None if instance.leader.is_none() && !self.families.contains_key(&instance.id) => {
                (Condition::Starting, None)
            }
            None if instance.ready.is_none() || is_awaited => (Condition::Starting, awaiting),
            None => (Condition::Healthy, None),
        }
    }

    pub fn fault_of_instance(&self, instance: &Instance) -> Option<Fault> {
        let family = self.families.get(&instance.id).filter(|family| family.leader.is_some());
        let fault = self.snapshot.volatile.instances.get(&instance.id).and_then(|it| it.complaint(instance));
        match (family, fault) {
            (None, _) if instance.leader.is_none() => None,
            (None, Some(fault)) if fault.kind == Kind::Dead => Some(fault),
            (None, _) => {
                Some(Fault::new(Kind::Dead, "the process is gone, and no tick has acted on that yet"))
            }
            (Some(family), _) if family.frozen => {
                Some(Fault::new(Kind::Frozen, "frozen: the process was stopped by a signal"))
            }
            (Some(_), fault) => fault,
        }
    }
}
