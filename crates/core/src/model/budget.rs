//! The one rule for "how often, and how soon again".

use serde::{Deserialize, Serialize};

use super::time::{Moment, Span};

/// A wait that doubles up to a ceiling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backoff {
    pub first: Span,
    pub max: Span,
}

impl Backoff {
    pub const NONE: Backoff = Backoff { first: Span::ZERO, max: Span::ZERO };

    /// No wait before the first try; `first * 2^(n-1)` after `n` tries.
    pub fn after(self, tries: usize) -> Span {
        match tries {
            0 => Span::ZERO,
            n => self.first.times(1 << (n - 1).min(62)).min(self.max),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    pub attempts: usize,
    pub window: Span,
    pub backoff: Backoff,
}

impl Budget {
    /// The highest `attempts` that a config may ask for, which bounds the stored list.
    pub const MOST_ATTEMPTS: usize = 10_000;

    /// At most `attempts` in any `window`, with no wait between them.
    pub const fn rate(attempts: usize, window: Span) -> Budget {
        Budget { attempts, window, backoff: Backoff::NONE }
    }

    /// How long the waits of the whole budget add up to.
    pub fn patience(self) -> Span {
        (0..self.attempts).fold(Span::ZERO, |total, tries| total + self.backoff.after(tries))
    }
}

/// The attempts that have been made against a budget.
///
/// An attempt counts while it is inside the window, and also until it is settled. A window alone
/// would never run out when ticks are further apart than `window / attempts`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spent {
    times: Vec<Moment>,
    /// How many of the last `times` have not been followed by a lasting success.
    unsettled: usize,
}

impl Spent {
    pub fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    pub fn count(&self, budget: Budget, now: Moment) -> usize {
        let recent = self.times.iter().filter(|&&time| now - time < budget.window).count();
        recent.max(self.unsettled())
    }

    pub fn unsettled(&self) -> usize {
        self.unsettled.min(self.times.len())
    }

    pub fn has_grown_since(&self, moment: Moment) -> bool {
        self.times.last().is_some_and(|&last| last >= moment)
    }

    /// Takes one attempt and returns the wait before it, or `None` if the budget has run out.
    pub fn spend(&mut self, budget: Budget, now: Moment) -> Option<Span> {
        let count = self.count(budget, now);
        if count >= budget.attempts {
            return None;
        }
        let tries = self.unsettled();
        self.times.drain(..self.times.len() - count);
        self.times.push(now);
        self.unsettled = tries + 1;
        Some(budget.backoff.after(tries))
    }

    /// Takes one attempt from a budget that only the window renews.
    pub fn spend_rate(&mut self, budget: Budget, now: Moment) -> bool {
        let granted = self.spend(budget, now).is_some();
        self.settle();
        granted
    }

    /// Records a lasting success: backoff starts over, and only the window still counts.
    pub fn settle(&mut self) {
        self.unsettled = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BUDGET: Budget = Budget {
        attempts: 5,
        window: Span::mins(5),
        backoff: Backoff { first: Span::secs(2), max: Span::secs(10) },
    };

    #[test]
    fn waits_double_and_run_out_at_any_pace() {
        for pace in [Span::secs(1), Span::hours(1)] {
            let mut spent = Spent::default();
            let waits: Vec<_> =
                (0..6).map(|n| spent.spend(BUDGET, Moment::default() + pace.times(n))).collect();
            assert_eq!(waits[..5], [0, 2, 4, 8, 10].map(|secs| Some(Span::secs(secs))));
            assert_eq!(waits[5], None);
        }
    }

    #[test]
    fn settling_resets_the_wait_but_not_the_window() {
        let (mut spent, start) = (Spent::default(), Moment::default());
        for _ in 0..4 {
            spent.spend(BUDGET, start);
        }
        spent.settle();
        assert_eq!(spent.spend(BUDGET, start + Span::mins(1)), Some(Span::ZERO));
        assert_eq!(spent.spend(BUDGET, start + Span::mins(2)), None);
        assert_eq!(spent.count(BUDGET, start + Span::mins(10)), 1);
    }
}
