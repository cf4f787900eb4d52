//! Marks: the numbers by which tickwarden knows the processes that it started.
//!
//! Every descendant inherits its ancestor's mark (see `os::mark`). Part of a mark says whose it is, so
//! a service's processes can be found again with no stored state at all.

use std::fmt;
use std::hash::Hasher;
use std::path::Path;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize};

use super::name::Name;
use super::text;

const SERIAL_BITS: u32 = 22;
const OWNER_BITS: u32 = 39;
const HELPER_PROCESS: u64 = 1 << 61;
const PRESENT: u64 = 1 << 62;

/// A hash that is the same in every release, so that it can be stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Fingerprint(pub u64);

impl Fingerprint {
    pub fn of(parts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Fingerprint {
        let mut hasher = fnv::FnvHasher::default();
        for part in parts {
            hasher.write(part.as_ref());
            hasher.write(&[0]);
        }
        // FNV leaves the last bytes badly spread; folding the halves mixes them into the low bits.
        let hash = hasher.finish();
        Fingerprint(hash ^ (hash >> 32))
    }
}

/// Stands for a state directory in the names of files and units.
pub fn state_key(state_dir: &Path) -> String {
    format!("{:016x}", Fingerprint::of([state_dir.as_os_str().as_encoded_bytes()]).0)
}

/// What a marked process is for.
#[derive(Clone, Copy, Debug)]
pub enum Purpose<'a> {
    Service(&'a Name),
    Job,
    /// A job that looks at a source or reads a check. Nothing about it is kept on the disk.
    Poll,
    /// A command that tickwarden waits for, and that must leave nothing behind.
    Probe,
    /// A command that tickwarden waits for, and that may start something lasting.
    Hook,
}

/// A state directory and a purpose, hashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MarkOwner(u64);

impl MarkOwner {
    pub fn new(state_dir: &Path, purpose: Purpose<'_>) -> MarkOwner {
        let (kind, name) = match purpose {
            Purpose::Service(name) => ("service", name.as_str()),
            Purpose::Job => ("job", ""),
            Purpose::Poll => ("poll", ""),
            Purpose::Probe => ("probe", ""),
            Purpose::Hook => ("hook", ""),
        };
        let hash =
            Fingerprint::of([name.as_bytes(), kind.as_bytes(), state_dir.as_os_str().as_encoded_bytes()]);
        MarkOwner(hash.0 % (1 << OWNER_BITS))
    }

    pub fn mark(self, serial: u64) -> Mark {
        Mark(PRESENT | self.0 << SERIAL_BITS | (serial % (1 << SERIAL_BITS)))
    }

    /// Every mark that this owner can have.
    pub fn marks(self) -> std::ops::RangeInclusive<Mark> {
        self.mark(0)..=self.mark(u64::MAX)
    }
}

/// The id of one instance, job or command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mark(u64);

impl Mark {
    pub fn from_bits(bits: u64) -> Option<Mark> {
        (bits >> 62 == 1).then_some(Mark(bits))
    }

    pub fn bits(self) -> u64 {
        self.0
    }

    pub fn serial(self) -> u64 {
        self.0 % (1 << SERIAL_BITS)
    }

    pub fn owner(self) -> MarkOwner {
        MarkOwner((self.0 >> SERIAL_BITS) % (1 << OWNER_BITS))
    }

    /// The mark of the exit recorder or job runner that attends this family.
    pub fn helper_process(self) -> Mark {
        Mark(self.0 | HELPER_PROCESS)
    }

    pub fn is_helper_process(self) -> bool {
        self.0 & HELPER_PROCESS != 0
    }

    /// The mark of the family itself.
    pub fn family(self) -> Mark {
        Mark(self.0 & !HELPER_PROCESS)
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl FromStr for Mark {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Mark, &'static str> {
        u64::from_str_radix(text, 16).ok().and_then(Mark::from_bits).ok_or("not an instance or job id")
    }
}

impl Serialize for Mark {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Mark {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Mark, D::Error> {
        text::scalar(deserializer, "an instance or job id")
    }
}
