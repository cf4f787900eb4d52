//! The calls that read the services' state and their records.

use anyhow::Result;
use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;
use serde_json::json;

use super::{Asking, Call, Reply, Which, call};
use crate::engine::code;
use crate::model::error::Problem;
use crate::model::incident::IncidentId;
use crate::model::name::Name;
use crate::model::text;
use crate::report::heartbeat::HeartbeatFile;
use crate::report::{self, doctor, export, jobs, logs, records, show, status, tries};

/// Limits that keep one answer from filling a model's context.
const MOST_ROWS: usize = 1000;
const LONGEST_OUTPUT: usize = 64 << 10;

pub(super) const CALLS: &[Call] = &[
    call!(
        Some("status"),
        ["status"],
        Read,
        status,
        "Each service's state, why it is so, and whether ticks are running."
    ),
    call!(
        Some("show"),
        ["show"],
        Read,
        show,
        "All that is known of one service: its processes, ports, probes and last ends."
    ),
    call!(Some("logs"), ["logs"], Read, logs, "The last lines that services printed, with secrets removed."),
    call!(
        Some("events"),
        ["events"],
        Read,
        events,
        "The journal: every finding, decision and result, with its origin."
    ),
    call!(Some("incidents"), ["incidents"], Read, incidents, "Open and closed incidents, oldest first."),
    call!(Some("incident"), ["incidents/ID"], Read, incident, "One incident with its timeline."),
    call!(
        Some("backlog"),
        ["backlog"],
        Read,
        backlog,
        "Incidents grouped by cause: what is worth fixing for good."
    ),
    call!(Some("jobs"), ["jobs"], Read, jobs, "The builds, gates and hooks whose output is kept."),
    call!(Some("job"), ["jobs/ID"], Read, job, "The end of what one of those has printed."),
    call!(Some("modes"), ["modes"], Read, modes, "The mode that each service is in, and those that it has."),
    call!(
        Some("known_good"),
        ["known-good"],
        Read,
        known_good,
        "The commits on which a service has run well, newest first."
    ),
    call!(
        Some("try_result"),
        ["try/result"],
        Read,
        try_result,
        "The verdict of the last `try`, with the cause of a failure."
    ),
    call!(Some("heartbeat"), ["heartbeat"], Read, heartbeat, "Whether a service's heartbeat is fresh."),
    call!(Some("doctor"), ["doctor"], Read, doctor, "Examine the setup. It mends nothing."),
    call!(Some("metrics"), ["metrics"], Read, metrics, "The state as Prometheus's metrics."),
];

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Nothing {}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Latest {
    /// A service's name. Leave it out for all.
    #[schemars(with = "Option<String>")]
    service: Option<Name>,
    /// How many of the newest: 50 unless given, and 1000 at most.
    limit: Option<usize>,
}

impl Latest {
    fn count(&self) -> usize {
        self.limit.unwrap_or(50).min(MOST_ROWS)
    }

    fn filter(&self, asking: &Asking<'_>) -> Result<records::Filter> {
        records::Filter { subjects: self.service.as_slice().into(), since: None }.checked(asking.workspace)
    }

    fn of<'l, T>(&self, all: &'l [T]) -> &'l [T] {
        &all[all.len().saturating_sub(self.count())..]
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Numbered {
    /// As the list has it.
    id: u64,
}

/// The named service or group, or else the only service.
pub(super) fn one_service(asking: &Asking<'_>, service: Option<Name>) -> Result<Name, Problem> {
    let config = &asking.workspace.config;
    let mut services = config.services.keys().filter(|it| config.is_first_copy(it));
    let only = services.next().filter(|_| services.next().is_none()).map(|it| config.service_of(it).clone());
    service.or(only).ok_or_else(|| Problem::usage("which service?").hint("name it in `service`"))
}

fn status(asking: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    Reply::of(status::overview(asking.workspace, service.as_slice())?)
}

fn show(asking: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    Reply::of(json!({"services": show::details(asking.workspace, &one_service(asking, service)?)?}))
}

fn logs(asking: &Asking<'_>, latest: Latest) -> Result<Reply> {
    Reply::of(
        json!({"lines": logs::last_lines(asking.workspace, latest.service.as_slice(), latest.count())?}),
    )
}

fn events(asking: &Asking<'_>, latest: Latest) -> Result<Reply> {
    Reply::of(json!({"events": records::events(asking.workspace, &latest.filter(asking)?, latest.count())}))
}

fn incidents(asking: &Asking<'_>, latest: Latest) -> Result<Reply> {
    let all = records::incidents(asking.workspace, &latest.filter(asking)?)?;
    Reply::of(json!({"incidents": latest.of(&all), "total": all.len()}))
}

fn incident(asking: &Asking<'_>, Numbered { id }: Numbered) -> Result<Reply> {
    Reply::of(records::incident(asking.workspace, IncidentId(id))?)
}

fn backlog(asking: &Asking<'_>, Nothing {}: Nothing) -> Result<Reply> {
    Reply::of(json!({"items": records::backlog(asking.workspace)?}))
}

fn jobs(asking: &Asking<'_>, latest: Latest) -> Result<Reply> {
    Reply::of(json!({"jobs": latest.of(&jobs::list(asking.workspace, &latest.filter(asking)?.subjects))}))
}

fn job(asking: &Asking<'_>, Numbered { id }: Numbered) -> Result<Reply> {
    let (job, output) = jobs::output(asking.workspace, Some(id))?;
    Reply::of(json!({"job": job, "output": text::tail(&output, LONGEST_OUTPUT)}))
}

fn modes(asking: &Asking<'_>, Nothing {}: Nothing) -> Result<Reply> {
    Reply::of(json!({"services": report::modes::modes(asking.workspace)?}))
}

fn known_good(asking: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    let config = &asking.workspace.config;
    let name = code::select(config, service.as_ref())?;
    Reply::of(json!({"service": config.service_of(&name), "tags": code::tags(config, &name)?}))
}

fn try_result(asking: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    Reply::of(tries::last(asking.workspace, service.as_ref())?)
}

fn heartbeat(asking: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    let config = &asking.workspace.config;
    let name = config.one_with("heartbeat", service.as_ref(), |it| it.heartbeat.is_some())?;
    Reply::of(HeartbeatFile::service(config, &name)?.check())
}

fn doctor(asking: &Asking<'_>, Which { service }: Which) -> Result<Reply> {
    Reply::of(json!({"probes": doctor::examine(asking.workspace, service.as_ref())?}))
}

fn metrics(asking: &Asking<'_>, Nothing {}: Nothing) -> Result<Reply> {
    Reply::of(export::metrics::gather(asking.workspace)?)
}
