//! `known-good`.

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::engine::code;
use crate::engine::command::{self, Attendance};
use crate::model::entry::Entry;
use crate::model::error::Status;
use crate::model::event::EventKind;
use crate::model::name::Name;
use crate::model::release::Revision;
use crate::workspace::Purpose;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the commits on which a service has run well, newest first
    List(Which),
    /// Tag a commit as good
    Mark {
        #[command(flatten)]
        which: Which,
        /// The commit [default: HEAD, if nothing is uncommitted]
        #[arg(long)]
        rev: Option<Revision>,
    },
    /// Stash what is uncommitted, add a commit that restores a good tree, rebuild and restart
    Revert {
        #[command(flatten)]
        which: Which,
        /// The tag, or its number [default: the newest]
        #[arg(long, value_name = "TAG")]
        to: Option<String>,
    },
}

#[derive(clap::Args)]
pub struct Which {
    /// The service [default: the only one that has a repository]
    service: Option<Name>,
}

impl Command {
    pub fn purpose(&self) -> Purpose {
        match self {
            Command::List(which) => Purpose::Read(Vec::from_iter(which.service.clone())),
            Command::Mark { which, .. } | Command::Revert { which, .. } => {
                Purpose::Change(Vec::from_iter(which.service.clone()))
            }
        }
    }
}

pub fn run(context: &Context, command: &Command) -> Result<Status> {
    let (Command::List(which) | Command::Mark { which, .. } | Command::Revert { which, .. }) = command;
    let (workspace, caller) = (context.workspace()?, context.caller("known-good"));
    let name = code::select(&workspace.config, which.service.as_ref())?;
    let report = match command {
        Command::Mark { rev, .. } => {
            command::run(
                &workspace,
                caller,
                &code::mark_good(&workspace.config, &name, rev.as_ref())?,
                Attendance::Stay,
            )?
            .report
        }
        Command::Revert { to, .. } => {
            command::run(
                &workspace,
                caller,
                &code::revert(&workspace.config, &name, to.as_deref())?,
                Attendance::Stay,
            )?
            .report
        }
        Command::List(_) => {
            let tags = code::tags(&workspace.config, &name)?;
            context.show(&json!({"service": workspace.config.service_of(&name), "tags": tags}), |_| {
                let rows = tags.iter().map(|tag| {
                    [
                        tag.name.clone(),
                        format!("{:.12}", tag.commit),
                        tag.tagged_at.clone(),
                        tag.subject.clone(),
                    ]
                });
                if tags.is_empty() {
                    output::line("no commit is known to be good yet: that takes a start on a clean tree, and stable_after");
                } else {
                    output::table(["TAG", "COMMIT", "TAGGED", "SUBJECT"], rows)
                }
            });
            return Ok(Status::Ok);
        }
    };
    context.show(&report, |report| {
        output::events(report, |entry| {
            entry.is_news() || matches!(entry.kind(), Some(EventKind::KnownGood { .. }))
        });
        for entry in &report.events {
            if let Some(EventKind::HealStepEnded { way_back, .. }) = entry.kind() {
                for line in way_back {
                    output::line(line);
                }
            }
        }
        if report.dry_run && matches!(command, Command::Mark { .. }) {
            output::line("(dry run) tag it as known-good");
        }
    });
    let has_failed = |event: &EventKind| {
        matches!(
            event,
            EventKind::KnownGood { error: Some(_), .. } | EventKind::HealStepEnded { error: Some(_), .. }
        )
    };
    Ok(Status::good_if(!report.events.iter().filter_map(Entry::kind).any(has_failed)))
}
