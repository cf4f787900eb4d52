//! The record of a memory profile.

use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::mark::Mark;
use super::memory::Trigger;
use super::name::Name;
use super::release::Slot;
use super::size::Size;
use super::time::{Span, Stamp};
use crate::model::error::Problem;
use crate::model::job::JobSlot;
use crate::model::mark::Fingerprint;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum ProfileMode {
    /// Light enough for production: the sites that grow
    #[value(alias = "sampled")]
    SampledProfile,
    /// Deeper stacks, and a snapshot of the heap
    #[value(alias = "trace")]
    TraceProfile,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ProfilePhase {
    /// The profiler's hook is being written.
    Setup,
    /// The service is being restarted under the profiler.
    Starting,
    /// The window is being opened.
    Begin,
    Running,
    Collect,
    /// The service is back to normal, and the results are being gathered.
    Report,
    Done,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LeakVerdict {
    Leak,
    NoLeak,
    Inconclusive,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Publication {
    #[default]
    Unpublished,
    /// In the outbox. It is published only once that has been acknowledged.
    Pending,
    Published,
}

display_as_json!(ProfileMode, ProfilePhase, LeakVerdict, Publication);

#[derive(Clone, Debug, PartialEq)]
pub struct Profile {
    pub id: u64,
    pub service: Name,
    pub slot: Option<Slot>,
    /// The release and settings that it is about.
    pub spec: Option<Fingerprint>,
    pub instance: Option<Mark>,
    pub mode: ProfileMode,
    pub trigger: Trigger,
    /// The profiles that this one repeats, oldest first.
    pub retry_chain: Vec<u64>,
    pub dir: PathBuf,
    pub window: Span,
    /// Memory or disk was short, so no snapshot is taken.
    pub summary_only: bool,
    pub phase: ProfilePhase,
    pub job: JobSlot,
    pub requested: Stamp,
    /// The window's start, when the service was ready, and its end.
    pub started: Option<Stamp>,
    pub ended: Option<Stamp>,
    /// Why it fell short, if it did.
    pub trouble: Option<String>,
    pub results: Option<Results>,
    pub publication: Publication,
}

impl Profile {
    pub const MOST_KEPT: usize = 10;

    /// The one with this id, or the latest.
    pub fn find(all: &[Profile], id: Option<u64>) -> Result<&Profile, Problem> {
        all.iter().rfind(|profile| id.is_none_or(|id| profile.id == id)).ok_or_else(|| match id {
            Some(id) => Problem::usage(format!("there is no profile {id}"))
                .hint("`tickwarden memory profiles` lists them"),
            None => {
                Problem::bad("there is no profile yet").hint("`tickwarden memory profile start` takes one")
            }
        })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Results {
    pub verdict: Option<LeakVerdict>,
    pub baseline_bytes: Size,
    pub peak_bytes: Size,
    pub growth_bytes: Size,
    pub slope_bytes_per_minute: Size,
    pub sites: Vec<Site>,
    pub operations: Vec<Operation>,
    pub artifacts: Vec<Artifact>,
}

/// A place in the code, and how much of what it allocated in the window was still held at the end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Site {
    pub file: String,
    #[serde(default)]
    pub line: Option<u64>,
    #[serde(default)]
    pub function: Option<String>,
    pub bytes: Size,
}

impl Site {
    /// What comes before the largest one, at the end of a leak's description.
    pub const IN_A_FAULT: &str = "; most of the growth is at ";
}

impl std::fmt::Display for Site {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        let function = self.function.as_ref().map(|name| format!(" in {name}")).unwrap_or_default();
        write!(f, "{}{line}{function}", self.file)
    }
}

/// One kind of operation that the program reported, against the growth at those times.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Operation {
    pub name: String,
    pub count: u64,
    pub first_at: Timestamp,
    pub last_at: Timestamp,
    /// Bytes a minute, between samples with and without it.
    pub growth_with: i64,
    pub growth_without: Option<i64>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Artifact {
    pub name: String,
    pub bytes: Size,
    pub sha256: String,
}

/// A profile as it is shown and published.
#[derive(Debug, Serialize)]
pub struct ProfileView {
    pub id: u64,
    pub service: Name,
    pub slot: Option<Slot>,
    pub instance: Option<Mark>,
    pub mode: ProfileMode,
    pub trigger: Trigger,
    pub phase: ProfilePhase,
    pub requested_at: Timestamp,
    pub started_at: Option<Timestamp>,
    pub ended_at: Option<Timestamp>,
    pub summary_only: bool,
    pub trouble: Option<String>,
    pub retry_chain: Vec<u64>,
    pub publication: Publication,
    #[serde(flatten)]
    pub results: Results,
}

impl ProfileView {
    pub fn of(profile: &Profile) -> ProfileView {
        let Profile {
            id,
            service,
            slot,
            instance,
            mode,
            trigger,
            phase,
            summary_only,
            trouble,
            retry_chain,
            publication,
            ..
        } = profile.clone();
        let wall = |stamp: Option<Stamp>| stamp.map(|stamp| stamp.wall);
        let (requested_at, started_at, ended_at) =
            (profile.requested.wall, wall(profile.started), wall(profile.ended));
        let results = profile.results.clone().unwrap_or_default();
        ProfileView {
            id,
            service,
            slot,
            instance,
            mode,
            trigger,
            phase,
            requested_at,
            started_at,
            ended_at,
            summary_only,
            trouble,
            retry_chain,
            publication,
            results,
        }
    }
}
