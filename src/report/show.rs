//! All that is known of one service. It has the names of variables and never their values.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use crate::config::context::ServiceContext;
use crate::config::probe::{Probe, ProbeTarget};
use crate::config::service::Policy;
use crate::files::{Secrets, env_file, zone};
use crate::model::entry::Entry;
use crate::model::event::EventKind;
use crate::model::finding::Kind;
use crate::model::name::Name;
use crate::model::observation::{Family, Listener};
use crate::model::process::Pid;
use crate::model::size::Size;
use crate::model::socket::{AcceptsOn, SocketAddress};
use crate::observe::processes;
use crate::os::table;
use crate::report::heartbeat::{HeartbeatFile, HeartbeatReport};
use crate::report::status::{self, Condition, RunRow, ServiceRow};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

const MOST_ENDS: usize = 5;

#[derive(Debug, Serialize)]
pub struct Details {
    #[serde(flatten)]
    pub status: ServiceRow,
    pub command: Option<String>,
    pub cwd: PathBuf,
    pub user: Option<String>,
    pub variables: BTreeSet<String>,
    pub depends_on: Vec<Name>,
    /// Parents come before their children.
    pub processes: Vec<ProcessRow>,
    pub ports: Vec<PortRow>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub listen: Option<SocketRow>,
    pub health: Option<String>,
    pub guard: Option<String>,
    pub heartbeat: Option<HeartbeatReport>,
    pub release: Option<String>,
    pub log: PathBuf,
    /// Oldest first.
    pub last_ends: Vec<End>,
    /// Of a task or a job, oldest first.
    pub last_runs: Vec<RunRow>,
    /// Its `schedule`.
    pub schedule: Vec<String>,
    pub next: String,
}

#[derive(Debug, Serialize)]
pub struct ProcessRow {
    pub pid: Pid,
    pub parent: Pid,
    /// How many of its ancestors are in the family.
    pub depth: usize,
    pub memory_bytes: Size,
    pub command: String,
}

#[derive(Debug, Serialize)]
pub struct PortRow {
    pub port: u16,
    pub state: String,
}

#[derive(Debug, Serialize)]
pub struct SocketRow {
    pub address: SocketAddress,
    /// `None` while nothing holds it.
    pub holder: Option<String>,
    /// That of the running instance.
    pub own_address: Option<SocketAddress>,
    pub accepts_on: Option<AcceptsOn>,
}

#[derive(Debug, Serialize)]
pub struct End {
    pub at: Timestamp,
    pub cause: String,
}

/// One for each service that the name stands for.
pub fn details(workspace: &Workspace, name: &Name) -> Result<Vec<Details>> {
    let (config, snapshot) = (&workspace.config, Snapshot::read(workspace)?);
    let overview = status::overview_with_cpu(workspace, &config.select(std::slice::from_ref(name))?)?;
    let (state, families) = (&snapshot.state, snapshot.families(workspace)?);
    let listeners = processes::ports(config, state, families);
    let is_ticking = (overview.timer.is_some() || overview.last_tick_at.is_some()) && !overview.ticks_stopped;
    let clean = |text: &str| config.redactor().line(text, 2000);
    let of = |row: ServiceRow| {
        let context = config.context(Some(state), &row.name)?;
        let (name, service) = (context.name, context.service);
        let port_row = |port| {
            let state = match listeners.get(&port) {
                Some(Listener::Stranger(who)) => format!("held by {who}"),
                Some(_) => "listening".into(),
                None => "nothing listens".into(),
            };
            PortRow { port, state }
        };
        let of_files = service
            .env_file
            .iter()
            .flat_map(|file| env_file::salvage(&config.resolve(file)))
            .map(|(name, _)| name);
        Some(Details {
            command: context.command().map(|_| context.main().shown(config.redactor())),
            cwd: context.cwd(),
            user: service.user.as_ref().map(|user| user.0.clone()),
            variables: context
                .main()
                .env
                .into_keys()
                .filter(|it| !it.starts_with("TICKWARDEN_"))
                .chain(of_files)
                .collect(),
            depends_on: service.depends_on.to_vec(),
            processes: row
                .instance
                .and_then(|id| families.get(&id))
                .map(|it| members(it, clean))
                .unwrap_or_default(),
            ports: service.ports().into_iter().map(port_row).collect(),
            listen: service.listen.as_ref().map(|address| {
                let (record, sockets) = (
                    workspace.store.socket(address),
                    state.instance(name).and_then(|it| it.sockets.as_ref()),
                );
                SocketRow {
                    address: address.clone(),
                    holder: record.holder.filter(|_| record.is_held()).map(|it| it.to_string()),
                    own_address: sockets.and_then(|it| it.own.clone()),
                    accepts_on: sockets.and_then(|it| it.accepts_on),
                }
            }),
            health: service.health.as_deref().map(|probe| {
                let instance = state.instance(name).filter(|it| it.sockets.is_some());
                clean(&describe(instance.map_or(context, |it| context.of(it)), probe))
            }),
            guard: service.guard().map(|probe| clean(&describe(context, probe))),
            heartbeat: HeartbeatFile::service(config, name).ok().map(|file| file.check()),
            release: config
                .deployment_in(state, name)
                .and_then(|it| it.release_of(name))
                .map(ToString::to_string),
            log: workspace
                .store
                .log(name)
                .map_or_else(|_| workspace.store.log_file(name), |it| it.path().to_owned()),
            last_runs: state.copies.get(name).into_iter().flat_map(|it| &it.runs).map(RunRow::of).collect(),
            schedule: service.schedule.iter().map(ToString::to_string).collect(),
            last_ends: last_ends(workspace, name),
            next: next(context, &snapshot, &row, is_ticking),
            status: row,
        })
    };
    Ok(overview.services.into_iter().filter_map(of).collect())
}

