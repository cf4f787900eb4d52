//! Is all well, and if not, what happens next? Answered from the state and a look at the processes.

mod others;
mod projects;
mod runs;
mod service;
mod verdict;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;
use service::View;

use crate::model::finding::Finding;
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::model::timer::{Scheduler, Timer};
use crate::observe::processes;
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;
use crate::{foreign, plan};
pub use others::{CheckCondition, CheckRow, GroupRow};
pub use projects::{ProjectAnswer, ProjectStatus, of_all_projects};
pub use runs::{Outcome, RunRow};
pub use service::{Condition, ServiceRow};
pub use verdict::{Level, RatedFinding, Verdict};

#[derive(Debug, Serialize)]
pub struct Overview {
    pub verdict: Verdict,
    pub services: Vec<ServiceRow>,
    pub groups: Vec<GroupRow>,
    pub checks: Vec<CheckRow>,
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

pub fn overview(workspace: &Workspace, names: &[Name]) -> Result<Overview> {
    overview_in(workspace, &Snapshot::read(workspace)?, names)
}

/// It takes a moment longer if any service is using the CPU.
pub fn overview_with_cpu(workspace: &Workspace, names: &[Name]) -> Result<Overview> {
    let snapshot = Snapshot::read(workspace)?;
    let (mut overview, families) = (overview_in(workspace, &snapshot, names)?, snapshot.families(workspace)?);
    let shown = overview.services.iter().filter_map(|row| families.get_key_value(&row.instance?));
    let shares = processes::cpu_percentages(&shown.collect::<Vec<_>>());
    for row in &mut overview.services {
        row.cpu_percent = row.instance.and_then(|id| shares.get(&id)).copied();
    }
    Ok(overview)
}

pub fn overview_in(workspace: &Workspace, snapshot: &Snapshot, names: &[Name]) -> Result<Overview> {
    build(workspace, snapshot, names, Vec::new())
}

/// With what `detect` has just found.
pub fn overview_after_look(
    workspace: &Workspace,
    snapshot: &Snapshot,
    found: Vec<Finding>,
) -> Result<Overview> {
    build(workspace, snapshot, &[], found)
}

fn build(
    workspace: &Workspace,
    snapshot: &Snapshot,
    names: &[Name],
    found: Vec<Finding>,
) -> Result<Overview> {
    let names = workspace.config.unless_all(names);
    let (config, state, now) = (&workspace.config, &snapshot.state, snapshot.now().at);
    let view = View {
        config,
        snapshot,
        families: snapshot.families(workspace)?,
        planned: plan::Overview::of(config, state, &snapshot.volatile),
    };
    let (checks, others): (Vec<_>, Vec<_>) =
        names.iter().cloned().partition(|name| config.checks.contains_key(name));
    let selected =
        if others.is_empty() && !checks.is_empty() { Vec::new() } else { config.select(&others)? };
    let rows = selected.iter().filter_map(|name| Some(view.row(name, config.services.get(name)?)));
    let services: Vec<ServiceRow> = rows.collect();
    let timer = workspace.store.timer();
    let ticks = Ticks::of(workspace, snapshot, timer.as_ref());
    let removed = Some(view.planned.removed()).filter(|it| !it.is_empty()).map(|copies| {
        let why = "as during a pause or until another copy serves";
        let names = crate::model::name::list(copies);
        format!("no longer in the config, but still running, {why}: {names}; `tickwarden stop` ends that")
    });
    let is_shown =
        |check: &Name| config.checks.contains_key(check) && (names.is_empty() || checks.contains(check));
    Ok(Overview {
        verdict: view.verdict(workspace, &ticks, &services, is_shown, found),
        groups: view.groups(names, &services),
        checks: view
            .checks()
            .into_iter()
            .filter(|row| names.is_empty() || checks.contains(&row.name))
            .collect(),
        services,
        last_tick_at: snapshot.volatile.last_tick.map(|tick| tick.reading.wall),
        last_tick_age_ms: ticks.age.map(Span::as_millis),
        ticks_stopped: ticks.stopped,
        timer: timer.as_ref().map(|timer| timer.scheduler),
        interval_ms: ticks.period.as_millis(),
        paused: state.wishes.pauses.on_all(now).is_some(),
        silenced: state.wishes.silences.on_all(now).is_some(),
        open_incidents: state.incidents.list.iter().filter(|incident| incident.is_open()).count(),
        pending_alerts: state.outbox.channels.values().map(|queue| queue.notices.len()).sum(),
        warnings: warnings(workspace, snapshot, &ticks, timer.is_some()).into_iter().chain(removed).collect(),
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
        let age = snapshot.volatile.last_tick.map(|tick| snapshot.now().at - tick.at);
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
    if let Some(timer) =
        workspace.store.timer().filter(|timer| foreign::is_gone(&timer.config) && workspace.broken.is_none())
    {
        warnings.push(format!("the timer still names {}; run `tickwarden install`", timer.config.display()));
    }
    if let Some(asked) = &workspace.route.instead_of {
        warnings.push(format!(
        "the state stays in {}, although `state_dir` now means {}; to move it, run `tickwarden stop` and move that folder",
        workspace.store.dir().display(),
        asked.display()
    ));
    }
    warnings.extend(snapshot.damage.iter().map(|damage| format!("{damage}; the next tick recovers it")));
    warnings.extend(workspace.store.distress().map(|distress| distress.cause));
    warnings.extend(
        state
            .wishes
            .pauses
            .on_all(now)
            .map(|until| format!("all actions are paused {}", until.describe(now))),
    );
    warnings.extend(
        state
            .wishes
            .silences
            .on_all(now)
            .map(|until| format!("all alerts are silenced {}", until.describe(now))),
    );
    warnings.extend(state.outbox.channels.iter().filter_map(|(name, queue)| queue.trouble(name)));
    let own = Name::tickwarden();
    warnings.extend(
        state
            .open_incidents(&own)
            .filter(|it| matches!(it.topic, Topic::Disk(_) | Topic::Duty(_)))
            .map(|it| it.latest.to_string()),
    );
    warnings.extend(
        snapshot.volatile.ping_error.iter().map(|error| format!("the ping to ping_url fails: {error}")),
    );
    warnings
}
