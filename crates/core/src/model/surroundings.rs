//! What a program inherits from whoever starts it, and must not get differently from a shell and from a timer.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize};

use super::text;

/// What `install` has found in its shell. A proxy's address can hold a password, so this goes into no unit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pinned {
    pub umask: Umask,
    pub open_files: OpenFiles,
    pub variables: BTreeMap<String, String>,
}

pub fn is_proxy_variable(name: &str) -> bool {
    ["http_proxy", "https_proxy", "all_proxy", "no_proxy"].iter().any(|it| it.eq_ignore_ascii_case(name))
}

/// It names the certificates that tickwarden's own connections trust. Services do not get it.
pub fn is_trust_variable(name: &str) -> bool {
    ["SSL_CERT_FILE", "SSL_CERT_DIR"].contains(&name)
}

pub fn is_pinned_variable(name: &str) -> bool {
    let is_locale = ["LANG", "LANGUAGE", "TZ"].contains(&name) || name.starts_with("LC_");
    is_locale || is_proxy_variable(name) || is_trust_variable(name)
}

impl Pinned {
    pub fn variables_for_services(&self) -> BTreeMap<String, String> {
        let mut variables = self.variables.clone();
        variables.retain(|name, _| !is_trust_variable(name));
        variables
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Umask(pub u16);

impl FromStr for Umask {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Umask, &'static str> {
        let mask =
            u16::from_str_radix(text.trim().trim_start_matches("0o"), 8).ok().filter(|&mask| mask <= 0o777);
        mask.map(Umask).ok_or("write a umask in octal and in quotes, such as \"022\"")
    }
}

impl fmt::Display for Umask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:03o}", self.0)
    }
}

impl Serialize for Umask {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Umask {
    /// Only from a string: the number 22 could have been written as `22` or as `0o26`.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Umask, D::Error> {
        let value = toml::Value::deserialize(deserializer)?;
        value.as_str().unwrap_or_default().parse().map_err(serde::de::Error::custom)
    }
}

/// How many files a process may have open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct OpenFiles(pub u64);

impl FromStr for OpenFiles {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<OpenFiles, &'static str> {
        text.trim()
            .parse()
            .ok()
            .filter(|&count| count >= 16)
            .map(OpenFiles)
            .ok_or("expected a whole number of at least 16")
    }
}

impl<'de> Deserialize<'de> for OpenFiles {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<OpenFiles, D::Error> {
        text::scalar(deserializer, "a whole number")
    }
}

/// A limit on open files, and what happens if the system allows fewer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum FileLimit {
    /// The program is not started.
    Exactly(OpenFiles),
    /// It gets as many as it can.
    UpTo(OpenFiles),
}
