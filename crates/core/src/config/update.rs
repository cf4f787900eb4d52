//! `[service.NAME.update]`.

use std::path::PathBuf;

use serde::Deserialize;

use super::Config;
use super::component::Components;
use super::probe::Probe;
use super::root::Root;
use super::service::{CommandKey, Service};
use super::values::{Bounded, Inside, List, Location, Pattern, Port};
use crate::model::command::{CommandLine, Word};
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::release::{Checksum, Revision, Slot};
use crate::model::size::Size;
use crate::model::time::Span;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Update {
    source: Option<Word>,
    pub rev: Option<Revision>,
    pub sha256: Option<Checksum>,
    pub strip_top: bool,
    pub max_size: Size,
    dir: Option<Location>,
    pub shared: List<Inside>,
    pub snapshot: List<Inside>,
    pub keep: Bounded<1, 100>,
    pub fetch_timeout: Span,
    pub poll: Option<Span>,
    pub on_new: Option<OnNew>,
    pub verify: Option<CommandLine>,
    pub prepare: Option<CommandLine>,
    pub prepare_timeout: Span,
    pub countdown: Span,
    pub guard: Option<Box<Probe>>,
    pub max_defer: Span,
    pub min_interval: Span,
    ports: Option<[Port; 2]>,
    pub reserve: Size,
    pub promote: Option<CommandLine>,
    pub on_switch: Option<CommandLine>,
    pub drain: Option<CommandLine>,
    pub drain_for: Span,
    pub hook_timeout: Span,
    pub migrate: Option<CommandLine>,
    pub migrate_live: bool,
    pub migrate_timeout: Span,
    pub smoke: Option<CommandLine>,
    pub error_pattern: Option<Pattern>,
    pub validate: Option<CommandLine>,
    pub validate_for: Span,
    pub validate_timeout: Span,
    pub rollback_within: Option<Span>,
    pub components: Option<Components>,
    pub root: Option<Root>,
}

/// What `poll` does about a new revision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnNew {
    Alert,
    Update,
}

impl Default for Update {
    fn default() -> Update {
        Update {
            source: None,
            rev: None,
            sha256: None,
            strip_top: false,
            max_size: Size::mib(4096),
            dir: None,
            shared: List::default(),
            snapshot: List::default(),
            keep: Bounded(3),
            fetch_timeout: Span::mins(5),
            poll: None,
            on_new: None,
            verify: None,
            prepare: None,
            prepare_timeout: Span::mins(15),
            countdown: Span::ZERO,
            guard: None,
            max_defer: Span::hours(24),
            min_interval: Span::mins(5),
            ports: None,
            reserve: Size::mib(256),
            promote: None,
            on_switch: None,
            drain: None,
            drain_for: Span::secs(1),
            hook_timeout: Span::mins(1),
            migrate: None,
            migrate_live: false,
            smoke: None,
            error_pattern: None,
            migrate_timeout: Span::mins(10),
            validate: None,
            validate_for: Span::secs(30),
            validate_timeout: Span::mins(3),
            rollback_within: None,
            components: None,
            root: None,
        }
    }
}

impl Update {
    pub fn port(&self, slot: Slot) -> Option<u16> {
        self.ports.map(|[a, b]| if slot == Slot::A { a.0 } else { b.0 })
    }

    pub fn ports(&self) -> impl Iterator<Item = u16> {
        self.ports.into_iter().flatten().map(|port| port.0)
    }

    pub fn shared_paths(&self) -> Vec<PathBuf> {
        self.shared.iter().map(|path| path.0.clone()).collect()
    }

    pub fn snapshot_paths(&self) -> Vec<PathBuf> {
        self.snapshot.iter().map(|path| path.0.components().collect()).collect()
    }

    /// Whether nothing may run during its `migrate`.
    pub fn migrates_cold(&self) -> bool {
        self.migrate.is_some() && !self.migrate_live
    }

    pub fn has_own_dir(&self) -> bool {
        self.dir.is_some()
    }

