//! `[service.NAME]`.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::Deserialize;

use super::copies::CopyOf;
use super::doctor::Doctor;
use super::external::External;
use super::git::Git;
use super::heal::Heal;
use super::memory::Memory;
use super::mode::Mode;
use super::probe::Probe;
use super::systemd::UnitSettings;
use super::update::Update;
use super::values::{Bounded, List, Location, Port, Variable};
use crate::model::budget::{Backoff, Budget};
use crate::model::command::{CommandLine, Input, Word};
use crate::model::cpu::CpuShare;
use crate::model::heartbeat::{self, Format};
use crate::model::name::Name;
use crate::model::process::{Exit, Signal};
use crate::model::program_pattern::ProgramPattern;
use crate::model::schedule::When;
use crate::model::size::Size;
use crate::model::socket::{SocketAddress, SocketMode};
use crate::model::stop::{StopRule, StopTarget};
use crate::model::surroundings::{OpenFiles, Umask};
use crate::model::time::Span;

pub type Attempts = Bounded<0, { Budget::MOST_ATTEMPTS as u16 }>;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Service {
    pub command: Option<CommandLine>,
    pub env: BTreeMap<Variable, Word>,
    pub env_file: List<Location>,
    pub env_expand: bool,
    pub cwd: Option<Location>,
    pub user: Option<Word>,
    pub stdin: Input,
    pub umask: Option<Umask>,
    pub open_files: Option<OpenFiles>,
    pub autostart: bool,
    pub restart: Policy,
    /// It is set for a job too.
    pub task: bool,
    pub schedule: List<When>,
    pub timeout: Option<Span>,
    pub forking: bool,
    pub planned_exits: List<Bounded<0, 255>>,
    pub restart_at: List<When>,
    pub on_reboot: OnReboot,
    pub instances: Option<Bounded<1, 1000>>,
    pub record_exit: bool,
    pub depends_on: List<Name>,
    pub external: Option<Box<External>>,
    pub port: Option<Port>,
    pub listen: Option<SocketAddress>,
    pub listen_mode: Option<SocketMode>,
    pub preflight: Option<CommandLine>,
    pub preflight_timeout: Span,
    pub startup_grace: Span,
    stop_signal: Signal,
    stop_timeout: Span,
    stop_target: StopTarget,
    pub stop_command: Option<CommandLine>,
    pub spare: List<ProgramPattern>,
    pub reload_signal: Option<Signal>,
    pub reload_command: Option<CommandLine>,
    backoff: Span,
    max_backoff: Span,
    /// Unset, a member of a group has only its group's budget.
    pub max_restarts: Option<Attempts>,
    window: Span,
    pub stable_after: Span,
    pub retry_after: Option<Span>,
    pub alert_after: Span,
    pub log_max: Size,
    pub log_file: Option<Location>,
    pub cpu: Option<Cpu>,
    pub systemd: UnitSettings,
    pub health: Option<Box<Probe>>,
    pub heartbeat: Option<Heartbeat>,
    pub guard: Option<Box<Probe>>,
    pub doctor: Option<Box<Doctor>>,
    pub update: Option<Box<Update>>,
    pub release_of: Option<Name>,
    pub memory: Option<Box<Memory>>,
    pub git: Option<Box<Git>>,
    pub heal: Option<Box<Heal>>,
    #[serde(rename = "mode")]
    pub modes: IndexMap<Name, Mode>,
    /// Set if it is one of the `instances` of a service in the file.
    #[serde(skip)]
    pub copy: Option<CopyOf>,
    /// The service from whose releases it runs: itself if it has `update`, or else its `release_of`.
    #[serde(skip)]
    pub deployment: Option<Name>,
}

