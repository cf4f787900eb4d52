//! `update`.

mod status;

use anyhow::Result;
use indexmap::IndexSet;
use status::print;

use super::{Context, output};
use crate::config::Config;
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
use crate::workspace::{Purpose, Workspace};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Move a service, and all that run from its releases, to a new release; exits 0 only if it was validated
    ///
    /// If it is interrupted, ticks finish or undo it. A request that cannot begin now is queued or
    /// planned for later, and the command then exits 1.
    Start(Start),
    /// Say whether the source has a newer revision; it changes nothing
    Check {
        #[command(flatten)]
        which: Which,
        /// The branch, tag or commit of a git source [default: the key rev, or the source's HEAD]
        #[arg(long)]
        rev: Option<Revision>,
    },
    /// Run the checks now, and commit or roll back
    Validate(Which),
    /// Return to the previous release, or undo the update that is under way
    Rollback {
        #[command(flatten)]
        common: Common,
        /// The kept release to return to: its revision, tag or version
        #[arg(long, value_name = "REV")]
        to: Option<Revision>,
        /// Put the snapshot of that release's data in place too; the newer data is kept
        #[arg(long)]
        restore_data: bool,
    },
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
    /// The service; `start`, `check` and `status` also take `all` [default: the only one that has updates]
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

impl Command {
    pub fn purpose(&self) -> Purpose {
        let names = |which: &Which| Vec::from_iter(which.service.clone());
        match self {
            Command::Status(which) | Command::Check { which, .. } => Purpose::Read(names(which)),
            Command::Start(Start { common, .. }) | Command::Rollback { common, .. } => {
                Purpose::Change(names(&common.which))
            }
            Command::Validate(which)
            | Command::Complete(which)
            | Command::Cancel(which)
            | Command::Defer { which, .. } => Purpose::Change(names(which)),
        }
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
        Command::Rollback { common, to, restore_data } => {
            let order = Order {
                rev: to.clone(),
                restores_data: *restore_data,
                ..common.order(AttemptKind::Rollback)
            };
            (&common.which, UpdateRequest::Order(order), common.attendance())
        }
        Command::Validate(which) => (which, UpdateRequest::Validate, Attendance::Stay),
        Command::Complete(which) => (which, UpdateRequest::Complete, Attendance::Stay),
        Command::Cancel(which) => (which, UpdateRequest::Cancel, Attendance::Stay),
        Command::Defer { which, span } => (which, UpdateRequest::Defer(*span), Attendance::Detach),
        Command::Check { which, rev } => {
            let workspace = context.workspace()?;
            return report_on(context, &workspace, which, status::print_check, |name| {
                update::check(&workspace, name, rev.as_ref())
            });
        }
        Command::Status(which) => {
            let workspace = context.workspace()?;
            return report_on(context, &workspace, which, print, |name| {
                update_status::status(&workspace, name, Depth::Files)
            });
        }
    };
    let workspace = context.workspace()?;
    if !matches!(command, Command::Start(_)) || !which.is_all(&workspace.config) {
        let service = workspace.config.select_deployment(which.service.as_ref())?;
        let (status, answer) = ask(context, &workspace, &ChangeRelease { service, request }, attendance)?;
        context.show(&answer, |_| ());
        return Ok(status);
    }
    // One that is refused, or fails, does not keep the others on their old release.
    let (mut is_good, mut answers) = (true, Vec::new());
    for service in Which::all(&workspace.config)? {
        let change = ChangeRelease { service, request: request.clone() };
        match ask(context, &workspace.reopen()?, &change, attendance)
            .map_err(anyhow::Error::downcast::<Problem>)
        {
            Ok((status, answer)) => {
                is_good &= status == Status::Ok;
                answers.push(answer);
            }
            Err(problem) => {
                output::error(&problem?);
                is_good = false;
            }
        }
    }
    context.show(&answers, |_| ());
    Ok(Status::good_if(is_good))
}

impl Which {
    fn is_all(&self, config: &Config) -> bool {
        self.service.is_some() && config.unless_all(self.service.as_slice()).is_empty()
    }

    fn all(config: &Config) -> Result<Vec<Name>, Problem> {
        match Vec::from_iter(config.deployments().cloned()) {
            none if none.is_empty() => config.select_deployment(None).map(|_| none),
            all => Ok(all),
        }
    }
}

/// For `all`, the JSON is a list, of those that could be found.
fn report_on<T: serde::Serialize>(
    context: &Context,
    workspace: &Workspace,
    which: &Which,
    print: fn(&T),
    find: impl Fn(&Name) -> Result<T>,
) -> Result<Status> {
    if which.is_all(&workspace.config) {
        let (mut found, names) = (Vec::new(), Which::all(&workspace.config)?);
        for name in &names {
            match find(name) {
                Ok(answer) => found.push(answer),
                Err(error) => output::error(&error.downcast()?),
            }
        }
        context.show(&found, |all| all.iter().for_each(print));
        return Ok(Status::good_if(found.len() == names.len()));
    }
    context.show(&find(&workspace.config.select_deployment(which.service.as_ref())?)?, print);
    Ok(Status::Ok)
}

/// Returns the JSON answer too.
fn ask(
    context: &Context,
    workspace: &Workspace,
    change: &ChangeRelease,
    attendance: Attendance,
) -> Result<(Status, serde_json::Value)> {
    let (name, progress) = (&change.service, |entry: &Entry| context.progress(entry));
    let caller = Caller { progress: &progress, ..context.caller("update") };
    let Answer { ticket: id, outcome, report } = update::request(workspace, caller, change, attendance)?;
    let standing = outcome.unwrap_or(AttemptStanding::Detached);
    for warning in &report.warnings {
        output::warning(warning);
    }
    let succeeded = standing.satisfies(&change.request);
    let answer = match context.mode {
        RunMode::DryRun => serde_json::to_value(&report)?,
        RunMode::Act => {
            conclude(context, &workspace.config, name, id, &standing, &report, succeeded);
            serde_json::to_value(update_status::status(workspace, name, Depth::Records)?)?
        }
    };
    Ok((Status::good_if(succeeded), answer))
}

fn conclude(
    context: &Context,
    config: &Config,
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
            let of_log = || {
                report
                    .events
                    .iter()
                    .rev()
                    .filter(|it| config.service_of(&it.subject) == name)
                    .find_map(Entry::evidence)
            };
            if let Some(text) = printed.or_else(of_log) {
                output::note(text);
            }
            let summary = attempt.end.as_ref().map_or("", |end| &end.summary);
            let problem =
                Problem::bad(format!("update {id} of {name} ended as {}: {summary}", attempt.state()));
            let services = Vec::from_iter(IndexSet::<_>::from_iter(
                config.members(name).iter().map(|it| config.service_of(it).as_str()),
            ));
            let logs = if attempt.has_touched() {
                format!("`tickwarden logs {}` and ", services.join(" "))
            } else {
                String::new()
            };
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
            let ways = "if it waits for min_interval, --now skips that; if for the guard or a task, --force";
            format!("update {id} is planned for later: {reason}; ticks will carry it out\nhint: {ways}")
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
