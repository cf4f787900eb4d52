//! Reads the secrets that a config names.

use super::file;
use crate::config::Config;
use crate::config::alert::Channel;
use crate::config::secret::Secret;
use crate::config::values::Variable;
use crate::model::mark::Fingerprint;

pub trait ReadSecret {
    /// A token or a URL.
    fn read(&self, config: &Config) -> Result<String, String>;
    /// A password, which may have spaces.
    fn read_phrase(&self, config: &Config) -> Result<String, String>;
}

impl ReadSecret for Secret {
    fn read(&self, config: &Config) -> Result<String, String> {
        read_without(self, config, char::is_whitespace, "one word")
    }

    fn read_phrase(&self, config: &Config) -> Result<String, String> {
        read_without(self, config, char::is_control, "one line")
    }
}

fn read_without(
    secret: &Secret,
    config: &Config,
    is_wrong: fn(char) -> bool,
    expected: &str,
) -> Result<String, String> {
    let (value, source) = match secret {
        Secret::Inline(value) => (value.clone(), "the config".to_owned()),
        Secret::File(location) => {
            let path = config.resolve(location);
            (file::read_text(&path, Secret::MAX_SIZE)?, path.display().to_string())
        }
        Secret::Env(Variable(name)) => {
            (std::env::var(name).map_err(|_| format!("the variable {name} is not set"))?, name.clone())
        }
    };
    match value.trim() {
        "" => Err(format!("the secret in {source} is empty")),
        value if value.contains(is_wrong) => Err(format!("the secret in {source} is not {expected}")),
        value => Ok(value.to_owned()),
    }
}

/// Changes when a channel's settings or secrets do.
pub fn fingerprint(channel: &Channel, config: &Config) -> Fingerprint {
    let values = channel.secrets().into_iter().map(|secret| secret.read_phrase(config).unwrap_or_default());
    Fingerprint::of(values.chain([format!("{:?}", channel.transport)]))
}
