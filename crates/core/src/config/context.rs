//! A service together with the port, release and mode that one instance of it runs with. Its probes and
//! hooks get the same folder, user and variables as that instance.

use std::path::{Path, PathBuf};

use super::Config;
use super::mode::Mode;
use super::service::{Policy, Service};
use super::update::Update;
use crate::config::values::Location;
use crate::model::action::ExitRecord;
use crate::model::command::{CommandLine, Input, Invocation, Placeholders};
use crate::model::component::Component;
use crate::model::copy::{Instance, Likeness};
use crate::model::handover::Trial;
use crate::model::mark::{Fingerprint, Mark};
use crate::model::name::Name;
use crate::model::release::{Role, SlotId};
use crate::model::socket::{SocketAddress, Sockets};
use crate::model::state::State;
use crate::model::stop::{StopCommand, StopRule};
use crate::model::surroundings::FileLimit;
use crate::model::time::Span;
use crate::model::wishes::Wishes;

/// Stands for a service's own command, unless a mode has this name.
pub const DEFAULT_MODE: &str = "default";

#[derive(Clone, Copy, Debug)]
pub struct ServiceContext<'a> {
    pub config: &'a Config,
    pub name: &'a Name,
    pub service: &'a Service,
    pub port: Option<u16>,
    pub slot: Option<SlotId>,
    pub role: Role,
    pub mode: Option<(&'a Name, &'a Mode)>,
    pub instance: Option<Mark>,
    /// Those of that instance, once it runs.
    pub sockets: Option<&'a Sockets>,
}

impl Config {
    /// The setting that the service's next instance would get.
    pub fn context(&self, state: Option<&State>, name: &Name) -> Option<ServiceContext<'_>> {
        self.services.get_key_value(name).map(|entry| self.context_of(state, entry))
    }

    fn context_of<'a>(
        &'a self,
        state: Option<&State>,
        (name, service): (&'a Name, &'a Service),
    ) -> ServiceContext<'a> {
        let port = service.port.map(|port| port.0);
        let plain = ServiceContext {
            config: self,
            name,
            service,
            port,
            slot: None,
            role: Role::Active,
            mode: None,
            instance: None,
            sockets: None,
        };
        state.map_or_else(
            || plain.in_mode(None),
            |state| {
                plain.as_chosen(&state.wishes, || Some(self.deployment_in(state, name)?.release_of(name)?.id))
            },
        )
    }

    pub fn contexts(&self, state: Option<&State>) -> Vec<ServiceContext<'_>> {
        self.services.iter().map(|entry| self.context_of(state, entry)).collect()
    }
}

/// As for the other keys of a stop, an edit counts at once unless it came with another command. `context` is `None` for a
/// service that has left the config.
pub fn stop_command_for(context: Option<ServiceContext<'_>>, instance: &Instance) -> Option<StopCommand> {
    match context
        .map(|it| it.of(instance))
        .filter(|it| it.spec() == instance.spec && instance.former_name.is_none())
    {
        Some(context) => context.stop_command().map(|it| StopCommand::AsInConfig(Box::new(it))),
        None => instance.has_stop_command.then_some(StopCommand::AsAtStart(instance.id)),
    }
}

