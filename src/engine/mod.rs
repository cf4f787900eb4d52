//! Runs the pipeline: lock, load, observe, plan, act, save, notify. Every front calls into here.

pub mod access;
pub mod alerts;
mod answers;
pub mod code;
pub mod components;
pub mod control;
mod distress;
pub mod doctor;
pub mod drive;
pub mod export;
pub mod heartbeat;
pub mod install;
mod locator;
pub mod logs;
mod look;
pub mod memory;
pub mod modes;
pub mod profiles;
mod reconcile;
pub mod records;
pub mod session;
pub mod snapshot;
pub mod status;
mod supervisors;
pub mod tick;
pub mod update;
pub mod update_status;
pub mod workspace;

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
