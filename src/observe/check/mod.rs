//! Runs a check. It only reads.
//!
//! A source that cannot be read gives an error and not an empty list, so no finding is closed by mistake.

mod merge;
mod processes;

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use crate::config::Config;
use crate::config::check::{Check, ProgressSource, Query, Source};
use crate::files::{Secrets, file};
use crate::foreign;
use crate::model::check::{CheckItem, CheckItems, Field, RAW_KEY};
use crate::model::command::{Invocation, Output};
use crate::model::credentials::sounds_secret;
use crate::model::mark::{Fingerprint, Mark, Purpose};
use crate::model::observation::Family;
use crate::model::process::Exit;
use crate::model::size::Size;
use crate::model::state::State;
use crate::model::text;
use crate::model::time::Span;
use crate::os::clock::Deadline;
use crate::os::command::{self, Leftovers};
use crate::os::git::Repo;
use crate::os::sqlite;

/// What a check may look at, and for how long.
pub struct CheckRunner<'a> {
    pub config: &'a Config,
    pub state: &'a State,
    pub families: &'a BTreeMap<Mark, Family>,
    pub deadline: Deadline,
    /// The job that reads it, whose mark its commands wear. With none, they are probes.
    pub job: Option<Mark>,
}

/// The error means "cannot tell".
type Seen = Result<CheckItems, String>;

fn item(key: &str, detail: String) -> CheckItem {
    CheckItem { key: key.to_owned(), detail, ..CheckItem::default() }
}

impl CheckRunner<'_> {
    /// Neither the error nor a detail holds a secret.
    pub fn run(&self, check: &Check) -> Seen {
        let tidy = |text: &str| self.config.redactor().line(text, 400);
        let mut items = self.read(check).map_err(|cause| tidy(&cause))?;
        for item in &mut items.list {
            item.detail = tidy(&item.detail);
            // A key is stored and shown. One that had to be changed for that keeps its identity in a hash.
            let shown = text::head(&tidy(&item.key), 100);
            if shown != item.key {
                item.key = format!("{shown}#{:x}", Fingerprint::of([&item.key]).0);
            }
        }
        Ok(items)
    }

    fn read(&self, check: &Check) -> Seen {
        let mut items = match &check.source {
            Source::Sql(query) => self.rows(query)?,
            Source::Command(line) => match self.command(&self.config.invocation(line)) {
                output if output.exit.is_success() => CheckItems::default(),
                output if output.is_starved() || output.never_ran() || output.has_crashed() => {
                    return Err(format!("the command {}", output.summary()));
                }
                Output { exit: exit @ Exit::TimedOut(_), .. } => return Err(format!("the command {exit}")),
                output => {
                    CheckItems::from_iter([item("command", format!("the command {}", output.summary()))])
                }
            },
            Source::Progress(gauge) => CheckItems::from_iter([self.progress(gauge)?]),
            Source::Merge { repo, base, branches } => {
                self.unmerged(&self.config.resolve(repo), base, branches)?
            }
            Source::Orphans { matching, under, min_memory } => {
                self.orphans(matching, &self.config.resolve(under), *min_memory)?
            }
            Source::Disk { path, min_free } => {
                let path = path
                    .as_ref()
                    .map_or(self.config.places.dir().to_owned(), |path| self.config.resolve(path));
                let crate::os::disk::Usage { total, free, .. } = foreign::metadata(&path)
                    .and_then(|_| crate::os::disk::usage(&path))
                    .map_err(|error| format!("{}: {error}", path.display()))?;
                let detail =
                    format!("only {free} is free for {}, and min_free is {min_free}", path.display());
                CheckItems::from_iter((free < min_free.of(total)).then(|| item("disk", detail)))
            }
        };
        if let Some(worker) = &check.worker {
            self.find_workers(worker, &mut items.list)?;
        }
        Ok(items)
    }

    fn command(&self, invocation: &Invocation) -> Output {
        let mark = self.job.unwrap_or_else(|| command::fresh_mark(self.config.owner(Purpose::Probe)));
        command::run(invocation, self.deadline.left(), mark, Leftovers::Kill).redacted(self.config.redactor())
    }

    fn git<T>(&self, dir: &Path, look: impl FnOnce(&Repo<'_>) -> Result<T, Output>) -> Result<T, String> {
        super::checkout::read(self.config, dir, self.deadline.left(), look)
    }

    /// Hands a query's rows to `take`.
    fn query<T>(
        &self,
        query: &Query,
        take: impl FnOnce(&mut dyn Iterator<Item = rusqlite::Result<sqlite::Row>>) -> rusqlite::Result<T>,
    ) -> Result<T, String> {
        let path = self.config.resolve(&query.database);
        sqlite::open(&path, self.deadline.left().max(Span::millis(1)))
            .and_then(|database| sqlite::rows(&database, &query.sql, query.key.as_deref(), take))
            .map_err(|cause| {
                format!("{}: {}", path.display(), cause.replace("interrupted", "the query timed out"))
            })
    }

    fn rows(&self, query: &Query) -> Seen {
        let sight = |row: sqlite::Row| {
            let pairs: Vec<_> = row.fields.iter().map(|(name, value)| format!("{name}={value}")).collect();
            let show = |(name, value): &(String, Field)| match value.to_string() {
                value if value != row.key && sounds_secret(name, &value) => format!("{name}=[redacted]"),
                value => format!("{name}={value}"),
            };
            let shown: Vec<_> = row.fields.iter().map(show).collect();
            let mut fields: BTreeMap<_, _> = row.fields.into_iter().collect();
            fields.insert(RAW_KEY.into(), Field::Text(row.key.clone()));
            CheckItem {
                value: Fingerprint::of(&pairs),
                fields,
                ..item(&row.key, format!("row {}", shown.join(" ")))
            }
        };
        self.query(query, |rows| rows.map(|row| row.map(sight)).collect())
    }

    fn progress(&self, gauge: &ProgressSource) -> Result<CheckItem, String> {
        let (what, value, folder) = match gauge {
            ProgressSource::GitHead(repo) => {
                let repo = self.config.resolve(repo);
                (
                    format!("the head of {}", repo.display()),
                    Fingerprint::of([self.git(&repo, |repo| repo.head())?.as_str()]),
                    Some(repo),
                )
            }
            ProgressSource::File(file) => {
                let path = self.config.resolve(file);
                let value = foreign::access(&path, fingerprint_of)
                    .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
                (path.display().to_string(), value, None)
            }
            ProgressSource::Output(line) => {
                let output = self
                    .command(&self.config.invocation(line))
                    .into_result()
                    .map_err(|cause| format!("the command {cause}"))?;
                ("the command's output".into(), Fingerprint::of([output]), None)
            }
        };
        Ok(CheckItem { value, folder, ..item("progress", what) })
    }
}

/// A small file's content, which may be rewritten without changing. For an empty or a large one, its
/// size and time.
fn fingerprint_of(path: &Path) -> std::io::Result<Fingerprint> {
    let (file, metadata) = file::open_own(path)?;
    let mut bytes = Vec::new();
    if (1..=Size::mib(1).0).contains(&metadata.len()) {
        file.take(Size::mib(1).0).read_to_end(&mut bytes)?;
    } else {
        bytes = format!("{} {:?}", metadata.len(), metadata.modified()?).into_bytes();
    }
    Ok(Fingerprint::of([bytes]))
}
