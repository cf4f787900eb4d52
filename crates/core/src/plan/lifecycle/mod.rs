//! The one owner of each copy's process.
//!
//! Updates, healing, modes, memory, groups, checks and the operator all want to start and stop services.
//! None of them can: they read a copy's record, and ask for a change. The lifecycle calls none of them. It reads
//! their claims, and announces what has happened.
//!
//! - `priority` is the table of who wins when two want the same copy, and `permit` is its answer.
//! - `requests` is how a feature asks.
//! - `transitions` has every write to a record.
//! - `overdue` pages about a copy that is not well for too long, whoever is at work on it.
//! - `handover` starts a new instance before the old one stops, and `sockets` keeps the socket that they share.
//! - `runs` has what only tasks and jobs need.
//! - `successor` keeps a working process from being stopped for a start that cannot work.
//!
//! The other files are the lifecycle's own work: watching, restarting, starting and stopping.

mod autostart;
mod external;
pub(super) mod handover;
mod operator;
mod outcome;
mod overdue;
mod permit;
mod priority;
mod reboot;
mod removed;
mod renames;
mod requests;
mod restart;
mod runs;
mod sockets;
mod start;
mod stop;
mod stop_command;
pub(super) mod successor;
mod supervise;
mod transitions;
mod unknown;
mod wakeups;

pub(super) use autostart::follow_autostart;
pub(super) use handover::follow_handover;
pub(super) use operator::{pass_over, place_hold, start_by_hand, stop_by_hand, vet};
pub(super) use outcome::book;
pub(super) use overdue::{is_told_elsewhere, page_if_overdue};
pub use permit::Owner;
pub(super) use permit::{Denial, Permit};
pub(super) use priority::{Asker, Claim, Ruling, rule};
pub(super) use reboot::start_afresh_after_reboot;
pub(super) use removed::{clean_up, forget, retire_removed, still_running, stop_removed_by_hand};
pub(super) use renames::{doubt_task, follow_move, follow_renames};
pub(super) use requests::{Remark, Request, Want, answer};
pub(super) use restart::{hear, page_about_service, suggest_planned_exits};
pub(super) use sockets::tend_sockets;
pub(super) use start::bring_up;
pub(super) use stop::{advance_stops, book_stops, follow_dependencies, process_tree, retire};
pub(super) use successor::cancel_stops_if_start_would_fail;
pub(super) use supervise::{inspect, supervise};
pub(super) use transitions::{RecordChange, apply};
pub(super) use unknown::claim_unknown;
pub(super) use wakeups::{ask_for_wakeups, is_restless};
