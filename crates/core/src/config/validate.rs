//! The rules that span more than one value.

use std::collections::BTreeMap;

use super::Config;
use super::external::FoundBy;
use super::probe::Probe;
use super::service::Service;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::time::Span;

type Validation = Result<(), Problem>;

impl Config {
    pub(super) fn wrong(&self, path: &[&str], cause: impl std::fmt::Display) -> Problem {
        Problem::usage(format!("{}: {}: {cause}", self.place_of(path), self.as_written(path).join(".")))
    }

    pub(super) fn at_least<T: PartialOrd + std::fmt::Display>(
        &self,
        path: &[&str],
        value: T,
        least: T,
    ) -> Validation {
        if value < least { Err(self.wrong(path, format!("must be at least {least}"))) } else { Ok(()) }
    }
}

pub fn check(config: &Config) -> Validation {
    config.at_least(&["interval"], config.interval, Span::millis(1))?;
    config.at_least(&["tick_timeout"], config.tick_timeout, Span::millis(100))?;
    config.at_least(&["journal_max"], config.journal_max, Size::kib(4))?;
    config.at_least(&["remind"], config.remind, Span::millis(1))?;
    config.at_least(&["max_remind"], config.max_remind, Span::millis(1))?;
    config.at_least(&["api", "timeout"], config.api.timeout, Span::millis(100))?;
    if config.doctor.required {
        return Err(config.wrong(&["doctor", "required"], "this key belongs in a [service.NAME.doctor]"));
    }
    if let Some(key) =
        config.defaults.keys().find(|key| super::defaults::NEVER_SHARED.contains(&key.as_str()))
    {
        return Err(config.wrong(&["defaults", key], "services cannot share this key; set it in each"));
    }
    if let Some(name) = config.copies.keys().find(|name| config.is_subject(name)) {
        return Err(config.wrong(
            &["service", name.as_str()],
            "this name is taken; services, groups and checks each need their own",
        ));
    }
    // One name means one thing in an alert, a silence and the journal.
    let groups = config.groups.keys().map(|name| ("group", name, config.services.contains_key(name)));
    let checks = config
        .checks
        .keys()
        .map(|name| ("check", name, config.services.contains_key(name) || config.groups.contains_key(name)));
    let services = config.services.keys().map(|name| ("service", name, false));
    if let Some((table, name, _)) =
        services.chain(groups).chain(checks).find(|(_, name, taken)| *taken || name.as_str() == "tickwarden")
    {
        return Err(config.wrong(
            &[table, name.as_str()],
            "this name is taken; services, groups and checks each need their own",
        ));
    }
    for (name, check) in &config.checks {
        if let Some(unknown) = check.services().find_map(|service| config.service(service).err()) {
            return Err(Problem {
                message: config.wrong(&["check", name.as_str()], &unknown).message,
                ..unknown
            });
        }
        if let Some(Err(cause)) = check.subject_of_fix(config, name) {
            return Err(config.wrong(&["check", name.as_str(), "action"], cause));
        }
    }
    let (mut ports, mut slots) = (BTreeMap::new(), BTreeMap::new());
    for (name, service) in &config.services {
        check_service(config, name, service)?;
        if let Some(other) = service
            .update
            .as_ref()
            .and_then(|it| slots.insert(it.slots_dir(config, name), config.service_of(name)))
            && other != config.service_of(name)
        {
            return Err(config.wrong(
                &["service", name.as_str(), "update", "dir"],
                format!("{other} has its slots there too"),
            ));
        }
        for port in service.ports() {
            if let Some(other) = ports.insert(port, name) {
                return Err(
                    config.wrong(&["service", name.as_str(), "port"], format!("{other} has port {port} too"))
                );
            }
        }
    }
    check_log_files(config)?;
    for (name, service) in &config.services {
        if let Some((port, other)) = service.listen.as_ref().and_then(|it| ports.get_key_value(&it.port()?)) {
            return Err(
                config.wrong(&["service", name.as_str(), "listen"], format!("{other} has port {port} too"))
            );
        }
    }
    Ok(())
}

