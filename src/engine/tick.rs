//! `tick`, and its three parts.
//!
//! A tick waits for the lock only for a moment, so timers cannot pile up behind a command that is stuck.

use std::collections::BTreeSet;

use anyhow::Result;

use crate::engine::reconcile::Probing;
use crate::engine::session::{Caller, Report, RunMode, Session};
use crate::engine::{alerts, distress, install};
use crate::files::Secrets;
use crate::model::duty::Duty;
use crate::model::error::{Problem, Status};
use crate::model::event::EventKind;
use crate::model::finding::{Finding, Kind};
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::os::clock::Deadline;
use crate::os::host;
use crate::plan::{Scope, commands, disks, own_trouble};
use crate::report::export::{self, Written};
use crate::report::status;
use crate::store::lock::{Held, Lock, Patience};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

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
        alerts::deliver_with_ping(session).and_then(|report| exported(workspace, caller, report))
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

/// The files are written without the lock, which is taken again only to note that they have begun or ceased to fail.
pub(super) fn exported(workspace: &Workspace, caller: Caller<'_>, mut report: Report) -> Result<Report> {
    let Some(Written { result, is_news }) =
        (!report.dry_run).then(|| export::write_files(workspace)).flatten()
    else {
        return Ok(report);
    };
    report.warnings.extend(result.clone().err());
    if is_news {
        let mut session = Session::open(workspace, caller)?;
        session.book_duty(&Name::tickwarden(), Duty::Exports, result);
        report.absorb(session.finish()?);
        // The files that can be written say so too.
        export::write_files(workspace);
    }
    Ok(report)
}

/// The report's findings are those of the verdict.
pub fn detect(workspace: &Workspace, caller: Caller<'_>) -> Result<(Report, status::Overview)> {
    Session::on_newest_config(workspace, caller, |mut session| {
        book_config(&mut session);
        session.survey()?;
        look_at_disks(&mut session);
        let (workspace, snapshot) =
            (session.workspace, Snapshot::of(session.state.clone(), session.volatile.clone()));
        let mut report = session.finish()?;
        let overview =
            status::overview_after_look(workspace, &snapshot, std::mem::take(&mut report.findings))?;
        // With no timer, this command may be the first part of a scheduler's own tick.
        let counts = |it: &Finding| it.fault.kind != Kind::TicksStopped || overview.timer.is_some();
        report.findings =
            overview.verdict.findings.iter().map(|it| it.finding.clone()).filter(counts).collect();
        Ok(Some((report, overview)))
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
            exported(workspace, caller, session.finish()?).map(Some)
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
        if session.acts() {
            session.book_own_duty(
                Duty::FallbackTimer,
                install::remove_fallback_timer(&session.workspace.store).map(drop),
            );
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
        // A quiet tick has no event with which to try the journal again.
        if session.state.open_incidents(&Name::tickwarden()).any(|it| it.topic == Topic::Duty(Duty::Journal))
        {
            session.book_own_duty(Duty::Journal, workspace.store.append(&[], workspace.config.journal_max));
        }
        session.book_duty(&Name::tickwarden(), Duty::Installation, workspace.store.check_installation());
        look_at_disks(session);
    }
    Ok(())
}

fn tend_logs(session: &mut Session<'_>) {
    let (Workspace { config, store, .. }, state) = (session.workspace, &session.state);
    let writer = |name: &Name| state.instance(name)?.leader;
    let is_down = |name: &Name| state.copies.get(name).is_some_and(|it| it.instances().next().is_none());
    for (name, service) in config.services.iter().filter(|(name, _)| is_down(name)) {
        store.leave_former_log(name, service.log_file.as_ref().map(|it| config.resolve(it)).as_deref());
    }
    let lengths = &mut session.volatile.log_lengths;
    lengths.retain(|name, _| config.services.contains_key(name));
    let mut failures = store.tend_logs(
        config.services.iter().map(|(name, service)| (name, service.log_max)),
        lengths,
        writer,
    );
    let failing =
        state.incidents.list.iter().filter(|it| it.is_open() && it.topic == Topic::Duty(Duty::LogCap));
    for name in BTreeSet::from_iter(failing.map(|it| &it.subject).chain(failures.keys().copied()).cloned()) {
        session.book_duty(&name, Duty::LogCap, failures.remove(&name).map_or(Ok(()), Err));
    }
}

/// A state directory that is too full to be written has a message of its own.
fn look_at_disks(session: &mut Session<'_>) {
    let (found, survey) = crate::observe::disks::of(&session.workspace.config);
    if disks::is_news(&session.workspace.config, &session.state, &found)
        && session.workspace.store.distress().is_none()
    {
        session.decide(|planner| disks::book(planner, &found, survey));
    }
}
