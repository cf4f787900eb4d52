//! `install` and `uninstall`.

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::engine::install::{self, TimerChanges};
use crate::model::error::Status;
use crate::model::timer::{Level, Scheduler};
use crate::workspace::timer::{self, Choice};

#[derive(clap::Args)]
pub struct Which {
    /// A systemd service and timer [the default where systemd runs]
    #[arg(long, group = "scheduler")]
    systemd: bool,
    /// A launchd job [the default on macOS]
    #[arg(long, group = "scheduler")]
    launchd: bool,
    /// A crontab entry, which fires once a minute at most
    #[arg(long, group = "scheduler")]
    cron: bool,
    /// For the whole machine, as root, and not for this user
    #[arg(long)]
    system: bool,
}

#[derive(clap::Args)]
pub struct Install {
    #[command(flatten)]
    which: Which,
    /// Also serve the HTTP API on loopback, at the key api.port
    #[arg(long)]
    api: bool,
    /// Stop serving the HTTP API
    #[arg(long, conflicts_with = "api")]
    no_api: bool,
    /// Print the units, and install nothing
    #[arg(long)]
    print: bool,
}

impl Which {
    fn choice(&self) -> Choice {
        let flags = [
            (self.systemd, Scheduler::Systemd),
            (self.launchd, Scheduler::Launchd),
            (self.cron, Scheduler::Cron),
        ];
        let scheduler = flags.into_iter().find_map(|(chosen, scheduler)| chosen.then_some(scheduler));
        Choice { scheduler, level: self.system.then_some(Level::System), api: None }
    }
}

pub fn install(context: &Context, args: &Install) -> Result<Status> {
    let workspace = context.locator.open()?;
    if let Some(problem) = workspace.broken {
        return Err(problem.into());
    }
    let timer = timer::wanted(
        &workspace,
        Choice { api: (args.api || args.no_api).then_some(args.api), ..args.which.choice() },
    );
    if args.print {
        let units = install::units(&timer)?;
        context.show(&json!({"units": units}), |_| {
            for unit in &units {
                // A lone unit is printed bare, so that it can be piped to its place.
                if let Some(path) = unit.path.as_ref().filter(|_| units.len() > 1) {
                    output::line(format!("# {}", path.display()));
                }
                output::raw(&unit.content);
            }
        });
        return Ok(Status::Ok);
    }
    context.show(&install::install_and_pin(&workspace, timer, context.mode)?, |changes| {
        let already = if changes.steps.is_empty() { "already " } else { "" };
        print(
            changes,
            format!(
                "{already}installed: {} runs a tick every {}",
                changes.timer.scheduler,
                changes.timer.period()
            ),
        );
        if let Some(socket) = changes.timer.api.filter(|_| !changes.dry_run) {
            let token = workspace.config.token_file();
            output::line(format!(
                "the API is at http://127.0.0.1:{}/, and its token in {}",
                socket.port,
                token.display()
            ));
        }
    });
    Ok(Status::Ok)
}

pub fn uninstall(context: &Context, args: &Which) -> Result<Status> {
    context.show(
        &install::uninstall(&context.locator.open_anyway()?, args.choice(), context.mode)?,
        |changes| {
            print(
                changes,
                match changes.steps.is_empty() {
                    true => format!("no {} timer is installed for this config", changes.timer.scheduler),
                    false => "uninstalled; services go on running until `tickwarden stop`".into(),
                },
            );
        },
    );
    Ok(Status::Ok)
}

fn print(changes: &TimerChanges, conclusion: String) {
    for step in &changes.steps {
        output::line(if changes.dry_run { format!("(dry run) {step}") } else { step.clone() });
    }
    if !changes.dry_run || changes.steps.is_empty() {
        output::line(conclusion);
    }
    if let Some(advice) = &changes.advice {
        output::note(&format!("hint: {advice}"));
    }
    for warning in &changes.warnings {
        output::warning(warning);
    }
}