impl Default for Service {
    fn default() -> Service {
        Service {
            command: None,
            env: BTreeMap::new(),
            env_file: List::default(),
            env_expand: false,
            cwd: None,
            user: None,
            stdin: Input::default(),
            umask: None,
            open_files: None,
            autostart: true,
            restart: Policy::Always,
            task: false,
            schedule: List::default(),
            timeout: None,
            forking: false,
            planned_exits: List::default(),
            restart_at: List::default(),
            on_reboot: OnReboot::Fresh,
            instances: None,
            record_exit: false,
            depends_on: List::default(),
            external: None,
            port: None,
            listen: None,
            listen_mode: None,
            preflight: None,
            preflight_timeout: Span::secs(30),
            startup_grace: Span::secs(30),
            stop_signal: Signal::TERM,
            stop_timeout: Span::secs(10),
            stop_target: StopTarget::default(),
            stop_command: None,
            spare: List::default(),
            reload_signal: None,
            reload_command: None,
            backoff: Span::secs(2),
            max_backoff: Span::secs(60),
            max_restarts: None,
            window: Span::mins(5),
            stable_after: Span::mins(5),
            retry_after: None,
            alert_after: Span::mins(2),
            log_max: Size::mib(10),
            log_file: None,
            cpu: None,
            systemd: UnitSettings::default(),
            health: None,
            heartbeat: None,
            guard: None,
            doctor: None,
            update: None,
            release_of: None,
            memory: None,
            git: None,
            heal: None,
            modes: IndexMap::new(),
            copy: None,
            deployment: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Policy {
    Always,
    OnFailure,
    Never,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OnReboot {
    /// New budgets, and what had ended or given up runs again.
    Fresh,
    /// Only what was running is started.
    Keep,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Heartbeat {
    pub file: Location,
    #[serde(default = "Heartbeat::default_max_age")]
    pub max_age: Span,
    #[serde(default = "Heartbeat::default_field")]
    pub field: String,
    #[serde(default)]
    pub format: Format,
}

impl Heartbeat {
    pub fn default_max_age() -> Span {
        Span::secs(60)
    }

    fn default_field() -> String {
        heartbeat::DEFAULT_FIELD.into()
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cpu {
    pub max: Option<CpuShare>,
    pub max_for: Option<Span>,
}

impl Service {
    /// The `retry_after` that `add`, `init` and `import` write.
    pub const ADVISED_RETRY_AFTER: &str = "5m";

    pub fn budget(&self) -> Budget {
        let backoff = Backoff { first: self.backoff, max: self.max_backoff };
        Budget { attempts: self.max_restarts.unwrap_or(Bounded(5)).get(), window: self.window, backoff }
    }

    /// How long it waits for something that no restart can mend before a person is told.
    pub fn patience(&self) -> Span {
        self.budget().patience().min(self.alert_after)
    }

    pub fn stop_rule(&self) -> StopRule {
        StopRule { signal: self.stop_signal, timeout: self.stop_timeout, target: self.stop_target }
    }

    /// Whether an end costs no budget, if the run was long enough.
    pub fn plans_for(&self, exit: &Exit) -> bool {
        self.planned_exits.iter().any(|code| *exit == Exit::Code(code.0.into()))
    }

    pub fn restarts_after(&self, exit: &Exit) -> bool {
        match self.restart {
            Policy::Always => true,
            Policy::OnFailure => !exit.is_success(),
            Policy::Never => false,
        }
    }

    /// Whether it must show a sign of life before it counts as healthy.
    pub fn is_probed(&self) -> bool {
        self.health.is_some() || self.heartbeat.is_some() || self.listen.is_some()
    }

    /// Whether it runs at set times. A new release is no reason to run it.
    pub fn is_scheduled(&self) -> bool {
        self.task && !self.times().is_empty()
    }

    /// Whether it runs at the times of its `schedule`, and otherwise only when it is asked to by name.
    pub fn is_job(&self) -> bool {
        !self.schedule.is_empty()
    }

    pub fn needs_unit(&self) -> bool {
        !self.systemd.0.is_empty() && self.external.is_none()
    }

    pub fn is_restarted_daily(&self) -> bool {
        !self.is_job() && self.restart_at.iter().all(|it| matches!(it, When::Daily(_)))
    }

    /// Those at which it is run or restarted.
    pub fn times(&self) -> &[When] {
        if self.is_job() { &self.schedule } else { &self.restart_at }
    }

    /// The probe that fails while the service is too busy to be restarted.
    pub fn guard(&self) -> Option<&Probe> {
        self.guard.as_deref().or_else(|| self.update.as_ref()?.guard.as_deref())
    }

    /// Every port that an instance of it can open itself.
    pub fn ports(&self) -> Vec<u16> {
        let own: Vec<_> = self.update.iter().flat_map(|update| update.ports()).collect();
        if own.is_empty() { self.port.iter().map(|port| port.0).collect() } else { own }
    }

    /// Every command that it can run, with the key that sets it.
    pub fn commands(&self) -> Vec<(CommandKey, &CommandLine)> {
        let commands = [
            (CommandKey::Command, self.command.as_ref()),
            (CommandKey::Preflight, self.preflight.as_ref()),
            (CommandKey::ReloadCommand, self.reload_command.as_ref()),
            (CommandKey::StopCommand, self.stop_command.as_ref()),
            (CommandKey::Health, self.health.as_ref().and_then(|probe| probe.command())),
            (CommandKey::Rebuild, self.git.as_ref().and_then(|git| git.rebuild.as_ref())),
            (CommandKey::Diagnose, self.heal.as_ref().and_then(|heal| heal.diagnose.as_ref())),
            (CommandKey::Fix, self.heal.as_ref().and_then(|heal| heal.fix.as_ref())),
            (CommandKey::Gate, self.heal.as_ref().and_then(|heal| heal.gate.as_ref())),
            (
                CommandKey::ProfileCommand,
                self.memory.as_ref().and_then(|memory| memory.profile_command.as_ref()),
            ),
            (CommandKey::Collect, self.memory.as_ref().and_then(|memory| memory.collect.as_ref())),
            (CommandKey::Report, self.memory.as_ref().and_then(|memory| memory.report.as_ref())),
            (CommandKey::Guard, self.guard().and_then(Probe::command)),
        ];
        let of_updates = self.update.iter().flat_map(|update| update.commands());
        let of_control = self.external.iter().flat_map(|external| external.commands());
        let of_modes = self.modes.values().flat_map(|mode| {
            [(CommandKey::Mode, mode.command.as_ref()), (CommandKey::Build, mode.build.as_ref())]
        });
        commands
            .into_iter()
            .chain(of_modes)
            .chain(of_updates)
            .chain(of_control)
            .filter_map(|(key, command)| Some((key, command?)))
            .collect()
    }
}

/// Which of a service's commands one is. It is shown as its key in the config.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum CommandKey {
    Command,
    Preflight,
    ReloadCommand,
    StopCommand,
    Health,
    Rebuild,
    Diagnose,
    Fix,
    Gate,
    ProfileCommand,
    Collect,
    Report,
    Guard,
    Mode,
    Build,
    Verify,
    RootRestart,
    Prepare,
    Promote,
    OnSwitch,
    Drain,
    Migrate,
    Smoke,
    Validate,
    Start,
    Stop,
    Restart,
}
