//! Stories told to the planner, with a given clock and an imagined world.

mod alerts;
mod apps;
mod balancer;
mod canaries;
mod checks;
mod copies;
#[path = "../../../../../tests/support/dice.rs"]
#[expect(clippy::disallowed_methods, reason = "a test takes its seed from the environment")]
mod dice;
mod edits;
mod error_rates;
mod heal;
mod heartbeats;
mod leaks;
mod listen;
mod memory;
mod outages;
mod overlaps;
mod planned;
mod programs;
mod properties;
mod restarts;
mod schedules;

mod simulation;
mod structure;
mod trees;
mod tries;
mod updates;
mod world;
