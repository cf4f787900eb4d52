//! `reload` and `signal`.

use anyhow::Result;

use super::control::Names;
use super::{Context, output};
use crate::engine::command::{self, Answer, Attendance};
use crate::model::entry::Entry;
use crate::model::error::Status;
use crate::model::name::Name;
use crate::model::process::Signal;
use crate::plan::commands::{Message, SendMessage};
use crate::workspace::Purpose;

#[derive(clap::Args)]
pub struct Args {
    /// A name such as HUP or SIGUSR1, or a number
    signal: Signal,
    /// The services
    #[arg(value_name = "SERVICE", required = true)]
    names: Vec<Name>,
}

impl Args {
    pub fn purpose(&self) -> Purpose {
        Purpose::Change(self.names.clone())
    }
}

pub fn reload(context: &Context, args: &Names) -> Result<Status> {
    run(context, "reload", Message::Reload, &args.names)
}

pub fn signal(context: &Context, args: &Args) -> Result<Status> {
    run(context, "signal", Message::Signal(args.signal), &args.names)
}

fn run(context: &Context, command: &str, message: Message, names: &[Name]) -> Result<Status> {
    let request = SendMessage { message, names: names.to_vec() };
    let Answer { ticket: sent, report, .. } =
        command::run(&context.workspace()?, context.caller(command), &request, Attendance::Stay)?;
    context.show(&report, |report| {
        output::events(report, Entry::is_progress);
        if report.events.is_empty() && sent.failures.is_empty() {
            output::line("no service is running");
        }
    });
    for failure in &sent.failures {
        output::error(failure);
    }
    Ok(Status::good_if(sent.failures.is_empty()))
}
