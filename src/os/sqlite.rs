//! Other programs' SQLite files. Nothing here writes to them, or waits long.

use std::path::Path;

use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, OpenFlags};

use crate::model::check::Field;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::os::clock::Deadline;

/// Opens read-only. Waiting for a lock and running a query both end at the timeout.
pub fn open(path: &Path, timeout: Span) -> Result<Connection, String> {
    let (_, metadata) = crate::config::file::open(path).map_err(|error| error.to_string())?;
    // SQLite takes an empty file for an empty database, but it is more likely a copy under way.
    if metadata.len() == 0 {
        return Err("the file is empty".into());
    }
    let open = || {
        let mut database = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        limit(&mut database, timeout)?;
        Ok(database)
    };
    open().map_err(|error: rusqlite::Error| error.to_string())
}

pub fn limit(database: &mut Connection, timeout: Span) -> rusqlite::Result<()> {
    let deadline = Deadline::after(timeout);
    database.busy_timeout(timeout.min(Span::secs(2)).into())?;
    database.progress_handler(1000, Some(move || deadline.has_passed()))
}

/// `integrity_check`, and the full-text indexes' own check.
pub fn check_integrity(path: &Path, timeout: Span) -> Result<(), String> {
    let database = open(path, timeout)?;
    let verdict: String =
        database.query_row("pragma integrity_check(1)", [], |row| row.get(0)).map_err(|e| e.to_string())?;
    if verdict != "ok" {
        return Err(verdict);
    }
    check_full_text(&database, path, timeout)
        .map_err(|error| format!("a full-text index is damaged: {error}"))
}

/// `integrity_check` does not compare an index with an external content table. The command that does
/// is an `insert`, so it runs on a private copy.
fn check_full_text(database: &Connection, path: &Path, timeout: Span) -> rusqlite::Result<()> {
    let query =
        "select name, sql like '%fts5%' from sqlite_schema where sql like 'create virtual table%using%fts%'
                 and sql not like '%vocab%' and sql not like '%fts4aux%' and sql not like '%tokenize(%'";
    let mut statement = database.prepare(query)?;
    let tables: Vec<(String, bool)> =
        statement.query_map([], |row| row.try_into())?.collect::<Result<_, _>>()?;
    let too_large = std::fs::metadata(path).is_ok_and(|file| file.len() > Size::mib(1024).0);
    if tables.is_empty() || too_large {
        return Ok(());
    }
    // An empty name is a temporary file that SQLite deletes itself.
    let mut copy = Connection::open("")?;
    rusqlite::backup::Backup::new(database, &mut copy)?.step(-1)?;
    limit(&mut copy, timeout)?;
    for (table, is_fts5) in tables {
        let table = format!("\"{}\"", table.replace('"', "\"\""));
        let (column, value) = if is_fts5 { (", rank", ", 1") } else { ("", "") };
        copy.execute(&format!("insert into {table}({table}{column}) values ('integrity-check'{value})"), [])?;
    }
    Ok(())
}

/// One row of a check's query.
pub struct Row {
    pub key: String,
    /// In the query's order.
    pub fields: Vec<(String, Field)>,
}

/// At most `most` rows. A row's key is the column `key_column`, or else `id`, or else the first.
pub fn rows(
    database: &Connection,
    query: &str,
    key_column: Option<&str>,
    most: usize,
) -> Result<Vec<Row>, String> {
    let mut statement = database.prepare(query).map_err(|error| error.to_string())?;
    let names: Vec<String> = statement.column_names().map(String::from).collect();
    if !statement.readonly() || names.is_empty() {
        return Err("a check's query must only read".into());
    }
    let position = |column: &str| names.iter().position(|name| name == column);
    let key = match key_column {
        Some(column) => position(column).ok_or_else(|| format!("the query has no column `{column}`"))?,
        None => position("id").unwrap_or(0),
    };
    let read = |row: &rusqlite::Row<'_>| {
        let field = |(index, name): (usize, &String)| Ok((name.clone(), from_sql(row.get_ref(index)?)));
        let fields = names.iter().enumerate().map(field).collect::<rusqlite::Result<Vec<_>>>()?;
        Ok(Row { key: fields[key].1.to_string(), fields })
    };
    statement
        .query_map([], read)
        .and_then(|rows| rows.take(most).collect())
        .map_err(|error| error.to_string())
}

fn from_sql(value: ValueRef<'_>) -> Field {
    match value {
        ValueRef::Null => Field::Null,
        ValueRef::Integer(number) => Field::Integer(number),
        ValueRef::Real(number) if number.is_finite() => Field::Real(number),
        ValueRef::Real(number) => Field::Text(number.to_string()),
        ValueRef::Text(bytes) => Field::Text(String::from_utf8_lossy(bytes).into_owned()),
        ValueRef::Blob(bytes) => Field::Blob(bytes.to_vec()),
    }
}

pub fn to_sql(field: &Field) -> Value {
    match field.clone() {
        Field::Null => Value::Null,
        Field::Integer(number) => Value::Integer(number),
        Field::Real(number) => Value::Real(number),
        Field::Text(text) => Value::Text(text),
        Field::Blob(bytes) => Value::Blob(bytes),
    }
}
