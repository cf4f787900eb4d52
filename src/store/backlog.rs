//! The backlog as a Markdown file and as a SQLite database. Both are derived from the history.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use rusqlite::{Connection, params};

use super::atomic::{self, Durability};
use crate::config::Config;
use crate::foreign;
use crate::model::history::{History, Item, ItemState};
use crate::model::text;
use crate::model::time::Span;
use crate::store::{folder, ownership};

const MARKER: &str =
    "<!-- Written by tickwarden, which replaces this file. Use `tickwarden backlog done ID`. -->";
/// "tkwd", by which a database is known to be ours.
const APPLICATION_ID: i32 = 0x746b_7764;

/// Writes both files at a person's request. What is in the database's place and is no database at all
/// is then taken for ours, damaged, and is moved aside.
pub fn rebuild(config: &Config, history: &History) -> Result<()> {
    let database = config.backlog_database();
    if is_unknown(&database, is_database) {
        folder::keep(&database, &database.with_added_extension("damaged"))?;
    }
    write(config, history)
}

/// Writes both files. One that fails does not keep the other from being written.
pub fn write(config: &Config, history: &History) -> Result<()> {
    let items = history.backlog();
    let (markdown, database) = (config.backlog_markdown(), config.backlog_database());
    let first = replace(config, &markdown, is_our_markdown, || Ok(render(&items).into_bytes()));
    let second = replace(config, &database, is_our_database, || build(&items, history));
    first.and(second)
}

/// What is wrong with the two files, if anything.
pub fn check(config: &Config, history: &History) -> Result<(), String> {
    let (markdown, database) = (config.backlog_markdown(), config.backlog_database());
    if history.incidents.is_empty() && !foreign::may_exist(&markdown) && !foreign::may_exist(&database) {
        return Ok(());
    }
    let items = history.backlog();
    let holds = |path: &Path, bytes: &[u8]| {
        foreign::access(path, |path| fs::read(path)).is_ok_and(|stored| stored == bytes)
    };
    if !holds(&markdown, render(&items).as_bytes()) {
        return Err(format!("{} is missing, damaged or out of date", markdown.display()));
    }
    if !build(&items, history).is_ok_and(|bytes| holds(&database, &bytes)) {
        return Err(format!("{} is missing, damaged or out of date", database.display()));
    }
    Ok(())
}

fn is_unknown(path: &Path, is_ours: fn(&[u8]) -> bool) -> bool {
    let start = ownership::start_of(path);
    !ownership::is_blank(&start) && !is_ours(&start)
}

/// A configured path may name a file of the user's by mistake, and that is left where it is. In a state
/// directory that holds nothing else, an unknown file is most likely ours and damaged.
fn is_foreign(config: &Config, path: &Path, is_ours: fn(&[u8]) -> bool) -> bool {
    let places = &config.places;
    is_unknown(path, is_ours) && (!path.starts_with(&places.state_dir) || places.dir() == places.state_dir)
}

/// A file of the user's that stands where the backlog should go.
pub fn obstacle(config: &Config) -> Option<PathBuf> {
    let markdown = Some(config.backlog_markdown()).filter(|path| is_foreign(config, path, is_our_markdown));
    markdown.or(Some(config.backlog_database())
        .filter(|path| is_foreign(config, path, is_our_database) && !is_unknown(path, is_database)))
}

fn replace(
    config: &Config,
    path: &Path,
    is_ours: fn(&[u8]) -> bool,
    content: impl Fn() -> Result<Vec<u8>>,
) -> Result<()> {
    let cannot_write = || format!("cannot write {}", path.display());
    foreign::check(path).with_context(cannot_write)?;
    if is_foreign(config, path, is_ours) {
        bail!(
            "cannot write the backlog to {}: tickwarden did not write that file; move it away",
            path.display()
        );
    }
    if is_unknown(path, is_ours) {
        folder::keep(path, &path.with_added_extension("damaged"))?;
    }
    path.parent().map(super::private_folder).transpose()?;
    atomic::write_over(path, &content()?, atomic::PRIVATE, Durability::Lossy).with_context(cannot_write)
}

fn is_our_markdown(start: &[u8]) -> bool {
    start.starts_with(MARKER.as_bytes())
}

fn is_database(start: &[u8]) -> bool {
    start.starts_with(b"SQLite format 3\0")
}

fn is_our_database(start: &[u8]) -> bool {
    start.get(68..72) == Some(&APPLICATION_ID.to_be_bytes())
}

fn render(items: &[Item]) -> String {
    let mut page = format!("{MARKER}\n\n# Backlog\n\n");
    page.push_str("| Done | Cause | Count | First | Last | Downtime | Healed by | Last detail |\n");
    page.push_str("|---|---|---|---|---|---|---|---|\n");
    for item in items {
        let done = match item.state {
            ItemState::Open => "no",
            ItemState::Reopened => "reopened",
            ItemState::Done => "yes",
        };
        let (first, last) = (item.first_at.strftime("%F %TZ"), item.last_at.strftime("%F %TZ"));
        let (downtime, remedies) = (Span::millis(item.downtime_ms).rough(), item.remedies());
        // Inside a code span, only the backtick and the table's own bar mean anything.
        let detail = text::one_line(&item.last_detail).replace('`', "'").replace('|', "\\|");
        let (id, count) = (&item.id, item.count);
        let _ = writeln!(
            page,
            "| {done} | `{id}` | {count} | {first} | {last} | {downtime} | {remedies} | `{detail}` |"
        );
    }
    page
}

/// The database is built in memory and replaces the old one whole, so a reader never blocks a tick.
fn build(items: &[Item], history: &History) -> Result<Vec<u8>> {
    let mut database = Connection::open_in_memory()?;
    database.pragma_update(None, "application_id", APPLICATION_ID)?;
    let rows = database.transaction()?;
    rows.execute_batch(
        "create table backlog (id text primary key, subject text, kind text, state text, count integer,
             first_at text, last_at text, downtime_ms integer, healed_by text, last_detail text);
         create table incidents (id integer primary key, subject text, kind text, detail text,
             opened_at text, closed_at text, downtime_ms integer, escalated integer, healed_by text);",
    )?;
    for item in items {
        rows.execute(
            "insert into backlog values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                item.id,
                item.subject.as_str(),
                item.kind.to_string(),
                item.state.to_string(),
                item.count.cast_signed(),
                item.first_at.to_string(),
                item.last_at.to_string(),
                item.downtime_ms.cast_signed(),
                serde_json::to_string(&item.healed_by)?,
                item.last_detail,
            ],
        )?;
    }
    for incident in history.incidents.values() {
        rows.execute(
            "insert or replace into incidents values (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                incident.id.0.cast_signed(),
                incident.subject.as_str(),
                incident.kind.to_string(),
                incident.detail,
                incident.opened_at.to_string(),
                incident.closed_at.map(|time| time.to_string()),
                incident.downtime_ms.cast_signed(),
                incident.escalated,
                incident.healed_by.map(|remedy| remedy.to_string()),
            ],
        )?;
    }
    rows.commit()?;
    Ok(database.serialize(rusqlite::MAIN_DB)?.to_vec())
}
