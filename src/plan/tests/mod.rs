//! Stories told to the planner, with a given clock and an imagined world.

mod alerts;
mod heartbeats;
mod restarts;
mod updates;
mod world;
