//! Reads the world and changes nothing.

pub mod heartbeat;
pub mod probe;
pub mod processes;
pub mod sqlite;
