//! Stories told to the planner, with a given clock and an imagined world.

mod alerts;
mod checks;
#[path = "../../../../../tests/support/dice.rs"]
mod dice;
mod heal;
mod heartbeats;
mod leaks;
mod memory;
mod planned;
mod properties;
mod restarts;

mod simulation;
mod trees;
mod updates;
mod world;
