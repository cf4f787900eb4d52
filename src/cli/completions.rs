//! `completions`.

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, output};
use crate::model::error::Status;

#[derive(clap::Args)]
pub struct Args {
    /// The shell
    shell: Shell,
}

pub fn script(shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "tickwarden", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

pub fn run(args: &Args) -> Status {
    output::raw(&script(args.shell));
    Status::Ok
}