fn describe(context: ServiceContext<'_>, probe: &Probe) -> String {
    match &probe.target {
        ProbeTarget::Http(http) => format!("GET {}", context.placeholders().expand(http.url.expose())),
        ProbeTarget::Tcp(address) => format!("connect to {}", context.placeholders().expand(&address.0)),
        ProbeTarget::Command(command) => {
            format!("run {}", context.invocation(command).shown(context.config.redactor()))
        }
    }
}

fn members(family: &Family, clean: impl Fn(&str) -> String) -> Vec<ProcessRow> {
    let all: Vec<_> = family.members.iter().filter_map(|id| table::one(id.pid)).collect();
    let is_top = |process: &&table::Process| all.iter().all(|other| other.id.pid != process.parent);
    let mut pending: Vec<_> = all.iter().rev().filter(is_top).map(|process| (process, 0)).collect();
    let mut rows = Vec::new();
    while let Some((process, depth)) = pending.pop() {
        let (pid, parent) = (process.id.pid, process.parent);
        let command = clean(&table::command_line(pid).unwrap_or_default());
        rows.push(ProcessRow { pid, parent, depth, memory_bytes: process.resident, command });
        pending.extend(all.iter().rev().filter(|child| child.parent == pid).map(|child| (child, depth + 1)));
    }
    rows
}

fn last_ends(workspace: &Workspace, name: &Name) -> Vec<End> {
    let cause = |entry: &Entry| match entry.kind()? {
        EventKind::Finding(fault) if matches!(fault.kind, Kind::Dead | Kind::StartFailed) => {
            Some(fault.to_string())
        }
        EventKind::Stop { reason, .. } if *reason != crate::model::reason::Reason::Leftovers => {
            Some(format!("stopped: {reason}"))
        }
        EventKind::PlannedExit { .. } | EventKind::RunEnded { .. } => Some(entry.text.clone()),
        EventKind::Exited { exit } if exit.is_success() => Some(exit.to_string()),
        _ => None,
    };
    let entries =
        workspace.store.entries(MOST_ENDS, |entry| entry.subject == *name && cause(entry).is_some());
    entries.iter().filter_map(|entry| Some(End { at: entry.at, cause: cause(entry)? })).collect()
}

fn next(context: ServiceContext<'_>, snapshot: &Snapshot, row: &ServiceRow, is_ticking: bool) -> String {
    let (name, service) = (context.name, context.service);
    let next_time = row.next_run_at.map(zone::local);
    let timed =
        next_time.as_ref().map(|at| format!("; `restart_at` restarts it at {at}")).unwrap_or_default();
    let alert = format!("you are alerted if that does not help within {}", service.alert_after);
    let left = row.max_restarts.saturating_sub(row.restarts);
    match row.state {
        _ if context.config.stopper(&snapshot.state, name).is_some() => {
            format!("it stays down until `tickwarden start {name}`")
        }
        _ if !is_ticking => "nothing, since no timer ticks; run `tickwarden install`".into(),
        _ if row.paused => "nothing, until `tickwarden resume`".into(),
        _ if let Some(step) = row.healing => {
            format!("healing goes on ({step}); {alert}")
        }
        _ if let Some(at) = next_time.filter(|_| service.task) => {
            format!("its next run is at {at}; `tickwarden start {name}` runs it now")
        }
        Condition::GaveUp if service.retry_after.is_none() => {
            format!("it stays down until `tickwarden start {name}`")
        }
        Condition::Exited => format!("it has ended, and runs again at `tickwarden start {name}`{timed}"),
        Condition::Backoff | Condition::GaveUp | Condition::Stopped => {
            "it is started when the wait above is over".into()
        }
        _ if service.restart == Policy::Never => format!("if it ends, it stays down{timed}"),
        _ if !context.escalates() && !service.task => {
            format!("if it fails, it is restarted for as long as it takes; {alert}{timed}")
        }
        _ if row.group.is_some() => format!("if it fails, its group restarts it{timed}"),
        _ if left == 0 => format!("if it fails again soon, you are alerted{timed}"),
        _ => format!("if it fails, it is restarted up to {left} times; {alert}{timed}"),
    }
}
