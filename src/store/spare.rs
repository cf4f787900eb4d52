//! A place for the state while the disk is full, so that `stop` can stop what is filling it, and keep
//! it stopped.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tickwarden_core::stored;

use super::Store;
use crate::model::mark::Fingerprint;
use crate::model::state::State;

const NAME: &str = "state.spare";

#[derive(Serialize, Deserialize)]
struct Spare {
    /// Of the `state.json` that it stands in for. Once that has been saved again, this is void.
    newer_than: Fingerprint,
    state: Value,
}

impl Store {
    /// `main` is the content of `state.json`.
    pub(super) fn spare_state(&self, main: &[u8]) -> Option<State> {
        let spare =
            self.in_place(NAME).read::<Spare>().filter(|it| it.newer_than == Fingerprint::of([main]))?;
        Some(stored::decode(spare.state.to_string().as_bytes()).ok()?.state)
    }

    pub fn spare_is_in_use(&self) -> bool {
        self.in_place(NAME).is_in_use()
    }

    /// Whether it could be kept anywhere.
    pub fn save_spare(&self, state: &State) -> bool {
        let state = stored::encode(state).and_then(|bytes| serde_json::from_slice(&bytes));
        let (Ok(main), Ok(state)) = (std::fs::read(self.state_file()), state) else { return false };
        self.in_place(NAME).write(&Spare { newer_than: Fingerprint::of([main]), state })
    }

    /// After the state, of `size` bytes, has been saved in its own place. Stopping makes it grow.
    pub(super) fn renew_spare(&self, size: usize) {
        let (spare, room) = (self.in_place(NAME), (size * 2).next_power_of_two().max(16 << 10));
        if spare.is_in_use() || !spare.has_room(room) {
            spare.clear(room);
        }
    }
}
