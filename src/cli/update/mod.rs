//! `update`.

mod status;

use anyhow::Result;
use status::print;

use super::{Context, output};
use crate::engine::command::{Answer, Attendance};
use crate::engine::session::{Caller, Report, RunMode};
use crate::engine::update;
use crate::model::entry::Entry;
use crate::model::error::{Problem, Status};
use crate::model::name::Name;
use crate::model::release::{Checksum, Revision};
use crate::model::time::Span;
use crate::model::update::{AttemptKind, ManualGate, Order};
use crate::plan::commands::{AttemptStanding, ChangeRelease, UpdateRequest};
use crate::report::update_status::{self, Depth};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Move a service to a new release; exits 0 only if it was validated
    ///
    /// If it is interrupted, ticks finish or undo it. A request that cannot begin now is queued or
    /// planned for later, and the command then exits 1.
    Start(Start),
    /// Say whether the source has a newer revision; it changes nothing
    Check(Which),
    /// Run the checks now, and commit or roll back
    Validate(Which),
    /// Return to the previous release, or undo the update that is under way
    Rollback(Common),
    /// Show the releases, the attempt and the history
    Status(Which),
    /// Confirm by hand that a promoted root works
    Complete(Which),
    /// Drop the attempt and the queued request, going back if need be
    Cancel(Which),
    /// Put off an update that has not yet touched the service
    Defer {
        #[command(flatten)]
        which: Which,
        /// For how long from now
        #[arg(long = "for", value_name = "DURATION", default_value = "5m")]
        span: Span,
    },
}

#[derive(clap::Args)]
pub struct Which {
    /// The service [default: the only one that has updates]
    service: Option<Name>,
}

#[derive(clap::Args)]
pub struct Common {
    #[command(flatten)]
    which: Which,
    /// Record the request and leave it to the ticks
    #[arg(long)]
    detach: bool,
    /// Ignore the guard, damage to the previous release, and that the revision is active already
    #[arg(long)]
    force: bool,
    /// A note for the record
    #[arg(long, value_name = "TEXT", default_value = "requested by the operator")]
    reason: String,
}

#[derive(clap::Args)]
pub struct Start {
    #[command(flatten)]
    common: Common,
    /// The branch, tag or commit of a git source [default: the key rev, or the source's HEAD]
    #[arg(long)]
    rev: Option<Revision>,
    /// The SHA-256 that a tarball must have
    #[arg(long, value_name = "HEX")]
    sha256: Option<Checksum>,
    /// Hold it in validation until `update validate` or the deadline
    #[arg(long)]
    manual: bool,
    /// Hold it with the candidate running beside the old release, until `update validate`
    #[arg(long, conflicts_with = "manual")]
    candidate: bool,
    /// Ignore min_interval
    #[arg(long)]
    now: bool,
}

impl Common {
    fn order(&self, action: AttemptKind) -> Order {
        Order { action, force: self.force, reason: Order::note(&self.reason), ..Order::default() }
    }

    fn attendance(&self) -> Attendance {
        if self.detach { Attendance::Detach } else { Attendance::Stay }
    }
}

