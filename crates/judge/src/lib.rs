//! Holds a simulated tickwarden to its promises.
//!
//! It shares no code with the planner and never sees its state. It is told what happens on the host, what the operator
//! asks for and what the journal says, and keeps its own account of those.

macro_rules! require {
    ($holds:expr, $($broken:tt)+) => {
        if !$holds {
            return Err(format!($($broken)+));
        }
    };
}

mod account;
mod apps;
mod happening;
mod rules;
mod silence;
mod sockets;
#[cfg(test)]
mod tests;
mod timetable;

pub use happening::*;

/// The error is a broken rule, in words.
pub type Verdict = Result<(), String>;

#[derive(Default)]
pub struct Judge {
    account: account::Account,
    silence: silence::Silence,
    timetable: timetable::Timetable,
}

impl Judge {
    pub fn see(&mut self, happening: Happening) -> Verdict {
        rules::before(&self.account, &happening)?;
        sockets::before(&self.account, &happening)?;
        self.silence.see(&self.account, &happening)?;
        self.timetable.see(&self.account, &happening)?;
        self.account.record(happening);
        Ok(())
    }

    /// For the moments between two plans.
    pub fn check_host(&self) -> Verdict {
        rules::during_migrations(&self.account)
    }

    /// For when the faults have ceased for long.
    pub fn check_settled(&self) -> Verdict {
        rules::at_rest(&self.account).and(sockets::at_rest(&self.account))
    }
}
