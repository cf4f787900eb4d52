//! Lets go of the lock while a session waits, so that a hung probe or a slow stop holds up no other command.
//!
//! Everything is saved before the lock is let go, and read again afterwards. A session that goes on from there
//! is like a new one that has kept its answers.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, PoisonError};
use std::thread;

use anyhow::Result;

use crate::engine::session::Session;
use crate::model::entry::Entry;
use crate::model::error::Problem;
use crate::model::time::Span;
use crate::os::clock;
use crate::os::watchdog::Watchdog;
use crate::store::follow::Follower;
use crate::store::lock::{Lock, Patience};
use crate::workspace::snapshot::Snapshot;

/// Work that is over within this keeps the lock, which saves reading the state again.
const BRIEF: Span = Span::millis(30);

/// What other commands have done while the lock was free.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meanwhile {
    Nothing,
    StateChanged,
}

/// What stands in for the lock while it is let go.
struct Absence {
    journal: Follower,
    _watchdog: Option<Watchdog>,
}

impl Session<'_> {
    pub fn sleep(&mut self, span: Span) -> Result<Meanwhile> {
        self.commit()?;
        let absence = self.lock.take().map(|lock| self.release()(lock));
        clock::sleep(span);
        self.come_back(absence)
    }

    /// Does work that is usually quick and may take long, such as probes. It must not write to the state directory.
    pub fn wait_for<T>(&mut self, work: impl FnOnce(&Self) -> T) -> Result<(T, Meanwhile)> {
        self.commit()?;
        let lock = Mutex::new(self.lock.take());
        let (release, (done, is_done)) = (self.release(), mpsc::channel::<()>());
        let (result, absence) = thread::scope(|scope| {
            let lock = &lock;
            let timer = thread::Builder::new().spawn_scoped(scope, move || {
                let is_slow = is_done.recv_timeout(BRIEF.into()) == Err(RecvTimeoutError::Timeout);
                lock.lock().ok()?.take_if(|_| is_slow).map(release)
            });
            let result = work(self);
            drop(done);
            (result, timer.ok().and_then(|timer| timer.join().ok()?))
        });
        self.lock = lock.into_inner().unwrap_or_else(PoisonError::into_inner);
        Ok((result, self.come_back(absence)?))
    }

    fn release(&self) -> impl FnOnce(Lock) -> Absence + Send + use<'_> {
        let store = &self.workspace.store;
        let unsaved = Some(&self.volatile).filter(|volatile| **volatile != self.saved_volatile);
        move |mut lock| {
            if let Some(volatile) = unsaved {
                let _ = store.save_volatile(volatile);
            }
            Absence { journal: Follower::new(store.journal_file()), _watchdog: lock.watchdog.take() }
        }
    }

    fn come_back(&mut self, absence: Option<Absence>) -> Result<Meanwhile> {
        let Some(Absence { mut journal, .. }) = absence else { return Ok(Meanwhile::Nothing) };
        let (workspace, store) = (self.workspace, &self.workspace.store);
        store.create()?;
        let lock =
            store.lock(self.caller.command, workspace.config.tick_timeout, &Patience::Wait(&|_| {}))?;
        self.lock = Some(lock.map_err(|held| {
            Problem::broken(format!("{held} has taken the lock, and waits for this command"))
        })?);
        self.hear_of(entries(&mut journal));

        self.is_outdated |= workspace.is_outdated();
        let Snapshot { state, volatile, blank, .. } = Snapshot::read(workspace)?;
        // What could not be written, or has been damaged since, is still here in memory.
        if volatile != self.saved_volatile && volatile != Default::default() {
            self.volatile = volatile.clone();
        }
        self.saved_volatile = volatile;
        if blank {
            self.saved = None;
        }
        self.state.clock = if blank { self.state.clock } else { state.clock };
        if blank || state == self.state {
            return Ok(Meanwhile::Nothing);
        }
        self.saved = Some(state.clone());
        self.state = state;
        Ok(Meanwhile::StateChanged)
    }
}

/// What has been added to the journal.
pub(super) fn entries(journal: &mut Follower) -> Vec<Entry> {
    journal.lines().lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
}
