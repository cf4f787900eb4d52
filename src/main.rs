//! tickwarden keeps long-running programs alive and updates them safely, with no daemon of its own.
//! `docs/architecture.md` is the map.

mod act;
mod cli;

mod engine;
mod files;
mod foreign;

mod notify;
mod observe;
#[cfg(test)]
mod odd_input;
mod os;

mod report;
mod store;
mod workspace;

use tickwarden_core::{config, model, plan};

fn main() -> std::process::ExitCode {
    std::process::ExitCode::from(cli::run() as u8)
}
