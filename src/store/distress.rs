//! Remembers who has been told that the state cannot be written, without writing the state.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::Store;
use crate::model::name::Name;
use crate::model::time::Clock;

const NAME: &str = "distress";
const RECORD_SIZE: usize = 4096;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Distress {
    pub since: Clock,
    pub cause: String,
    pub told: BTreeSet<Name>,
    pub tries: usize,
    pub last_try: Option<Clock>,
}

impl Store {
    pub fn distress(&self) -> Option<Distress> {
        self.in_place(NAME).read()
    }

    /// Whether it could be kept anywhere.
    pub fn save_distress(&self, distress: &Distress) -> bool {
        self.in_place(NAME).write(distress)
    }

    /// Also makes the record's space, ahead of the day when there is none.
    pub fn clear_distress(&self) {
        self.in_place(NAME).clear(RECORD_SIZE);
    }

    pub fn is_ready_for_distress(&self) -> bool {
        self.in_place(NAME).has_room(RECORD_SIZE)
    }
}
