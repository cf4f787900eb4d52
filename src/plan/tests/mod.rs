//! Stories told to the planner, with a given clock and an imagined world.

mod alerts;
mod checks;
mod heal;
mod heartbeats;
mod leaks;
mod memory;
mod properties;
mod restarts;
mod trees;
mod updates;
mod world;
