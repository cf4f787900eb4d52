//! Runs the pipeline: lock, load, observe, plan, act, save, notify. Whatever changes the state goes through here.

pub mod access;
pub mod alerts;
mod answers;
pub mod backlog;
pub mod code;
pub mod command;
mod distress;
pub mod doctor;

pub mod editing;
pub mod exec;
pub mod heartbeat;
pub mod import;
pub mod inner;
pub mod install;
mod look;

mod reconcile;
pub mod session;
mod shutdown;

pub mod tick;
pub mod update;
mod waiting;
mod wakeup;
