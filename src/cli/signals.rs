//! `reload` and `signal`.

use anyhow::Result;

use super::control::Names;
use super::{Context, output};
use crate::engine::signals::{self, Message};
use crate::model::entry::Entry;
use crate::model::error::Status;
use crate::model::name::Name;
use crate::model::process::Signal;

#[derive(clap::Args)]
pub struct Args {
    /// A name such as HUP or SIGUSR1, or a number
    signal: Signal,
    /// The services
    #[arg(value_name = "SERVICE", required = true)]
    names: Vec<Name>,
}

pub fn reload(context: &Context, args: &Names) -> Result<Status> {
    run(context, "reload", Message::Reload, &args.names)
}

pub fn signal(context: &Context, args: &Args) -> Result<Status> {
    run(context, "signal", Message::Signal(args.signal), &args.names)
}

fn run(context: &Context, command: &str, message: Message, names: &[Name]) -> Result<Status> {
    let sent = signals::send(&context.workspace()?, context.caller(command), message, names)?;
    context.show(&sent, |sent| {
        output::events(&sent.report, Entry::is_progress);
        if sent.report.events.is_empty() && sent.failures.is_empty() {
            output::line("no service is running");
        }
    });
    for failure in &sent.failures {
        output::error(failure);
    }
    Ok(Status::good_if(sent.failures.is_empty()))
}
