//! `show`.

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::files::zone;
use crate::model::error::Status;
use crate::model::name::{self, Name};
use crate::model::socket::AcceptsOn;
use crate::model::text;
use crate::model::time::Span;
use crate::report::show::{self, Details};

#[derive(clap::Args)]
pub struct Args {
    /// The service
    #[arg(value_name = "SERVICE")]
    pub service: Name,
}

pub fn run(context: &Context, args: &Args) -> Result<Status> {
    let all = show::details(&context.workspace()?, &args.service)?;
    context.show(&json!({"services": all}), |_| {
        for (index, details) in all.iter().enumerate() {
            if index > 0 {
                output::line("");
            }
            print(details);
        }
    });
    Ok(Status::Ok)
}

fn print(details: &Details) {
    let row = &details.status;
    let up = row.uptime_ms.map(|millis| format!(", up {}", Span::millis(millis).rough())).unwrap_or_default();
    output::line(format!("{}: {}{up}", row.name, row.state));
    let joined = |parts: Vec<String>| Vec::from_iter(Some(parts.join(", ")).filter(|it| !it.is_empty()));
    let usage = [row.memory_bytes.map(|it| it.to_string()), row.cpu_percent.map(|it| format!("{it}% CPU"))];
    let processes = details
        .processes
        .iter()
        .map(|it| format!("{}{} {}", "  ".repeat(it.depth), it.pid, text::head(&it.command, 100)));
    let facts: [(&str, Vec<String>); _] = [
        ("note", Vec::from_iter(row.reason.clone())),
        ("command", Vec::from_iter(details.command.clone())),
        ("schedule", details.schedule.clone()),
        ("mode", Vec::from_iter(row.mode.iter().map(Name::to_string))),
        ("folder", vec![details.cwd.display().to_string()]),
        ("user", Vec::from_iter(details.user.clone())),
        ("variables", joined(details.variables.iter().cloned().collect())),
        (
            "depends on",
            Vec::from_iter((!details.depends_on.is_empty()).then(|| name::list(&details.depends_on))),
        ),
        ("processes", processes.collect()),
        ("using", joined(usage.into_iter().flatten().collect())),
        ("ports", joined(details.ports.iter().map(|it| format!("{} ({})", it.port, it.state)).collect())),
        (
            "listen",
            details
                .listen
                .iter()
                .map(|it| match &it.holder {
                    Some(holder) => format!("{}, held by {holder}", it.address),
                    None => format!("{}, not held", it.address),
                })
                .collect(),
        ),
        (
            "own socket",
            details
                .listen
                .iter()
                .filter_map(|it| {
                    let state = match it.accepts_on {
                        Some(AcceptsOn::Own) => "accepting",
                        Some(AcceptsOn::SharedOnly) => "not served, so probes go to the shared one",
                        None => "nothing has been accepted yet",
                    };
                    Some(format!("{} ({state})", it.own_address.as_ref()?))
                })
                .collect(),
        ),
        ("health", Vec::from_iter(details.health.clone())),
        ("guard", Vec::from_iter(details.guard.clone())),
        (
            "heartbeat",
            Vec::from_iter(details.heartbeat.iter().map(|it| format!("{}: {}", it.file, it.detail))),
        ),
        (
            "it reports",
            Vec::from_iter(details.status.heartbeat_fields.iter().map(|(name, it)| format!("{name}: {it}"))),
        ),
        (
            "last try",
            Vec::from_iter(
                details.status.last_try.iter().map(|it| format!("{} {}: {}", it.id, it.verdict, it.summary)),
            ),
        ),
        ("release", Vec::from_iter(details.release.clone())),
        ("owner", vec![row.owner.to_string().replace('_', " ")]),
        ("log", vec![details.log.display().to_string()]),
        (
            "restarts",
            vec![format!("{} lately, {} in all", row.restarts, row.total_restarts.max(row.restarts as u64))],
        ),
        (
            "last ends",
            // A task's runs say more.
            details
                .last_ends
                .iter()
                .filter(|_| details.last_runs.is_empty())
                .map(|end| format!("{}  {}", zone::local(end.at), end.cause))
                .collect(),
        ),
        (
            "last runs",
            details
                .last_runs
                .iter()
                .map(|run| {
                    format!(
                        "{}  {:>7}  {}",
                        zone::local(run.started_at),
                        run.took().to_string(),
                        run.summary()
                    )
                })
                .collect(),
        ),
        ("next", vec![details.next.clone()]),
    ];
    let rows = facts.into_iter().flat_map(|(title, lines)| {
        lines
            .into_iter()
            .enumerate()
            .map(move |(at, line)| [format!("  {}", if at == 0 { title } else { "" }), line])
    });
    output::table(["", ""], rows);
}
