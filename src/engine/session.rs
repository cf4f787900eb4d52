//! One turn at the state: the lock is taken, the state is changed through the planner, and saved.
//!
//! Only a session writes the state, and one that has decided nothing writes nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use crate::files::Secrets;
use crate::foreign;
use crate::model::duty::Duty;
use crate::model::entry::{Entry, Origin};
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::finding::{Finding, Kind};
use crate::model::history::History;
use crate::model::mark::{Mark, Purpose};
use crate::model::name::Name;
use crate::model::observation::{Family, Observations};
use crate::model::state::State;
use crate::model::time::{Moment, Span, Stamp};
use crate::model::volatile::VolatileState;
use crate::observe::processes;
use crate::os::clock::{self, Deadline};
use crate::os::{command, mark, table};
use crate::plan::own_trouble::{self, Loss, Mishap};
use crate::plan::{Plan, Planner, Scope, duties};
use crate::store::backlog;
use crate::store::lock::{Held, Lock, Patience};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

/// A command gives up if the config is edited this often while it waits.
const MOST_CONFIGS: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RunMode {
    Act,
    /// Plan, and neither lock, write, signal nor send.
    DryRun,
}

/// What a command does when the state cannot be saved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WhenUnwritable {
    /// Fail before acting.
    Fail,
    /// Keep it in the spare place and go on. For the commands with which a person ends such trouble.
    UseSpare,
}

/// Who is asking.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    /// The subcommand, by which others who wait for the lock know us.
    pub command: &'a str,
    pub origin: Origin,
    pub mode: RunMode,
    pub when_unwritable: WhenUnwritable,
    /// How long to wait for the lock, if not for as long as it is rightly held.
    pub patience: Option<Span>,
    /// Told for whom we wait, if we have to.
    pub waiting: &'a dyn Fn(&str),
    /// Told of each event before it is acted on.
    pub progress: &'a dyn Fn(&Entry),
    /// Waits between two rounds, when no lock is held.
    pub pause: &'a dyn Fn(Span),
}

/// What a command did, or would do.
#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub dry_run: bool,
    pub events: Vec<Entry>,
    pub findings: Vec<Finding>,
    pub warnings: Vec<String>,
    /// The lock holder to whom a tick gave way.
    pub skipped_for: Option<String>,
    /// The config is broken, and no earlier command has said so.
    #[serde(skip)]
    pub config_error_is_news: bool,
    /// What tells the findings apart: their subject, key and kind.
    #[serde(skip)]
    pub(super) found: BTreeSet<(Name, Option<String>, Kind)>,
}

impl Report {
    pub fn absorb(&mut self, later: Report) {
        self.dry_run |= later.dry_run;
        self.events.extend(later.events);
        for finding in later.findings {
            self.find(finding);
        }
        for warning in later.warnings {
            self.warn(warning);
        }
        self.config_error_is_news |= later.config_error_is_news;
    }

    fn find(&mut self, finding: Finding) {
        if self.found.insert((finding.subject.clone(), finding.key.clone(), finding.fault.kind)) {
            self.findings.push(finding);
        }
    }

    pub fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}

pub struct Session<'a> {
    pub workspace: &'a Workspace,
    pub caller: Caller<'a>,
    pub state: State,
    pub volatile: VolatileState,
    pub report: Report,
    /// When to stop looking and waiting, so that there is time to save before the lock is forfeit.
    pub deadline: Deadline,
    pub opened: Moment,
    /// The services whose events belong in the report, whichever command has brought them about.
    pub watched: Option<Scope>,
    /// The config has been edited since this session's workspace was read. Planning with the old one would start old
    /// commands, and undo what others have done for the new one.
    pub(super) is_outdated: bool,
    /// When something is due next. A wake-up is asked for if that is before the next tick.
    pub(super) next_deadline: Option<Moment>,
    /// The state as it is on disk, if it is.
    pub(super) saved: Option<State>,
    pub(super) saved_volatile: VolatileState,
    /// The state has been saved since the registry was last brought up to date.
    has_saved: bool,
    /// How many of the report's events are in the journal.
    journaled: usize,
    pub(super) lock: Option<Lock>,
    /// Keeps other ticks out until this one has probed.
    pub(super) tick_lock: Option<Lock>,
}

