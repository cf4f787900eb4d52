//! Errors that know their exit code and the next step.

use std::fmt;

/// The exit codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    /// Done, or healthy.
    Ok = 0,
    /// The answer is bad: a finding, a stale heartbeat, a refusal.
    Bad = 1,
    /// Wrong usage or config.
    Usage = 2,
    /// tickwarden could not do its job. Any error that is not a `Problem` ends this way.
    Broken = 3,
}

impl Status {
    pub fn good_if(good: bool) -> Status {
        if good { Status::Ok } else { Status::Bad }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub status: Status,
    pub message: String,
    pub hint: Option<String>,
}

impl Problem {
    pub fn bad(message: impl Into<String>) -> Problem {
        Problem { status: Status::Bad, message: message.into(), hint: None }
    }

    pub fn usage(message: impl Into<String>) -> Problem {
        Problem { status: Status::Usage, ..Problem::bad(message) }
    }

    pub fn broken(message: impl Into<String>) -> Problem {
        Problem { status: Status::Broken, ..Problem::bad(message) }
    }

    pub fn hint(self, hint: impl Into<String>) -> Problem {
        Problem { hint: Some(hint.into()), ..self }
    }

    /// Flattens any error, with its chain of causes.
    pub fn of(error: &anyhow::Error) -> Problem {
        let known = error.downcast_ref::<Problem>();
        Problem {
            status: known.map_or(Status::Broken, |problem| problem.status),
            message: format!("{error:#}"),
            hint: known.and_then(|problem| problem.hint.clone()),
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Problem {}
