//! The end of a service's log, as an alert quotes it.

use std::collections::BTreeSet;

use crate::config::Config;
use crate::files::Secrets;
use crate::model::action::LogOf;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::{explanation, text};
use crate::store::Store;

const MOST_READ: Size = Size::kib(64);
const MOST_LINES: usize = 15;
const MOST_KEPT: Size = Size::kib(2);

pub struct LastWords {
    /// Of the last run alone. What an earlier one has printed would be taken for the cause.
    pub lines: String,
    /// The line that says why it failed, which may be further up than `lines` reach.
    pub explanation: Option<String>,
}

impl Store {
    /// Secrets go before the text is cut, so that no cut leaves half of one.
    pub fn last_words(&self, config: &Config, service: &Name, of: LogOf) -> LastWords {
        let log = match self.log(service) {
            Ok(log) => log,
            Err(error) => {
                return LastWords { lines: format!("(its log cannot be read: {error})"), explanation: None };
            }
        };
        let read = |lines, limit| text::printable(&config.clean_log(service, &log.tail(lines, limit)));
        let length = log.length_of_last_run().min(MOST_READ);
        let mut last_run = read(usize::MAX, length);
        if of == LogOf::Candidate {
            last_run = without_old_lines(&last_run, &read(usize::MAX, Size(length.0 + MOST_READ.0)));
            // If the old release fails later, the candidate's lines must not be quoted for it.
            log.note_new_run();
        }
        let short = explanation::shortened(text::last_lines(&last_run, 300));
        let lines: Vec<_> =
            text::last_lines(&short, MOST_LINES).lines().map(|line| text::head(line, 400)).collect();
        LastWords {
            lines: text::tail(lines.join("\n").trim_end(), MOST_KEPT.as_usize()),
            explanation: explanation::of(&last_run),
        }
    }
}

/// The lines of `recent` whose like is not also further up in `whole`, which ends with it. Times and counts may differ.
fn without_old_lines(recent: &str, whole: &str) -> String {
    let likeness = |line: &str| line.replace(|c: char| c.is_ascii_digit(), "");
    let old = BTreeSet::from_iter(whole.lines().rev().skip(recent.lines().count()).map(likeness));
    recent
        .split_inclusive('\n')
        .filter(|line| !old.contains(&likeness(line.trim_end_matches('\n'))))
        .collect()
}
