//! `memory`.

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use serde_json::json;

use super::Context;
use super::output::{self, or_dash};
use crate::engine::memory::{self, Point, ProfileRequest, Usage};
use crate::engine::session::{Caller, Mode, Report};
use crate::engine::update::Attendance;
use crate::engine::workspace::Workspace;
use crate::model::error::Status;
use crate::model::event::Entry;
use crate::model::memory::{ProfileMode, ProfilePhase, ProfileView, Publication};
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::time::{self, Span};

const SPARKLINE_WIDTH: usize = 30;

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
        if self.wait { Attendance::Drive } else { Attendance::Detach }
    }
}

pub fn run(context: &Context, command: &Command) -> Result<Status> {
    let (workspace, progress) = (context.workspace()?, |entry: &Entry| context.progress(entry));
    let caller = Caller { progress: &progress, ..context.caller("memory") };
    let changed = match command {
        Command::Status { names } => {
            let services = memory::usage(&workspace, names)?;
            context.show(&json!({"services": services}), |_| print_usage(&services));
            return Ok(Status::Ok);
        }
        Command::Profiles => {
            let profiles = memory::profiles(&workspace)?;
            context.show(&json!({"profiles": profiles}), |_| print_list(&profiles));
            return Ok(Status::Ok);
        }
        Command::Show(Which { id }) => {
            context.show(&ProfileView::of(&memory::profile(&workspace, *id)?), print_report);
            return Ok(Status::Ok);
        }
        Command::Artifact { id, name, output } => {
            return artifact(context, &workspace, *id, name.as_deref(), output.as_ref());
        }
        Command::Profile(ProfileCommand::Start { service, choices }) => {
            let name = memory::select(&workspace.config, service.as_ref())?;
            memory::start_profile(&workspace, caller, &name, &choices.request(), choices.attendance())
        }
        Command::Profile(ProfileCommand::Retry { which, choices }) => {
            memory::retry_profile(&workspace, caller, which.id, choices.request(), choices.attendance())
        }
        Command::Profile(ProfileCommand::Stop) => {
            memory::stop_profile(&workspace, caller, None, Attendance::Drive)
        }
        Command::Publish(Which { id }) => memory::publish(&workspace, caller, *id, Attendance::Drive),
    };
    let (id, report): (u64, Report) = changed?;
    if context.mode == Mode::DryRun {
        context.show(&report, |_| {});
        return Ok(Status::Ok);
    }
    let (profile, publishing) =
        (ProfileView::of(&memory::profile(&workspace, Some(id))?), matches!(command, Command::Publish(_)));
    context.show(&profile, |profile| match profile.phase {
        ProfilePhase::Done if publishing => {
            _ = output::line(format!("profile {id} is {}", profile.publication))
        }
        ProfilePhase::Done => print_report(profile),
        _ => {
            _ = output::line(format!(
                "profile {id} is left to the ticks; `tickwarden memory show` shows how it goes"
            ))
        }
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
    let profile = memory::profile(workspace, Some(id))?;
    let Some(name) = name else {
        let artifacts = profile.results.unwrap_or_default().artifacts;
        context.show(&json!({"artifacts": artifacts}), |_| {
            output::table(["", ""], artifacts.iter().map(|it| [it.name.clone(), it.bytes.to_string()]))
        });
        return Ok(Status::Ok);
    };
    let (mut file, bytes) = memory::artifact(&profile, name)?;
    match target {
        Some(path) if context.mode == Mode::Act => {
            let copied =
                std::fs::File::create_new(path).and_then(|mut target| std::io::copy(&mut file, &mut target));
            copied.with_context(|| format!("cannot write {}", path.display()))?;
        }
        None if !context.json && !output::is_terminal() => {
            let _ = std::io::copy(&mut file, &mut std::io::stdout());
            return Ok(Status::Ok);
        }
        _ => {}
    }
    let path = target.cloned().unwrap_or(profile.dir.join(name));
    context.show(&json!({"name": name, "bytes": bytes, "path": path.to_string_lossy()}), |_| {
        _ = output::line(format!("{} ({bytes})", path.display()))
    });
    Ok(Status::Ok)
}

/// Scaled to its own range, but to at least a twentieth of the level, so that noise stays flat.
fn sparkline(points: &[Point]) -> String {
    let peaks: Vec<u64> = points.iter().map(|point| point.bytes.0).collect();
    let (low, high) = (peaks.iter().min().copied().unwrap_or(0), peaks.iter().max().copied().unwrap_or(0));
    let range = (high - low).max(high / 20).max(1) as f64;
    peaks
        .iter()
        .filter_map(|peak| "▁▂▃▄▅▆▇█".chars().nth(((peak - low) as f64 / range * 7.0).round() as usize))
        .collect()
}

fn per_minute(bytes: i64) -> String {
    format!("{}{}/min", if bytes < 0 { "-" } else { "+" }, Size(bytes.unsigned_abs()))
}

fn print_usage(services: &[Usage]) {
    if services.is_empty() {
        output::line("no service has a memory table");
        return;
    }
    let cells = |it: &Usage| {
        let [now, baseline, max] = [it.bytes, it.baseline_bytes, it.max_bytes].map(or_dash);
        [
            it.name.to_string(),
            it.state.to_string(),
            now,
            baseline,
            max,
            or_dash(it.slope_bytes_per_minute.map(per_minute)),
            sparkline(&it.peaks(SPARKLINE_WIDTH)),
        ]
    };
    output::table(
        ["SERVICE", "STATE", "MEMORY", "BASELINE", "MAX", "TREND", "HISTORY"],
        services.iter().map(cells),
    );
}

fn outcome(profile: &ProfileView) -> String {
    profile.results.verdict.map_or(profile.phase.to_string(), |verdict| verdict.to_string())
}

fn print_list(profiles: &[ProfileView]) {
    if profiles.is_empty() {
        output::line("there is no profile yet");
        return;
    }
    let cells = |it: &ProfileView| {
        let (growth, top) = (it.results.growth_bytes.to_string(), or_dash(it.results.sites.first()));
        [
            it.id.to_string(),
            it.service.to_string(),
            time::local(it.requested_at),
            it.trigger.to_string(),
            outcome(it),
            growth,
            top,
        ]
    };
    output::table(
        ["ID", "SERVICE", "REQUESTED", "TRIGGER", "VERDICT", "GROWTH", "TOP SITE"],
        profiles.iter().map(cells),
    );
}

fn print_report(profile: &ProfileView) {
    let results = &profile.results;
    output::line(format!("profile {} of {}: {}", profile.id, profile.service, outcome(profile)));
    let growth = format!(
        "{} from a baseline of {}, with a peak of {}; {} a minute at the end",
        results.growth_bytes, results.baseline_bytes, results.peak_bytes, results.slope_bytes_per_minute
    );
    let chain: Vec<_> = profile.retry_chain.iter().map(u64::to_string).collect();
    let facts = [
        (
            "mode",
            Some(format!(
                "{}{}, on {}",
                profile.mode,
                if profile.summary_only { " (summary only)" } else { "" },
                profile.trigger
            )),
        ),
        (
            "instance",
            profile.instance.map(|id| {
                format!("{id}{}", profile.slot.map(|slot| format!(" in slot {slot}")).unwrap_or_default())
            }),
        ),
        ("began", profile.started_at.map(time::local)),
        ("ended", profile.ended_at.map(time::local)),
        ("growth", results.verdict.map(|_| growth)),
        (
            "cut short",
            profile.trouble.as_ref().map(|it| format!("{it}; see `tickwarden logs {}`", profile.service)),
        ),
        ("repeats", (!chain.is_empty()).then(|| chain.join(", "))),
        (
            "publication",
            Some(profile.publication.to_string()).filter(|_| profile.publication != Publication::Unpublished),
        ),
    ];
    output::table(
        ["", ""],
        facts.into_iter().filter_map(|(name, value)| Some([format!("  {name}"), value?])),
    );
    output::section(
        ["GROWTH", "SITE"],
        results.sites.iter().map(|site| [site.bytes.to_string(), site.to_string()]),
    );
    let operations = results.operations.iter().map(|it| {
        [
            it.name.clone(),
            it.count.to_string(),
            per_minute(it.growth_with),
            or_dash(it.growth_without.map(per_minute)),
        ]
    });
    output::section(["OPERATION", "COUNT", "GROWTH WITH IT", "WITHOUT"], operations);
    output::section(
        ["ARTIFACT", "SIZE"],
        results.artifacts.iter().map(|it| [it.name.clone(), it.bytes.to_string()]),
    );
}
