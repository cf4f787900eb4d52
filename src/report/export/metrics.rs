//! The state in Prometheus's text format.

use std::collections::BTreeMap;

use anyhow::Result;
use indexmap::IndexMap;
use jiff::Timestamp;
use serde::Serialize;

use crate::model::update::{AttemptKind, AttemptState};
use crate::report::memory::{self, MemoryState};
use crate::report::status::{self, CheckCondition, Condition};
use crate::report::update_status::{self, Depth, UpdateStatus};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

#[derive(Debug, Serialize)]
pub struct Metric {
    help: &'static str,
    samples: Vec<MetricSample>,
}

#[derive(Debug, Serialize)]
struct MetricSample {
    /// Names, states and the config's identity, none of which needs escaping.
    labels: IndexMap<&'static str, String>,
    value: f64,
}

#[derive(Debug, Serialize)]
pub struct Metrics {
    metrics: IndexMap<String, Metric>,
    /// Keeps apart the series of several configs that one exporter serves.
    #[serde(skip)]
    config: String,
}

type Labels<'a> = &'a [(&'static str, &'a dyn ToString)];

impl Metrics {
    fn add(&mut self, name: &str, help: &'static str, labels: Labels<'_>, value: impl Into<Option<f64>>) {
        let Some(value) = value.into() else { return };
        let own = labels.iter().map(|(key, value)| (*key, value.to_string()));
        let labels = [("config", self.config.clone())].into_iter().chain(own).collect();
        let metric =
            self.metrics.entry(format!("tickwarden_{name}")).or_insert(Metric { help, samples: Vec::new() });
        metric.samples.push(MetricSample { labels, value });
    }

    fn flag(&mut self, name: &str, help: &'static str, labels: Labels<'_>, holds: bool) {
        self.add(name, help, labels, f64::from(u8::from(holds)));
    }

    fn add_service(&mut self, row: &status::ServiceRow) {
        use Condition::*;
        let service: Labels<'_> = &[("service", &row.name)];
        self.flag("service_up", "Whether it is healthy.", service, row.state == Healthy);
        for state in [
            Starting,
            Healthy,
            Unhealthy,
            Backoff,
            Stopped,
            Scheduled,
            Exited,
            GaveUp,
            status::Condition::Unknown,
        ] {
            let labels: Labels<'_> = &[("service", &row.name), ("state", &state)];
            self.flag("service_state", "1 for the state that it is in.", labels, row.state == state);
        }
        self.add("service_restarts_total", "Restarts after a failure.", service, row.total_restarts as f64);
        self.add("service_uptime_seconds", "The age of its instance.", service, row.uptime_ms.map(seconds));
        let bytes = row.memory_bytes.map(|size| size.0 as f64);
        self.add("service_memory_bytes", "The memory of its whole family.", service, bytes);
        let cpu = row.cpu_time_ms.map(seconds);
        self.add("service_cpu_seconds_total", "The CPU time of its whole family.", service, cpu);
        if let Some(run) = &row.last_run {
            self.flag("run_ok", "Whether its last run was good.", service, run.result == status::Outcome::Ok);
            self.add(
                "run_start_timestamp_seconds",
                "When its last run began.",
                service,
                epoch(run.started_at),
            );
            self.add(
                "run_duration_seconds",
                "How long its last run took.",
                service,
                seconds(run.duration_ms),
            );
        }
    }

    fn add_updates(&mut self, status: &UpdateStatus) {
        let name = &status.service;
        let (service, attempt): (Labels<'_>, _) = (&[("service", name)], status.attempt.as_ref());
        let labels: Labels<'_> = &[("service", name), ("state", &status.state)];
        self.flag("update_state", "The state of the latest attempt.", labels, true);
        let undone = attempt
            .is_some_and(|it| it.state == AttemptState::RolledBack && it.action != AttemptKind::Rollback);
        self.flag(
            "update_rolled_back",
            "Whether the latest release was rolled back unasked.",
            service,
            undone,
        );
        let ended = attempt.and_then(|it| it.ended_at).map(epoch);
        self.add("update_end_timestamp_seconds", "When the latest attempt ended.", service, ended);
    }
}

fn seconds(millis: u64) -> f64 {
    millis as f64 / 1000.0
}

fn epoch(at: Timestamp) -> f64 {
    at.as_millisecond() as f64 / 1000.0
}

pub fn gather(workspace: &Workspace) -> Result<Metrics> {
    gather_in(workspace, &Snapshot::read(workspace)?)
}

pub(super) fn gather_in(workspace: &Workspace, snapshot: &Snapshot) -> Result<Metrics> {
    let (config, now) = (&workspace.config, status::overview_in(workspace, snapshot, &[])?);
    let mut all = Metrics { metrics: IndexMap::new(), config: workspace.identity() };
    all.add(
        "last_tick_timestamp_seconds",
        "When the last tick ran, or 0.",
        &[],
        now.last_tick_at.map_or(0.0, epoch),
    );
    all.add("interval_seconds", "How often ticks are due.", &[], seconds(now.interval_ms));
    all.add(
        "verdict",
        "0 if all is well, 1 for a warning, 2 if critical, 3 if unknown.",
        &[],
        f64::from(now.verdict.level.code()),
    );
    let mut counts = BTreeMap::new();
    now.verdict
        .findings
        .iter()
        .for_each(|it| *counts.entry((&it.finding.subject, it.finding.fault.kind)).or_insert(0.0) += 1.0);
    for ((subject, kind), count) in counts {
        all.add("findings", "What is wrong now.", &[("subject", subject), ("kind", &kind)], count);
    }
    all.flag("config_valid", "0 while the last good config is in force.", &[], workspace.broken.is_none());
    all.flag("paused", "Whether all actions are paused.", &[], now.paused);
    all.add("open_incidents", "Incidents that are open.", &[], now.open_incidents as f64);
    all.add("pending_alerts", "Alerts that wait to be sent.", &[], now.pending_alerts as f64);
    for row in &now.services {
        all.add_service(row);
    }
    for check in &now.checks {
        let labels: Labels<'_> = &[("check", &check.name)];
        all.add("check_findings", "What it found at its last run.", labels, check.findings as f64);
        all.flag(
            "check_gave_up",
            "Whether its action has run out.",
            labels,
            check.state == CheckCondition::GaveUp,
        );
    }
    for usage in memory::usage_in(workspace, snapshot, &[])? {
        let labels: Labels<'_> = &[("service", &usage.name)];
        let is_leaking = usage.state == MemoryState::Leaking || usage.incident.is_some();
        all.flag("memory_leak", "Whether a leak is suspected or confirmed.", labels, is_leaking);
        all.add("memory_limit_bytes", "Its memory limit.", labels, usage.max_bytes.map(|size| size.0 as f64));
    }
    for name in config.deployments() {
        all.add_updates(&update_status::status_in(config, snapshot, name, Depth::Records));
    }
    Ok(all)
}

impl std::fmt::Display for Metrics {
    /// With no timestamps, which the textfile collector refuses.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for (name, Metric { help, samples }) in &self.metrics {
            let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
            writeln!(f, "# HELP {name} {help}\n# TYPE {name} {kind}")?;
            for MetricSample { labels, value } in samples {
                let labels: Vec<_> = labels.iter().map(|(key, value)| format!("{key}=\"{value}\"")).collect();
                writeln!(f, "{name}{{{}}} {value}", labels.join(","))?;
            }
        }
        Ok(())
    }
}