    /// `member` is any service or copy that runs from its releases.
    pub fn slots_dir(&self, config: &Config, member: &Name) -> PathBuf {
        let default = || config.places.default_slots_dir(config.deployment_of(member).unwrap_or(member));
        self.dir.as_ref().map_or_else(default, |dir| config.resolve(dir))
    }

    /// A URL as it stands, or an absolute path. As for git, a colon before any slash means a host.
    pub fn source(&self, config: &Config) -> String {
        let Some(word) = self.source.clone() else { return String::new() };
        let is_remote = word.0.split('/').next().is_some_and(|start| start.contains(':'));
        match Location::try_from(word.clone()) {
            Ok(path) if !is_remote => config.resolve(&path).to_string_lossy().into_owned(),
            _ => word.0,
        }
    }

    pub fn commands(&self) -> [(CommandKey, Option<&CommandLine>); 9] {
        [
            (CommandKey::Verify, self.verify.as_ref()),
            (CommandKey::RootRestart, self.root.as_ref().and_then(|root| root.restart.as_ref())),
            (CommandKey::Prepare, self.prepare.as_ref()),
            (CommandKey::Promote, self.promote.as_ref()),
            (CommandKey::OnSwitch, self.on_switch.as_ref()),
            (CommandKey::Drain, self.drain.as_ref()),
            (CommandKey::Migrate, self.migrate.as_ref()),
            (CommandKey::Smoke, self.smoke.as_ref()),
            (CommandKey::Validate, self.validate.as_ref()),
        ]
    }

    pub(super) fn check(&self, config: &Config, name: &Name, service: &Service) -> Result<(), Problem> {
        let key = |key| ["service", name.as_str(), "update", key];
        if self.source.as_ref().is_none_or(|source| source.0.trim().is_empty()) {
            return Err(config.wrong(&key("source")[..3], "missing key `source`"));
        }
        if self.ports.is_some_and(|[a, b]| a == b) {
            return Err(config.wrong(&key("ports"), "the two slots need different ports"));
        }
        if service.user.is_some() && self.dir.is_none() {
            return Err(config.wrong(
                &key("dir")[..3],
                "with `user`, set `dir`: that user cannot enter the state directory",
            ));
        }
        if self.root.as_ref().is_some_and(|root| root.paths.is_empty()) {
            return Err(config.wrong(&key("root"), "missing key `paths`"));
        }
        if self.guard.is_some() && service.guard.is_some() {
            return Err(config.wrong(&key("guard"), "the service has a `guard` already"));
        }
        if self.migrate_live && self.migrate.is_none() {
            return Err(config.wrong(&key("migrate_live"), "it needs `migrate`"));
        }
        let paths = self.snapshot_paths();
        for (index, path) in paths.iter().enumerate() {
            let cause = match paths[..index].iter().find(|it| it.starts_with(path) || path.starts_with(it)) {
                Some(other) => format!("it overlaps {}; name only the outer one", other.display()),
                None if self.shared.iter().any(|it| path.starts_with(&it.0)) => continue,
                None => "it is not in `shared`, or inside a path that is".into(),
            };
            return Err(config.wrong(&key("snapshot"), format!("{}: {cause}", path.display())));
        }
        if self.on_new.is_some() && self.poll.is_none() {
            return Err(config.wrong(&key("on_new"), "it needs `poll`, such as poll = \"5m\""));
        }
        if let Some(poll) = self.poll {
            config.at_least(&key("poll"), poll, Span::millis(1))?;
        }
        let timeouts = [
            ("fetch_timeout", self.fetch_timeout),
            ("prepare_timeout", self.prepare_timeout),
            ("hook_timeout", self.hook_timeout),
            ("migrate_timeout", self.migrate_timeout),
            ("validate_timeout", self.validate_timeout),
        ];
        for (name, timeout) in timeouts {
            config.at_least(&key(name), timeout, Span::millis(1))?;
        }
        Ok(())
    }
}
