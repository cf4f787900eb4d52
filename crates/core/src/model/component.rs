//! A plugin of an app, as one release has it.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::name::Name;
use super::release::SlotId;
use crate::model::job::JobSlot;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Component {
    pub name: Name,
    pub version: Version,
    /// The attempt that copied its files. One that was rolled back has an earlier attempt's.
    pub home: SlotId,
    /// The bucket that holds its data, once it has one.
    pub bucket: Option<String>,
    pub required: bool,
    /// The operator has deactivated it.
    pub off: bool,
    /// What keeps it from being active.
    pub fault: Option<HookFailure>,
    /// What made it stay on this version, when a newer one was installed.
    pub set_back: Option<HookFailure>,
    /// What it was before it was moved by itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub previous: Option<Box<Component>>,
}

impl Component {
    pub fn is_active(&self) -> bool {
        !self.off && self.fault.is_none()
    }

    /// The folders that have its files, and those of the version that it can return to.
    pub fn homes(&self) -> impl Iterator<Item = SlotId> {
        [self.home].into_iter().chain(self.previous.as_ref().map(|it| it.home))
    }

    /// All components that one attempt has copied.
    pub fn copies(slots: &Path, home: SlotId) -> PathBuf {
        slots.join(format!("{home}.components"))
    }

    pub fn dir(&self, slots: &Path) -> PathBuf {
        Component::copies(slots, self.home).join(self.name.as_str())
    }

    pub fn data(&self, slots: &Path, bucket: &str) -> PathBuf {
        slots.join(format!("components/data/{}/{bucket}", self.name))
    }

    pub fn derived(&self, slots: &Path) -> PathBuf {
        slots.join(format!("components/derived/{}", self.name))
    }

    /// The file from which the app reads the active set.
    pub fn active_set(slots: &Path) -> PathBuf {
        slots.join("components/active.json")
    }
}

/// `major.minor`, and whatever follows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Version(String);

impl Version {
    /// The numbers that it begins with.
    pub fn numbers(&self) -> Vec<u64> {
        self.0.trim_start_matches('v').split(['.', '-', '+']).map_while(|it| it.parse().ok()).collect()
    }

    pub fn series(&self) -> Option<(u64, u64)> {
        self.numbers().first_chunk().map(|&[major, minor]| (major, minor))
    }

    /// A patch release shares its bucket.
    pub fn bucket(&self) -> String {
        let (major, minor) = self.series().unwrap_or_default();
        format!("v{major}.{minor}")
    }

    pub fn unknown() -> Version {
        Version("0.0".into())
    }
}

impl FromStr for Version {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Version, &'static str> {
        let is_plain =
            text.len() <= 64 && text.chars().all(|c| c.is_ascii_alphanumeric() || ".-+".contains(c));
        Some(Version(text.into()))
            .filter(|version| is_plain && version.series().is_some())
            .ok_or("write a version like 1.4.2")
    }
}

impl TryFrom<String> for Version {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Version, &'static str> {
        text.parse()
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The hooks, in the order in which an update runs them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Hook {
    Prepare,
    Test,
    Persist,
    Drain,
    Dispose,
    BeforeDeactivate,
    Migrate,
    Activate,
    Rehydrate,
    Health,
}

display_as_json!(Hook);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HookFailure {
    pub stage: Hook,
    pub error: String,
}

impl fmt::Display for HookFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.stage, self.error)
    }
}

/// The part of the components' work that one job does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Batch {
    /// Copies the installed ones, and prepares and tests them.
    Stage,
    Shutdown,
    /// `Shutdown` when the service is down already, so that there is nothing to persist or drain.
    Dispose,
    Migrate,
    Activate,
    /// Activates those that have been disposed, and no other.
    Reactivate,
    Revive,
    /// For `components activate`: all that it takes, short of copying.
    Reinstate,
}

/// How far the components have followed a `stop` of their service, and the start after it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ComponentsStage {
    #[default]
    Active,
    Disposing(JobSlot),
    Disposed,
    Activating(JobSlot),
    /// They are rehydrated once the service is ready.
    Activated,
    Reviving(JobSlot),
}

impl ComponentsStage {
    pub fn job(self) -> Option<JobSlot> {
        match self {
            ComponentsStage::Disposing(job)
            | ComponentsStage::Activating(job)
            | ComponentsStage::Reviving(job) => Some(job),
            ComponentsStage::Active | ComponentsStage::Disposed | ComponentsStage::Activated => None,
        }
    }

    pub fn is_active(&self) -> bool {
        *self == ComponentsStage::Active
    }
}

/// A job on the components. Its answer is `list`, as it is afterwards.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ComponentJob {
    pub service: Name,
    pub batch: Batch,
    /// The release against which the hooks run.
    pub slot: SlotId,
    pub list: Vec<Component>,
    /// What the previous release had, to fall back on. It is empty unless a new release is being installed.
    pub before: Vec<Component>,
    /// For `Stage`, if one component is updated by itself.
    pub only: Option<SingleCopy>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SingleCopy {
    pub name: Name,
    /// It has a number of its own, which no release has.
    pub home: SlotId,
}

/// One component on its way to another version, while the app runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ComponentMove {
    pub from: Component,
    /// For an update, it is `from` with its new home until it has been copied.
    pub to: Component,
    /// It goes on if `persist` fails.
    pub force: bool,
    pub is_rollback: bool,
    /// With this, it is on its way back to `from`.
    pub failure: Option<HookFailure>,
}
