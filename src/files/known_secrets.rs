//! Finds every secret that a config leads to.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::{ReadSecret, env_file, file, variables};
use crate::config::alert::Transport;
use crate::config::probe::{Probe, ProbeTarget};
use crate::config::secret::Secret;
use crate::config::service::Service;
use crate::config::{Config, KnownSecrets};
use crate::model::command::CommandLine;
use crate::model::credentials::{self, looks_like_token};
use crate::model::name::Name;
use crate::model::redact::Redactor;

pub trait Secrets {
    /// Knows every secret that the config leads to.
    fn redactor(&self) -> &Redactor;
    /// What a service has printed, without its secrets. While one of its env files cannot be read they are
    /// not known, and nothing is shown.
    fn clean_log(&self, service: &Name, log: &str) -> String;
    fn unreadable_env_file(&self, service: &Name) -> Option<PathBuf>;
}

impl Secrets for Config {
    fn redactor(&self) -> &Redactor {
        let find = || {
            let files = self.services.values().flat_map(|it| it.env_file.iter()).map(|it| self.resolve(it));
            let unread_env_files = files.filter(|path| file::open(path).is_err()).collect();
            KnownSecrets { redactor: Redactor::new(collect(self)), unread_env_files }
        };
        &self.known_secrets.get_or_init(find).redactor
    }

    fn clean_log(&self, service: &Name, log: &str) -> String {
        match self.unreadable_env_file(service).filter(|_| !log.is_empty()) {
            Some(path) => format!(
                "(withheld: {} cannot be read, so the secrets in these lines are not known)",
                path.display()
            ),
            None => self.redactor().clean(log),
        }
    }

    fn unreadable_env_file(&self, service: &Name) -> Option<PathBuf> {
        let was_unread =
            |path: &PathBuf| self.known_secrets.get().is_some_and(|it| it.unread_env_files.contains(path));
        let files = self.services.get(service).into_iter().flat_map(|it| it.env_file.iter());
        files.map(|it| self.resolve(it)).find(|path| was_unread(path) || file::open(path).is_err())
    }
}

fn collect(config: &Config) -> Vec<String> {
    let mut secrets: Vec<_> =
        config.services.iter().flat_map(|(name, service)| of_service(config, name, service)).collect();
    let tokens = config.publish.iter().filter_map(|publish| publish.token()?.read(config).ok());
    let urls = config.ping_url.iter().chain(config.publish.iter().map(|publish| &publish.url));
    let in_use = config.secrets_in_use().into_iter().filter_map(|secret| secret.read_phrase(config).ok());
    for value in in_use.chain(tokens).chain(urls.map(|url| url.expose().to_owned())) {
        secrets.extend(credentials::in_hook_url(&value));
        secrets.extend(credentials::in_value(&value));
        secrets.push(value);
    }
    // An error names the file or variable that it cannot read, and a token may stand there by mistake.
    for secret in config.secrets_in_use().into_iter().filter(|secret| secret.read(config).is_err()) {
        let name = match secret {
            Secret::File(file) => {
                config.resolve(file).file_name().map(|name| name.to_string_lossy().into_owned())
            }
            Secret::Env(variable) => Some(variable.0.clone()),
            Secret::Inline(_) => None,
        };
        let is_mixed = |name: &str| name.contains(char::is_uppercase) && name.contains(char::is_lowercase);
        secrets.extend(name.filter(|name| looks_like_token(name) && is_mixed(name)));
    }
    for channel in config.channels.values() {
        match &channel.transport {
            Transport::Ntfy { topic: Some(topic), .. } if looks_like_token(topic) => {
                secrets.push(topic.clone())
            }
            Transport::Command(line) => secrets.extend(in_command(line)),
            _ => {}
        }
    }
    let of_checks = config.checks.values().flat_map(|check| check.commands());
    secrets.extend(of_checks.flat_map(|(_, line)| in_command(line)));
    secrets.extend(config.secrets.iter().filter_map(|name| std::env::var(name).ok()));
    let own = config.services.values().filter_map(|service| service.doctor.as_deref());
    for doctor in own.chain([&config.doctor]) {
        secrets.extend(doctor.probes.values().flat_map(|own| in_probe(&own.probe)));
        let files = doctor.secret_files.iter().map(|path| config.resolve(path));
        secrets.extend(files.filter_map(|path| file::read_text(&path, Secret::MAX_SIZE).ok()));
    }
    secrets.extend(file::read_text(&config.token_file(), Secret::MAX_SIZE));
    let pinned = config.pinned.iter().flat_map(|pinned| pinned.variables.values());
    secrets.extend(pinned.flat_map(|value| {
        credentials::in_value(&if value.contains("://") { value.clone() } else { format!("http://{value}") })
    }));
    secrets
}