pub fn run(context: &Context, command: &Command) -> Result<Status> {
    let (which, request, attendance) = match command {
        Command::Start(Start { common, rev, sha256, manual, candidate, now }) => {
            let hold = [(manual, ManualGate::Validation), (candidate, ManualGate::Candidate)]
                .into_iter()
                .find(|(set, _)| **set);
            let hold = hold.map_or(ManualGate::None, |(_, hold)| hold);
            let order = Order {
                rev: rev.clone(),
                sha256: sha256.clone(),
                hold,
                now: *now,
                ..common.order(AttemptKind::Update)
            };
            (&common.which, UpdateRequest::Order(order), common.attendance())
        }
        Command::Rollback(common) => {
            (&common.which, UpdateRequest::Order(common.order(AttemptKind::Rollback)), common.attendance())
        }
        Command::Validate(which) => (which, UpdateRequest::Validate, Attendance::Stay),
        Command::Complete(which) => (which, UpdateRequest::Complete, Attendance::Stay),
        Command::Cancel(which) => (which, UpdateRequest::Cancel, Attendance::Stay),
        Command::Defer { which, span } => (which, UpdateRequest::Defer(*span), Attendance::Detach),
        Command::Check(which) => {
            let workspace = context.workspace()?;
            let name = update::select(&workspace.config, which.service.as_ref())?;
            context.show(&update::check(&workspace, &name)?, status::print_check);
            return Ok(Status::Ok);
        }
        Command::Status(which) => {
            let workspace = context.workspace()?;
            let name = update::select(&workspace.config, which.service.as_ref())?;
            context.show(&update_status::status(&workspace, &name, Depth::Files)?, print);
            return Ok(Status::Ok);
        }
    };
    let workspace = context.workspace()?;
    let name = update::select(&workspace.config, which.service.as_ref())?;
    let progress = |entry: &Entry| context.progress(entry);
    let change = ChangeRelease { service: name.clone(), request };
    let Answer { ticket: id, outcome, report } = update::request(
        &workspace,
        Caller { progress: &progress, ..context.caller("update") },
        &change,
        attendance,
    )?;
    let standing = outcome.unwrap_or(AttemptStanding::Detached);
    for warning in &report.warnings {
        output::warning(warning);
    }
    if context.json && context.mode == RunMode::DryRun {
        output::json(&report);
    } else if context.json {
        output::json(&update_status::status(&workspace, &name, Depth::Records)?);
    }
    let succeeded = standing.satisfies(&change.request);
    if context.mode == RunMode::Act {
        conclude(context, &name, id, &standing, &report, succeeded);
    }
    Ok(Status::good_if(succeeded))
}

fn conclude(
    context: &Context,
    name: &Name,
    id: u64,
    standing: &AttemptStanding,
    report: &Report,
    succeeded: bool,
) {
    let watch = format!("`tickwarden update status {name}` shows how it goes");
    let note = match standing {
        AttemptStanding::Ended(attempt) if !succeeded => {
            // A release that ended by itself has said why only in its log.
            let printed = attempt.failure().map(|it| it.output.as_str()).filter(|it| !it.is_empty());
            let of_log =
                || report.events.iter().rev().filter(|it| it.subject == *name).find_map(Entry::evidence);
            if let Some(text) = printed.or_else(of_log) {
                output::note(text);
            }
            let summary = attempt.end.as_ref().map_or("", |end| &end.summary);
            let problem =
                Problem::bad(format!("update {id} of {name} ended as {}: {summary}", attempt.state()));
            let logs =
                if attempt.has_touched() { format!("`tickwarden logs {name}` and ") } else { String::new() };
            return output::error(&problem.hint(format!("see {logs}`tickwarden update status {name}`")));
        }
        AttemptStanding::Ended(_) => return,
        AttemptStanding::Dropped | AttemptStanding::LeftConfig if succeeded => return,
        AttemptStanding::Dropped => format!(
            "update {id} was dropped: a newer request has replaced it, or its settings have left the config"
        ),
        AttemptStanding::LeftConfig => format!(
            "{name} or its update settings have left the config; if it was renamed, `tickwarden update status` shows what becomes of update {id}"
        ),
        AttemptStanding::Detached => format!("update {id} is left to the ticks; {watch}"),
        AttemptStanding::Paused => {
            format!("update {id} waits, because {name} was paused; it goes on after `tickwarden resume`")
        }
        AttemptStanding::Held => format!("update {id} waits for `tickwarden update validate {name}`"),
        AttemptStanding::Planned(reason) => {
            let ways = "if it waits for min_interval, --now skips that; if for the guard, --force";
            format!("update {id} is planned for later ({reason}); ticks will carry it out\nhint: {ways}")
        }
        AttemptStanding::AwaitingRoot => {
            format!(
                "update {id} has passed its checks; the next tick or `tickwarden update complete` commits it"
            )
        }
        AttemptStanding::Queued => format!("update {id} is queued; {watch}"),
    };
    if context.json { output::note(&note) } else { output::line(note) }
}
