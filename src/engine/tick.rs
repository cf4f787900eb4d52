//! `tick`, and its three parts.
//!
//! A tick waits for the lock only for a moment, so timers cannot pile up behind a command that is stuck.

use anyhow::Result;

use crate::engine::reconcile::Probing;
use crate::engine::session::{Caller, Report, RunMode, Session};
use crate::engine::{alerts, distress, install};
use crate::files::Secrets;
use crate::model::error::{Problem, Status};
use crate::model::event::EventKind;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::os::clock::Deadline;
use crate::os::host;
use crate::plan::{Scope, commands, own_trouble};
use crate::report::export;
use crate::store::lock::{Held, Lock, Patience};
use crate::workspace::Workspace;

/// With less room than this, logs are trimmed before anything else is written.
const TIGHT: Size = Size::mib(4);

/// No command waits while it has the state's lock, so it is usually free again within this.
const LOCK_PATIENCE: Span = Span::millis(300);

/// Detects, recovers and escalates. Gives way if another tick is at work, or a command keeps the lock.
pub fn tick(workspace: &Workspace, caller: Caller<'_>) -> Result<Report> {
    guarded(workspace, caller, || {
        let patience = Patience::Until(Deadline::after(LOCK_PATIENCE));
        let begun = match lock_out_ticks(workspace, caller, &Patience::GiveWay)? {
            Ok(lock) => {
                Session::begin(workspace, caller, &patience)?.map(|session| session.with_tick_lock(lock))
            }
            Err(held) => Err(held),
        };
        let mut session = match begun {
            Ok(session) => session,
            Err(held) => return Ok(Report { skipped_for: Some(held.to_string()), ..Report::default() }),
        };
        supervise(&mut session)?;
        confirm_promoted_root(&mut session)?;
        alerts::deliver_with_ping(session).map(|report| exported(workspace, report))
    })
}

/// There is no such lock in a dry run, or before the state directory is the caller's.
fn lock_out_ticks(
    workspace: &Workspace,
    caller: Caller<'_>,
    patience: &Patience<'_>,
) -> Result<Result<Option<Lock>, Held>> {
    let Workspace { config, store, .. } = workspace;
    if caller.mode == RunMode::DryRun || store.owner() != Some(host::uid()) {
        return Ok(Ok(None));
    }
    // If its file cannot be made, as on a full disk, the tick does without.
    let taken = store.lock_out_ticks(caller.command, config.tick_timeout, patience);
    Ok(taken.map_or(Ok(None), |taken| taken.map(Some)))
}

impl Session<'_> {
    fn with_tick_lock(mut self, tick_lock: Option<Lock>) -> Self {
        if let Some(holder) =
            tick_lock.as_ref().and_then(|lock| lock.replaced.as_ref()).map(ToString::to_string)
        {
            self.decide(|planner| planner.emit(&Name::tickwarden(), EventKind::LockReplaced { holder }));
        }
        self.tick_lock = tick_lock;
        self
    }
}

pub(super) fn exported(workspace: &Workspace, mut report: Report) -> Report {
    if !report.dry_run {
        report.warnings.extend(export::write_files(workspace));
    }
    report
}

pub fn detect(workspace: &Workspace, caller: Caller<'_>) -> Result<Report> {
    Session::on_newest_config(workspace, caller, |mut session| {
        book_config(&mut session);
        session.survey()?;
        session.finish().map(Some)
    })
}

pub fn recover(workspace: &Workspace, caller: Caller<'_>) -> Result<Report> {
    guarded(workspace, caller, || {
        let tell = |held: &Held| (caller.waiting)(&held.to_string());
        let mut lock = lock_out_ticks(workspace, caller, &Patience::Wait(&tell))?.ok().flatten();
        Session::on_newest_config(workspace, caller, |session| {
            let (workspace, mut session) = (session.workspace, session.with_tick_lock(lock.take()));
            supervise(&mut session)?;
            confirm_promoted_root(&mut session)?;
            Ok(Some(exported(workspace, session.finish()?)))
        })
    })
}

