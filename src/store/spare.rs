//! A place for the state while the disk is full, so that `stop` can stop what is filling it, and keep
//! it stopped.

use serde::{Deserialize, Serialize};

use super::Store;
use crate::model::mark::Fingerprint;
use crate::model::state::State;

const NAME: &str = "state.spare";

#[derive(Serialize, Deserialize)]
struct Spare<S> {
    /// Of the `state.json` that it stands in for. Once that has been saved again, this is void.
    newer_than: Fingerprint,
    state: S,
}

impl Store {
    /// `main` is the content of `state.json`.
    pub(super) fn spare_state(&self, main: &[u8]) -> Option<State> {
        let spare: Spare<State> = self.in_place(NAME).read()?;
        (spare.newer_than == Fingerprint::of([main])).then_some(spare.state)
    }

    pub fn spare_is_in_use(&self) -> bool {
        self.in_place(NAME).is_in_use()
    }

    /// Whether it could be kept anywhere.
    pub fn save_spare(&self, state: &State) -> bool {
        let main = std::fs::read(self.state_file());
        main.is_ok_and(|main| {
            self.in_place(NAME).write(&Spare { newer_than: Fingerprint::of([main]), state })
        })
    }

    /// After the state, of `size` bytes, has been saved in its own place. Stopping makes it grow.
    pub(super) fn renew_spare(&self, size: usize) {
        let (spare, room) = (self.in_place(NAME), (size * 2).next_power_of_two().max(16 << 10));
        if spare.is_in_use() || !spare.has_room(room) {
            spare.clear(room);
        }
    }
}
