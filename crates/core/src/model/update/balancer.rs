//! Which copies a load balancer sends traffic to, as far as the runs of `on_switch` and `drain` tell.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// By port, which outlasts the name of a copy. A port that is not listed is out.
pub type Balancer = BTreeMap<u16, Traffic>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Traffic {
    In,
    /// A hook has been started for it, and has not been seen to pass.
    Unknown,
    /// The job between two attempts is running `on_switch` for it.
    Joining,
    /// That job is running `drain`.
    Leaving,
}
