//! Checks a heartbeat file. It needs neither the lock nor the state.

use std::path::PathBuf;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use crate::config::Config;
use crate::config::service::Heartbeat;
use crate::model::error::Problem;
use crate::model::heartbeat::{DEFAULT_FIELD, Format};
use crate::model::name::Name;
use crate::model::process::Pid;
use crate::model::time::Span;
use crate::observe::heartbeat;
use crate::os::{clock, host};

#[derive(Clone, Debug)]
pub struct HeartbeatFile {
    pub service: Option<Name>,
    pub file: PathBuf,
    pub max_age: Span,
    pub field: String,
    pub format: Format,
}

impl HeartbeatFile {
    pub fn file(file: PathBuf) -> HeartbeatFile {
        HeartbeatFile {
            service: None,
            file,
            max_age: Heartbeat::default_max_age(),
            field: DEFAULT_FIELD.into(),
            format: Format::Auto,
        }
    }

    pub fn service(config: &Config, name: &Name) -> Result<HeartbeatFile, Problem> {
        let missing = || {
            Problem::usage(format!("{name} has no heartbeat"))
                .hint(format!("add a [service.{name}.heartbeat]"))
        };
        let Heartbeat { file, max_age, field, format } =
            config.service(name)?.heartbeat.clone().ok_or_else(missing)?;
        Ok(HeartbeatFile { service: Some(name.clone()), file: config.resolve(&file), max_age, field, format })
    }

    /// The heartbeat of the service that runs this command, which may not be allowed to read the config.
    pub fn inherited() -> Option<HeartbeatFile> {
        let field = host::variable("TICKWARDEN_HEARTBEAT_FIELD").unwrap_or(DEFAULT_FIELD.into());
        Some(HeartbeatFile { field, ..HeartbeatFile::file(host::variable("TICKWARDEN_HEARTBEAT")?.into()) })
    }

    /// By the wall clock alone. A tick knows better, since it follows the file over time.
    pub fn check(&self) -> HeartbeatReport {
        let (now, max_age) = (clock::wall(), self.max_age);
        let beat = heartbeat::read(&self.file, self.format, &self.field);
        let age = beat.as_ref().ok().map(|beat| Span::between(beat.time, now));
        let (ok, detail) = match &beat {
            Err(cause) => (false, cause.to_string()),
            Ok(beat) => match (Span::between(beat.time, now), Span::between(now, beat.time)) {
                (_, ahead) if ahead > max_age.max(Span::secs(5)) => {
                    (false, format!("the last beat is {} in the future", ahead.rough()))
                }
                (age, _) if age > max_age => {
                    (false, format!("stale: the last beat was {} ago (max_age {max_age})", age.rough()))
                }
                (age, _) => (true, format!("fresh: the last beat was {} ago", age.rough())),
            },
        };
        HeartbeatReport {
            service: self.service.clone(),
            file: self.file.to_string_lossy().into_owned(),
            ok,
            detail,
            last_beat_at: beat.as_ref().ok().map(|beat| beat.time),
            age_ms: age.map(Span::as_millis),
            pid: beat.ok().and_then(|beat| beat.pid),
        }
    }
}

#[derive(Debug, Serialize)]
pub struct HeartbeatReport {
    pub service: Option<Name>,
    pub file: String,
    pub ok: bool,
    pub detail: String,
    pub last_beat_at: Option<Timestamp>,
    pub age_ms: Option<u64>,
    pub pid: Option<Pid>,
}
