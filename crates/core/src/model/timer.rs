//! The OS timer that runs the ticks.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::time::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scheduler {
    Systemd,
    Launchd,
    Cron,
}

display_as_json!(Scheduler);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    User,
    System,
}

display_as_json!(Level);

/// Everything that an installed timer pins.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timer {
    pub scheduler: Scheduler,
    pub level: Level,
    /// Differs between configs, so that each has a timer of its own.
    pub name: String,
    pub binary: PathBuf,
    pub config: PathBuf,
    pub state_dir: PathBuf,
    pub path: String,
    pub interval: Span,
    pub tick_timeout: Span,
    #[serde(default)]
    pub api: Option<ApiSocket>,
}

/// Where the OS listens, on loopback, and runs `api` for each connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ApiSocket {
    pub port: u16,
    pub max_connections: usize,
}

impl Timer {
    /// How often it really fires. launchd counts whole seconds; cron counts minutes that divide an
    /// hour, or hours that divide a day.
    pub fn period(&self) -> Span {
        let millis = self.interval.as_millis();
        match self.scheduler {
            Scheduler::Systemd => self.interval,
            Scheduler::Launchd => Span::secs(millis.div_ceil(1000)),
            Scheduler::Cron => {
                let even = [1440, 720, 480, 360, 240, 180, 120, 60, 30, 20, 15, 12, 10, 6, 5, 4, 3, 2];
                Span::mins(even.into_iter().find(|&mins| mins <= millis / 60_000).unwrap_or(1))
            }
        }
    }

    /// Whether installing one overwrites the other.
    pub fn is_in_place_of(&self, other: &Timer) -> bool {
        (self.scheduler, self.level, &self.name) == (other.scheduler, other.level, &other.name)
    }

    /// The command line for a hidden subcommand, which takes the two paths as its first arguments.
    pub fn inner_argv(&self, subcommand: &str) -> Vec<String> {
        let [binary, config, state_dir] =
            [&self.binary, &self.config, &self.state_dir].map(|path| path.to_string_lossy().into_owned());
        vec![binary, subcommand.into(), config, state_dir]
    }

    /// The command line for one of tickwarden's subcommands, with the config and state pinned.
    pub fn argv(&self, subcommand: &str) -> Vec<String> {
        let text = |path: &PathBuf| path.to_string_lossy().into_owned();
        let (config, state_dir) = (text(&self.config), text(&self.state_dir));
        vec![
            text(&self.binary),
            "--config".into(),
            config,
            "--state-dir".into(),
            state_dir,
            subcommand.into(),
        ]
    }
}
