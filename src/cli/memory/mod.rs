//! `memory`.

mod report;
mod usage;

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use report::{print_list, print_report};
use serde_json::json;
use usage::print_usage;

use super::{Context, output};
use crate::engine::command::{self, Attendance};
use crate::engine::session::{Caller, RunMode};
use crate::model::entry::Entry;
use crate::model::error::Status;
use crate::model::name::Name;
use crate::model::profile::{ProfileMode, ProfilePhase, ProfileView, Publication};
use crate::model::time::Span;
use crate::plan::commands::{ProfileRequest, Publish, RetryProfile, StartProfile, StopProfile};
use crate::report::{memory, profiles as stored};
use crate::workspace::{Purpose, Workspace};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show what each watched service uses, and how that has gone
    Status {
        /// The services [default: all that have a memory table]
        #[arg(value_name = "SERVICE")]
        names: Vec<Name>,
    },
    /// Start, stop or repeat a profile
    #[command(subcommand)]
    Profile(ProfileCommand),
    /// List the profiles that are kept
    Profiles,
    /// Show a profile's report
    Show(Which),
    /// Print one of a profile's artifacts, or save it
    Artifact {
        /// The profile
        id: u64,
        /// The artifact [default: list them]
        name: Option<String>,
        /// A new file to save it in
        #[arg(long, short, value_name = "FILE", requires = "name")]
        output: Option<PathBuf>,
    },
    /// Post a profile's summary to the configured URL; exits 1 until it is acknowledged
    Publish(Which),
}

#[derive(clap::Subcommand)]
pub enum ProfileCommand {
    /// Restart a service under its profiler; ticks do the rest
    Start {
        /// The service [default: the only one that has a memory table]
        service: Option<Name>,
        #[command(flatten)]
        choices: Choices,
    },
    /// End the window now, collect, and return to normal
    Stop,
    /// Take a profile again
    Retry {
        #[command(flatten)]
        which: Which,
        #[command(flatten)]
        choices: Choices,
    },
}

#[derive(clap::Args)]
pub struct Which {
    /// The profile [default: the latest]
    id: Option<u64>,
}

#[derive(clap::Args)]
pub struct Choices {
    /// How deep to look [default: the key profile_mode]
    #[arg(long)]
    mode: Option<ProfileMode>,
    /// The window [default: the key profile_for]
    #[arg(long = "for", value_name = "DURATION")]
    window: Option<Span>,
    /// Profile although the guard says that the service is busy
    #[arg(long)]
    force: bool,
    /// Stay until it has ended, and show the report
    #[arg(long)]
    wait: bool,
}

impl Choices {
    fn request(&self) -> ProfileRequest {
        ProfileRequest { mode: self.mode, window: self.window, force: self.force, retry_chain: Vec::new() }
    }

    fn attendance(&self) -> Attendance {
        if self.wait { Attendance::Stay } else { Attendance::Detach }
    }
}

impl Command {
    pub fn purpose(&self) -> Purpose {
        match self {
            Command::Status { names } => Purpose::Read(names.clone()),
            Command::Profiles | Command::Show(_) | Command::Artifact { .. } => Purpose::Read(Vec::new()),
            Command::Profile(ProfileCommand::Start { service, .. }) => {
                Purpose::Change(Vec::from_iter(service.clone()))
            }
            Command::Profile(ProfileCommand::Stop | ProfileCommand::Retry { .. }) | Command::Publish(_) => {
                Purpose::Change(Vec::new())
            }
        }
    }
}

pub fn run(context: &Context, command: &Command) -> Result<Status> {
    let (workspace, progress) = (context.workspace()?, |entry: &Entry| context.progress(entry));
    let caller = Caller { progress: &progress, ..context.caller("memory") };
    let (id, report) = match command {
        Command::Status { names } => {
            let services = memory::usage(&workspace, names)?;
            context.show(&json!({"services": services}), |_| print_usage(&services));
            return Ok(Status::Ok);
        }
        Command::Profiles => {
            let profiles = stored::profiles(&workspace)?;
            context.show(&json!({"profiles": profiles}), |_| print_list(&profiles));
            return Ok(Status::Ok);
        }
        Command::Show(Which { id }) => {
            context.show(&ProfileView::of(&stored::profile(&workspace, *id)?), print_report);
            return Ok(Status::Ok);
        }
        Command::Artifact { id, name, output } => {
            return artifact(context, &workspace, *id, name.as_deref(), output.as_ref());
        }
        Command::Profile(ProfileCommand::Start { service, choices }) => command::run(
            &workspace,
            caller,
            &StartProfile { service: service.clone(), request: choices.request() },
            choices.attendance(),
        )?
        .accepted(),
        Command::Profile(ProfileCommand::Retry { which, choices }) => command::run(
            &workspace,
            caller,
            &RetryProfile { id: which.id, request: choices.request() },
            choices.attendance(),
        )?
        .accepted(),
        Command::Profile(ProfileCommand::Stop) => {
            command::run(&workspace, caller, &StopProfile { id: None }, Attendance::Stay)?.accepted()
        }
        Command::Publish(Which { id }) => {
            command::run(&workspace, caller, &Publish { id: *id }, Attendance::Stay)?.accepted()
        }
    };

    if context.mode == RunMode::DryRun {
        context.show(&report, |_| {});
        return Ok(Status::Ok);
    }
    let (profile, publishing) =
        (ProfileView::of(&stored::profile(&workspace, Some(id))?), matches!(command, Command::Publish(_)));
    context.show(&profile, |profile| match profile.phase {
        ProfilePhase::Done if publishing => output::line(format!("profile {id} is {}", profile.publication)),
        ProfilePhase::Done => print_report(profile),
        _ => output::line(format!(
            "profile {id} is left to the ticks; `tickwarden memory show` shows how it goes"
        )),
    });
    Ok(Status::good_if(!publishing || profile.publication == Publication::Published))
}

fn artifact(
    context: &Context,
    workspace: &Workspace,
    id: u64,
    name: Option<&str>,
    target: Option<&PathBuf>,
) -> Result<Status> {
    let profile = stored::profile(workspace, Some(id))?;
    let Some(name) = name else {
        let artifacts = profile.results.unwrap_or_default().artifacts;
        context.show(&json!({"artifacts": artifacts}), |_| {
            output::table(["", ""], artifacts.iter().map(|it| [it.name.clone(), it.bytes.to_string()]))
        });
        return Ok(Status::Ok);
    };
    let (mut file, bytes) = stored::artifact(&profile, name)?;
    match target {
        Some(path) if context.mode == RunMode::Act => {
            let copied =
                std::fs::File::create_new(path).and_then(|mut target| std::io::copy(&mut file, &mut target));
            copied.with_context(|| format!("cannot write {}", path.display()))?;
        }
        None if !context.json && !output::is_terminal() => {
            std::io::copy(&mut file, &mut std::io::stdout()).err().iter().for_each(output::note_failure);
            return Ok(Status::Ok);
        }
        _ => {}
    }
    let path = target.cloned().unwrap_or(profile.dir.join(name));
    context.show(&json!({"name": name, "bytes": bytes, "path": path.to_string_lossy()}), |_| {
        output::line(format!("{} ({bytes})", path.display()))
    });
    Ok(Status::Ok)
}
