//! Plain types shared by every layer. Nothing here touches the operating system.

/// Shows a plain enum by the name that it has in JSON, so that there is one word for each value.
#[macro_export]
macro_rules! display_as_json {
    ($($name:ty),*) => {$(
        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                serde::Serialize::serialize(self, f)
            }
        }
    )*};
}
pub use crate::display_as_json;

pub mod action;
pub mod budget;
pub mod build;
pub mod change;
pub mod check;
pub mod command;
pub mod component;
pub mod copy;
pub mod cpu;
pub mod credentials;
pub mod duty;
pub mod edit_try;
pub mod entry;
pub mod error;
mod escaped;
pub mod event;
pub mod explanation;
pub mod finding;
pub mod git;
pub mod handover;
pub mod heal;
pub mod heartbeat;
pub mod history;
pub mod incident;
pub mod rollout;
pub mod stop;
pub mod wishes;

pub mod job;
pub mod leak;
pub mod mark;
pub mod memory;
pub mod mode;
pub mod name;
pub mod observation;
pub mod outbox;
pub mod process;
pub mod process_tree;
pub mod profile;
pub mod program_pattern;
pub mod reason;
pub mod redact;
pub mod release;
pub mod schedule;
pub mod shortage;
pub mod size;
pub mod socket;
pub mod state;
pub mod surroundings;
pub mod text;
pub mod time;
pub mod timer;
pub mod unit_settings;
pub mod unwell;
pub mod update;
pub mod volatile;
pub mod written_time;