pub fn escalate(workspace: &Workspace, caller: Caller<'_>) -> Result<Report> {
    Session::on_newest_config(workspace, caller, |mut session| {
        book_config(&mut session);
        alerts::deliver_with_ping(session).map(Some)
    })
}

/// Plans a tick without probing or doing anything. It fails if this binary cannot read the config or the state.
pub fn rehearse(workspace: &Workspace, caller: Caller<'_>) -> Result<()> {
    if let Some(damage) = workspace.store.load()?.damage {
        return Err(Problem::broken(format!("this binary cannot read the state: {damage}")).into());
    }
    let mut session = Session::open(workspace, Caller { mode: RunMode::DryRun, ..caller })?;
    session.step(|planner| planner.recover(&Scope::All))
}

/// A tick proves a promoted root only if it ran from that root's files as they are now.
fn confirm_promoted_root(session: &mut Session<'_>) -> Result<()> {
    if !session.state.is_promoting_a_root() {
        if session.acts()
            && let Err(error) = install::remove_fallback_timer(&session.workspace.store)
        {
            session.report.warnings.push(format!("{error:#}"));
        }
        return Ok(());
    }
    let workspace = session.workspace;
    let is_current = workspace.broken.is_none()
        && workspace
            .reopen()
            .is_ok_and(|now| now.broken.is_none() && now.config.text() == workspace.config.text());
    let program = std::env::current_exe().and_then(|path| path.canonicalize()).ok().filter(|_| is_current);
    let fallback = workspace.store.fallback_timer().and_then(|timer| timer.binary.canonicalize().ok());
    if program
        .filter(|program| Some(program) != fallback.as_ref())
        .is_some_and(|program| session.decide(|planner| commands::root_has_ticked(planner, &program)))
    {
        session.reconcile(&Scope::All, Probing::None)?;
    }
    Ok(())
}

/// When supervision itself fails, a person is told, although the outbox may be out of reach.
fn guarded(
    workspace: &Workspace,
    caller: Caller<'_>,
    run: impl FnOnce() -> Result<Report>,
) -> Result<Report> {
    let result = run();
    if let Err(error) = &result
        && caller.mode == RunMode::Act
        && Problem::of(error).status == Status::Broken
        && workspace.store.foreign_owner().is_none()
    {
        let caps = workspace.config.services.iter().map(|(name, service)| (name, service.log_max));
        workspace.store.tend_logs(caps, &mut workspace.store.volatile().log_lengths, |_| None);
        distress::report(workspace, &format!("{error:#}"));
    }
    result
}

fn book_config(session: &mut Session<'_>) {
    let Workspace { config, broken, .. } = session.workspace;
    let error = broken.as_ref().map(|problem| match &problem.hint {
        Some(hint) => config.redactor().clean(&format!("{problem} ({hint})")),
        None => config.redactor().clean(&problem.message),
    });
    session.report.config_error_is_news =
        session.decide(|planner| own_trouble::book_config(planner, error.as_deref()));
}

/// The part of a tick that happens under the lock.
pub(super) fn supervise(session: &mut Session<'_>) -> Result<()> {
    let workspace = session.workspace;
    if session.acts() && host::free_space(workspace.store.dir()).is_ok_and(|free| free < TIGHT) {
        tend_logs(session);
    }
    book_config(session);
    session.reconcile(&Scope::All, Probing::All)?;
    session.volatile.note_tick(session.state.clock, std::io::IsTerminal::is_terminal(&std::io::stdin()));
    if session.acts() {
        session.prepare_shutdown();
        tend_logs(session);
        session.flush()?;
        distress::review(session)?;
    }
    Ok(())
}

fn tend_logs(session: &mut Session<'_>) {
    let (Workspace { config, store, .. }, state) = (session.workspace, &session.state);
    let writer_since = |name: &Name| {
        let instance = state.instance(name)?;
        Some((instance.leader?, state.clock.stamp().wall_at(instance.started)))
    };
    let lengths = &mut session.volatile.log_lengths;
    lengths.retain(|name, _| config.services.contains_key(name));
    store.tend_logs(
        config.services.iter().map(|(name, service)| (name, service.log_max)),
        lengths,
        writer_since,
    );
}
