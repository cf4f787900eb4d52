//! Whether a unit's settings are in force. A user's manager, or one in a container, passes over those that it cannot apply.

use std::fs;

use super::cgroup;
use crate::model::process::Pid;
use crate::model::timer::Level;
use crate::model::unit_settings::{Evidence, UnitSetting};
use crate::os::table;

/// The names of those that `main` is known to run without.
pub fn lacking(settings: &[UnitSetting], main: Pid, level: Level) -> Vec<String> {
    let is_in_force = |evidence| match evidence {
        Evidence::Controller(name) => has_controller(main, name),
        Evidence::OwnMounts => has_own_mounts(main),
        Evidence::SystemManager => Some(level == Level::System),
    };
    let lacking = settings.iter().filter(|it| it.evidence.and_then(is_in_force) == Some(false));
    lacking.map(|it| it.name.to_owned()).collect()
}

fn has_controller(pid: Pid, controller: &str) -> Option<bool> {
    let (path, groups) = (cgroup::path_of(pid)?, fs::read_to_string(format!("/proc/{pid}/cgroup")).ok()?);
    // On an old machine each controller has a hierarchy of its own.
    let in_own_hierarchy =
        groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(':')).any(|(names, group)| {
            group == path
                && names.split(',').any(|name| name == controller || (name, controller) == ("blkio", "io"))
        });
    let unified = ["", "/unified"]
        .into_iter()
        .find_map(|place| fs::read_to_string(format!("/sys/fs/cgroup{place}{path}/cgroup.controllers")).ok());
    match unified {
        _ if in_own_hierarchy => Some(true),
        Some(names) => Some(names.split_whitespace().any(|name| name == controller)),
        // The cgroup of one that has ended is gone.
        None => table::one(pid).filter(|it| table::is_alive(it.id)).map(|_| false),
    }
}

fn has_own_mounts(pid: Pid) -> Option<bool> {
    let namespace = |pid: Pid| fs::read_link(format!("/proc/{pid}/ns/mnt")).ok();
    let of_manager = namespace(table::one(pid)?.parent).or_else(|| namespace(table::own_pid()))?;
    Some(namespace(pid)? != of_manager)
}
