//! `doctor`: examines the whole setup, and says what `--fix` could mend.

mod commands;
mod services;
mod settings;
mod storage;
mod timer;
mod user;
mod verdict;

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use crate::files::Secrets;
use crate::model::command::Invocation;
use crate::model::name::Name;
use crate::model::shortage::NO_ANSWER;
use crate::model::timer::Timer;
use crate::notify;
use crate::os::{host, parallel};
use crate::workspace::Workspace;
use crate::workspace::snapshot::Snapshot;

const NO_ANSWER_HINT: &str = "bring its server back, or mount it anew";

pub const RUN_FIX: &str = "run `tickwarden doctor --fix`";

#[derive(Debug, Serialize)]
pub struct DoctorProbe {
    pub name: String,
    pub ok: bool,
    /// It passes, and deserves a look all the same.
    pub warning: bool,
    pub detail: String,
    /// The next step, for a probe that failed or warns.
    pub hint: Option<String>,
    /// Whether `--fix` has something to try.
    #[serde(rename = "fixable", serialize_with = "is_some")]
    pub fix: Option<Fix>,
}

fn is_some<S: serde::Serializer>(fix: &Option<Fix>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bool(fix.is_some())
}

/// None of these touches the content of a file that the user wrote, and none signals a service.
#[derive(Clone, Debug, PartialEq)]
pub enum Fix {
    Chmod(PathBuf, u32),
    CreateFolder(PathBuf),
    /// Taking the lock replaces an overdue holder, recovers the state and clears leftovers.
    RecoverState,
    BookDeath(Name),
    RebuildBacklog,
    Reinstall(Box<Timer>),
    Run(Box<Invocation>),
}

impl DoctorProbe {
    fn pass(name: impl Into<String>, detail: impl Into<String>) -> DoctorProbe {
        DoctorProbe {
            name: name.into(),
            ok: true,
            warning: false,
            detail: detail.into(),
            hint: None,
            fix: None,
        }
    }

    fn fail(name: impl Into<String>, detail: impl Into<String>, hint: impl Into<String>) -> DoctorProbe {
        DoctorProbe { ok: false, hint: Some(hint.into()), ..DoctorProbe::pass(name, detail) }
    }

    fn warn(name: impl Into<String>, detail: impl Into<String>, hint: impl Into<String>) -> DoctorProbe {
        DoctorProbe { warning: true, hint: Some(hint.into()), ..DoctorProbe::pass(name, detail) }
    }

    fn fixable(name: impl Into<String>, detail: impl Into<String>, fix: Fix) -> DoctorProbe {
        DoctorProbe { fix: Some(fix), ..DoctorProbe::fail(name, detail, RUN_FIX) }
    }

    fn of(name: impl Into<String>, verdict: Result<String, String>, hint: impl Into<String>) -> DoctorProbe {
        match verdict {
            Ok(detail) => DoctorProbe::pass(name, detail),
            Err(detail) => DoctorProbe::fail(name, detail, hint),
        }
    }
}

/// What the probes share.
struct Exam<'a> {
    workspace: &'a Workspace,
    /// `None` if the state cannot be read, which a probe of its own reports.
    snapshot: Option<Snapshot>,
    timer: Option<Timer>,
    /// The `PATH` that ticks have.
    path: String,
}

type Examination<'a> = Box<dyn Fn() -> Vec<DoctorProbe> + Sync + 'a>;

/// Runs every probe, or only those of one service. Changes nothing.
pub fn examine(workspace: &Workspace, only: Option<&Name>) -> Result<Vec<DoctorProbe>> {
    let (config, timer) = (&workspace.config, workspace.store.timer());
    let path = timer.as_ref().map_or_else(host::search_path, |timer| timer.path.clone());
    let exam = &Exam { workspace, snapshot: Snapshot::read(workspace).ok(), timer, path };
    let mut tasks: Vec<Examination<'_>> = Vec::new();
    if only.is_none() {
        tasks.push(Box::new(|| {
            [settings::probes(exam), storage::probes(exam), timer::probes(exam)]
                .into_iter()
                .flatten()
                .collect()
        }));
        tasks.extend(user::tasks(exam, None, &config.doctor));
        tasks.push(Box::new(|| commands::of_checks(exam)));
        for (name, check) in &config.checks {
            tasks.push(Box::new(move || Vec::from_iter(services::source(exam, name, check))));
        }
        for (name, channel) in &config.channels {
            tasks.push(Box::new(move || {
                let verdict = notify::check(config, channel, &exam.path);
                let hint = format!("check its settings in {}", config.place_of(&["alert", name.as_str()]));
                let reachable = DoctorProbe::of(format!("alert.{name}"), verdict, hint);
                user::channel_secrets(exam, name, channel).into_iter().chain([reachable]).collect()
            }));
        }
    }
    let names = BTreeSet::from_iter(config.select(Vec::from_iter(only.cloned()).as_slice())?);
    let running = if only.is_none() { services::running(exam) } else { Vec::new() };
    let state = exam.snapshot.as_ref().map(|snapshot| &snapshot.state);
    for context in config.contexts(state).into_iter().filter(|context| names.contains(context.name)) {
        tasks.push(Box::new(move || services::probes(exam, context)));
        tasks.extend(
            context.service.doctor.iter().flat_map(|doctor| user::tasks(exam, Some(context), doctor)),
        );
    }
    let mut probes: Vec<DoctorProbe> =
        parallel::map(&tasks, |task| task()).into_iter().flatten().chain(running).collect();
    if only.is_none() {
        probes.extend(verdict::probes(exam, &probes));
    }
    for probe in &mut probes {
        probe.detail = config.redactor().clean(&probe.detail);
        if probe.detail.contains(NO_ANSWER) {
            probe.hint = Some(NO_ANSWER_HINT.into());
        }
    }
    Ok(probes)
}
