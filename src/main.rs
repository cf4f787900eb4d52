//! tickwarden keeps long-running programs alive and updates them safely, with no daemon of its own.
//! `docs/architecture.md` is the map.

mod act;
mod cli;
mod config;
mod engine;
mod foreign;
mod model;
mod notify;
mod observe;
#[cfg(test)]
mod odd_input;
mod os;
mod plan;
mod report;
mod store;
mod workspace;

fn main() -> std::process::ExitCode {
    std::process::ExitCode::from(cli::run() as u8)
}
