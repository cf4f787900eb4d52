//! `tick`, and its three parts.
//!
//! A tick never waits for the lock, so timers cannot pile up behind a slow command.

use anyhow::Result;

use crate::engine::alerts;
use crate::engine::distress;
use crate::engine::reconcile::Probing;
use crate::engine::session::{Caller, Report, RunMode, Session};
use crate::model::error::{Problem, Status};
use crate::model::size::Size;
use crate::os::host;
use crate::plan::Scope;
use crate::report::export;
use crate::store::lock::Patience;
use crate::workspace::Workspace;

/// With less room than this, logs are trimmed before anything else is written.
const TIGHT: Size = Size::mib(4);

/// Detects, recovers and escalates. Gives way at once if another command rightly holds the lock.
pub fn tick(workspace: &Workspace, caller: Caller<'_>) -> Result<Report> {
    guarded(workspace, caller, || {
        let mut session = match Session::begin(workspace, caller, &Patience::GiveWay)? {
            Ok(session) => session,
            Err(held) => return Ok(Report { skipped_for: Some(held.to_string()), ..Report::default() }),
        };
        supervise(&mut session)?;
        confirm_promoted_root(&mut session)?;
        alerts::deliver_with_ping(session).map(|report| exported(workspace, report))
    })
}

pub(super) fn exported(workspace: &Workspace, mut report: Report) -> Report {
    if !report.dry_run {
        report.warnings.extend(export::write_files(workspace));
    }
    report
}

pub fn detect(workspace: &Workspace, caller: Caller<'_>) -> Result<Report> {
    let mut session = Session::open(workspace, caller)?;
    book_config(&mut session);
    session.survey()?;
    session.finish()
}

pub fn recover(workspace: &Workspace, caller: Caller<'_>) -> Result<Report> {
    guarded(workspace, caller, || {
        let mut session = Session::open(workspace, caller)?;
        supervise(&mut session)?;
        confirm_promoted_root(&mut session)?;
        session.finish().map(|report| exported(workspace, report))
    })
}

pub fn escalate(workspace: &Workspace, caller: Caller<'_>) -> Result<Report> {
    let mut session = Session::open(workspace, caller)?;
    book_config(&mut session);
    alerts::deliver_with_ping(session)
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
    let mut attempts =
        session.state.services.values().filter_map(|record| record.updates.as_ref()?.attempt.as_ref());
    if !attempts.any(|attempt| attempt.root().is_some()) {
        return Ok(());
    }
    let workspace = session.workspace;
    let is_current = workspace.broken.is_none()
        && workspace
            .reopen()
            .is_ok_and(|now| now.broken.is_none() && now.config.text() == workspace.config.text());
    let program = std::env::current_exe().and_then(|path| path.canonicalize()).ok().filter(|_| is_current);
    if program.is_some_and(|program| session.decide(|planner| planner.root_has_ticked(&program))) {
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
        rotate_logs(workspace);
        distress::raise(workspace, &format!("{error:#}"));
    }
    result
}

fn book_config(session: &mut Session<'_>) {
    let Workspace { config, store, broken, .. } = session.workspace;
    let error = broken.as_ref().map(|problem| match &problem.hint {
        Some(hint) => config.redactor().clean(&format!("{problem} ({hint})")),
        None => config.redactor().clean(&problem.message),
    });
    session.report.config_error_is_news = session.decide(|planner| planner.config_is(error.as_deref()));
    if broken.is_none() && session.acts() {
        session
            .report
            .warnings
            .extend(store.keep_config(config.text()).err().map(|error| format!("{error:#}")));
    }
}

/// The part of a tick that happens under the lock.
pub(super) fn supervise(session: &mut Session<'_>) -> Result<()> {
    let workspace = session.workspace;
    if session.acts() && host::free_space(workspace.store.dir()).is_ok_and(|free| free < TIGHT) {
        rotate_logs(workspace);
    }
    book_config(session);
    session.reconcile(&Scope::All, Probing::All)?;
    session.volatile.by_hand = std::io::IsTerminal::is_terminal(&std::io::stdin());
    session.volatile.last_tick = Some(session.state.clock);
    if session.acts() {
        rotate_logs(workspace);
        session.flush()?;
        distress::review(session)?;
    }
    Ok(())
}

fn rotate_logs(Workspace { config, store, .. }: &Workspace) {
    store.rotate_logs(&Vec::from_iter(config.services.iter().map(|(name, service)| (name, service.log_max))));
}
