//! `heartbeat write` and `heartbeat check`.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::engine::session::RunMode;
use crate::model::error::{Problem, Status};
use crate::model::heartbeat::Format;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::report::heartbeat::{HeartbeatFile, HeartbeatReport};
use crate::workspace::Purpose;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write a heartbeat, atomically
    ///
    /// Run by a service with no arguments, it writes that service's own heartbeat.
    Write {
        #[command(flatten)]
        which: Which,
        /// The process to name in it [default: the caller]
        #[arg(long)]
        pid: Option<i32>,
        /// Ask for a planned restart, with an optional reason
        #[arg(long, value_name = "REASON", num_args = 0..=1, default_missing_value = "", require_equals = true)]
        restart: Option<String>,
    },
    /// Check that a heartbeat is fresh; exits 1 if it is stale, missing or invalid
    ///
    /// With neither a service nor a file, it checks every service that has a heartbeat.
    Check {
        #[command(flatten)]
        which: Which,
        /// The greatest age that is still fresh [default: the service's, or 60s]
        #[arg(long, value_name = "DURATION")]
        max_age: Option<Span>,
        /// How to read the file [default: the service's, or auto]
        #[arg(long)]
        format: Option<Format>,
    },
}

#[derive(clap::Args)]
pub struct Which {
    /// The service whose heartbeat it is
    service: Option<Name>,
    /// A file instead of a service; needs no config
    #[arg(long, conflicts_with = "service")]
    file: Option<PathBuf>,
    /// The JSON field that holds the time [default: the service's, or lastHeartbeat]
    #[arg(long, value_name = "NAME")]
    field: Option<String>,
}

impl Which {
    fn targets(&self, context: &Context) -> Result<Vec<HeartbeatFile>> {
        if let Some(file) = &self.file {
            return Ok(vec![HeartbeatFile::file(file.clone())]);
        }
        let config = context.locator.open()?.config;
        let targets = match &self.service {
            Some(name) => vec![HeartbeatFile::service(&config, name)?],
            None => {
                config.services.keys().filter_map(|name| HeartbeatFile::service(&config, name).ok()).collect()
            }
        };
        anyhow::ensure!(
            !targets.is_empty(),
            Problem::usage("no service has a heartbeat").hint("name a file with --file")
        );
        Ok(targets)
    }

    fn with_field(&self, target: HeartbeatFile) -> HeartbeatFile {
        HeartbeatFile { field: self.field.clone().unwrap_or(target.field.clone()), ..target }
    }
}

impl Command {
    pub fn purpose(&self) -> Purpose {
        match self {
            Command::Write { which, .. } | Command::Check { which, .. } if which.file.is_some() => {
                Purpose::NoSearch
            }
            Command::Write { which, .. }
                if which.service.is_none() && HeartbeatFile::inherited().is_some() =>
            {
                Purpose::NoSearch
            }
            Command::Write { which, .. } => Purpose::Change(Vec::from_iter(which.service.clone())),
            Command::Check { which, .. } => Purpose::Read(Vec::from_iter(which.service.clone())),
        }
    }
}

pub fn run(context: &Context, command: Command) -> Result<Status> {
    match command {
        Command::Write { which, pid, restart } => {
            let inherited =
                HeartbeatFile::inherited().filter(|_| which.service.is_none() && which.file.is_none());
            let targets = inherited.map_or_else(|| which.targets(context), |own| Ok(vec![own]))?;
            let Ok([target]) = <[HeartbeatFile; 1]>::try_from(targets) else {
                return Err(Problem::usage("several services have a heartbeat")
                    .hint("name one of them")
                    .into());
            };
            let target = which.with_field(target);
            let beat = target.beat(pid, restart);
            if context.mode == RunMode::Act {
                target.write(&beat)?;
            }
            context.show(&json!({"file": target.file.to_string_lossy(), "heartbeat": beat}), |_| {
                if context.mode == RunMode::DryRun {
                    output::line(format!("(dry run) write {beat} to {}", target.file.display()));
                }
            });
            Ok(Status::Ok)
        }
        Command::Check { which, max_age, format } => {
            let check = |target: HeartbeatFile| {
                let (max_age, format) = (max_age.unwrap_or(target.max_age), format.unwrap_or(target.format));
                HeartbeatFile { max_age, format, ..which.with_field(target) }.check()
            };
            let checks: Vec<HeartbeatReport> = which.targets(context)?.into_iter().map(check).collect();
            let ok = checks.iter().all(|check| check.ok);
            context.show(&json!({"ok": ok, "heartbeats": checks}), |_| {
                for check in &checks {
                    output::line(format!(
                        "{}: {}",
                        check.service.as_ref().map_or(&*check.file, Name::as_str),
                        check.detail
                    ));
                }
            });
            Ok(Status::good_if(ok))
        }
    }
}
