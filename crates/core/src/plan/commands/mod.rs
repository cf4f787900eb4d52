//! One type for each command that changes something. The command line, HTTP and MCP all make these.
//!
//! A command that is refused has changed nothing.

mod code;
mod control;
mod hold;
mod message;
mod mode;
mod profile;
mod update;

pub use code::{AnnounceChange, MarkGood, Revert, TryEdit};
pub use control::{Control, PutOnRecord, RollingRestart, book_death, forget_removed};
pub use hold::{Hold, HoldLength};
pub use message::{Message, SendMessage};
pub use mode::SwitchMode;
pub use profile::{Publish, RetryProfile, StartProfile, StopProfile};
pub use update::{AttemptStanding, ChangeRelease, SwitchComponent, root_has_ticked};

pub use super::features::deployment::{ComponentRequest, UpdateRequest};
pub use super::features::profile::ProfileRequest;

pub trait Command {
    /// What is known once it has been accepted.
    type Ticket;
    type Outcome;

    /// Records the request. `None` until the planner's questions have been answered; it is then called again.
    fn submit(&self, planner: &mut Planner<'_>) -> Submission<Self::Ticket>;

    /// `None` while it is worth waiting. Every state that is waited in has a deadline in the planner.
    fn outcome(&self, ticket: &mut Self::Ticket, now: &Overview<'_>) -> Option<Self::Outcome>;

    /// For a dry run: adds what it would otherwise not get far enough to show. `None` until its questions are answered.
    fn preview(&self, _: &mut Planner<'_>) -> Option<()> {
        Some(())
    }

    /// Whether it must work on a full disk, since a person ends such trouble with it.
    fn is_urgent(&self) -> bool {
        false
    }
}

pub type Submission<T> = Option<Result<(T, Sequel), Problem>>;

/// What has to follow a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Sequel {
    Nothing,
    /// A wake-up, or else the next tick.
    Wakeup,
    /// The alerts and publications that are due.
    Delivery,
    /// Quick rounds for these copies and those that they concern.
    Rounds {
        copies: Vec<Name>,
        needs_probes: bool,
        others: Others,
    },
}

/// What becomes of the other services during a command's rounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Others {
    LeftAlone,
    /// They get a whole tick whenever one is overdue: the timer's own may have given way to the command.
    Supervised,
}

impl Sequel {
    fn rounds(copies: &[Name], others: Others) -> Sequel {
        Sequel::Rounds { copies: copies.to_vec(), needs_probes: true, others }
    }
}

/// `?` for a function that returns a `Submission`.
macro_rules! or_refuse {
    ($result:expr) => {
        match $result {
            Ok(value) => value,
            Err(problem) => return Some(Err(problem)),
        }
    };
}
use or_refuse;

use crate::model::error::Problem;
use crate::model::name::Name;
use crate::plan::driver::Planner;
use crate::plan::overview::Overview;

pub fn submit<C: Command>(planner: &mut Planner<'_>, command: &C) -> Submission<C::Ticket> {
    planner.take_stock();
    command.submit(planner)
}
