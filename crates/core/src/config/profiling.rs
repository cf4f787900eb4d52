//! How a service is started under each profiler.

use std::path::PathBuf;

use super::context::ServiceContext;
use super::memory::Profiler;
use crate::model::command::{CommandLine, Invocation, Prefix};
use crate::model::profile::Profile;

/// The files by which tickwarden and the hook in the program speak to each other.
impl Profile {
    pub fn control(&self) -> PathBuf {
        self.dir.join("control")
    }

    pub fn operations_file(&self) -> PathBuf {
        self.dir.join("operations.ndjson")
    }
}

impl ServiceContext<'_> {
    /// A command that is part of a profile.
    pub fn in_profile(&self, command: &CommandLine, profile: &Profile) -> Invocation {
        self.invocation(command)
            .with("TICKWARDEN_PROFILE_MODE", profile.mode)
            .with("TICKWARDEN_PROFILE_SESSION_ID", profile.id)
            .with("TICKWARDEN_PROFILE_TRIGGER", profile.trigger)
            .with("TICKWARDEN_PROFILE_DIR", profile.dir.display())
            .with("TICKWARDEN_PROFILE_SUMMARY_ONLY", u8::from(profile.summary_only))
            .with("TICKWARDEN_PROFILE_OPERATIONS", profile.operations_file().display())
    }

    /// The service's own command, under its profiler.
    pub fn main_in_profile(&self, profile: &Profile) -> Invocation {
        let memory = self.service.memory.as_deref();
        let Some(command) = memory.and_then(|memory| memory.profile_command.as_ref()).or(self.command())
        else {
            return self.main();
        };
        let control = profile.control().to_string_lossy().into_owned();
        let prefix = match memory.and_then(|memory| memory.profiler) {
            Some(Profiler::Tracemalloc) => {
                Some(Prefix { variable: "PYTHONPATH".into(), value: control, separator: ':' })
            }
            Some(Profiler::Node) => Some(Prefix::node_preload(&profile.control().join("hook.cjs"))),
            Some(Profiler::Command) | None => None,
        };
        Invocation { prefixes: Vec::from_iter(prefix), ..self.in_profile(&self.as_main(command), profile) }
    }
}
