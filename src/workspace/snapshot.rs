//! The stored state as a reader sees it: without the lock, and without writing.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use anyhow::Result;
use tickwarden_core::stored::LostRecord;

use crate::model::error::Problem;
use crate::model::mark::Mark;
use crate::model::observation::Family;
use crate::model::state::State;
use crate::model::time::{Clock, Stamp};
use crate::model::volatile::VolatileState;
use crate::observe::processes;
use crate::os::clock;
use crate::os::config_path::is_same_file;
use crate::store::Store;
use crate::workspace::Workspace;

pub struct Snapshot {
    /// Its clock shows the present.
    pub state: State,
    pub volatile: VolatileState,
    /// Whether the state is on disk just as it is here, the clock aside.
    pub stored: bool,
    /// Whether there was no state to read, so that this one is blank.
    pub blank: bool,
    pub damage: Option<String>,
    /// What the damage has cost, if the rest could be read.
    pub lost: Vec<LostRecord>,
    families: OnceLock<BTreeMap<Mark, Family>>,
}

/// Whether the state came along with a copy of its project, so that its processes are the original's.
fn is_copy(state: &State, workspace: &Workspace) -> bool {
    let (places, dir) = (&workspace.config.places, workspace.store.dir());
    let original = || Some(state.config.parent()?.join(dir.strip_prefix(places.dir()).ok()?));
    state.config != places.config
        && original()
            .is_some_and(|original| !is_same_file(&original, dir) && Store::at(&original).has_state())
}

impl Snapshot {
    /// Of a state that a command holds.
    pub fn of(state: State, volatile: VolatileState) -> Snapshot {
        Snapshot {
            state,
            volatile,
            stored: true,
            blank: false,
            damage: None,
            lost: Vec::new(),
            families: OnceLock::new(),
        }
    }

    pub fn read(workspace: &Workspace) -> Result<Snapshot> {
        let (mut loaded, volatile, reading) =
            (workspace.store.load()?, workspace.store.volatile(), clock::read());
        loaded.state.take_if(|state| is_copy(state, workspace));
        if loaded.state.is_none() {
            workspace.refuse_if_supervised_elsewhere()?;
        }
        let blank = loaded.state.is_none();
        let first_clock = || volatile.last_tick.unwrap_or(Clock::start(reading));
        let mut state =
            loaded.state.unwrap_or_else(|| State::new(workspace.config.places.config.clone(), first_clock()));
        // Every process on record would pass for one of an earlier boot, and be replaced.
        anyhow::ensure!(
            reading.boot != clock::unknown_boot() || state.clock.reading.boot == reading.boot,
            Problem::broken("cannot read the kernel's boot id, so no process can be recognised")
                .hint("check that /proc/sys is there")
        );
        // After a reboot the clock is anchored anew, and that must be saved before the wall clock steps.
        let stored = !blank
            && loaded.damage.is_none()
            && !loaded.from_spare
            && state.clock.reading.boot == reading.boot;
        // The last tick is the better witness of when the previous boot ended.
        let later = volatile
            .last_tick
            .filter(|tick| tick.reading.boot == state.clock.reading.boot && tick.at > state.clock.at);
        state.rebooted |= !blank && state.clock.reading.boot != reading.boot;
        state.clock = later.unwrap_or(state.clock).advance(reading);
        Ok(Snapshot {
            state,
            volatile,
            stored,
            blank,
            damage: loaded.damage,
            lost: loaded.lost,
            families: OnceLock::new(),
        })
    }

    /// The process table is read once, when it is first needed.
    pub fn families(&self, workspace: &Workspace) -> Result<&BTreeMap<Mark, Family>> {
        if let Some(families) = self.families.get() {
            return Ok(families);
        }
        let mut families = processes::families(&workspace.config, &self.state, &self.volatile)?;
        let exit = |instance| workspace.store.exit_record(instance);
        processes::find_successors(&workspace.config, &self.state, &self.volatile, exit, &mut families);
        Ok(self.families.get_or_init(|| families))
    }

    pub fn now(&self) -> Stamp {
        self.state.clock.stamp()
    }
}
