//! Plain types shared by every layer. Nothing here touches the operating system.

pub mod action;
pub mod budget;
pub mod command;
pub mod error;
pub mod event;
pub mod finding;
pub mod heartbeat;
pub mod history;
pub mod incident;
pub mod intent;
pub mod job;
pub mod mark;
pub mod name;
pub mod observation;
pub mod outbox;
pub mod process;
pub mod pulse;
pub mod reason;
pub mod redact;
pub mod service;
pub mod size;
pub mod state;
pub mod text;
pub mod time;
pub mod timer;
