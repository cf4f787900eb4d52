//! Wake-ups: short runs between the ticks, for a process that has ended or a deadline that has come.
//!
//! They happen only while a timer is installed, and the timer is their safety net: one that is lost costs an
//! interval and nothing else.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;

use anyhow::Result;

use crate::engine::reconcile::Probing;
use crate::engine::session::{Caller, Report, RunMode, Session, WhenUnwritable};
use crate::engine::{alerts, tick};
use crate::model::entry::Origin;
use crate::model::mark::{MarkOwner, Purpose};
use crate::model::time::Span;
use crate::model::timer::{Scheduler, Timer};
use crate::os::clock::{self, Deadline};
use crate::os::timer::{self, systemd};
use crate::os::{command, detach, host, spawn, table, unit};
use crate::store::Store;
use crate::workspace::{Locator, Workspace};

/// The hidden subcommand that is a wake-up. Its arguments are the config and the state directory.
pub const WAKE: &str = "__wake";
/// The hidden subcommand that sleeps and then becomes a wake-up, where the scheduler has no one-shot timer.
pub const SLEEP: &str = "__sleep";
/// A wake-up that came a moment early would find nothing due.
const MARGIN: Span = Span::millis(3);

/// A wake-up that has been noted in the state, and has yet to be asked of the system.
pub(super) struct Wakeup {
    timer: Timer,
    at: Deadline,
}

impl Session<'_> {
    /// Whether this session is not worth keeping for a wait, because a wake-up can go on from there.
    pub(super) fn leaves_waits_to_wakeups(&self) -> bool {
        self.caller.origin == Origin::Tick && self.workspace.store.timer().is_some()
    }

    /// Finishes, and has a wake-up go on with what was asked for. Without a timer, the next tick does.
    pub(super) fn hand_over(mut self) -> Result<Report> {
        self.next_deadline = Some(self.now().at);
        self.finish()
    }

    /// The wake-up for the next deadline, unless a tick or another wake-up comes first.
    pub(super) fn claim_wakeup(&mut self) -> Option<Wakeup> {
        let deadline = self.next_deadline.filter(|_| self.acts())?;
        let (timer, now) = (self.workspace.store.timer()?, self.now().at);
        let next_tick_by = now + timer.period() + Span::secs(1);
        if deadline > next_tick_by || self.volatile.next_wakeup.is_some_and(|at| now < at && at <= deadline) {
            return None;
        }
        self.volatile.next_wakeup = Some(deadline);
        Some(Wakeup { timer, at: Deadline::after(deadline - now + MARGIN) })
    }
}

impl Wakeup {
    pub(super) fn arm(self, workspace: &Workspace) {
        let Wakeup { timer, at } = self;
        let mark = command::fresh_mark(workspace.config.owner(Purpose::Hook));
        if timer.scheduler != Scheduler::Systemd || unit::run_later(&timer, WAKE, at.left(), mark).is_err() {
            let order = SleepOrder { state_dir: timer.state_dir, until_uptime: clock::uptime() + at.left() };
            let _ = detach::start(
                SLEEP,
                &order,
                &[],
                mark,
                Some(unit::Scope { label: "wake", state_dir: workspace.store.dir() }),
            );
        }
    }
}

#[derive(serde::Serialize, serde::Deserialize)]
struct SleepOrder {
    state_dir: PathBuf,
    until_uptime: Span,
}

pub fn sleep() -> Result<()> {
    let (SleepOrder { state_dir, until_uptime }, mut reply) = detach::receive()?;
    reply.send(&table::identify(table::own_pid()));
    drop(reply);
    clock::sleep(until_uptime - clock::uptime());
    Ok(become_wakeup(state_dir)?)
}

/// Replaces this process with a wake-up, if a timer is installed. For an exit recorder or a job runner that has
/// done its work: it sheds the mark of its family, or the next look would take it for a leftover.
pub(super) fn become_wakeup(state_dir: PathBuf) -> io::Result<()> {
    let Some(timer) = Store::at(&state_dir).timer() else { return Ok(()) };
    let wakeup = crate::model::command::Invocation::tool(timer.inner_argv(WAKE));
    let mark = command::fresh_mark(MarkOwner::new(&state_dir, Purpose::Hook));
    Err(spawn::prepare(&wakeup, mark).map_err(io::Error::other)?.exec())
}

/// For the hook of a unit whose limits and filters must not hold for probes, alerts and builds. If that fails, the next tick comes.
pub fn wake_in_own_unit(_config: PathBuf, state_dir: PathBuf) -> Result<Report> {
    let mark = command::fresh_mark(MarkOwner::new(&state_dir, Purpose::Hook));
    let _ = Store::at(&state_dir).timer().map(|timer| unit::run_later(&timer, WAKE, Span::ZERO, mark));
    Ok(Report::default())
}

/// Does what is due. It must be called before this process has a second thread.
pub fn wake(config: PathBuf, state_dir: PathBuf) -> Result<Report> {
    let store = Store::at(&state_dir);
    let Some(timer) = store.timer() else { return Ok(Report::default()) };
    host::set_variables([("PATH", &timer.path)]);
    // If the queue's file cannot be made, as on a full disk, the wake-up does without.
    let place_in_queue = store.queue_wakeup(timer.tick_timeout);
    if matches!(place_in_queue, Ok(None)) {
        return Ok(Report::default());
    }
    // As the hook of a unit, it may have to wait for the lock, act, and send alerts.
    unit::hook::ask_for_time(timer.tick_timeout.times(5));
    // Alerts and jobs need the variables that the user has given the timer.
    if timer::has_additions(&timer) {
        host::set_variables(systemd::variables(&timer));
    }
    let workspace = Locator { config: Some(config), state_dir: Some(state_dir) }.open()?;
    workspace.use_pinned_network();
    let caller = Caller {
        command: "wake-up",
        origin: Origin::Tick,
        mode: RunMode::Act,
        when_unwritable: WhenUnwritable::Fail,
        patience: None,
        waiting: &|_| {},
        progress: &|_| {},
        pause: &clock::sleep,
    };
    let mut place_in_queue = Some(place_in_queue);
    Session::on_newest_config(&workspace, caller, |mut session| {
        // Whatever ends from here on may be missed by the look, and must be able to queue the next wake-up.
        drop(place_in_queue.take());
        let workspace = session.workspace;
        let seen = session.look()?;
        let (scope, _) = session.plan(&seen, |planner| planner.scope_of_wakeup());
        session.reconcile_from(seen, &scope, Probing::Awaited)?;
        let report = alerts::deliver(session)?;
        Ok(Some(if report.events.is_empty() { report } else { tick::exported(workspace, caller, report)? }))
    })
}
