//! A repair in SQL: bound parameters, in one transaction.

use std::collections::BTreeMap;
use std::path::Path;

use rusqlite::fallible_iterator::FallibleIterator;
use rusqlite::{Batch, Connection, OpenFlags, TransactionBehavior};

use crate::act::runner::{Runner, refuse};
use crate::model::check::{Confirm, Field, MAX_ROW};
use crate::model::command::Output;
use crate::model::text;
use crate::os::sqlite;

fn returns_row(database: &Connection, confirm: &Confirm) -> Result<bool, String> {
    sqlite::rows(database, &confirm.query, confirm.key_column.as_deref(), |rows| {
        for row in rows {
            if row?.key == confirm.key {
                return Ok(true);
            }
        }
        Ok(false)
    })
}

pub fn still_holds(runner: &Runner, path: &Path, confirm: &Confirm) -> Result<bool, Output> {
    sqlite::open(path, runner.time_left())
        .and_then(|database| returns_row(&database, confirm))
        .or_else(refuse)
}

/// Returns a note of what it did.
pub fn run(
    runner: &Runner,
    path: &Path,
    statements: &[String],
    fields: &BTreeMap<String, Field>,
    confirm: Option<&Confirm>,
) -> Result<String, Output> {
    let work = || -> anyhow::Result<String> {
        let mut database = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        sqlite::limit(&mut database, runner.time_left())?;
        let transaction = database.transaction_with_behavior(TransactionBehavior::Immediate)?;
        // Asked again under the write lock: the program may have dealt with the row itself by now.
        if !confirm
            .map_or(Ok(true), |confirm| returns_row(&transaction, confirm))
            .map_err(anyhow::Error::msg)?
        {
            return Ok("it no longer holds, so nothing was changed".into());
        }
        let mut changed = 0;
        for text in statements {
            let mut batch = Batch::new(&transaction, text);
            while let Some(mut statement) = batch.next()? {
                for index in 1..=statement.parameter_count() {
                    let name = statement.parameter_name(index).unwrap_or("?").to_owned();
                    let field = name.get(1..).and_then(|column| fields.get(column));
                    let field =
                        field.ok_or_else(|| anyhow::anyhow!("{name} names no column of the finding"))?;
                    let value = sqlite::to_sql(field).ok_or_else(|| {
                        anyhow::anyhow!("{name} was not read, because a row may hold only {MAX_ROW}")
                    })?;
                    statement.raw_bind_parameter(index, value)?;
                }
                changed += statement.raw_execute()?;
            }
        }
        transaction.commit()?;
        Ok(format!("changed {}", text::count(changed, "row")))
    };
    work().or_else(|error| refuse(format!("{}: {error}", path.display())))
}
