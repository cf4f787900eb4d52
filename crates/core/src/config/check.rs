//! `[check.NAME]`: a look at the work itself, and its repair.

use serde::Deserialize;

use super::Config;
use super::git::{BranchPattern, Git};
use super::heal::Heal;
use super::service::{Attempts, Service};
use super::values::{Bounded, List, Location};
use crate::model::budget::{Backoff, Budget};
use crate::model::check::{LONGEST_IN_TICK, RepairKind};
use crate::model::command::CommandLine;
use crate::model::name::Name;
use crate::model::release::Revision;
use crate::model::size::{Amount, Size};
use crate::model::time::Span;

#[derive(Debug, Deserialize)]
#[serde(try_from = "Keys")]
pub struct Check {
    pub source: Source,
    /// With this, what the source reports is a finding only once it has stood still.
    pub stall: Option<Stall>,
    pub worker: Option<Worker>,
    pub action: Option<Repair>,
    pub action_timeout: Span,
    pub budget: Budget,
    pub every: Span,
    pub timeout: Span,
    /// How long "cannot tell" may last before a person is told.
    pub alert_after: Span,
}

#[derive(Debug)]
pub enum Source {
    Sql(Query),
    Command(CommandLine),
    Progress(ProgressSource),
    Merge { repo: Location, base: Revision, branches: Branches },
    Orphans { matching: String, under: Location, min_memory: Size },
    Disk { path: Option<Location>, min_free: Amount },
}

#[derive(Debug)]
pub struct Query {
    pub database: Location,
    pub sql: String,
    /// The column that tells rows apart. Without it: `id`, or else the first.
    pub key: Option<String>,
}

/// What shows that work is getting done.
#[derive(Debug)]
pub enum ProgressSource {
    GitHead(Location),
    File(Location),
    Output(CommandLine),
}

#[derive(Debug)]
pub enum Branches {
    Pattern(BranchPattern),
    Query(Query),
}

#[derive(Clone, Copy, Debug)]
pub struct Stall {
    pub idle_for: Span,
    /// Even a worker that burns CPU counts as stalled after this long.
    pub busy_for: Span,
}

/// Which processes work on a finding. A PID from a file or a row is believed only if that process
/// works under `under`.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Worker {
    pub under: Option<Location>,
    #[serde(rename = "match")]
    pub matching: Option<String>,
    pub pidfile: Option<Location>,
    pub pid_column: Option<String>,
    pub folder_column: Option<String>,
    /// A whole service, whose use of CPU counts. It is never stopped as a worker.
    pub service: Option<Name>,
}

#[derive(Debug)]
pub enum Repair {
    Sql {
        database: Location,
        statements: Vec<String>,
    },
    Command(CommandLine),
    Restart(Name),
    Kill,
    Remerge {
        gate: CommandLine,
        /// For a merge that fails the gate.
        fixer: Option<OwnFixer>,
    },
    /// Of a repository that is no service's own code.
    FixRepository {
        git: Box<Git>,
        fixer: OwnFixer,
        gate: CommandLine,
    },
    /// Of this service's code, by its `heal.fix`. Without a name it is the only service that has one.
    Fix {
        service: Option<Name>,
        gate: Option<CommandLine>,
    },
}

