//! Writes and checks heartbeat files. Neither needs the lock or the state.

use std::path::PathBuf;

use anyhow::{Context, Result};
use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Value, json};

use crate::config::Config;
use crate::config::service::Heartbeat;
use crate::model::error::Problem;
use crate::model::heartbeat::{DEFAULT_FIELD, Format};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::process::Pid;
use crate::model::time::Span;
use crate::observe::heartbeat;
use crate::os::{clock, host, mark};
use crate::store::atomic::{self, Durability};

#[derive(Clone, Debug)]
pub struct Target {
    pub service: Option<Name>,
    pub file: PathBuf,
    pub max_age: Span,
    pub field: String,
    pub format: Format,
}

impl Target {
    pub fn file(file: PathBuf) -> Target {
        Target {
            service: None,
            file,
            max_age: Heartbeat::default_max_age(),
            field: DEFAULT_FIELD.into(),
            format: Format::Auto,
        }
    }

    pub fn service(config: &Config, name: &Name) -> Result<Target, Problem> {
        let missing = || {
            Problem::usage(format!("{name} has no heartbeat"))
                .hint(format!("add a [service.{name}.heartbeat]"))
        };
        let Heartbeat { file, max_age, field, format } =
            config.service(name)?.heartbeat.clone().ok_or_else(missing)?;
        Ok(Target { service: Some(name.clone()), file: config.resolve(&file), max_age, field, format })
    }

    /// The heartbeat of the service that runs this command, which may not be allowed to read the config.
    pub fn inherited() -> Option<Target> {
        let field = host::variable("TICKWARDEN_HEARTBEAT_FIELD").unwrap_or(DEFAULT_FIELD.into());
        Some(Target { field, ..Target::file(host::variable("TICKWARDEN_HEARTBEAT")?.into()) })
    }

    /// What `write` puts in the file.
    pub fn beat(&self, pid: Option<i32>, restart: Option<String>) -> Value {
        let on_own_behalf = self
            .service
            .as_ref()
            .is_none_or(|name| host::variable("TICKWARDEN_SERVICE").as_deref() == Some(name.as_str()))
            && Target::inherited()
                .is_some_and(|own| host::real_path(&own.file).ok() == host::real_path(&self.file).ok());
        let instance =
            host::variable(mark::INSTANCE).and_then(|id| id.parse::<Mark>().ok()).filter(|_| on_own_behalf);
        // A request stands until the instance that made it is gone, however often it beats meanwhile.
        let earlier = || heartbeat::read(&self.file, Format::Auto, &self.field).ok();
        // Made from outside, a request is for the instance that beat last.
        let instance = instance.or_else(|| restart.as_ref().and_then(|_| earlier())?.instance);
        let restart = restart
            .or_else(|| instance.and_then(|_| earlier()).filter(|beat| beat.instance == instance)?.restart);

        let mut beat = json!({"pid": pid.map_or_else(|| Pid(nix::unistd::getppid().as_raw()), Pid)});
        beat[&self.field] = clock::wall().as_millisecond().into();
        if let Some(instance) = instance {
            beat["instance"] = json!(instance);
        }
        if let Some(note) = restart {
            beat["restart"] =
                if note.is_empty() { true.into() } else { crate::model::text::head(&note, 200).into() };
        }
        beat
    }

    pub fn write(&self, beat: &Value) -> Result<()> {
        // A rename would replace the link, and not the file that the reader knows.
        let file = host::real_path(&self.file)?;
        anyhow::ensure!(
            !file.exists() || file.is_file(),
            Problem::usage(format!("{} is not a regular file", file.display()))
        );
        let written = atomic::write(&file, format!("{beat}\n").as_bytes(), atomic::PUBLIC, Durability::Lossy);
        written.with_context(|| format!("cannot write {}", self.file.display()))
    }

    /// By the wall clock alone. A tick knows better, since it follows the file over time.
    pub fn check(&self) -> Check {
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
        Check {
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
pub struct Check {
    pub service: Option<Name>,
    pub file: String,
    pub ok: bool,
    pub detail: String,
    pub last_beat_at: Option<Timestamp>,
    pub age_ms: Option<u64>,
    pub pid: Option<Pid>,
}
