//! The runs of a task or a job, and its next time.

use jiff::Timestamp;
use serde::Serialize;

use crate::config::Config;
use crate::files::zone;
use crate::model::copy::{PastRun, RunResult};
use crate::model::name::Name;
use crate::model::schedule::next_time;
use crate::model::time::Span;
use crate::workspace::snapshot::Snapshot;

#[derive(Clone, Debug, Serialize)]
pub struct RunRow {
    pub started_at: Timestamp,
    pub duration_ms: u64,
    pub result: Outcome,
    pub cause: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Ok,
    Failed,
    Stopped,
}

crate::model::display_as_json!(Outcome);

impl RunRow {
    pub fn of(run: &PastRun) -> RunRow {
        let (result, cause) = match &run.result {
            RunResult::Good => (Outcome::Ok, None),
            RunResult::Failed(cause) => (Outcome::Failed, Some(cause.clone())),
            RunResult::Stopped(reason) => (Outcome::Stopped, Some(reason.clone())),
        };
        RunRow { started_at: run.started, duration_ms: run.took.as_millis(), result, cause }
    }

    pub fn took(&self) -> Span {
        Span::millis(self.duration_ms).rough()
    }

    /// `ok`, or `failed: timed out after 2m`.
    pub fn summary(&self) -> String {
        self.cause.as_ref().map_or(self.result.to_string(), |cause| format!("{}: {cause}", self.result))
    }
}

/// It is in the past if no tick has acted on it yet.
pub(super) fn next_of(config: &Config, snapshot: &Snapshot, name: &Name) -> Option<Timestamp> {
    let times = config.services.get(name).map(|it| it.times()).filter(|it| !it.is_empty())?;
    let planned = snapshot.state.features.rollouts.next_times.get(config.service_of(name));
    let worked_out = || next_time(times, snapshot.now().wall, &zone::of(config));
    planned.filter(|it| it.times == times).map(|it| it.at).or_else(worked_out)
}

/// `last run ok, 5m ago, took 3s`.
pub(super) fn last_in_words(run: Option<&RunRow>, now: Timestamp) -> String {
    let Some(run) = run else { return "it has not run yet".into() };
    let cause = run.cause.as_ref().map(|cause| format!(": {cause}")).unwrap_or_default();
    format!(
        "last run {}, {} ago, took {}{cause}",
        run.result,
        Span::between(run.started_at, now).rough(),
        run.took()
    )
}

pub(super) fn next_in_words(at: Timestamp, now: Timestamp) -> String {
    match Span::between(now, at) {
        Span::ZERO => "its next run is due".into(),
        wait => format!("next run in {}, at {}", wait.rough(), zone::local(at)),
    }
}
