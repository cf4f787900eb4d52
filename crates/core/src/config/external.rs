//! `[service.NAME.external]`: a service that something else starts.

use serde::Deserialize;

use super::service::CommandKey;
use super::values::Location;
use crate::model::command::{CommandLine, Word};
use crate::model::time::Span;
use crate::model::timer::Level;

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Keys")]
pub struct External {
    pub found_by: FoundBy,
    /// Text in the true process's command line. Only a process that has it is ever signalled.
    pub matching: Option<String>,
    start: Option<CommandLine>,
    stop: Option<CommandLine>,
    restart: Option<CommandLine>,
    pub timeout: Span,
}

#[derive(Clone, Debug)]
pub enum FoundBy {
    Pidfile(Location),
    Heartbeat,
    Unit {
        name: String,
        level: Level,
    },
    /// A service target, such as `system/org.example.bot`.
    Launchd(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum Verb {
    Start,
    Stop,
    Restart,
}

/// How a verb is carried out.
pub enum Control<'a> {
    Own(&'a CommandLine),
    Manager(Vec<String>),
}

impl External {
    pub fn control(&self, verb: Verb) -> Option<Control<'_>> {
        let (own, systemctl, launchctl): (_, _, &[&str]) = match verb {
            Verb::Start => (self.start.as_ref().or(self.restart.as_ref()), "start", &["kickstart"]),
            Verb::Stop => (self.stop.as_ref(), "stop", &["kill", "SIGTERM"]),
            Verb::Restart => (self.restart.as_ref(), "restart", &["kickstart", "-k"]),
        };
        let words = match (own, &self.found_by) {
            (Some(command), _) => return Some(Control::Own(command)),
            (None, FoundBy::Unit { name, level: Level::User }) => {
                vec!["systemctl", "--user", systemctl, "--", name]
            }
            (None, FoundBy::Unit { name, level: Level::System }) => {
                vec!["systemctl", "--no-ask-password", systemctl, "--", name]
            }
            (None, FoundBy::Launchd(target)) => [&["launchctl"], launchctl, &[target]].concat(),
            (None, FoundBy::Pidfile(_) | FoundBy::Heartbeat) => return None,
        };
        Some(Control::Manager(words.into_iter().map(String::from).collect()))
    }

    pub fn commands(&self) -> [(CommandKey, Option<&CommandLine>); 3] {
        [
            (CommandKey::Start, self.start.as_ref()),
            (CommandKey::Stop, self.stop.as_ref()),
            (CommandKey::Restart, self.restart.as_ref()),
        ]
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    pidfile: Option<Location>,
    unit: Option<Word>,
    user_unit: Option<Word>,
    launchd: Option<Word>,
    #[serde(rename = "match")]
    matching: Option<Word>,
    start: Option<CommandLine>,
    stop: Option<CommandLine>,
    restart: Option<CommandLine>,
    timeout: Option<Span>,
}

impl TryFrom<Keys> for External {
    type Error = &'static str;

    fn try_from(keys: Keys) -> Result<External, &'static str> {
        let unit = |name: Option<Word>, level| name.map(|Word(name)| FoundBy::Unit { name, level });
        let ways = [
            keys.pidfile.map(FoundBy::Pidfile),
            unit(keys.unit, Level::System),
            unit(keys.user_unit, Level::User),
            keys.launchd.map(|Word(target)| FoundBy::Launchd(target)),
        ];
        let mut ways = ways.into_iter().flatten();
        let (found_by, None) = (ways.next().unwrap_or(FoundBy::Heartbeat), ways.next()) else {
            return Err("set only one of `pidfile`, `unit`, `user_unit` and `launchd`");
        };
        let matching = keys.matching.map(|Word(text)| text).filter(|text| !text.is_empty());
        let timeout = keys.timeout.unwrap_or(Span::mins(1));
        let external = External {
            found_by,
            matching,
            start: keys.start,
            stop: keys.stop,
            restart: keys.restart,
            timeout,
        };
        let can_end = external.control(Verb::Restart).or(external.control(Verb::Stop)).is_some()
            || external.matching.is_some();
        if external.control(Verb::Start).is_none() || !can_end {
            return Err("it needs `restart`, or else `start` with `stop` or `match`");
        }
        Ok(external)
    }
}
