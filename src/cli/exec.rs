//! `exec`.

use anyhow::Result;

use super::{Context, output};
use crate::engine::exec;
use crate::engine::session::RunMode;
use crate::files::Secrets;
use crate::model::error::Status;
use crate::model::name::Name;
use crate::workspace::Purpose;

#[derive(clap::Args)]
pub struct Args {
    /// The service, or one of its copies
    service: Name,
    /// The program and its arguments, after `--`
    #[arg(last = true, required = true, value_name = "COMMAND")]
    command: Vec<String>,
}

impl Args {
    pub fn purpose(&self) -> Purpose {
        Purpose::Change(vec![self.service.clone()])
    }
}

pub fn run(context: &Context, Args { service, command }: Args) -> Result<Status> {
    let workspace = context.workspace()?;
    let invocation = exec::invocation(&workspace, &service, command)?;
    if context.mode == RunMode::Act {
        return Err(exec::run(&workspace, &service, &invocation).into());
    }
    let (command, cwd) = (invocation.shown(workspace.config.redactor()), &invocation.cwd);
    context.show(&serde_json::json!({"command": command, "cwd": cwd, "user": invocation.user}), |_| {
        output::line(format!("would run {command} in {}", cwd.display()))
    });
    Ok(Status::Ok)
}
