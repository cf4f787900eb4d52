//! Single values in the config, each checked as it is read.

use std::fmt;
use std::path::{Component, Path, PathBuf};
use std::str::FromStr;

use serde::de::{self, Deserializer};
use serde::{Deserialize, de::IntoDeserializer};

use crate::model::command::{Placeholders, Word};
use crate::model::text;

/// A path as written. It cannot be used until it has been resolved against a folder.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Word")]
pub struct Location(PathBuf);

impl Location {
    pub fn resolve(&self, base: &Path, home: &Path) -> PathBuf {
        let path = self.0.strip_prefix("~").map_or_else(|_| base.join(&self.0), |rest| home.join(rest));
        path.components().collect()
    }

    /// `app.log` becomes `app-2.log`, since `app.log.2` is a name of logrotate's. `/dev/null` stays as it is.
    pub(super) fn numbered(&self, index: u16) -> Location {
        let (path, stem) = (&self.0, self.0.file_stem().unwrap_or_default().to_string_lossy());
        let ending = path.extension().map(|it| format!(".{}", it.display())).unwrap_or_default();
        Location(if path.as_os_str() == "/dev/null" {
            path.clone()
        } else {
            path.with_file_name(format!("{stem}-{index}{ending}"))
        })
    }

    pub(super) fn with_ending(&self, ending: &str) -> Location {
        Location(self.0.with_added_extension(ending))
    }
}

impl TryFrom<Word> for Location {
    type Error = &'static str;

    fn try_from(Word(path): Word) -> Result<Location, &'static str> {
        if path.is_empty() { Err("the path is empty") } else { Ok(Location(path.into())) }
    }
}

/// An HTTP or HTTPS address, which may contain `{port}`. It may be a secret, so it has no `Display`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Url(String);

impl Url {
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Url {
    type Error = String;

    fn try_from(text: String) -> Result<Url, String> {
        let sample = Placeholders { port: Some(1), slot_dir: None }.expand(text.trim());
        match url::Url::parse(&sample) {
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(Url(text.trim().into())),
            Ok(_) | Err(url::ParseError::RelativeUrlWithoutBase) => {
                Err("a URL must start with http:// or https://".into())
            }
            Err(cause) => Err(format!("this is not a URL: {cause}")),
        }
    }
}

/// `host:port`, where the port may be `{port}`. A port alone is on this machine.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Word")]
pub struct Address(pub String);

impl TryFrom<Word> for Address {
    type Error = String;

    fn try_from(Word(text): Word) -> Result<Address, String> {
        let (host, port) = text.trim().rsplit_once(':').unwrap_or(("", text.trim()));
        if (port != "{port}" && port.parse::<Port>().is_err()) || host.contains('/') {
            return Err("write a TCP address as host:port, such as \"127.0.0.1:6379\"".into());
        }
        Ok(Address(format!("{}:{port}", if host.is_empty() { "localhost" } else { host })))
    }
}

/// The name of an environment variable.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub struct Variable(pub String);

impl TryFrom<String> for Variable {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Variable, &'static str> {
        let allowed = |c: char| c.is_ascii_alphanumeric() || "_.-".contains(c);
        if name.is_empty() || !name.chars().all(allowed) {
            return Err("a variable's name consists of ASCII letters, digits and `_`");
        }
        Ok(Variable(name))
    }
}

/// A whole number within bounds, with or without quotes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bounded<const MIN: u16, const MAX: u16>(pub u16);

pub type Port = Bounded<1, 65535>;

impl<const MIN: u16, const MAX: u16> Bounded<MIN, MAX> {
    pub fn get(self) -> usize {
        self.0.into()
    }
}

impl<const MIN: u16, const MAX: u16> FromStr for Bounded<MIN, MAX> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = text.trim().parse().ok().filter(|number| (MIN..=MAX).contains(number));
        number.map(Bounded).ok_or_else(|| format!("expected a whole number from {MIN} to {MAX}"))
    }
}

impl<'de, const MIN: u16, const MAX: u16> Deserialize<'de> for Bounded<MIN, MAX> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        text::scalar(deserializer, "a whole number")
    }
}

/// A list, where one value may stand without brackets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct List<T>(pub(super) Vec<T>);

impl<T> Default for List<T> {
    fn default() -> Self {
        List(Vec::new())
    }
}

impl<T> std::ops::Deref for List<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<List<T>, D::Error> {
        struct OneOrMany<T>(std::marker::PhantomData<T>);

        impl<'de, T: Deserialize<'de>> de::Visitor<'de> for OneOrMany<T> {
            type Value = Vec<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a value or a list of values")
            }
            fn visit_str<E: de::Error>(self, value: &str) -> Result<Vec<T>, E> {
                T::deserialize(value.into_deserializer()).map(|one| vec![one])
            }
            fn visit_i64<E: de::Error>(self, value: i64) -> Result<Vec<T>, E> {
                T::deserialize(value.into_deserializer()).map(|one| vec![one])
            }
            fn visit_bool<E: de::Error>(self, value: bool) -> Result<Vec<T>, E> {
                T::deserialize(value.into_deserializer()).map(|one| vec![one])
            }
            // TOML hands a bare time over as a table. The item's own error says what to write.
            fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<Vec<T>, A::Error> {
                T::deserialize(de::value::MapAccessDeserializer::new(map)).map(|one| vec![one])
            }
            fn visit_seq<A: de::SeqAccess<'de>>(self, seq: A) -> Result<Vec<T>, A::Error> {
                Vec::deserialize(de::value::SeqAccessDeserializer::new(seq))
            }
        }

        deserializer.deserialize_any(OneOrMany(std::marker::PhantomData)).map(List)
    }
}

/// A relative path that cannot leave the folder that it starts at.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, Deserialize)]
#[serde(try_from = "PathBuf")]
pub struct Inside(pub PathBuf);

impl TryFrom<PathBuf> for Inside {
    type Error = &'static str;

    fn try_from(path: PathBuf) -> Result<Inside, &'static str> {
        let plain = path.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
        if plain && path.file_name().is_some() {
            Ok(Inside(path))
        } else {
            Err("write a relative path, without `..`")
        }
    }
}

/// A regular expression that is tried on one line at a time.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Pattern(regex::bytes::Regex);

impl Pattern {
    pub fn matches(&self, line: &[u8]) -> bool {
        self.0.is_match(line)
    }

    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }
}

impl TryFrom<String> for Pattern {
    type Error = String;

    fn try_from(text: String) -> Result<Pattern, String> {
        let pattern = regex::bytes::Regex::new(&text).map(Pattern).map_err(|error| {
            let error = error.to_string();
            let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
            format!("it is no regular expression: {cause}")
        })?;
        if pattern.matches(b"") && pattern.matches(b"x") {
            return Err("it matches every line".into());
        }
        Ok(pattern)
    }
}
