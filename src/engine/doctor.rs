//! `doctor --fix`: mends what the examination has found, where that is safe.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use anyhow::{Result, anyhow, bail};
use serde::Serialize;

use crate::engine::install;
use crate::engine::session::{Caller, RunMode, Session};
use crate::files::Secrets;
use crate::model::event::EventKind;
use crate::model::mark::Purpose;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::os::command::{self, Leftovers};
use crate::plan::commands;
use crate::report::doctor::{DoctorProbe, Fix, RUN_FIX, examine};
use crate::store::lock::Held;
use crate::store::{self, backlog};
use crate::workspace::Workspace;

const FIX_TIMEOUT: Span = Span::mins(2);

#[derive(Debug, Default, Serialize)]
pub struct Diagnosis {
    pub probes: Vec<DoctorProbe>,
    pub dry_run: bool,
    pub fixes: Vec<FixTried>,
}

#[derive(Debug, Serialize)]
pub struct FixTried {
    pub action: String,
    pub error: Option<String>,
}

/// Examines, mends, and examines again. `reopen` reads the config anew, since a fix may make it usable.
pub fn treat(
    reopen: impl Fn() -> Result<Workspace>,
    caller: Caller<'_>,
    only: Option<&Name>,
) -> Result<Diagnosis> {
    let dry_run = caller.mode == crate::engine::session::RunMode::DryRun;
    let (mut tried, mut fixes) = (Vec::new(), Vec::new());
    // One fix can uncover another, and none is tried twice.
    loop {
        let workspace = reopen()?;
        let mut probes = examine(&workspace, only)?;
        let before = tried.len();
        for fix in probes.iter().filter_map(|probe| Some((probe, probe.fix.as_ref()?))) {
            if !tried.contains(fix.1) {
                tried.push(fix.1.clone());
                fixes.push(apply(&workspace, caller, &fix.0.name, fix.1));
            }
        }
        if dry_run || tried.len() == before {
            for probe in probes.iter_mut().filter(|probe| !dry_run && probe.hint.as_deref() == Some(RUN_FIX))
            {
                probe.hint = Some("its repair did not help, so it needs a person".into());
            }
            return Ok(Diagnosis { probes, dry_run, fixes });
        }
    }
}

fn apply(workspace: &Workspace, caller: Caller<'_>, probe: &str, fix: &Fix) -> FixTried {
    let action = match fix {
        Fix::Chmod(path, mode) => format!("chmod {mode:o} {}", path.display()),
        Fix::CreateFolder(path) => format!("create {}", path.display()),
        Fix::RecoverState => "take the lock, recover the state and clear leftovers".into(),
        Fix::BookDeath(name) => format!("clear the stale process record of {name}"),
        Fix::RebuildBacklog => "rebuild the backlog files".into(),
        Fix::Reinstall(_) => {
            "install the timer again (a file that was edited by hand is kept, with .edited added to its name)"
                .into()
        }
        Fix::Run(_) => format!("run the fix command of {probe}"),
    };
    if caller.mode == RunMode::DryRun {
        return FixTried { action, error: None };
    }
    let error = perform(workspace, caller, fix)
        .err()
        .map(|error| workspace.config.redactor().clean(&format!("{error:#}")));
    // The repair stands whether or not it can be journaled.
    if error.is_none()
        && workspace.store.journal_file().exists()
        && let Ok(mut session) = open(workspace, caller)
    {
        session.decide(|planner| {
            planner.emit(&Name::tickwarden(), EventKind::Repaired { what: format!("doctor: {action}") })
        });
        let _ = session.finish();
    }
    FixTried { action, error }
}

/// Whether the command that holds the lock has run the doctor, and is waiting for it.
fn is_inside_a_tick(workspace: &Workspace) -> bool {
    matches!(workspace.store.lock_holder(workspace.config.tick_timeout), Some(Held::By(holder)) if holder.is_caller())
        || workspace.store.running_tick().is_some_and(|tick| tick.is_caller())
}

fn open<'a>(workspace: &'a Workspace, caller: Caller<'a>) -> Result<Session<'a>> {
    if is_inside_a_tick(workspace) {
        bail!("left to the tick that runs this doctor");
    }
    Session::open(workspace, caller)
}

fn perform(workspace: &Workspace, caller: Caller<'_>, fix: &Fix) -> Result<()> {
    let Workspace { config, store, .. } = workspace;
    match fix {
        Fix::Chmod(path, mode) => Ok(fs::set_permissions(path, fs::Permissions::from_mode(*mode))?),
        Fix::CreateFolder(path) if path.starts_with(store.dir()) => store::private_folder(path),
        Fix::CreateFolder(path) => Ok(fs::create_dir_all(path)?),
        Fix::RecoverState => {
            let mut session = open(workspace, caller)?;
            session.commit()?;
            store.save(&session.state)?;
            store.save_volatile(&session.volatile)?;
            store.remove_stale_results(&session.state, &session.volatile);
            if store.archive_is_damaged() {
                store.set_archive_aside()?;
            }
            session.finish().map(drop)
        }
        Fix::BookDeath(name) => {
            let mut session = open(workspace, caller)?;
            session.step(|planner| commands::book_death(planner, name))?;
            session.finish().map(drop)
        }
        Fix::RebuildBacklog => {
            open(workspace, caller).and_then(|_lock| backlog::rebuild(config, &store.history()))
        }
        // Unloading a launchd job kills it, and that job may be the tick that has called us.
        Fix::Reinstall(_) if is_inside_a_tick(workspace) => {
            bail!("not done from inside a tick; run it by hand")
        }
        Fix::Reinstall(timer) => install::install(workspace, (**timer).clone(), RunMode::Act).map(drop),
        Fix::Run(invocation) => {
            let mark = command::fresh_mark(config.owner(Purpose::Hook));
            let output =
                command::run(invocation, FIX_TIMEOUT, mark, Leftovers::Keep).redacted(config.redactor());
            output.into_result().map(drop).map_err(|cause| anyhow!("it {cause}"))
        }
    }
}
