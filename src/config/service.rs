//! `[service.NAME]`.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::Config;
use super::doctor::Doctor;
use super::probe::Probe;
use super::values::{Bounded, List, Location, Port, Variable};
use crate::model::action::ExitRecord;
use crate::model::budget::{Backoff, Budget};
use crate::model::command::{CommandLine, Invocation, Placeholders, Word};
use crate::model::heartbeat::{self, Format};
use crate::model::mark::{Fingerprint, Mark};
use crate::model::name::Name;
use crate::model::process::Signal;
use crate::model::service::{Instance, StopRule};
use crate::model::size::Size;
use crate::model::time::Span;

pub type Attempts = Bounded<0, { Budget::MOST_ATTEMPTS as u16 }>;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Service {
    pub command: Option<CommandLine>,
    pub env: BTreeMap<Variable, Word>,
    pub env_file: List<Location>,
    pub cwd: Option<Location>,
    pub user: Option<Word>,
    pub restart: Policy,
    record_exit: bool,
    pub port: Option<Port>,
    pub preflight: Option<CommandLine>,
    pub preflight_timeout: Span,
    pub startup_grace: Span,
    stop_signal: Signal,
    stop_timeout: Span,
    backoff: Span,
    max_backoff: Span,
    max_restarts: Attempts,
    window: Span,
    pub stable_after: Span,
    pub retry_after: Option<Span>,
    pub log_max: Size,
    pub health: Option<Box<Probe>>,
    pub heartbeat: Option<Heartbeat>,
    pub doctor: Option<Box<Doctor>>,
}

impl Default for Service {
    fn default() -> Service {
        Service {
            command: None,
            env: BTreeMap::new(),
            env_file: List::default(),
            cwd: None,
            user: None,
            restart: Policy::Always,
            record_exit: false,
            port: None,
            preflight: None,
            preflight_timeout: Span::secs(30),
            startup_grace: Span::secs(30),
            stop_signal: Signal::TERM,
            stop_timeout: Span::secs(10),
            backoff: Span::secs(2),
            max_backoff: Span::secs(60),
            max_restarts: Bounded(5),
            window: Span::mins(5),
            stable_after: Span::mins(5),
            retry_after: None,
            log_max: Size::mib(10),
            health: None,
            heartbeat: None,
            doctor: None,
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

impl Service {
    pub fn budget(&self) -> Budget {
        let backoff = Backoff { first: self.backoff, max: self.max_backoff };
        Budget { attempts: self.max_restarts.get(), window: self.window, backoff }
    }

    pub fn stop_rule(&self) -> StopRule {
        StopRule { signal: self.stop_signal, timeout: self.stop_timeout }
    }

    pub fn exit_record(&self) -> ExitRecord {
        if self.record_exit || self.restart == Policy::OnFailure {
            ExitRecord::Keep
        } else {
            ExitRecord::Skip
        }
    }

    /// Whether it must show a sign of life before it counts as healthy.
    pub fn is_probed(&self) -> bool {
        self.health.is_some() || self.heartbeat.is_some()
    }

    /// Every command that it can run, with the key that sets it.
    pub fn commands(&self) -> Vec<(&'static str, &CommandLine)> {
        let commands = [
            ("command", self.command.as_ref()),
            ("preflight", self.preflight.as_ref()),
            ("health", self.health.as_ref().and_then(|probe| probe.command())),
        ];
        commands.into_iter().filter_map(|(key, command)| Some((key, command?))).collect()
    }
}

/// A service in the setting in which one instance of it runs. Its probes and hooks share that setting.
#[derive(Clone, Copy, Debug)]
pub struct Setting<'a> {
    pub config: &'a Config,
    pub name: &'a Name,
    pub service: &'a Service,
    pub port: Option<u16>,
    pub instance: Option<Mark>,
}

impl<'a> Setting<'a> {
    /// The setting that the next instance would get.
    pub fn new(config: &'a Config, name: &'a Name, service: &'a Service) -> Setting<'a> {
        Setting { config, name, service, port: service.port.map(|port| port.0), instance: None }
    }

    /// The setting that a running instance has.
    pub fn of(self, instance: &'a Instance) -> Setting<'a> {
        Setting { port: instance.port, instance: Some(instance.id), ..self }
    }

    pub fn placeholders(&self) -> Placeholders<'a> {
        Placeholders { port: self.port, slot_dir: None }
    }

    /// The service's own command.
    pub fn main(&self) -> Invocation {
        self.service.command.as_ref().map(|command| self.invocation(command)).unwrap_or_default()
    }

    /// `command` with the service's folder, user and variables.
    pub fn invocation(&self, command: &CommandLine) -> Invocation {
        let Setting { config, service, .. } = self;
        let mut invocation = Invocation {
            argv: command.argv(self.placeholders()),
            cwd: service
                .cwd
                .as_ref()
                .map_or_else(|| config.places.dir().to_owned(), |cwd| config.resolve(cwd)),
            env_files: service.env_file.iter().map(|file| config.resolve(file)).collect(),
            env: service.env.iter().map(|(name, value)| (name.0.clone(), value.0.clone())).collect(),
            user: service.user.as_ref().map(|user| user.0.clone()),
            ..Invocation::default()
        };
        if let Some(port) = self.port {
            invocation = invocation.with("PORT", port);
        }
        if let Some(instance) = self.instance {
            invocation = invocation.with("TICKWARDEN_INSTANCE", instance);
        }
        if let Some(heartbeat) = &service.heartbeat {
            invocation = invocation.with("TICKWARDEN_HEARTBEAT", config.resolve(&heartbeat.file).display());
            invocation = invocation.with("TICKWARDEN_HEARTBEAT_FIELD", &heartbeat.field);
        }
        config.locatable(invocation).with("TICKWARDEN_SERVICE", self.name)
    }

    /// Changes exactly when a running instance has to be restarted to follow the config.
    /// It covers what the user wrote and nothing that tickwarden adds, so an upgrade restarts nothing.
    pub fn spec(&self) -> Fingerprint {
        let Setting { config, service, .. } = self;
        let path = |location| config.resolve(location).to_string_lossy().into_owned();
        let mut parts = service.command.as_ref().map(|c| c.argv(Placeholders::default())).unwrap_or_default();
        parts.extend(service.env.iter().map(|(name, value)| format!("env {}={}", name.0, value.0)));
        parts.extend(service.env_file.iter().map(|file| format!("env_file {}", path(file))));
        parts.extend(service.cwd.iter().map(|cwd| format!("cwd {}", path(cwd))));
        parts.extend(service.user.iter().map(|user| format!("user {}", user.0)));
        parts
            .extend(service.heartbeat.iter().map(|heartbeat| format!("heartbeat {}", path(&heartbeat.file))));
        parts.extend(self.port.map(|port| format!("port {port}")));
        Fingerprint::of(parts)
    }
}
