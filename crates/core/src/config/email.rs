//! The settings of an `email` channel.

use lettre::message::Mailbox;
use serde::Deserialize;

use super::secret::Secret;
use super::values::{List, Location, Port};

#[derive(Clone, Debug)]
pub struct Email {
    pub host: String,
    pub port: u16,
    pub encryption: Encryption,
    pub ca_file: Option<Location>,
    pub login: Option<Login>,
    pub from: Mailbox,
    pub to: Vec<Mailbox>,
}

#[derive(Clone, Debug)]
pub struct Login {
    pub username: String,
    pub password: Secret,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Encryption {
    /// From the first byte, as on port 465.
    Tls,
    /// After the greeting, as on port 587. A server that does not offer it is refused.
    Starttls,
    None,
}

/// The keys of a channel that only this kind takes.
pub(super) struct EmailKeys {
    pub host: Option<String>,
    pub port: Option<Port>,
    pub encryption: Option<Encryption>,
    pub ca_file: Option<Location>,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub from: Option<String>,
    pub to: List<String>,
}

impl EmailKeys {
    pub fn first_given(&self) -> Option<&'static str> {
        let keys = [
            ("host", self.host.is_some()),
            ("port", self.port.is_some()),
            ("encryption", self.encryption.is_some()),
            ("ca_file", self.ca_file.is_some()),
            ("username", self.username.is_some()),
            ("password", self.password.is_some()),
            ("from", self.from.is_some()),
            ("to", !self.to.is_empty()),
        ];
        keys.into_iter().find(|(_, is_given)| *is_given).map(|(key, _)| key)
    }

    pub fn settle(self) -> Result<Email, String> {
        let host = self.host.ok_or("an email channel needs `host`, the name of an SMTP server")?;
        let address =
            |text: &String| text.parse::<Mailbox>().map_err(|_| format!("{text:?} is not an email address"));
        let to = self.to.iter().map(address).collect::<Result<Vec<_>, _>>()?;
        let first = to.first().ok_or("an email channel needs `to`")?;
        let own = self.username.as_ref().and_then(|username| address(username).ok());
        let from = self.from.as_ref().map(address).transpose()?.or(own).unwrap_or_else(|| first.clone());
        let port = self.port.map(|port| port.0);
        let encryption =
            self.encryption.unwrap_or(if port == Some(465) { Encryption::Tls } else { Encryption::Starttls });
        let login = match (self.username, self.password) {
            (Some(username), Some(password)) => Some(Login { username, password }),
            (None, None) => None,
            _ => return Err("`username` and `password_file` go together".into()),
        };
        if login.is_some()
            && encryption == Encryption::None
            && !["localhost", "127.0.0.1", "::1"].contains(&&*host)
        {
            return Err("without `encryption`, the password would cross the network in the clear".into());
        }
        let port = port.unwrap_or(match encryption {
            Encryption::Tls => 465,
            Encryption::Starttls => 587,
            Encryption::None => 25,
        });
        Ok(Email { host, port, encryption, ca_file: self.ca_file, login, from, to })
    }
}