impl<'a> Session<'a> {
    /// Waits for the lock.
    pub fn open(workspace: &'a Workspace, caller: Caller<'a>) -> Result<Session<'a>> {
        // The probe's caller may have let go of the lock, and is waiting all the same.
        if caller.mode == RunMode::Act && is_probe(workspace) {
            return Err(called_from_a_probe("the command that runs this probe"));
        }
        if let Some(span) = caller.patience {
            let busy = |held| {
                Problem::broken(format!("{held} holds the state; nothing was changed"))
                    .hint("try again")
                    .into()
            };
            return Session::begin(workspace, caller, &Patience::Until(Deadline::after(span)))?.map_err(busy);
        }
        let tell = |held: &Held| (caller.waiting)(&held.to_string());
        Session::begin(workspace, caller, &Patience::Wait(&tell))?.map_err(called_from_a_probe)
    }

    /// Opens a session, and does so again with the config as it is then for as long as that has changed: before the
    /// lock was taken, or so that `work` returns `None`.
    pub fn on_newest_config<T>(
        first: &Workspace,
        caller: Caller<'_>,
        mut work: impl FnMut(Session<'_>) -> Result<Option<T>>,
    ) -> Result<T> {
        let mut reopened = None;
        for _ in 0..MOST_CONFIGS {
            let session = Session::open(reopened.as_ref().unwrap_or(first), caller)?;
            if let Some(answer) =
                Some(session).filter(|it| !it.is_outdated).map(&mut work).transpose()?.flatten()
            {
                return Ok(answer);
            }
            reopened = Some(first.reopen()?);
        }
        Err(Problem::broken("the config keeps changing; nothing was done").hint("try again").into())
    }

    /// The inner error is the holder of the lock, if the caller would not or could not wait for it.
    pub fn begin(
        workspace: &'a Workspace,
        caller: Caller<'a>,
        patience: &Patience<'_>,
    ) -> Result<Result<Session<'a>, Held>> {
        let Workspace { config, store, .. } = workspace;
        let mut lock = None;
        if caller.mode == RunMode::Act {
            workspace.refuse_foreign_state()?;
            workspace.refuse_if_supervised_elsewhere()?;
            store.create()?;
            match store.lock(caller.command, config.tick_timeout, patience)? {
                Ok(taken) => lock = Some(taken),
                Err(held) => return Ok(Err(held)),
            }
        }
        let Snapshot { mut state, volatile, stored, blank, damage, lost, .. } = Snapshot::read(workspace)?;
        state.raise_format(|| table::one(table::own_pid()).map(|own| own.age).unwrap_or_default());
        let saved = stored.then(|| state.clone());
        let moved_from = claim(&mut state, workspace)?;
        if caller.mode == RunMode::Act {
            workspace.take_charge(&state)?;
        }
        let replaced = lock.as_ref().and_then(|lock| lock.replaced.as_ref()).map(ToString::to_string);
        let mut session = Session {
            workspace,
            caller,
            opened: state.clock.at,
            state,
            saved_volatile: volatile.clone(),
            volatile,
            report: Report { dry_run: caller.mode == RunMode::DryRun, ..Report::default() },
            deadline: Deadline::after(Span::millis(config.tick_timeout.as_millis() / 10 * 8)),
            saved,
            journaled: 0,
            has_saved: false,
            lock,
            tick_lock: None,
            watched: None,
            next_deadline: None,
            is_outdated: caller.mode == RunMode::Act && workspace.is_outdated(),
        };
        if caller.mode == RunMode::Act {
            // Whatever acts on a config keeps it, or a later typo would undo what has been done by it.
            if workspace.broken.is_none() && !session.is_outdated {
                session.book_own_duty(Duty::LastGoodConfig, store.keep_config(config.text()));
            }
            store.sweep_temporaries();
            if damage.is_some() {
                store.set_aside();
            }
        }
        let history = blank.then(|| store.history());
        // Services with no state: it has been deleted, and this directory only looks new.
        let is_running = |families: BTreeMap<Mark, Family>| {
            config
                .services
                .keys()
                .any(|name| families.range(config.owner(Purpose::Service(name)).marks()).next().is_some())
        };
        let is_deleted = blank
            && damage.is_none()
            && is_running(processes::families(&session.workspace.config, &session.state, &session.volatile)?);
        let damage = damage.or(is_deleted.then(|| "the state was deleted".into()));
        session.decide(|planner| {
            if let Some(history) = &history {
                own_trouble::book(planner, Mishap::NewState(history));
            }
            if let Some(old) = &moved_from {
                own_trouble::book(planner, Mishap::ConfigMoved(old));
            }
            if let Some(damage) = &damage {
                let loss = if blank {
                    Loss::Everything
                } else if lost.is_empty() {
                    Loss::Nothing
                } else {
                    Loss::Records(lost)
                };
                own_trouble::book(planner, Mishap::StateDamaged { damage, loss: &loss });
            }
            if let Some(holder) = replaced {
                planner.emit(&Name::tickwarden(), EventKind::LockReplaced { holder });
            }
        });
        Ok(Ok(session))
    }

    pub fn acts(&self) -> bool {
        self.caller.mode == RunMode::Act
    }

    /// Moves the clock to the present.
    pub fn now(&mut self) -> Stamp {
        self.state.clock = self.state.clock.advance(clock::read());
        self.state.clock.stamp()
    }

    /// Runs the planner. Its events and findings go into the report; its actions are the caller's to do.
    pub fn plan<'p, T>(
        &'p mut self,
        seen: &'p Observations,
        step: impl FnOnce(&mut Planner<'p>) -> T,
    ) -> (T, Plan) {
        self.now();
        let mut planner = Planner::new(&self.workspace.config, &mut self.state, &mut self.volatile, seen);
        let answer = step(&mut planner);
        let mut plan = planner.finish();
        self.report.events.extend(plan.events.drain(..).map(|event| Entry::new(event, self.caller.origin)));
        for finding in plan.findings.drain(..) {
            self.report.find(finding);
        }
        (answer, plan)
    }

    /// For a step that needs no observations and leads to no actions.
    pub fn decide<T>(&mut self, step: impl FnOnce(&mut Planner<'_>) -> T) -> T {
        self.plan(&Observations::default(), step).0
    }

    pub(super) fn book_duty(&mut self, subject: &Name, duty: Duty, result: Result<(), String>) {
        if duties::is_news(&self.state, subject, duty, &result) {
            let result = result.map_err(|cause| self.workspace.config.redactor().clean(&cause));
            self.decide(|planner| duties::book(planner, subject, duty, result));
        }
    }

    /// A failure is also printed.
    pub(super) fn book_own_duty(&mut self, duty: Duty, result: Result<()>) {
        let result =
            result.map_err(|error| format!("{error:#}")).inspect_err(|cause| self.report.warn(cause.clone()));
        self.book_duty(&Name::tickwarden(), duty, result);
    }

    /// Makes every decision so far durable. A turn that has decided nothing writes nothing.
    ///
    /// The journal goes first: after a kill in between, an event is written twice and none is missing.
    pub fn commit(&mut self) -> Result<()> {
        for entry in &self.report.events[self.journaled..] {
            (self.caller.progress)(entry);
        }
        if !self.acts() {
            self.journaled = self.report.events.len();
            return Ok(());
        }
        let Workspace { config, store, .. } = self.workspace;
        if self.journaled < self.report.events.len() {
            for entry in &self.report.events[self.journaled..] {
                if let Some(mark) = entry.kind().and_then(EventKind::as_log_mark)
                    && let Ok(log) = store.log(&entry.subject)
                {
                    log.mark(entry.at, mark);
                }
            }
            // The record of a decision matters less than acting on it.
            let appended = store.append(&self.report.events[self.journaled..], config.journal_max);
            self.journaled = self.report.events.len();
            self.book_own_duty(Duty::Journal, appended);
        }
        if let Some(saved) = &mut self.saved {
            saved.clock = self.state.clock;
        }
        if self.saved.as_ref() != Some(&self.state) {
            self.leave_ended_instance();
            if let Err(error) = store.save(&self.state) {
                // What has been begun in the spare place is finished there, by whichever command comes next.
                let may = self.caller.when_unwritable == WhenUnwritable::UseSpare || store.spare_is_in_use();
                if !(may && store.save_spare(&self.state)) {
                    return Err(error);
                }
                self.report
                    .warn(format!("{error:#}; the state is kept in a spare place until there is room"));
            }
            self.saved = Some(self.state.clone());
            self.has_saved = true;
        }
        Ok(())
    }

    /// A command that a service has run can outlive that instance, since it never stops itself. With the instance's
    /// mark it would be a leftover to the next tick.
    fn leave_ended_instance(&self) {
        let Some(own) = table::one(table::own_pid()).and_then(|own| own.mark) else { return };
        let has_it = |state: &State| state.instances().any(|it| it.id == own);
        if self.saved.as_ref().is_some_and(has_it) && !has_it(&self.state) {
            mark::wear(command::fresh_mark(self.workspace.config.owner(Purpose::Hook)));
        }
    }

    /// Takes into the report what other commands have journalled about the watched services.
    pub(super) fn hear_of(&mut self, entries: Vec<Entry>) {
        let Some(scope) = &self.watched else { return };
        for entry in entries.into_iter().filter(|entry| scope.covers(&entry.subject)) {
            (self.caller.progress)(&entry);
            self.report.events.insert(self.journaled, entry);
            self.journaled += 1;
        }
    }

    /// Commits, and writes the running tallies too.
    pub fn flush(&mut self) -> Result<()> {
        self.commit()?;
        if std::mem::take(&mut self.has_saved) {
            self.workspace.register(&self.state);
        }
        if self.acts() && self.volatile != self.saved_volatile {
            let saved = self.workspace.store.save_volatile(&self.volatile);
            if self.caller.when_unwritable == WhenUnwritable::Fail {
                saved?;
            }
            self.saved_volatile = self.volatile.clone();
        }
        Ok(())
    }

    /// Saves everything, brings the derived files up to date and gives up the lock.
    pub fn finish(mut self) -> Result<Report> {
        let wakeup = self.claim_wakeup();
        self.flush()?;
        let Workspace { config, store, .. } = self.workspace;
        if self.acts() && self.report.events.iter().any(History::is_changed_by) {
            let written = backlog::write(config, &store.history());
            self.report.warnings.extend(written.err().map(|error| format!("{error:#}")));
        }
        let (workspace, report) = (self.workspace, std::mem::take(&mut self.report));
        drop(self);
        if let Some(wakeup) = wakeup {
            wakeup.arm(workspace);
        }
        Ok(report)
    }
}

fn is_probe(workspace: &Workspace) -> bool {
    let mark = table::one(table::own_pid()).and_then(|own| own.mark);
    mark.is_some_and(|mark| mark.owner() == workspace.config.owner(Purpose::Probe))
}

fn called_from_a_probe(holder: impl std::fmt::Display) -> anyhow::Error {
    Problem::broken(format!("cannot change the state: {holder} holds it, and is waiting for this command"))
        .hint("do not call this from a probe; a service or a hook may")
        .into()
}

/// A second config on the same state would take the first one's services for removed, and stop them.
/// Returns the config's old path, if it has moved.
fn claim(state: &mut State, workspace: &Workspace) -> Result<Option<PathBuf>> {
    let own = &workspace.config.places.config;
    if state.config == *own {
        return Ok(None);
    }
    let running = state.copies.values().any(|record| record.instances().next().is_some());
    if running && foreign::may_exist(&state.config) && !workspace.was_at(&state.config) {
        let message =
            format!("the state in {} belongs to {}", workspace.store.dir().display(), state.config.display());
        return Err(Problem::usage(message).hint("give each config a state directory of its own").into());
    }
    Ok(Some(std::mem::replace(&mut state.config, own.clone())))
}
