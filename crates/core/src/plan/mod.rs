//! The planner: from config, state, observations and the time to a new state and actions with reasons.
//!
//! It reads no clock and touches nothing, so `--dry-run` and the tests run the very same code. It
//! never waits either: it is asked again, and planning twice on the same facts changes nothing.
//!
//! `driver` gives a `Turn` to `lifecycle`, which owns the processes, and to each machine in `features`.

mod accepting;
pub mod alerts;
pub mod commands;
mod cpu;
mod dependencies;
pub mod disks;
mod driver;
pub mod duties;
mod effects;
mod facts;
mod features;
mod health;
mod heartbeat;
mod incidents;
mod jobs;
mod lifecycle;
mod listening;
mod measure;
mod notices;
mod overview;
pub mod own_trouble;
mod progress;
mod scope;
mod situation;
#[cfg(test)]
mod tests;
mod turn;
mod view;

pub use driver::{Plan, Planner};
pub use lifecycle::Owner;
pub use overview::Overview;
pub use progress::Goal;
pub use scope::Scope;
