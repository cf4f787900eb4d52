//! Answers that change nothing: the status, the doctor's findings, metrics, logs and the public page.
//!
//! None takes the lock, so each can be had while a tick or an update is at work.

pub mod components;
pub mod doctor;
pub mod export;
pub mod heartbeat;
pub mod jobs;
pub mod logs;
pub mod memory;
pub mod modes;
pub mod profiles;
pub mod records;
pub mod show;
pub mod status;
pub mod tries;
pub mod update_status;