impl<'a> ServiceContext<'a> {
    /// In the mode that the operator has chosen, and in the `active` release if it runs from one.
    pub fn as_chosen(self, wishes: &Wishes, active: impl FnOnce() -> Option<SlotId>) -> ServiceContext<'a> {
        let chosen = self.in_mode(
            wishes.modes.get(self.name, self.service.copy.as_ref().map_or(self.name, |copy| &copy.service)),
        );
        self.service.deployment.as_ref().and_then(|_| active()).map_or(chosen, |slot| chosen.in_slot(slot))
    }

    /// For a context that has no release and no chosen mode.
    pub fn likeness(&self) -> Likeness {
        if let Some(external) = &self.service.external {
            let found_by = Fingerprint::of([format!("{:?}", external.found_by)]);
            return Likeness { settings: found_by, command: found_by, source: None };
        }
        let argv = self.command().map(|command| command.argv(&Placeholders::default())).unwrap_or_default();
        Likeness {
            settings: self.spec(),
            source: self.service.update.as_ref().map(|update| Fingerprint::of([update.source(self.config)])),
            command: Fingerprint::of(argv.into_iter().chain([self.cwd().to_string_lossy().into_owned()])),
        }
    }

    /// The same for every release and port, and whatever the variables are.
    pub fn command_alone(&self) -> Fingerprint {
        Fingerprint::of(
            self.command().map(|command| command.argv(&Placeholders::default())).unwrap_or_default(),
        )
    }

    /// The setting that a running instance has.
    pub fn of(self, instance: &'a Instance) -> ServiceContext<'a> {
        let Instance { id, port, slot, ref sockets, .. } = *instance;
        ServiceContext { port, slot, instance: Some(id), sockets: sockets.as_ref(), ..self }
    }

    pub fn in_slot(self, id: SlotId) -> ServiceContext<'a> {
        let own_port = self.service.update.as_ref().and_then(|update| update.port(id.port_slot()));
        let id = if own_port.is_some() { id } else { id.folder() };
        ServiceContext { slot: Some(id), port: own_port.or(self.service.port.map(|port| port.0)), ..self }
    }

    /// With no such mode it runs its own command, or its first mode if it has none.
    pub fn in_mode(self, name: Option<&Name>) -> ServiceContext<'a> {
        let (modes, has_own) = (&self.service.modes, self.service.command.is_some());
        let usual = || modes.get_key_value(DEFAULT_MODE).or(modes.first().filter(|_| !has_own));
        ServiceContext { mode: name.and_then(|name| modes.get_key_value(name)).or_else(usual), ..self }
    }

    pub fn variables(&self) -> impl Iterator<Item = (String, String)> {
        let of_mode = self.mode.into_iter().flat_map(|(_, mode)| &mode.env);
        self.service.env.iter().chain(of_mode).map(|(name, value)| (name.0.clone(), value.0.clone()))
    }

    /// The mode and its `build`, if it has one.
    pub fn build(&self) -> Option<(&'a Name, &'a CommandLine)> {
        let (name, mode) = self.mode?;
        Some((name, mode.build.as_ref()?))
    }

    pub fn rebuild(&self) -> Option<&'a CommandLine> {
        self.service.git.as_ref()?.rebuild.as_ref()
    }

    /// `git.rebuild` is the build of a service that has no other, except in a mode for development.
    pub fn rebuild_as_build(&self) -> Option<&'a CommandLine> {
        self.rebuild().filter(|_| self.build().is_none() && self.escalates())
    }

    pub fn build_timeout(&self) -> Span {
        let of_mode = self.mode.filter(|(_, mode)| mode.build.is_some()).map(|(_, mode)| mode.build_timeout);
        of_mode.or_else(|| Some(self.service.git.as_ref()?.rebuild_timeout)).unwrap_or_default()
    }

    /// Whether its crashes lead to healing.
    pub fn escalates(&self) -> bool {
        self.mode.is_none_or(|(_, mode)| mode.escalate)
    }

    /// Changes when it has to be built again, whatever its code is.
    pub fn build_settings(&self) -> Fingerprint {
        self.spec_with(self.build().map(|(_, command)| command).or(self.rebuild_as_build()))
    }

    pub fn as_candidate(self) -> ServiceContext<'a> {
        ServiceContext { role: Role::Candidate, ..self }
    }

    /// A member of a deployment runs from a slot or not at all.
    pub fn lacks_release(&self) -> bool {
        self.service.deployment.is_some() && self.slot.is_none()
    }

    /// The status matters to `on-failure`, to a diagnosis, and to those who wait for a task's success.
    pub fn exit_record(&self) -> ExitRecord {
        let service = self.service;
        let is_awaited =
            || service.restart == Policy::Never && self.config.started_after(self.name).next().is_some();
        let matters = service.record_exit
            || service.restart == Policy::OnFailure
            || service.task
            || service.forking
            || !service.planned_exits.is_empty()
            || service.heal.is_some()
            || is_awaited();
        if matters { ExitRecord::Keep } else { ExitRecord::Skip }
    }

    /// An edit of how a service is stopped counts at once, unless it came with another command.
    pub fn stop_rule_for(&self, instance: &Instance) -> StopRule {
        if self.of(instance).spec() == instance.spec { self.service.stop_rule() } else { instance.stop }
    }

    pub fn stop_command(&self) -> Option<Invocation> {
        let command = self.service.stop_command.as_ref().filter(|_| self.service.external.is_none());
        command.map(|line| self.invocation(line))
    }

    /// The `update` table that it runs under, which may be another service's.
    pub fn update(&self) -> Option<&'a Update> {
        self.service.update.as_deref().or_else(|| self.config.update_of(self.service.release_of.as_ref()?))
    }

    pub fn slots_dir(&self) -> Option<PathBuf> {
        self.update().map(|update| update.slots_dir(self.config, self.name))
    }

    pub fn placeholders(&self) -> Placeholders {
        Placeholders {
            port: self.port.or_else(|| self.socket_address()?.port()),
            slot_dir: self.slot.and_then(|slot| Some(slot.dir(&self.slots_dir()?))),
        }
    }

    pub fn command(&self) -> Option<&'a CommandLine> {
        self.mode.and_then(|(_, mode)| mode.command.as_ref()).or(self.service.command.as_ref())
    }

    /// The service's own command.
    pub fn main(&self) -> Invocation {
        self.command().map(|command| self.invocation(&self.as_main(command))).unwrap_or_default()
    }

    /// With a slot, a relative `cwd` is inside it.
    pub fn cwd(&self) -> PathBuf {
        let places = &self.config.places;
        let base = self.placeholders().slot_dir.unwrap_or_else(|| places.dir().to_owned());
        self.service.cwd.as_ref().map_or(base.clone(), |cwd| cwd.resolve(&base, &places.home))
    }

    /// `command` with the service's folder, user and variables.
    pub fn invocation(&self, command: &CommandLine) -> Invocation {
        self.with_settings(command.argv(&self.placeholders()))
    }

    /// The same for words that are taken as they are.
    pub fn with_settings(&self, argv: Vec<String>) -> Invocation {
        let ServiceContext { config, service, .. } = self;
        let mut invocation = Invocation {
            argv: config.with_home(argv),
            cwd: self.cwd(),
            env_files: service.env_file.iter().map(|file| config.resolve(file)).collect(),
            env: self.variables().collect(),
            expanded: service.env_expand.then(|| self.variables().map(|(name, _)| name).collect()),
            user: service.user.as_ref().map(|user| user.0.clone()),
            ..config.as_pinned()
        };
        invocation.umask = service.umask.or(invocation.umask);
        invocation.open_files = service
            .open_files
            .map(FileLimit::Exactly)
            .or(invocation.open_files.filter(|_| !service.systemd.has("LimitNOFILE")));
        // Python holds back what it prints to a file, and loses it at a stop.
        invocation.base_env.insert("PYTHONUNBUFFERED".into(), "1".into());
        if let Some(copy) = &service.copy {
            invocation = invocation.with("TICKWARDEN_INDEX", copy.index);
        }
        match (self.port, self.socket_address()) {
            (Some(port), _) => invocation = invocation.with("PORT", port),
            (None, Some(SocketAddress::Tcp(address))) => invocation = invocation.with("PORT", address.port()),
            (None, Some(path @ SocketAddress::Unix(_))) => {
                // A program that needs a number there can be given any.
                invocation.base_env.insert("PORT".into(), path.to_string());
                invocation = invocation.with("TICKWARDEN_SOCKET", path);
            }
            (None, None) => {}
        }
        if let Some(instance) = self.instance {
            invocation = invocation.with("TICKWARDEN_INSTANCE", instance);
        }
        if let Some((mode, _)) = self.mode {
            invocation = invocation.with("TICKWARDEN_MODE", mode);
        }
        if let Some(heartbeat) = &service.heartbeat {
            invocation = invocation
                .with("TICKWARDEN_HEARTBEAT", config.resolve(&heartbeat.file).display())
                .with("TICKWARDEN_HEARTBEAT_FIELD", &heartbeat.field);
        }
        if let Some((id, slots)) = self.slot.zip(self.slots_dir()) {
            invocation = invocation
                .with("TICKWARDEN_SLOT", id.slot)
                .with("TICKWARDEN_SLOT_DIR", id.dir(&slots).display())
                .with("TICKWARDEN_SHARED_DIR", slots.join("shared").display())
                .with("TICKWARDEN_ROLE", self.role);
            if self.update().is_some_and(|update| update.components.is_some()) {
                invocation =
                    invocation.with("TICKWARDEN_COMPONENTS", Component::active_set(&slots).display());
            }
        }
        config.locatable(invocation).with("TICKWARDEN_SERVICE", self.name)
    }

    /// A hook that belongs to the release, and runs at the top of its slot.
    pub fn in_release(&self, command: &CommandLine) -> Invocation {
        Invocation {
            cwd: self.placeholders().slot_dir.unwrap_or_else(|| self.cwd()),
            ..self.invocation(command)
        }
    }

    /// A hook that belongs to the machine. It runs in the config's folder, as the caller, and gets the public address.
    pub fn on_host(&self, command: &CommandLine) -> Invocation {
        let invocation = ServiceContext { sockets: None, ..*self }.invocation(command);
        Invocation { cwd: self.config.places.dir().to_owned(), user: None, ..invocation }
    }

    /// For how long the first instance with an edit must be healthy.
    pub fn edit_trial_length(&self) -> Span {
        self.update().map_or(Span::secs(5), |it| it.validate_for)
    }

    /// The hooks that an instance must pass in a trial.
    pub fn trial_checks(&self, trial: Trial) -> Vec<Invocation> {
        let Some(update) = &self.service.update else { return Vec::new() };
        let validate = update.validate.iter().filter(|_| trial == Trial::Full);
        update.smoke.iter().chain(validate).map(|line| self.in_release(line)).collect()
    }

    /// Changes exactly when a running instance has to be restarted to follow the config.
    /// It covers what the user wrote and nothing that tickwarden adds, so an upgrade restarts nothing.
    pub fn spec(&self) -> Fingerprint {
        self.spec_in(self.config.places.dir())
    }

    /// Changes when `spec` does, and when one of `commands` does.
    pub fn spec_with<'c>(&self, commands: impl IntoIterator<Item = &'c CommandLine>) -> Fingerprint {
        let words = commands.into_iter().flat_map(|command| command.argv(&Placeholders::default()));
        Fingerprint::of(words.chain([self.spec().0.to_string()]))
    }

    /// Changes with every edit that can make it fail, or end its failures. A new release does not change it.
    pub fn settings_and_checks(&self) -> Fingerprint {
        let (service, update) = (self.service, self.service.update.as_deref());
        let hooks = update.into_iter().flat_map(|it| it.smoke.iter().chain(&it.validate));
        let spec = ServiceContext { slot: None, port: None, ..*self }
            .spec_with(service.preflight.iter().chain(hooks));
        let limit = service.memory.as_ref().and_then(|it| it.max);
        let checks = (service.ports(), &service.health, &service.heartbeat, service.startup_grace, limit);
        let limits = service
            .cpu
            .and_then(|it| it.max)
            .map(|it| it.to_string())
            .into_iter()
            .chain(service.timeout.map(|it| it.to_string()));
        Fingerprint::of([spec.0.to_string(), format!("{checks:?}")].into_iter().chain(limits))
    }

    /// What `spec` was while the config was in `folder`. A heartbeat file counts where it is now, since an
    /// instance that goes on writing the old one must be restarted.
    pub fn spec_in(&self, folder: &Path) -> Fingerprint {
        let ServiceContext { config, service, .. } = self;
        if service.external.is_some() {
            return Fingerprint::of(["external"]);
        }
        let path = |location: &Location| {
            location.resolve(folder, &config.places.home).to_string_lossy().into_owned()
        };
        let mut parts =
            self.command().map(|command| command.argv(&Placeholders::default())).unwrap_or_default();
        parts.extend(self.variables().map(|(name, value)| format!("env {name}={value}")));
        parts.extend(service.env_file.iter().map(|file| format!("env_file {}", path(file))));
        parts.extend(service.cwd.iter().map(|cwd| format!("cwd {}", path(cwd))));
        parts.extend(service.user.iter().map(|user| format!("user {}", user.0)));
        parts.extend(
            service
                .heartbeat
                .iter()
                .map(|heartbeat| format!("heartbeat {}", config.resolve(&heartbeat.file).display())),
        );
        // A key that is not set adds nothing, so that a config from before the key keeps its fingerprint.
        parts.extend(service.umask.map(|umask| format!("umask {umask}")));
        parts.extend(service.open_files.map(|count| format!("open_files {}", count.0)));
        parts.extend(service.env_expand.then(|| "env_expand".into()));
        parts.extend(service.is_job().then(|| "schedule".into()));
        parts.extend(service.log_file.iter().map(|file| format!("log_file {}", path(file))));
        parts.extend(service.systemd.0.iter().map(|it| format!("systemd {}={}", it.name, it.written)));
        parts.extend(service.forking.then(|| "forking".into()));
        parts.extend((service.stdin == Input::Open).then(|| "stdin open".into()));
        parts.extend(self.port.map(|port| format!("port {port}")));
        parts.extend(service.listen.iter().map(|address| format!("listen {address}")));
        parts.extend(service.listen_mode.map(|mode| format!("listen_mode {}", mode.0)));
        parts.extend(service.release_of.iter().map(|owner| format!("release_of {owner}")));
        parts.extend(self.slot.filter(|_| !service.is_scheduled()).map(|slot| format!("slot {slot}")));
        Fingerprint::of(parts)
    }
}
