//! Other programs' SQLite files. Nothing here writes to them, or waits long.

use std::path::Path;

use rusqlite::backup::{Backup, StepResult};
use rusqlite::limits::Limit;
use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, ErrorCode, OpenFlags};

use crate::model::check::{Field, MAX_ROW};
use crate::model::mark::Fingerprint;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::os::clock::Deadline;

/// SQLite holds a whole value in memory, and refuses a query that needs a larger one than this.
const MAX_VALUE: i32 = 16 << 20;

/// Opens read-only. Waiting for a lock and running a query both end at the timeout.
pub fn open(path: &Path, timeout: Span) -> Result<Connection, String> {
    let (_, metadata) = crate::files::file::open(path).map_err(|error| error.to_string())?;
    // SQLite takes an empty file for an empty database, but it is more likely a copy under way.
    if metadata.len() == 0 {
        return Err("the file is empty".into());
    }
    let open = || {
        let mut database = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        limit(&mut database, timeout)?;
        database.set_limit(Limit::SQLITE_LIMIT_LENGTH, MAX_VALUE)?;
        Ok(database)
    };
    open().map_err(|error: rusqlite::Error| error.to_string())
}

pub fn limit(database: &mut Connection, timeout: Span) -> rusqlite::Result<()> {
    let deadline = Deadline::after(timeout);
    database.busy_timeout(timeout.min(Span::secs(2)).into())?;
    database.progress_handler(1000, Some(move || deadline.has_passed()))
}

pub fn is_database(path: &Path) -> bool {
    let mut header = [0; 16];
    let read = crate::files::file::open_own(path)
        .and_then(|(mut file, _)| std::io::Read::read_exact(&mut file, &mut header));
    read.is_ok() && header == *b"SQLite format 3\0"
}

pub enum CopyError {
    /// SQLite cannot read it, so no program is writing to it as a database.
    Damaged,
    Other(String),
}

/// Copies a database as it was at one moment, while others may write to it.
pub fn copy(from: &Path, to: &Path, deadline: Deadline) -> Result<(), CopyError> {
    let copy = || {
        let (source, mut target) =
            (Connection::open_with_flags(from, OpenFlags::SQLITE_OPEN_READ_ONLY)?, Connection::open(to)?);
        source.busy_timeout(Span::secs(2).into())?;
        let backup = Backup::new(&source, &mut target)?;
        // In one step, since a write between two steps would start it over.
        while backup.step(-1)? != StepResult::Done {
            if deadline.has_passed() {
                return Ok(Err(CopyError::Other("the database stays locked".into())));
            }
            crate::os::clock::sleep(Span::millis(50));
        }
        Ok(Ok(()))
    };
    copy().unwrap_or_else(|error: rusqlite::Error| match error.sqlite_error_code() {
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Err(CopyError::Damaged),
        _ => Err(CopyError::Other(error.to_string())),
    })
}

/// `integrity_check`, and the full-text indexes' own check.
pub fn check_integrity(path: &Path, timeout: Span) -> Result<(), Damage> {
    let unreadable = |error: rusqlite::Error| Damage::Database(error.to_string());
    let database = open(path, timeout).map_err(Damage::Database)?;
    database.set_limit(Limit::SQLITE_LIMIT_LENGTH, i32::MAX).map_err(unreadable)?;
    let verdict: String =
        database.query_row("pragma integrity_check(1)", [], |row| row.get(0)).map_err(unreadable)?;
    if verdict != "ok" {
        return Err(Damage::Database(verdict));
    }
    check_full_text(&database, path, timeout).map_err(|error| Damage::FullTextIndex(error.to_string()))
}

#[derive(Debug)]
pub enum Damage {
    Database(String),
    FullTextIndex(String),
}

impl std::fmt::Display for Damage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Damage::Database(cause) => f.write_str(cause),
            Damage::FullTextIndex(cause) => write!(f, "a full-text index is damaged: {cause}"),
        }
    }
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
    Backup::new(database, &mut copy)?.step(-1)?;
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

/// Hands the rows to `take`, which reads as many as it needs. A row's key is the column `key_column`, or
/// else `id`, or else the first.
pub fn rows<T>(
    database: &Connection,
    query: &str,
    key_column: Option<&str>,
    take: impl FnOnce(&mut dyn Iterator<Item = rusqlite::Result<Row>>) -> rusqlite::Result<T>,
) -> Result<T, String> {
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
        let mut values =
            (0..names.len()).map(|it| Ok((it, row.get_ref(it)?))).collect::<rusqlite::Result<Vec<_>>>()?;
        // The key and the small values get their room first.
        values.sort_by_key(|&(index, value)| (index != key, bytes_of(value).len()));
        let (mut fields, mut room) =
            (Vec::from_iter(names.iter().map(|it| (it.clone(), Field::Null))), MAX_ROW);
        for (index, value) in values {
            let size = Size(bytes_of(value).len() as u64);
            fields[index].1 = match size <= room {
                true => from_sql(value),
                false => Field::TooLarge { size, hash: Fingerprint::of([bytes_of(value)]) },
            };
            room = if size <= room { room - size } else { room };
        }
        Ok(Row { key: fields[key].1.to_string(), fields })
    };
    statement.query_map([], read).and_then(|mut rows| take(&mut rows)).map_err(|error| error.to_string())
}

fn bytes_of(value: ValueRef<'_>) -> &[u8] {
    if let ValueRef::Text(bytes) | ValueRef::Blob(bytes) = value { bytes } else { &[] }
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

/// `None` for a value that was not read.
pub fn to_sql(field: &Field) -> Option<Value> {
    Some(match field.clone() {
        Field::TooLarge { .. } => return None,
        Field::Null => Value::Null,
        Field::Integer(number) => Value::Integer(number),
        Field::Real(number) => Value::Real(number),
        Field::Text(text) => Value::Text(text),
        Field::Blob(bytes) => Value::Blob(bytes),
    })
}
