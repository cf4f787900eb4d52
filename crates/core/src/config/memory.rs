//! `[service.NAME.memory]`.

use std::path::PathBuf;

use serde::Deserialize;

use super::Config;
use super::service::{Attempts, Service};
use super::values::{Bounded, List, Location};
use crate::model::budget::Budget;
use crate::model::command::CommandLine;
use crate::model::error::Problem;
use crate::model::leak::Rule;
use crate::model::name::Name;
use crate::model::observation::Family;
use crate::model::profile::ProfileMode;
use crate::model::size::{Amount, Size};
use crate::model::time::Span;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Memory {
    pub max: Option<Size>,
    pub max_of: MaxOf,
    max_for: Option<Span>,
    cooldown: Option<Span>,
    host_low: Option<List<Amount>>,
    pub warmup: Span,
    leak_window: Span,
    leak_growth: Size,
    leak_slope: Size,
    pub on_leak: OnLeak,
    pub profiler: Option<Profiler>,
    pub profile_mode: ProfileMode,
    pub profile_for: Span,
    pub profile_cooldown: Span,
    max_profiles: Attempts,
    pub max_artifacts: Size,
    profile_dir: Option<Location>,
    pub profile_command: Option<CommandLine>,
    pub collect: Option<CommandLine>,
    pub report: Option<CommandLine>,
}

impl Default for Memory {
    fn default() -> Memory {
        Memory {
            max: None,
            max_of: MaxOf::Family,
            max_for: None,
            cooldown: None,
            host_low: None,
            warmup: Span::mins(5),
            leak_window: Span::mins(3),
            leak_growth: Size::mib(256),
            leak_slope: Size::mib(32),
            on_leak: OnLeak::Alert,
            profiler: None,
            profile_mode: ProfileMode::SampledProfile,
            profile_for: Span::mins(3),
            profile_cooldown: Span::hours(1),
            max_profiles: Bounded(3),
            max_artifacts: Size::mib(512),
            profile_dir: None,
            profile_command: None,
            collect: None,
            report: None,
        }
    }
}

/// Whose memory counts against `max`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum MaxOf {
    Family,
    Main,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnLeak {
    Alert,
    Restart,
    Rollback,
    Stop,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Profiler {
    Tracemalloc,
    Node,
    Command,
}

impl Memory {
    pub fn rule(&self) -> Rule {
        Rule { window: self.leak_window, growth: self.leak_growth, slope: self.leak_slope }
    }

    /// What counts against `max`, for a family that uses `together` in all.
    pub fn counted(&self, family: &Family, together: Size) -> Size {
        match self.max_of {
            MaxOf::Family => together,
            MaxOf::Main => family.leader_resident,
        }
    }

    pub fn max_for(&self, config: &Config) -> Span {
        config.time_over_limit(self.max_for)
    }

    pub fn cooldown(&self, config: &Config) -> Span {
        self.cooldown.unwrap_or(config.interval.times(3))
    }

    /// With less than this available, the host is critically low. On a small board 256 MiB is normal.
    pub fn host_low(&self, total: Size) -> Size {
        let usual =
            || Amount::Percent(5.0).of(total).max(Size::mib(256).min(Amount::Percent(10.0).of(total)));
        self.host_low
            .as_ref()
            .map_or_else(usual, |limits| limits.iter().map(|limit| limit.of(total)).max().unwrap_or_default())
    }

    pub fn profile_budget(&self) -> Budget {
        Budget::rate(self.max_profiles.get(), Span::hours(24))
    }

    pub fn profile_dir(&self, config: &Config, id: u64) -> PathBuf {
        let all = self
            .profile_dir
            .as_ref()
            .map_or_else(|| config.places.state_dir.join("profiles"), |dir| config.resolve(dir));
        all.join(format!("profile-{id}"))
    }

    pub(super) fn check(&self, config: &Config, name: &Name, service: &Service) -> Result<(), Problem> {
        let key = |key| ["service", name.as_str(), "memory", key];
        config.at_least(&key("leak_window"), self.leak_window, Span::millis(1))?;
        let has_commands = self.profile_command.is_some() || self.collect.is_some() || self.report.is_some();
        let faults = [
            (
                self.profiler.is_some() && service.external.is_some(),
                "profiler",
                "something else starts it, so it cannot be profiled",
            ),
            (
                self.profiler.is_some() && service.user.is_some() && self.profile_dir.is_none(),
                "profiler",
                "with `user`, set `profile_dir`",
            ),
            (
                has_commands != (self.profiler == Some(Profiler::Command)),
                "profiler",
                "`profile_command`, `collect` and `report` go with profiler = \"command\"",
            ),
            (
                self.on_leak == OnLeak::Rollback && service.deployment.is_none(),
                "on_leak",
                "a rollback needs an `update` table, or `release_of`",
            ),
        ];
        faults
            .into_iter()
            .find(|(holds, ..)| *holds)
            .map_or(Ok(()), |(_, at, cause)| Err(config.wrong(&key(at), cause)))
    }
}
