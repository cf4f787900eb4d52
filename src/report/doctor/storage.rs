//! The state directory: access, permissions, integrity, free space and the lock.

use std::fs;
use std::os::unix::fs::MetadataExt;

use nix::unistd::{AccessFlags, access};

use super::{DoctorProbe, Exam, Fix, user};
use crate::model::error::Problem;
use crate::model::size::Size;
use crate::store::lock::Held;
use crate::store::{self, backlog};
use crate::workspace::snapshot::Snapshot;

const DEFAULT_MIN_FREE: Size = Size::mib(100);

pub fn probes(exam: &Exam<'_>) -> Vec<DoctorProbe> {
    let (config, store) = (&exam.workspace.config, &exam.workspace.store);
    let disk = user::free_space("disk", store.dir(), config.doctor.min_free.unwrap_or(DEFAULT_MIN_FREE));
    if !store.dir().exists() {
        let nearest = store.dir().ancestors().find(|folder| folder.exists()).unwrap_or(store.dir());
        let creatable = nearest.is_dir() && access(nearest, AccessFlags::W_OK).is_ok();
        let verdict = match creatable {
            true => Ok(format!("{} is made at the first tick", store.dir().display())),
            false => Err(format!("{} cannot be made in {}", store.dir().display(), nearest.display())),
        };
        return vec![DoctorProbe::of("state.access", verdict, "choose another with `state_dir`"), disk];
    }
    let backlog = match (backlog::obstacle(config), backlog::check(config, &store.history())) {
        (Some(path), _) => DoctorProbe::fail(
            "backlog",
            format!("tickwarden did not write {}", path.display()),
            "move it away, or name another file",
        ),
        (None, Ok(())) => DoctorProbe::pass("backlog", "its files are up to date"),
        (None, Err(detail)) => DoctorProbe::fixable("backlog", detail, Fix::RebuildBacklog),
    };
    vec![accessible(exam), private(exam), intact(exam), lock(exam), backlog, disk]
}

fn accessible(exam: &Exam<'_>) -> DoctorProbe {
    let (name, store) = ("state.access", &exam.workspace.store);
    let dir = store.dir();
    if let Some(uid) = store.foreign_owner() {
        return DoctorProbe::fail(
            name,
            format!("{} belongs to uid {uid}", dir.display()),
            "run tickwarden as that user",
        );
    }
    if !dir.is_dir() {
        return DoctorProbe::fail(
            name,
            format!("{} is not a folder", dir.display()),
            "choose another with `state_dir`",
        );
    }
    if let Err(error) = access(dir, AccessFlags::R_OK | AccessFlags::W_OK | AccessFlags::X_OK) {
        return DoctorProbe::fail(
            name,
            format!("cannot write in {}: {error}", dir.display()),
            "check its mode, its owner and its mount",
        );
    }
    let used = store::files_in(dir).next().is_some();
    match exam.workspace.store.missing_folders().find(|_| used) {
        Some(folder) => {
            DoctorProbe::fixable(name, format!("{} is missing", folder.display()), Fix::CreateFolder(folder))
        }
        None => DoctorProbe::pass(name, dir.display().to_string()),
    }
}

fn private(exam: &Exam<'_>) -> DoctorProbe {
    let (name, dir) = ("state.permissions", exam.workspace.store.dir());
    let mode = |path: &std::path::Path| fs::metadata(path).map_or(0, |file| file.mode() & 0o7777);
    let detail = format!("{} has mode {:o}", dir.display(), mode(dir));
    // A shared folder such as /tmp was named by mistake, and closing it would break the machine.
    if mode(dir) & 0o1000 != 0 || (mode(dir) & 0o777 != 0o700 && exam.workspace.store.is_shared()) {
        return DoctorProbe::fail(name, detail, "give the state a folder of its own");
    }
    if mode(dir) & 0o777 != 0o700 {
        return DoctorProbe::fixable(name, format!("{detail}, not 700"), Fix::Chmod(dir.to_owned(), 0o700));
    }
    DoctorProbe::pass(name, "private")
}

fn intact(exam: &Exam<'_>) -> DoctorProbe {
    let (name, store) = ("state.integrity", &exam.workspace.store);
    let snapshot = match Snapshot::read(exam.workspace) {
        Ok(snapshot) => snapshot,
        Err(error) => {
            let problem = Problem::of(&error);
            return DoctorProbe::fail(
                name,
                problem.message,
                problem.hint.unwrap_or("check the file's mode and owner".into()),
            );
        }
    };
    // While a command is at work, its temporary files and fresh results are no leftovers.
    let idle = store.lock_holder(exam.workspace.config.tick_timeout).is_none();
    let temporary = store.temporaries().next();
    let leftover =
        temporary.or_else(|| store.stale_results(&snapshot.state, &snapshot.volatile).pop()).filter(|_| idle);
    let faults = [
        snapshot.damage.clone(),
        (!snapshot.blank && idle && !store.copy_is_intact())
            .then(|| "the copy of the state is damaged or missing".into()),
        store.volatile_is_damaged().then(|| "pulse.json is damaged".into()),
        store.archive_is_damaged().then(|| "archive.json is damaged".into()),
        leftover.map(|path| format!("{} is left over", path.display())),
    ];
    if let Err(cause) =
        store.check_installation().and(store.check_journal().map_err(|error| format!("{error:#}")))
    {
        return DoctorProbe::fail(name, cause, "check the file's mode and owner");
    }
    match faults.into_iter().flatten().next() {
        Some(detail) => DoctorProbe::fixable(name, detail, Fix::RecoverState),
        None => DoctorProbe::pass(name, "readable"),
    }
}

fn lock(exam: &Exam<'_>) -> DoctorProbe {
    let timeout = exam.workspace.config.tick_timeout;
    match exam.workspace.store.lock_holder(timeout) {
        None => DoctorProbe::pass("lock", "free"),
        Some(Held::By(holder)) if holder.is_overdue() && !holder.is_caller() => {
            DoctorProbe::fixable("lock", format!("held past its deadline by {holder}"), Fix::RecoverState)
        }
        Some(Held::By(holder)) => DoctorProbe::pass("lock", format!("held by {holder}")),
        Some(held @ Held::Foreign { .. }) => DoctorProbe::fail(
            "lock",
            format!("held by {held}, which is not tickwarden"),
            "ticks do nothing until that process ends",
        ),
    }
}
