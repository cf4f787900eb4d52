//! What jobs have printed: `jobs/N.json` says what job N was, and `jobs/N.log` has its output.
//!
//! A job's runner writes both, and removes secrets first. A job that succeeds without a word leaves nothing.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::atomic::{self, Durability};
use super::follow::Follower;
use super::{Store, files_in, private_folder, read_json};
use crate::files::file;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::process::{Exit, ProcessId};
use crate::model::size::Size;

/// Of one job's output, between one and two times this much of the end is kept.
const SEGMENT: Size = Size::kib(512);
const MOST_IN_ALL: Size = Size::mib(16);
const MOST_JOBS: usize = 100;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct JobRecord {
    pub number: u64,
    pub id: Mark,
    pub subject: Name,
    pub what: String,
    pub runner: Option<ProcessId>,
    pub started_at: Timestamp,
    pub ended_at: Option<Timestamp>,
    pub exit: Option<Exit>,
}

/// The writing end of one job's log. No failure to write it fails the job.
pub struct JobLog {
    store: Store,
    record: JobRecord,
    file: File,
}

impl Store {
    fn job_file(&self, number: u64, ending: &str) -> PathBuf {
        self.dir.join(format!("jobs/{number}.{ending}"))
    }

    /// Oldest first.
    fn job_numbers(&self) -> Vec<u64> {
        let number = |path: PathBuf| path.file_name()?.to_str()?.strip_suffix(".log")?.parse().ok();
        let mut numbers: Vec<_> = files_in(&self.dir.join("jobs")).filter_map(number).collect();
        numbers.sort();
        numbers
    }

    /// Oldest first.
    pub fn job_records(&self) -> Vec<JobRecord> {
        self.job_numbers()
            .into_iter()
            .filter_map(|number| read_json(&self.job_file(number, "json")))
            .collect()
    }

    /// Whether the newest record about the same subject is of the same work, and has ended so too.
    pub fn has_just_listed(&self, record: &JobRecord, exit: &Exit) -> bool {
        let newest = self.job_records().into_iter().rfind(|it| it.subject == record.subject);
        newest.is_some_and(|it| it.what == record.what && it.exit.as_ref() == Some(exit))
    }

    pub fn job_output(&self, number: u64) -> String {
        let read = |ending| {
            file::read_own(&self.job_file(number, ending), MOST_IN_ALL)
                .map(|(bytes, _)| bytes)
                .unwrap_or_default()
        };
        String::from_utf8_lossy(&[read("log.1"), read("log")].concat()).into_owned()
    }

    pub fn follow_job(&self, number: u64) -> Follower {
        Follower::from_start(self.job_file(number, "log"))
    }

    fn forget_job(&self, number: u64) {
        for ending in ["json", "log.1", "log"] {
            let _ = fs::remove_file(self.job_file(number, ending));
        }
    }

    /// Gives the record its number, and makes room by removing the oldest jobs.
    pub fn begin_job_log(&self, record: JobRecord) -> Option<JobLog> {
        private_folder(&self.dir.join("jobs")).ok()?;
        let (numbers, mut total) = (self.job_numbers(), 0);
        for (age, &number) in numbers.iter().rev().enumerate() {
            total += ["log", "log.1"]
                .iter()
                .filter_map(|it| self.job_file(number, it).metadata().ok())
                .map(|it| it.len())
                .sum::<u64>();
            if age >= MOST_JOBS - 1 || total > MOST_IN_ALL.0 {
                self.forget_job(number);
            }
        }
        let mut number = numbers.last().copied().unwrap_or(0);
        loop {
            number = number.checked_add(1)?;
            match self.create_job_log(number) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                file => {
                    let log = JobLog {
                        store: self.clone(),
                        record: JobRecord { number, ..record },
                        file: file.ok()?,
                    };
                    log.save();
                    return Some(log);
                }
            }
        }
    }

    fn create_job_log(&self, number: u64) -> io::Result<File> {
        File::options().append(true).create_new(true).mode(atomic::PRIVATE).open(self.job_file(number, "log"))
    }
}

impl JobLog {
    fn save(&self) {
        let (path, bytes) =
            (self.store.job_file(self.record.number, "json"), serde_json::to_vec(&self.record));
        let _ = atomic::write(&path, &bytes.unwrap_or_default(), atomic::PRIVATE, Durability::Lossy);
    }

    fn length(&self) -> u64 {
        self.file.metadata().map_or(0, |file| file.len())
    }

    pub fn write(&mut self, lines: &str) {
        let (store, number) = (&self.store, self.record.number);
        let lines = crate::model::text::tail(lines, SEGMENT.as_usize());
        if self.length() + lines.len() as u64 > SEGMENT.0
            && fs::rename(store.job_file(number, "log"), store.job_file(number, "log.1")).is_ok()
            && let Ok(file) = store.create_job_log(number)
        {
            self.file = file;
        }
        let _ = self.file.write_all(lines.as_bytes());
    }

    pub fn end(mut self, exit: Exit, at: Timestamp) {
        if exit.is_success() && self.length() == 0 {
            return self.store.forget_job(self.record.number);
        }
        self.record.exit = Some(exit);
        self.record.ended_at = Some(at);
        self.save();
    }
}
