//! Reads the world and changes nothing.

pub mod check;
pub mod checkout;
pub mod external;
pub mod heartbeat;
pub mod probe;
pub mod processes;
