//! `components`.

use anyhow::Result;
use serde_json::json;

use super::Context;
use super::output::{self, or_dash};
use crate::engine::command::{self, Attendance};
use crate::engine::session::RunMode;
use crate::model::error::Status;
use crate::model::name::Name;
use crate::plan::commands::SwitchComponent;
use crate::report::components::{self, ComponentRow, ComponentStanding};
use crate::workspace::Purpose;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the active release's components, and why any is not active
    List(Which),
    /// Test, migrate and rehydrate a component, and add it to the active set; exits 1 if that fails
    Activate(One),
    /// Take a component out of the active set, across updates
    Deactivate(One),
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

impl Command {
    pub fn purpose(&self) -> Purpose {
        match self {
            Command::List(which) => Purpose::Read(Vec::from_iter(which.service.clone())),
            Command::Activate(one) | Command::Deactivate(one) => {
                Purpose::Change(Vec::from_iter(one.which.service.clone()))
            }
        }
    }
}

pub fn run(context: &Context, command: &Command) -> Result<Status> {
    let (Command::List(which)
    | Command::Activate(One { which, .. })
    | Command::Deactivate(One { which, .. })) = command;
    let workspace = context.workspace()?;
    let service = components::select(&workspace.config, which.service.as_ref())?;
    let activating = if let Command::Activate(one) = command { Some(&one.component) } else { None };
    if let Command::Activate(one) | Command::Deactivate(one) = command {
        let switch = SwitchComponent {
            service: service.clone(),
            component: one.component.clone(),
            active: activating.is_some(),
        };
        let report =
            command::run(&workspace, context.caller("components"), &switch, Attendance::Stay)?.report;
        if context.mode == RunMode::DryRun {
            context.report(&report);
            return Ok(Status::Ok);
        }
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
    Ok(Status::good_if(
        rows.iter().all(|row| Some(&row.name) != activating || row.state == ComponentStanding::Active),
    ))
}
