//! Names of services, groups, checks and channels.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};

use super::text;

/// A name that is safe in a file name, a unit name, a label and a shell without quoting.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(transparent)]
pub struct Name {
    /// The first eight bytes. They sort as the text does, and spare most lookups from reading it.
    #[serde(skip)]
    start: u64,
    text: Arc<str>,
}

impl Name {
    fn new(text: &str) -> Name {
        let bytes = std::array::from_fn(|index| text.as_bytes().get(index).copied().unwrap_or(0));
        Name { start: u64::from_be_bytes(bytes), text: text.into() }
    }

    /// The subject of events about the supervisor itself: its config, state and timer.
    pub fn tickwarden() -> Name {
        Name::new("tickwarden")
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }
}

impl FromStr for Name {
    type Err = String;

    fn from_str(name: &str) -> Result<Name, String> {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.');
        if (1..=64).contains(&name.len()) && name.bytes().all(allowed) && !name.starts_with(['-', '.']) {
            return Ok(Name::new(name));
        }
        Err(format!(
            "{:?} cannot be a name: use up to 64 ASCII letters, digits, `_`, `-` and `.`, \
             starting with neither `-` nor `.`",
            text::head(name, 80)
        ))
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Name, D::Error> {
        text::scalar(deserializer, "a name")
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.text
    }
}

impl Hash for Name {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.text.hash(hasher);
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// `a, b, c`.
pub fn list<'a>(names: impl IntoIterator<Item = &'a Name>) -> String {
    names.into_iter().map(Name::as_str).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::Name;

    proptest::proptest! {
        #[test]
        fn names_sort_as_their_text_does(a in "[ab][ab.-]{0,11}", b in "[ab][ab.-]{0,11}") {
            assert_eq!(Name::new(&a).cmp(&Name::new(&b)), a.cmp(&b));
        }
    }
}