/// A fixer that an action names itself.
#[derive(Debug)]
pub struct OwnFixer {
    pub command: CommandLine,
    pub env_file: List<Location>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum CheckKind {
    Sql,
    Command,
    Progress,
    Merge,
    Orphans,
    Disk,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum ActionKind {
    Sql,
    Command,
    Restart,
    Kill,
    Remerge,
    Fix,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ActionKeys {
    kind: ActionKind,
    database: Option<Location>,
    statement: Option<List<String>>,
    command: Option<CommandLine>,
    service: Option<Name>,
    gate: Option<CommandLine>,
    repo: Option<Location>,
    fix: Option<CommandLine>,
    env_file: Option<List<Location>>,
    timeout: Option<Span>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    kind: CheckKind,
    database: Option<Location>,
    query: Option<String>,
    key: Option<String>,
    command: Option<CommandLine>,
    repo: Option<Location>,
    file: Option<Location>,
    base: Option<Revision>,
    branches: Option<String>,
    #[serde(rename = "match")]
    matching: Option<String>,
    under: Option<Location>,
    min_memory: Option<Size>,
    path: Option<Location>,
    min_free: Option<Amount>,
    unchanged_for: Option<Span>,
    busy_for: Option<Span>,
    worker: Option<Worker>,
    action: Option<ActionKeys>,
    max_attempts: Option<Attempts>,
    backoff: Option<Span>,
    max_backoff: Option<Span>,
    window: Option<Span>,
    every: Option<Span>,
    timeout: Option<Span>,
    alert_after: Option<Span>,
}

fn need<T>(value: &mut Option<T>, key: &str) -> Result<T, String> {
    value.take().ok_or_else(|| format!("missing key `{key}`"))
}

/// Each kind takes the keys that it uses. One that is left over would otherwise be silently ignored.
fn none_left(what: &str, keys: &[(&str, bool)]) -> Result<(), String> {
    keys.iter()
        .find(|(_, left)| *left)
        .map_or(Ok(()), |(key, _)| Err(format!("this kind of {what} takes no `{key}` here")))
}

impl Keys {
    fn query(&mut self) -> Result<Query, String> {
        Ok(Query {
            database: need(&mut self.database, "database")?,
            sql: need(&mut self.query, "query")?,
            key: self.key.take(),
        })
    }

    fn source(&mut self) -> Result<Source, String> {
        let source = match self.kind {
            CheckKind::Sql => Source::Sql(self.query()?),
            CheckKind::Command => Source::Command(need(&mut self.command, "command")?),
            CheckKind::Progress => {
                let gauge = self
                    .repo
                    .take()
                    .map(ProgressSource::GitHead)
                    .or_else(|| self.file.take().map(ProgressSource::File));
                let gauge = gauge.or_else(|| self.command.take().map(ProgressSource::Output));
                self.unchanged_for.ok_or("missing key `unchanged_for`")?;
                Source::Progress(gauge.ok_or("a progress check needs `repo`, `file` or `command`")?)
            }
            CheckKind::Merge => Source::Merge {
                repo: need(&mut self.repo, "repo")?,
                base: need(&mut self.base, "base")?,
                branches: match self.branches.take() {
                    Some(pattern) => Branches::Pattern(BranchPattern::new(&pattern)),
                    None => Branches::Query(
                        self.query()
                            .map_err(|_| "a merge check needs `branches`, or `database` and `query`")?,
                    ),
                },
            },
            CheckKind::Orphans => Source::Orphans {
                matching: self
                    .matching
                    .take()
                    .filter(|text| !text.trim().is_empty())
                    .ok_or("missing key `match`")?,
                under: need(&mut self.under, "under")?,
                min_memory: self.min_memory.take().unwrap_or_default(),
            },
            CheckKind::Disk => {
                Source::Disk { path: self.path.take(), min_free: need(&mut self.min_free, "min_free")? }
            }
        };
        none_left(
            "check",
            &[
                ("database", self.database.is_some()),
                ("query", self.query.is_some()),
                ("key", self.key.is_some()),
                ("command", self.command.is_some()),
                ("repo", self.repo.is_some()),
                ("file", self.file.is_some()),
                ("base", self.base.is_some()),
                ("branches", self.branches.is_some()),
                ("match", self.matching.is_some()),
                ("under", self.under.is_some()),
                ("min_memory", self.min_memory.is_some()),
                ("path", self.path.is_some()),
                ("min_free", self.min_free.is_some()),
                (
                    "worker",
                    self.worker.is_some() && !matches!(self.kind, CheckKind::Sql | CheckKind::Progress),
                ),
                ("busy_for", self.busy_for.is_some() && self.unchanged_for.is_none()),
            ],
        )?;
        Ok(source)
    }
}

impl ActionKeys {
    fn fixer(&mut self) -> Option<OwnFixer> {
        Some(OwnFixer { command: self.fix.take()?, env_file: self.env_file.take().unwrap_or_default() })
    }

    fn repair(mut self, source: &Source, worker: Option<&Worker>) -> Result<Repair, String> {
        let repair = match (self.kind, source) {
            (ActionKind::Sql, _) => {
                let own = if let Source::Sql(query) = source { Some(query.database.clone()) } else { None };
                let database = need(&mut self.database.take().or(own), "database")?;
                Repair::Sql { database, statements: need(&mut self.statement, "statement")?.to_vec() }
            }
            (ActionKind::Command, _) => Repair::Command(need(&mut self.command, "command")?),
            (ActionKind::Restart, _) => Repair::Restart(need(&mut self.service, "service")?),
            (ActionKind::Kill, Source::Orphans { .. }) => Repair::Kill,
            (ActionKind::Kill, _) if worker.is_some_and(|worker| worker.service.is_none()) => Repair::Kill,
            (ActionKind::Kill, _) => return Err("`kill` needs an orphans check, or a `worker`".into()),
            (ActionKind::Remerge, Source::Merge { .. }) => {
                Repair::Remerge { gate: need(&mut self.gate, "gate")?, fixer: self.fixer() }
            }
            (ActionKind::Fix, _) if self.repo.is_some() || self.fix.is_some() => Repair::FixRepository {
                git: Box::new(Git::at(need(&mut self.repo, "repo")?)),
                fixer: self.fixer().ok_or("missing key `fix`")?,
                gate: need(&mut self.gate, "gate")?,
            },
            (ActionKind::Fix, _) => Repair::Fix { service: self.service.take(), gate: self.gate.take() },
            (ActionKind::Remerge, _) => return Err("`remerge` needs a merge check".into()),
        };
        let left = [
            ("database", self.database.is_some()),
            ("statement", self.statement.is_some()),
            ("command", self.command.is_some()),
            ("service", self.service.is_some()),
            ("gate", self.gate.is_some()),
            ("repo", self.repo.is_some()),
            ("fix", self.fix.is_some()),
            ("env_file", self.env_file.is_some()),
        ];
        none_left("action", &left).map(|()| repair)
    }
}

impl TryFrom<Keys> for Check {
    type Error = String;

    fn try_from(mut keys: Keys) -> Result<Check, String> {
        let source = keys.source()?;
        if let Some(worker) = keys.worker.as_ref().filter(|worker| worker.service.is_none()) {
            let named = worker.matching.as_ref().is_some_and(|text| !text.trim().is_empty())
                || worker.pidfile.is_some()
                || worker.pid_column.is_some();
            if worker.under.is_none() || !named {
                return Err("a `worker` needs `under`, and one of `match`, `pidfile` and `pid_column`; or else `service`".into());
            }
        }
        let has_fixer = keys.action.as_ref().is_some_and(|action| action.fix.is_some());
        let usual = if has_fixer { Heal::default().fix_timeout } else { Span::mins(10) };
        let action_timeout = keys.action.as_ref().and_then(|action| action.timeout).unwrap_or(usual);
        let timeout = keys.timeout.unwrap_or(LONGEST_IN_TICK);
        if timeout.is_zero() || action_timeout.is_zero() {
            return Err("a `timeout` must be more than zero".into());
        }
        let backoff = Backoff {
            first: keys.backoff.unwrap_or(Span::secs(2)),
            max: keys.max_backoff.unwrap_or(Span::mins(15)),
        };
        Ok(Check {
            action: keys
                .action
                .map(|action| action.repair(&source, keys.worker.as_ref()))
                .transpose()
                .map_err(|cause| format!("action: {cause}"))?,
            source,
            stall: keys
                .unchanged_for
                .map(|idle_for| Stall { idle_for, busy_for: keys.busy_for.unwrap_or(idle_for.times(6)) }),
            worker: keys.worker,
            action_timeout,
            budget: Budget {
                attempts: keys.max_attempts.unwrap_or(Bounded(3)).get(),
                window: keys.window.unwrap_or(Span::hours(1)),
                backoff,
            },
            every: keys.every.unwrap_or_default(),
            timeout,
            alert_after: keys.alert_after.unwrap_or(Span::mins(5)),
        })
    }
}

impl Check {
    /// Whether it is read by a job.
    pub fn can_be_slow(&self) -> bool {
        self.timeout > LONGEST_IN_TICK
    }

    /// The services that it names.
    pub fn services(&self) -> impl Iterator<Item = &Name> {
        let restarted = match &self.action {
            Some(Repair::Restart(service) | Repair::Fix { service: Some(service), .. }) => Some(service),
            _ => None,
        };
        restarted.into_iter().chain(self.worker.iter().filter_map(|worker| worker.service.as_ref()))
    }

    /// Whose settings its fix is made with, if its action is a `fix`: the first copy of a service, or else the check
    /// itself, which is `own_name`.
    pub fn subject_of_fix(&self, config: &Config, own_name: &Name) -> Option<Result<Name, String>> {
        let named = match self.action.as_ref()? {
            Repair::Fix { service, .. } => service,
            Repair::FixRepository { git, .. } => {
                let is_owner = |(_, it): &(&Name, &Service)| {
                    it.git.as_ref().is_some_and(|own| own.repo(config) == git.repo(config))
                };
                return Some(match config.services.iter().find(is_owner) {
                    Some((copy, _)) => Err(format!(
                        "that repository is the code of {0}, so write `service = \"{0}\"` in place of `repo` and `fix`",
                        config.service_of(copy)
                    )),
                    None => Ok(own_name.clone()),
                });
            }
            _ => return None,
        };
        let has_fixer = |service: &Service| service.heal.as_ref().is_some_and(|heal| heal.fix.is_some());
        let able = config.services.iter().filter(|(name, it)| has_fixer(it) && config.is_first_copy(name));
        let mut able = able.map(|(name, _)| name);
        Some(match named {
            Some(name) => able
                .find(|it| config.service_of(it) == config.service_of(name))
                .cloned()
                .ok_or(format!("{name} has no `heal.fix`")),
            None => match (able.next(), able.next()) {
                (Some(only), None) => Ok(only.clone()),
                (Some(_), Some(_)) => {
                    Err("several services have `heal.fix`, so name one with `service`".into())
                }
                (None, _) => Err("`fix` needs a service with `heal.fix`, or `repo`, `fix` and `gate`".into()),
            },
        })
    }

    /// Every command that it can run, with the key that sets it.
    pub fn commands(&self) -> Vec<(&'static str, &CommandLine)> {
        let source = match &self.source {
            Source::Command(command) | Source::Progress(ProgressSource::Output(command)) => {
                Some(("command", command))
            }
            _ => None,
        };
        let action = match &self.action {
            Some(
                Repair::Command(command)
                | Repair::Remerge { gate: command, .. }
                | Repair::FixRepository { gate: command, .. }
                | Repair::Fix { gate: Some(command), .. },
            ) => Some(("action", command)),
            _ => None,
        };
        let fixer = self.action.as_ref().and_then(Repair::own_fixer).map(|it| ("action", &it.command));
        source.into_iter().chain(action).chain(fixer).collect()
    }
}

impl Repair {
    pub fn kind(&self) -> RepairKind {
        match self {
            Repair::Sql { .. } => RepairKind::Sql,
            Repair::Command(_) => RepairKind::Command,
            Repair::Remerge { .. } => RepairKind::Remerge,
            Repair::Restart(_) => RepairKind::Restart,
            Repair::Kill => RepairKind::Kill,
            Repair::Fix { .. } | Repair::FixRepository { .. } => RepairKind::Fix,
        }
    }

    pub fn own_fixer(&self) -> Option<&OwnFixer> {
        match self {
            Repair::Remerge { fixer, .. } => fixer.as_ref(),
            Repair::FixRepository { fixer, .. } => Some(fixer),
            _ => None,
        }
    }
}
