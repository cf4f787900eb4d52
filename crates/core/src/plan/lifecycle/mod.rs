//! The one owner of each service's process.
//!
//! Updates, healing, modes, memory, groups, checks and the operator all want to start and stop services.
//! None of them can: they read a service's record, and ask for a change.
//!
//! - `records` keeps every write to a `Run` inside this module.
//! - `transitions` has all of those writes.
//! - `priority` is the table of who wins when two want the same service.
//! - `requests` is how a feature asks.
//! - `successor` keeps a working process from being stopped for a start that cannot work.
//!
//! The other files are the lifecycle's own work: watching, restarting, starting and stopping.

mod daily;
mod external;
mod outcome;
mod priority;
mod reboot;
mod records;
mod removed;
mod requests;
mod restart;
mod start;
mod stop;
mod successor;
mod supervise;
mod transitions;

pub(super) use priority::{Asker, Loser};
pub use priority::{Owner, is_paused, owner};
pub(super) use records::{Editable, Records};
pub(super) use requests::Want;
pub(super) use stop::KILL_TIMEOUT;
