//! Writes a heartbeat file. It needs neither the lock nor the state.

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::model::error::Problem;
use crate::model::heartbeat::Format;
use crate::model::mark::Mark;
use crate::model::process::Pid;
use crate::observe::heartbeat;
use crate::os::{clock, host, mark};
use crate::report::heartbeat::HeartbeatFile;
use crate::store::atomic::{self, Durability};

impl HeartbeatFile {
    /// What `write` puts in the file.
    pub fn beat(&self, pid: Option<i32>, restart: Option<String>) -> Value {
        let on_own_behalf = self
            .service
            .as_ref()
            .is_none_or(|name| host::variable("TICKWARDEN_SERVICE").as_deref() == Some(name.as_str()))
            && HeartbeatFile::inherited()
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
            // Far more than is shown, since a cut may leave half a secret that its reader cannot know.
            beat["restart"] =
                if note.is_empty() { true.into() } else { crate::model::text::head(&note, 4096).into() };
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
        let written =
            atomic::write_over(&file, format!("{beat}\n").as_bytes(), atomic::PUBLIC, Durability::Lossy);
        written.with_context(|| format!("cannot write {}", self.file.display()))
    }
}
