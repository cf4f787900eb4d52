//! In a terminal, shows that a command is still at work, and what its jobs print as they do.
//!
//! All of it goes to standard error, and none of it is written to a pipe.

use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::model::entry::Entry;
use crate::model::name::Name;
use crate::model::text;
use crate::report::jobs::LiveOutput;
use crate::workspace::Workspace;

const FRAME: Duration = Duration::from_millis(100);
/// Work that is over sooner shows no spinner.
const BRIEF: Duration = Duration::from_millis(400);

struct Display {
    spinner: ProgressBar,
    jobs: LiveOutput,
    /// Those about which the command has had an event.
    subjects: Vec<Name>,
    step: String,
}

static DISPLAY: Mutex<Option<Display>> = Mutex::new(None);

fn with_display<T>(work: impl FnOnce(&mut Option<Display>) -> T) -> T {
    work(&mut DISPLAY.lock().unwrap_or_else(PoisonError::into_inner))
}

impl Display {
    fn above_spinner<T>(&self, write: impl FnOnce() -> T) -> T {
        if self.spinner.elapsed() > BRIEF { self.spinner.suspend(write) } else { write() }
    }

    fn show_output(&mut self) {
        let lines = text::printable(&self.jobs.lines(&self.subjects));
        if !lines.is_empty() {
            self.above_spinner(|| drop(writeln!(io::stderr(), "{}", super::output::behind_bar(&lines))));
        }
    }
}

/// From now until `end`.
pub fn begin(workspace: &Workspace) {
    if !io::stderr().is_terminal() {
        return;
    }
    let style = ProgressStyle::with_template("{spinner} {elapsed} {wide_msg}")
        .unwrap_or(ProgressStyle::default_spinner());
    let spinner = ProgressBar::new_spinner().with_style(style);
    let display =
        Display { spinner, jobs: LiveOutput::new(workspace), subjects: Vec::new(), step: String::new() };
    with_display(|shown| *shown = Some(display));
    let next_frame = || {
        std::thread::sleep(FRAME);
        with_display(|display| {
            let display = display.as_mut()?;
            display.show_output();
            if display.spinner.elapsed() > BRIEF {
                display.spinner.set_message(display.step.clone());
                display.spinner.tick();
            }
            Some(())
        })
    };
    let _ = std::thread::Builder::new().spawn(move || while next_frame().is_some() {});
}

pub fn end() {
    if let Some(mut display) = with_display(Option::take) {
        display.show_output();
        if display.spinner.elapsed() <= BRIEF {
            display.spinner.set_draw_target(ProgressDrawTarget::hidden());
        }
        display.spinner.finish_and_clear();
    }
}

/// The latest event is what the command is at.
pub fn note(entry: &Entry) {
    with_display(|display| {
        let Some(display) = display.as_mut().filter(|_| entry.is_progress()) else { return };
        display.step = text::one_line(&format!("{}: {}", entry.subject, entry.text));
        if !display.subjects.contains(&entry.subject) {
            display.subjects.push(entry.subject.clone());
        }
    });
}

/// Makes room for a line of the command's own, after what the jobs have printed so far.
pub fn around<T>(write: impl FnOnce() -> T) -> T {
    with_display(|display| match display {
        Some(display) => {
            display.show_output();
            display.above_spinner(write)
        }
        None => write(),
    })
}
