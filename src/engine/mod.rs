//! Runs the pipeline: lock, load, observe, plan, act, save, notify. Whatever changes the state goes through here.

pub mod access;
pub mod alerts;
mod answers;
pub mod backlog;
pub mod code;
pub mod components;
pub mod control;
mod distress;
pub mod doctor;
pub mod drive;
pub mod heartbeat;
pub mod install;
mod look;
pub mod modes;
pub mod profiles;
mod reconcile;
pub mod session;
pub mod tick;
pub mod update;

use anyhow::Result;

pub use crate::act::job::SUBCOMMAND as JOB;
pub use crate::os::launch::SUBCOMMAND as LAUNCH;

/// The launcher of a service, which tickwarden starts and nobody else.
pub fn launcher() -> Result<()> {
    Ok(crate::os::launch::main()?)
}

/// The runner of a job, which tickwarden starts and nobody else.
pub fn job_runner() -> Result<()> {
    Ok(crate::act::job::main()?)
}