/// A log is cut to its cap, so it must be nothing else.
fn check_log_files(config: &Config) -> Validation {
    let mut logs = BTreeMap::new();
    for (name, service) in &config.services {
        let Some(path) = service.log_file.as_ref().map(|it| config.resolve(it)) else { continue };
        let is_read = |it: &Service| it.env_file.iter().any(|it| config.resolve(it) == path);
        let cause = match logs.insert(path.clone(), name) {
            _ if path.as_os_str() == "/dev/null" => continue,
            _ if path.starts_with("/proc") || (path.starts_with("/dev") && !path.starts_with("/dev/shm")) => {
                "name a file, or /dev/null; a tick has no output of its own that a service could share".into()
            }
            Some(other) => format!("{other} has its log there too"),
            _ if path == config.places.config || config.services.values().any(is_read) => {
                "that is the config, or an env file".into()
            }
            _ if path.starts_with(config.places.state_dir.join("logs")) => {
                "that folder is tickwarden's own".into()
            }
            _ => continue,
        };
        return Err(config.wrong(&["service", name.as_str(), "log_file"], cause));
    }
    Ok(())
}

fn check_service(config: &Config, name: &Name, service: &Service) -> Validation {
    let key = |key| ["service", name.as_str(), key];

    match &service.external {
        None if service.command.is_none()
            && (service.modes.is_empty() || service.modes.values().any(|mode| mode.command.is_none())) =>
        {
            return Err(config.wrong(&["service", name.as_str()], "missing key `command`"));
        }
        Some(_) if service.command.is_some() || service.deployment.is_some() => {
            return Err(config.wrong(
                &key("external"),
                "something else starts it, so it takes none of `command`, `update` and `release_of`",
            ));
        }
        Some(external) if matches!(external.found_by, FoundBy::Heartbeat) && service.heartbeat.is_none() => {
            return Err(config.wrong(
                &key("external"),
                "to be found it needs `pidfile`, `unit`, `user_unit`, `launchd` or a heartbeat",
            ));
        }
        _ => {}
    }
    super::tasks::check(config, name, service)?;
    let of_own_start = [
        ("stop_command", service.stop_command.is_some()),
        ("log_file", service.log_file.is_some()),
        ("systemd", !service.systemd.0.is_empty()),
    ];
    if let Some((unusable, _)) = of_own_start
        .into_iter()
        .find(|(it, is_set)| *is_set && service.external.is_some() && config.lines().has(&key(it)))
    {
        return Err(
            config.wrong(&key(unusable), "something else starts and stops it; see its `external` table")
        );
    }
    service.systemd.check(service).map_err(|cause| config.wrong(&key("systemd"), cause))?;
    if service.reload_signal.is_some() && service.reload_command.is_some() {
        return Err(
            config.wrong(&key("reload_signal"), "set only one of `reload_signal` and `reload_command`")
        );
    }
    config.at_least(&key("log_max"), service.log_max, Size::kib(1))?;
    config.at_least(&key("preflight_timeout"), service.preflight_timeout, Span::millis(1))?;
    if let Some(heartbeat) = &service.heartbeat {
        config.at_least(
            &["service", name.as_str(), "heartbeat", "max_age"],
            heartbeat.max_age,
            Span::millis(1),
        )?;
    }
    let values = [
        (
            "{port}",
            "port",
            !service.ports().is_empty() || service.listen.as_ref().is_some_and(|it| it.port().is_some()),
        ),
        ("{slot_dir}", "update", service.deployment.is_some()),
    ];
    let commands = service.commands();
    // Such a probe needs no port, even if the socket has none.
    let goes_to_socket = |probe: &Probe| {
        !probe.uses("{slot_dir}") && service.listen.as_ref().is_some_and(|it| probe.is_aimed_at(it))
    };
    for (placeholder, source, _) in values.into_iter().filter(|(.., is_set)| !is_set) {
        let probes = [("health", service.health.as_deref()), ("guard", service.guard())];
        let in_probe = probes
            .into_iter()
            .find(|(_, probe)| probe.is_some_and(|probe| probe.uses(placeholder) && !goes_to_socket(probe)))
            .map(|(key, _)| key);
        let in_command = || commands.iter().find(|(_, command)| command.uses(placeholder));
        if let Some(user) = in_probe.or_else(|| in_command().map(|(key, _)| key.into())) {
            return Err(
                config.wrong(&key(user), format!("it uses {placeholder}, but the service has no `{source}`"))
            );
        }
    }
    if let Some(memory) = &service.memory {
        memory.check(config, name, service)?;
    }
    super::heal::check(config, name, service)?;
    if let Some((owner, update)) = service.release_of.as_ref().zip(config.update_of(name))
        && service.user.is_some()
        && !update.has_own_dir()
    {
        let cause =
            format!("set `dir` in [service.{owner}.update]: that user cannot enter the state directory");
        return Err(config.wrong(&key("user"), cause));
    }
    if let Some(update) = &service.update {
        update.check(config, name, service)?;
    }
    Ok(())
}
