//! Tests of the real binary, with real processes, sockets and files. They need Linux.
//!
//! Those under `system::` also need root or other programs, and run with `cargo test -- --ignored`.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::print_stderr)]

mod alerts;
mod any_folder;
mod api;
mod builds;
mod checks;
mod config;
mod doctor;
mod editing;
mod exec;
mod external;
mod format;
mod heal;
mod heartbeats;
mod identity;
mod import;
mod incidents;
mod install;
mod layers;
mod listen;
mod log_files;
mod log_reading;
mod logs;
mod manual;
mod memory;
mod modes;
mod one_supervisor;
mod outages;
mod own_files;
mod probes;
mod programs;
mod renames;
mod schedules;
mod seeing;
mod settings;
mod signals;
mod starts_and_ends;
mod state;
mod supervise;
mod support;
mod system;
mod trees;
mod unknown;
mod update;
mod verdict;
mod wakeups;
