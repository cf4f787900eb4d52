//! Reads the world and changes nothing.
//!
//! What it cannot read is reported as "cannot tell", and never as a failure of the service.

pub mod accepting;
pub mod check;
pub mod checkout;
pub mod disks;
pub mod external;
pub mod heartbeat;
pub mod probe;
pub mod processes;
pub mod search_path;
