//! The switch between modes.

use std::collections::{BTreeMap, BTreeSet};

use super::name::Name;
use crate::model::time::TimeLimit;

/// A switch of modes that is under way, or the last one.
#[derive(Clone, Debug, PartialEq)]
pub struct ModeSwitch {
    pub id: u64,
    pub to: Name,
    /// The copies that it switches, each with the mode that it had.
    pub from: BTreeMap<Name, Option<Name>>,
    /// The services that it switches as a whole, each with the number of its copies.
    pub services: BTreeMap<Name, usize>,
    pub phase: ModePhase,
    /// It was asked for during a pause, which therefore does not hold it.
    pub despite_pause: bool,
    pub failure: Option<String>,
    /// What the failed build printed.
    pub output: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ModePhase {
    /// These copies wait for the build of their new mode.
    Building {
        unbuilt: BTreeSet<Name>,
    },
    Starting {
        limit: TimeLimit,
    },
    Ended,
}
