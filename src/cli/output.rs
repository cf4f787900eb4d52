//! Writes to the two streams. A closed pipe is no error, and no text can steer the terminal.

use std::io::{self, IsTerminal, Write};

use serde::Serialize;
use tabwriter::TabWriter;

use super::narration::Narrator;
use super::progress;
use crate::engine::session::{Report, RunMode};
use crate::files::zone;
use crate::model::entry::Entry;
use crate::model::error::Problem;
use crate::model::text;

/// Returns whether anybody is still reading.
pub(super) fn write(text: &str) -> bool {
    progress::around(|| {
        let mut stdout = io::stdout().lock();
        stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()).inspect_err(note_failure).is_ok()
    })
}

static FAILURE: std::sync::OnceLock<String> = std::sync::OnceLock::new();

pub(super) fn note_failure(error: &io::Error) {
    if matches!(
        error.kind(),
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge
    ) {
        FAILURE.get_or_init(|| error.to_string());
    }
}

/// Fails if the output went to a file that could not take it all.
pub(super) fn check() -> Result<(), Problem> {
    FAILURE.get().map_or(Ok(()), |cause| Err(Problem::broken(format!("cannot write the output: {cause}"))))
}

pub fn raw(text: &str) {
    write(text);
}

pub fn line(text: impl AsRef<str>) {
    stream_line(text.as_ref());
}

/// One line of a stream that may have no end. Returns whether anybody is still reading.
pub fn stream_line(text: &str) -> bool {
    write(&format!("{}\n", text::printable(text)))
}

pub fn json<T: Serialize + ?Sized>(value: &T) {
    match serde_json::to_string_pretty(value) {
        Ok(text) => raw(&format!("{text}\n")),
        Err(error) => warning(&format!("cannot print JSON: {error}")),
    }
}

/// One line of a stream of JSON values.
pub fn json_line(value: &impl Serialize) -> bool {
    serde_json::to_string(value).is_ok_and(|text| write(&format!("{text}\n")))
}

pub fn note(text: &str) {
    let _ = progress::around(|| writeln!(io::stderr(), "{}", text::printable(text)));
}

pub fn warning(text: &str) {
    note(&format!("warning: {text}"));
}

pub fn error(problem: &Problem) {
    note(&format!("error: {problem}"));
    if let Some(hint) = &problem.hint {
        note(&format!("hint: {hint}"));
    }
}

pub fn is_terminal() -> bool {
    io::stdout().is_terminal()
}

/// Aligned columns. An empty header is left out.
pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) {
    let mut writer = TabWriter::new(Vec::new()).minwidth(0).padding(2);
    let header = header.iter().any(|title| !title.is_empty()).then(|| header.map(String::from));
    for row in header.into_iter().chain(rows) {
        let cells = row.map(|cell| text::printable(&cell).replace(['\t', '\n'], " "));
        let _ = writeln!(writer, "{}", cells.join("\t"));
    }
    for row in String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).lines() {
        line(row.trim_end());
    }
}

/// A table after an empty line, or nothing at all if it has no rows.
pub fn section<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) {
    let mut rows = rows.into_iter().peekable();
    if rows.peek().is_some() {
        line("");
        table(header, rows);
    }
}

/// Names and their values, indented. A fact that has no value is left out.
pub fn facts<const N: usize>(facts: [(&str, Option<String>); N]) {
    table(["", ""], facts.into_iter().filter_map(|(name, value)| Some([format!("  {name}"), value?])));
}

/// A cell that may have nothing in it.
pub fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

/// The chosen events of a report, and its warnings.
pub fn events(report: &Report, shown: impl Fn(&Entry) -> bool) {
    let narrator = Narrator::new(if report.dry_run { RunMode::DryRun } else { RunMode::Act });
    for text in narrator.lines(&Vec::from_iter(report.events.iter().filter(|entry| shown(entry)))) {
        line(text);
    }
    for text in &report.warnings {
        warning(text);
    }
}

pub fn journal_line(entry: &Entry) -> bool {
    stream_line(&format!("{}  {}: {}", zone::local(entry.at), entry.subject, entry.text))
}

/// A block of text from outside, set off from ours.
pub fn behind_bar(body: &str) -> String {
    Vec::from_iter(body.lines().map(|text| format!("    | {text}"))).join("\n")
}

pub fn quoted(body: &str) {
    if !body.is_empty() {
        line(behind_bar(body));
    }
}
