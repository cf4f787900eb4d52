//! `components`.

use anyhow::Result;
use serde_json::json;

use super::Context;
use super::output::{self, or_dash};
use crate::engine::command::{self, Attendance};
use crate::engine::session::RunMode;
use crate::model::error::Status;
use crate::model::name::Name;
use crate::plan::commands::{ComponentRequest, SwitchComponent};
use crate::report::components::{self, ComponentRow};
use crate::workspace::Purpose;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the active release's components, and why any is not active
    List(Which),
    /// Test, migrate and rehydrate a component, and add it to the active set; exits 1 if that fails
    Activate(One),
    /// Take a component out of the active set, across updates
    Deactivate(One),
    /// Move one component to its installed version, with its data, while the app runs; exits 1 if it stays
    Update(Move),
    /// Return one component to its previous version and that version's data, while the app runs
    Rollback(Move),
}

#[derive(clap::Args)]
pub struct Which {
    /// The service [default: the only one that has components]
    service: Option<Name>,
}

#[derive(clap::Args)]
pub struct One {
    /// The component
    component: Name,
    #[command(flatten)]
    which: Which,
}

#[derive(clap::Args)]
pub struct Move {
    #[command(flatten)]
    one: One,
    /// Go on although the present version's `persist` fails
    #[arg(long)]
    force: bool,
}

impl Command {
    fn parts(&self) -> (&Which, Option<(&Name, ComponentRequest)>) {
        let (one, request) = match self {
            Command::List(which) => return (which, None),
            Command::Activate(one) => (one, ComponentRequest::Activate),
            Command::Deactivate(one) => (one, ComponentRequest::Deactivate),
            &Command::Update(Move { ref one, force }) => (one, ComponentRequest::Update { force }),
            &Command::Rollback(Move { ref one, force }) => (one, ComponentRequest::Rollback { force }),
        };
        (&one.which, Some((&one.component, request)))
    }

    pub fn purpose(&self) -> Purpose {
        match self.parts() {
            (which, None) => Purpose::Read(Vec::from_iter(which.service.clone())),
            (which, Some(_)) => Purpose::Change(Vec::from_iter(which.service.clone())),
        }
    }
}

pub fn run(context: &Context, command: &Command) -> Result<Status> {
    let (workspace, (which, request)) = (context.workspace()?, command.parts());
    let (service, mut failure) = (components::select(&workspace.config, which.service.as_ref())?, None);
    if let Some((component, request)) = request {
        let switch = SwitchComponent { service: service.clone(), component: component.clone(), request };
        let answer = command::run(&workspace, context.caller("components"), &switch, Attendance::Stay)?;
        if context.mode == RunMode::DryRun {
            context.report(&answer.report);
            return Ok(Status::Ok);
        }
        failure = answer.outcome.and_then(Result::err);
    }
    let rows = components::list(&workspace, &service)?;
    context.show(&json!({"service": service, "components": rows}), |_| {
        let cells = |row: &ComponentRow| {
            let note = row
                .failed_stage
                .zip(row.error.as_ref())
                .map(|(stage, error)| format!("{stage} {error}"))
                .or(row.newer_failed.as_ref().map(|failure| format!("its update failed: {failure}")))
                .unwrap_or_default();
            [
                row.name.to_string(),
                row.state.to_string(),
                row.version.to_string(),
                or_dash(row.bucket.as_ref()),
                note,
            ]
        };
        output::table(["COMPONENT", "STATE", "VERSION", "DATA", "NOTE"], rows.iter().map(cells));
    });
    failure.iter().for_each(output::error);
    Ok(Status::good_if(failure.is_none()))
}
