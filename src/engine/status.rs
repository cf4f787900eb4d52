//! Is all well, and if not, what happens next? Answered from the state and a look at the processes.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use super::snapshot::Snapshot;
use super::workspace::Workspace;
use crate::config::service::Service;
use crate::model::incident::{IncidentId, Topic};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::Family;
use crate::model::process::Pid;
use crate::model::reason::Reason;
use crate::model::service::{Instance, Run, ServiceState};
use crate::model::size::Size;
use crate::model::text;
use crate::model::time::Span;
use crate::model::timer::{Scheduler, Timer};
use crate::observe::processes;

#[derive(Debug, Serialize)]
pub struct Overview {
    pub services: Vec<Row>,
    pub last_tick_at: Option<Timestamp>,
    pub last_tick_age_ms: Option<u64>,
    pub ticks_stopped: bool,
    pub timer: Option<Scheduler>,
    pub interval_ms: u64,
    pub paused: bool,
    pub silenced: bool,
    pub open_incidents: usize,
    pub pending_alerts: usize,
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    Starting,
    Healthy,
    Unhealthy,
    Backoff,
    Stopped,
    Exited,
    GaveUp,
}

crate::model::display_as_json!(Condition);

#[derive(Debug, Serialize)]
pub struct Row {
    pub name: Name,
    pub state: Condition,
    pub pid: Option<Pid>,
    /// The restarts that count against the budget now.
    pub restarts: usize,
    pub reason: Option<String>,
    pub max_restarts: usize,
    pub total_restarts: u64,
    pub instance: Option<Mark>,
    pub port: Option<u16>,
    pub uptime_ms: Option<u64>,
    pub memory_bytes: Option<Size>,
    pub paused: bool,
    pub incident: Option<IncidentId>,
}

struct View<'a> {
    snapshot: &'a Snapshot,
    families: &'a BTreeMap<Mark, Family>,
}

pub fn overview(workspace: &Workspace, names: &[Name]) -> Result<Overview> {
    let (config, snapshot) = (&workspace.config, Snapshot::read(workspace)?);
    let (state, now) = (&snapshot.state, snapshot.now().at);
    let view = View { snapshot: &snapshot, families: &processes::families(state)? };
    let rows = config
        .select(names)?
        .into_iter()
        .filter_map(|name| Some(view.row(&name, config.services.get(&name)?)));
    let timer = workspace.store.timer();
    let ticks = Ticks::of(workspace, &snapshot, timer.as_ref());
    Ok(Overview {
        services: rows.collect(),
        last_tick_at: snapshot.pulse.last_tick.map(|tick| tick.reading.wall),
        last_tick_age_ms: ticks.age.map(Span::as_millis),
        ticks_stopped: ticks.stopped,
        timer: timer.as_ref().map(|timer| timer.scheduler),
        interval_ms: ticks.period.as_millis(),
        paused: state.intent.paused.on_all(now).is_some(),
        silenced: state.intent.silenced.on_all(now).is_some(),
        open_incidents: state.incidents.iter().filter(|incident| incident.is_open()).count(),
        pending_alerts: state.outbox.channels.values().map(|queue| queue.notices.len()).sum(),
        warnings: warnings(workspace, &snapshot, &ticks, timer.is_some()),
    })
}

pub struct Ticks {
    pub age: Option<Span>,
    pub period: Span,
    pub stopped: bool,
}

impl Ticks {
    pub fn of(workspace: &Workspace, snapshot: &Snapshot, timer: Option<&Timer>) -> Ticks {
        let period = timer.map_or(workspace.config.interval, Timer::period);
        let age = snapshot.pulse.last_tick.map(|tick| snapshot.now().at - tick.at);
        // A tick that is busy with a slow stop has not stopped.
        let timeout = workspace.config.tick_timeout;
        let busy = |age| age <= period.times(3) + timeout && workspace.store.lock_holder(timeout).is_some();
        Ticks { age, period, stopped: age.is_some_and(|age| age > period.times(3) && !busy(age)) }
    }
}

fn warnings(workspace: &Workspace, snapshot: &Snapshot, ticks: &Ticks, installed: bool) -> Vec<String> {
    let (state, now) = (&snapshot.state, snapshot.now().at);
    let mut warnings = Vec::new();
    let advice = if installed { "run `tickwarden doctor`" } else { "`tickwarden install` sets up a timer" };
    match ticks.age {
        None => warnings.push(format!("no tick has run yet; {advice}")),
        Some(age) if ticks.stopped => {
            warnings.push(format!(
                "ticks have stopped: the last was {} ago, so nothing is supervised; {advice}",
                age.rough()
            ));
        }
        Some(_) => {}
    }
    let drifted = workspace.store.timer().filter(|timer| timer.interval != workspace.config.interval);
    warnings.extend(drifted.map(|timer| {
        format!("the timer still has an interval of {}; run `tickwarden install`", timer.interval)
    }));
    warnings.extend(
        workspace.broken.iter().map(|problem| format!("the last good config is in force: {problem}")),
    );
    warnings.extend(snapshot.damage.iter().map(|damage| format!("{damage}; the next tick recovers it")));
    warnings.extend(workspace.store.distress().map(|distress| distress.cause));
    warnings.extend(
        state
            .intent
            .paused
            .on_all(now)
            .map(|until| format!("all actions are paused {}", until.describe(now))),
    );
    warnings.extend(
        state
            .intent
            .silenced
            .on_all(now)
            .map(|until| format!("all alerts are silenced {}", until.describe(now))),
    );
    for (name, queue) in &state.outbox.channels {
        let waiting = text::count(queue.notices.len(), "alert");
        warnings.extend(
            queue.last_error.iter().map(|error| format!("{waiting} for {name} could not be sent: {error}")),
        );
    }
    warnings
        .extend(snapshot.pulse.ping_error.iter().map(|error| format!("the ping to ping_url fails: {error}")));
    warnings
}