/// The service's variables as `env_expand` makes them, as far as this process can tell.
fn expanded(config: &Config, name: &Name) -> Option<BTreeMap<String, String>> {
    let main = config.context(None, name).filter(|it| it.service.env_expand)?.main();
    let inherited = |name: &str| main.base_env.get(name).cloned().or_else(|| std::env::var(name).ok());
    variables::configured(&main, &inherited).ok()
}

fn of_service(config: &Config, name: &Name, service: &Service) -> Vec<String> {
    let mut secrets = Vec::new();
    let is_listed = |name: &str| config.secrets.iter().any(|listed| listed == name);
    for (name, value) in service.env.iter().chain(service.modes.values().flat_map(|mode| &mode.env)) {
        secrets.extend(credentials::in_variable(&name.0, &value.0));
        secrets.extend(is_listed(&name.0).then(|| value.0.clone()));
    }
    let files = service.env_file.iter().chain(service.heal.iter().flat_map(|heal| heal.env_file.iter()));
    let values = files.flat_map(|file| env_file::salvage(&config.resolve(file)));
    for (name, value) in values.chain(expanded(config, name).into_iter().flatten()) {
        secrets.extend(credentials::in_variable(&name, &value));
        // An env file is where people keep secrets, under any name.
        secrets.extend(
            (is_listed(&name) || (looks_like_token(&value) && !credentials::names_a_setting(&name)))
                .then_some(value),
        );
    }
    secrets.extend(service.update.iter().flat_map(|update| credentials::in_value(&update.source(config))));
    secrets.extend(service.health.as_deref().into_iter().chain(service.guard()).flat_map(in_probe));
    secrets.extend(service.commands().into_iter().flat_map(|(_, line)| in_command(line)));
    secrets
}

fn in_probe(probe: &Probe) -> Vec<String> {
    match &probe.target {
        ProbeTarget::Http(http) => {
            let of_headers = http.headers.iter().flat_map(|it| credentials::in_header(&it.name, &it.value));
            of_headers.chain(credentials::in_value(http.url.expose())).collect()
        }
        ProbeTarget::Command(line) => in_command(line),
        ProbeTarget::Tcp(_) => Vec::new(),
    }
}

/// A word may be a command line itself, as after `sh -c`, `su -c` or `ssh HOST`.
fn in_command(line: &CommandLine) -> Vec<String> {
    const DEEPEST: usize = 4;
    let (mut secrets, mut lines) = (Vec::new(), vec![line.clone()]);
    for _ in 0..DEEPEST {
        let commands =
            Vec::from_iter(lines.iter().flat_map(|it| it.commands().into_iter().chain(across_lines(it))));
        secrets.extend(commands.iter().flat_map(|words| credentials::in_arguments(words)));
        let scripts = commands.into_iter().flatten().filter(|word| word.contains(' '));
        lines = scripts.map(CommandLine::Shell).collect();
    }
    secrets
}

/// All the words of a script that has a line break inside quotes.
fn across_lines(line: &CommandLine) -> Option<Vec<String>> {
    let CommandLine::Shell(script) = line else { return None };
    shlex::split(script).filter(|words| words.iter().any(|word| word.contains('\n')))
}
