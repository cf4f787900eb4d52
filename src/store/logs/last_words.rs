//! The end of a service's log, as an alert quotes it.

use crate::config::Config;
use crate::files::Secrets;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::{explanation, text};
use crate::store::Store;

const MOST_READ: Size = Size::kib(64);
const MOST_LINES: usize = 15;
const MOST_KEPT: Size = Size::kib(2);

pub struct LastWords {
    pub lines: String,
    /// The line of the last run that says why it failed, which may be further up than `lines` reach.
    pub explanation: Option<String>,
}

impl Store {
    /// Secrets go before the text is cut, so that no cut leaves half of one.
    pub fn last_words(&self, config: &Config, service: &Name) -> LastWords {
        let log = match self.log(service) {
            Ok(log) => log,
            Err(error) => {
                return LastWords { lines: format!("(its log cannot be read: {error})"), explanation: None };
            }
        };
        let read = |lines, limit| text::printable(&config.clean_log(service, &log.tail(lines, limit)));
        let of_last_run = Size(log.current().metadata().map_or(0, |file| file.len())).min(MOST_READ);
        let (last_run, recent) = (read(usize::MAX, of_last_run), read(300, MOST_READ));
        let short = explanation::shortened(if last_run.lines().count() > 1 {
            text::last_lines(&last_run, 300)
        } else {
            &recent
        });
        let lines: Vec<_> =
            text::last_lines(&short, MOST_LINES).lines().map(|line| text::head(line, 400)).collect();
        LastWords {
            lines: text::tail(lines.join("\n").trim_end(), MOST_KEPT.as_usize()),
            explanation: explanation::of(&last_run),
        }
    }
}