impl View<'_> {
    fn row(&self, name: &Name, service: &Service) -> Row {
        let (state, now) = (&self.snapshot.state, self.snapshot.now().at);
        let fresh = ServiceState::new(now);
        let record = state.services.get(name).unwrap_or(&fresh);
        let alive = |instance: &&Instance| {
            self.families.get(&instance.id).is_some_and(|family| family.leader.is_some())
        };
        let instance = record.instances().find(alive);
        let family = instance.and_then(|instance| self.families.get(&instance.id));
        let incident =
            state.incidents.iter().find(|i| i.is_open() && i.subject == *name && i.topic == Topic::Outage);

        let (condition, note) = self.judge(record, service);
        let held_edit =
            state.incidents.iter().find(|i| i.is_open() && i.subject == *name && i.topic == Topic::Config);
        let attempt = record.updates.as_ref().and_then(|updates| updates.attempt.as_ref());
        let paused = state.intent.paused.on(name, now);
        let is_down = matches!(condition, Condition::Backoff | Condition::GaveUp | Condition::Exited);
        let last_words = incident.filter(|_| is_down).and_then(|incident| incident.log.lines().last());
        let notes = [
            note,
            held_edit.map(|incident| incident.latest.detail.clone()),
            attempt.map(|attempt| {
                format!("update {}: {} ({})", attempt.order.id, attempt.state(), attempt.phase)
            }),
            last_words.map(|line| format!("last output: {}", text::head(&text::one_line(line), 120))),
            paused.map(|until| format!("paused {}", until.describe(now))),
            state
                .intent
                .silenced
                .some
                .get(name)
                .and(state.intent.silenced.on(name, now))
                .map(|until| format!("silenced {}", until.describe(now))),
        ];
        let pending = matches!(
            &record.run,
            Run::Due { reason, .. } | Run::Blocked { reason, .. } | Run::Preflight { reason, .. } if matches!(reason, Reason::Failure(_))
        );
        Row {
            name: name.clone(),
            state: condition,
            pid: family.and_then(|family| family.leader).map(|leader| leader.pid),
            restarts: record.restarts.count(service.budget(), now).saturating_sub(pending.into()),
            reason: notes.into_iter().flatten().reduce(|all, note| format!("{all}; {note}")),
            max_restarts: service.budget().attempts,
            total_restarts: record.total_restarts,
            instance: instance.map(|instance| instance.id),
            port: instance.and_then(|instance| instance.port),
            uptime_ms: instance.map(|instance| (now - instance.started).as_millis()),
            memory_bytes: family.map(|family| family.resident),
            paused: paused.is_some(),
            incident: incident.map(|incident| incident.id),
        }
    }

    fn judge(&self, record: &ServiceState, service: &Service) -> (Condition, Option<String>) {
        let now = self.snapshot.now().at;
        let stopping = if record.stopping.is_empty() { "" } else { "; still stopping" };
        let (condition, note) = match &record.run {
            Run::Running(instance) => return self.judge_running(instance),
            Run::Held => (Condition::Starting, "down for an update or a repair".into()),
            Run::Due { .. }
                if service.update.is_some()
                    && record.updates.as_ref().is_none_or(|it| it.active.is_none()) =>
            {
                (Condition::Stopped, "no release is installed; run `tickwarden update start`".into())
            }
            Run::Due { reason: Reason::FirstStart, .. } => {
                (Condition::Stopped, "starts at the next tick".into())
            }
            Run::Due { reason, at } if *at > now => {
                (Condition::Backoff, format!("{reason}; next start in {}", (*at - now).rough()))
            }
            Run::Due { reason: reason @ Reason::Failure(_), .. } => {
                (Condition::Backoff, format!("{reason}; starts at the next tick"))
            }
            Run::Due { reason, .. } => (Condition::Starting, format!("{reason}; starts at the next tick")),
            Run::Blocked { fault, .. } => (Condition::Backoff, format!("{fault}; starts once it is free")),
            Run::Preflight { reason: Reason::Failure(fault), .. } => {
                (Condition::Starting, format!("{fault}; preflight is running"))
            }
            Run::Preflight { .. } => (Condition::Starting, "preflight is running".into()),
            Run::Stopped => (Condition::Stopped, "stopped by the operator".into()),
            Run::Exited { exit, .. } => (Condition::Exited, exit.to_string()),
            Run::GaveUp { fault, at, .. } => {
                let retry =
                    service.retry_after.map(|wait| format!("tries again in {}", (*at + wait - now).rough()));
                (
                    Condition::GaveUp,
                    format!("{fault}; {}", retry.unwrap_or("waits for `tickwarden start`".into())),
                )
            }
        };
        (condition, Some(format!("{note}{stopping}")))
    }

    fn judge_running(&self, instance: &Instance) -> (Condition, Option<String>) {
        let family = self.families.get(&instance.id).filter(|family| family.leader.is_some());
        let vitals = self.snapshot.pulse.instances.get(&instance.id).cloned().unwrap_or_default();
        match (family, vitals.fault) {
            (None, _) if instance.leader.is_none() => (Condition::Starting, None),
            (None, _) => {
                (Condition::Unhealthy, Some("the process is gone, and no tick has acted on that yet".into()))
            }
            (Some(family), _) if family.frozen => {
                (Condition::Unhealthy, Some("frozen: the process was stopped by a signal".into()))
            }
            (Some(_), Some(fault)) => (Condition::Unhealthy, Some(fault.detail)),
            (Some(_), None) if instance.ready.is_none() => (Condition::Starting, vitals.awaiting),
            (Some(_), None) => (Condition::Healthy, None),
        }
    }
}
