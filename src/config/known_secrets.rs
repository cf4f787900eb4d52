//! Finds every secret that a config leads to.

use super::alert::Transport;
use super::probe::Target;
use super::secret::Secret;
use super::{Config, env_file, file};
use crate::model::redact::{sounds_secret, url_credential};

/// A value this long in an env file is taken for a secret whatever its name, if it has no spaces,
/// mixes letters and digits, and is no path or URL.
const TOKEN_LENGTH: usize = 16;

pub fn collect(config: &Config) -> Vec<String> {
    let mut secrets = Vec::new();
    let is_secret = |name: &str, value: &str| {
        sounds_secret(name, value) || config.secrets.iter().any(|listed| listed == name)
    };
    for service in config.services.values() {
        let files = service.env_file.iter().chain(service.heal.iter().flat_map(|heal| heal.env_file.iter()));
        for (name, value) in service.env.iter().chain(service.modes.values().flat_map(|mode| &mode.env)) {
            secrets.extend(if is_secret(&name.0, &value.0) {
                Some(value.0.clone())
            } else {
                url_credential(&value.0)
            });
        }
        for (name, value) in files.flat_map(|file| env_file::salvage(&config.resolve(file))) {
            secrets.extend(if is_secret(&name, &value) || looks_like_token(&value) {
                Some(value)
            } else {
                url_credential(&value)
            });
        }
        secrets.extend(service.update.iter().filter_map(|update| url_credential(&update.source(config))));
        if let Some(Target::Http(http)) = service.health.as_ref().map(|probe| &probe.target) {
            secrets.extend(url_credential(&http.url.expose().replace("{port}", "1")));
        }
    }
    secrets.extend(
        config
            .secrets_in_use()
            .into_iter()
            .filter_map(|secret| secret.read(config).ok())
            .flat_map(with_url_parts),
    );
    for channel in config.channels.values() {
        if let Transport::Ntfy { topic: Some(topic), .. } = &channel.transport {
            secrets.extend(Some(topic.clone()).filter(|topic| looks_like_token(topic)));
        }
    }
    secrets.extend(config.publish.iter().filter_map(|publish| publish.token()?.read(config).ok()));
    secrets.extend(
        config
            .ping_url
            .iter()
            .chain(config.publish.iter().map(|publish| &publish.url))
            .flat_map(|url| with_url_parts(url.expose().to_owned())),
    );
    secrets.extend(config.secrets.iter().filter_map(|name| std::env::var(name).ok()));
    let own = config.services.values().filter_map(|service| service.doctor.as_deref());
    let files = own.chain([&config.doctor]).flat_map(|doctor| doctor.secret_files.iter());
    let files = files.map(|path| config.resolve(path)).chain([config.token_file()]);
    secrets.extend(files.filter_map(|path| file::read_text(&path, Secret::MAX_SIZE).ok()));
    // A switch such as `AUTH=true` has a secret's name, and hiding its value would garble every log.
    secrets.retain(|value| !["true", "false", "none", "null"].contains(&value.to_lowercase().as_str()));
    secrets
}

fn looks_like_token(value: &str) -> bool {
    value.len() >= TOKEN_LENGTH
        && value.contains(|c: char| c.is_ascii_digit())
        && value.contains(|c: char| c.is_ascii_alphabetic())
        && !value.contains(char::is_whitespace)
        && !value.contains("://")
        && !value.starts_with(['/', '.', '~'])
}

/// A webhook's URL is its credential, and a server's reply may quote only the part that matters.
fn with_url_parts(value: String) -> Vec<String> {
    let Ok(url) = url::Url::parse(&value) else { return vec![value] };
    let query = url.query_pairs().map(|(_, value)| value.into_owned());
    let parts = url.path().split('/').map(str::to_owned).chain(query).filter(|part| part.len() >= 10);
    parts.chain(url_credential(&value)).chain([value]).collect()
}
