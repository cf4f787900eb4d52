//! One config has one supervisor, by whichever path, user or environment it is reached.
//!
//! A command by the same user carries on with the state directory in use. One that cannot, because it
//! is another user's or names another directory, refuses. A copy of a project is another config.

use std::path::{Path, PathBuf};

use crate::files::file;
use crate::foreign::{self, is_gone};
use crate::model::error::Problem;
use crate::model::mark::{Fingerprint, MarkOwner, Purpose};
use crate::model::size::Size;
use crate::model::time::Span;
use crate::os::config_path::{ConfigPath, Inode, is_same_file, through_current};
use crate::os::table::{self, Process, Table};
use crate::os::{clock, host, lookup};
use crate::store::Store;
use crate::store::registry::{self, Activity, ChosenBy, Supervisor};

/// The folders in which a config is looked for, after the working folder.
pub fn usual_folders() -> [PathBuf; 2] {
    [host::xdg("XDG_CONFIG_HOME", ".config").join("tickwarden"), "/etc/tickwarden".into()]
}

/// The supervisors of `named` among `all`.
pub fn of_config(all: &[Supervisor], named: &ConfigPath) -> Vec<Supervisor> {
    let (same_file, others): (Vec<_>, Vec<_>) = all.iter().partition(|it| it.config.file == named.file);
    // A link that now leads to a config with a supervisor of its own has not brought ours a new release.
    let is_for = |it: &&Supervisor| {
        is_alias(&it.config, named)
            || (same_file.is_empty() && (is_successor(it, named) || has_moved(it, named)))
    };
    let others: Vec<_> = others.into_iter().filter(is_for).collect();
    same_file.into_iter().chain(others).cloned().collect()
}

/// One file under two names. Projects that each link to a common config run in folders of their own.
fn is_alias(known: &ConfigPath, named: &ConfigPath) -> bool {
    let is_projects_link = |file: &Path| {
        foreign::is_symlink(file)
            && !usual_folders().iter().any(|usual| file.parent().is_some_and(|it| is_same_file(it, usual)))
    };
    is_same_file(&known.file, &named.file)
        && !(is_projects_link(&known.file) && is_projects_link(&named.file))
}

/// Another release behind the same link, or a path that the config used to have.
fn is_successor(known: &Supervisor, named: &ConfigPath) -> bool {
    let was = |path: &PathBuf| known.former_paths.contains(path);
    known.config.link == named.link
        || is_same_file(&known.config.link, &named.file)
            && known.config.has_link()
            && !foreign::is_symlink(&named.file)
        || (was(&named.link) && (named.has_link() || is_gone(&named.file)))
        || (was(&named.file) && known.config.has_link())
        || through_current(&named.file).is_some_and(|link| Some(link) == through_current(&known.config.file))
}

/// A rename keeps the inode. A move to another disk keeps only the text, and the running services.
fn has_moved(known: &Supervisor, named: &ConfigPath) -> bool {
    let is = |recorded: Option<Inode>, path: &Path| recorded.is_some() && recorded == Inode::of(path);
    let has_same_text =
        || file::read_text(&named.file, Size::mib(1)).is_ok_and(|it| Fingerprint::of([it]) == known.text);
    is_gone(&known.config.file)
        && ((named.file.file_name() == known.config.file.file_name()
            && named.file.parent().is_some_and(|it| is(known.folder, it)))
            || is(known.file, &named.file)
            || (has_same_text() && known.has_processes()))
}

/// The config to read, when `named` has led to the supervisor `known`.
pub fn config_in_force(known: &Supervisor, named: &ConfigPath, all: &[Supervisor]) -> ConfigPath {
    let is_anothers = |path: &ConfigPath| {
        all.iter().any(|it| it.config.file == path.file && it.config.file != known.config.file)
    };
    let linked = ConfigPath::of(&known.config.link).ok().filter(|it| !is_gone(&it.file) && !is_anothers(it));
    if is_gone(&named.file) {
        return linked.unwrap_or(known.config.clone());
    }
    let is_known_link = named.link == known.config.link || known.former_paths.contains(&named.link);
    let is_other_name = is_same_file(&known.config.file, &named.file) && known.config.file != named.file;
    match linked {
        _ if named.has_link() && (is_known_link || !is_other_name) => named.clone(),
        // Only `current` is trusted to mean a deploy before a command has come through it.
        Some(linked)
            if named.file == known.config.file
                && linked.file != named.file
                && !known.config.is_deployed() =>
        {
            named.clone()
        }
        Some(linked) if linked.has_link() || linked.file == named.file || is_other_name => linked,
        // It ran from a release before there was a link to it.
        _ => through_current(&named.file)
            .and_then(|link| ConfigPath::of(&link).ok())
            .filter(|it| !is_gone(&it.file))
            .unwrap_or(named.clone()),
    }
}

/// Where a supervisor's state is now. One inside the config's folder is renamed along with it.
pub fn present_state_dir(known: &Supervisor, config: &ConfigPath) -> PathBuf {
    let moved =
        || Some(config.file.parent()?.join(known.state_dir.strip_prefix(known.config.file.parent()?).ok()?));
    is_gone(&known.state_dir)
        .then(moved)
        .flatten()
        .filter(|dir| Store::at(dir).has_state())
        .unwrap_or(known.state_dir.clone())
}

/// What the running services say of their supervisors, for those that are not in the registry.
pub fn from_processes() -> Vec<Supervisor> {
    let of_process = |process: &Process| {
        let (pid, mark) = (process.id.pid, process.mark?);
        let path = |name| table::variable(pid, name).map(PathBuf::from);
        let (state_dir, config) = (path("TICKWARDEN_STATE_DIR")?, path("TICKWARDEN_CONFIG")?);
        let service = table::variable(pid, "TICKWARDEN_SERVICE")?.parse().ok()?;
        (mark.owner() == MarkOwner::new(&state_dir, Purpose::Service(&service))).then_some(())?;
        foreign::check(&state_dir).ok()?;
        let store = Store::at(&state_dir);
        Some(Supervisor {
            uid: store.owner()?,
            chosen_by: if state_dir.starts_with(registry::default_root()) {
                ChosenBy::Default
            } else {
                ChosenBy::Flag
            },
            config: ConfigPath { link: config.clone(), file: config },
            former_paths: Vec::new(),
            folder: table::details(pid).cwd.and_then(|cwd| Inode::of(&cwd)),
            file: None,
            text: Fingerprint::of(store.last_good_config()),
            is_in_use: true,
            activity: Some(Activity { boot: clock::boot(), leaders: vec![process.id], patience: Span::ZERO }),
            used: None,
            state_dir,
        })
    };
    let Ok(table) = Table::read() else { return Vec::new() };
    let mut seen = std::collections::BTreeSet::new();
    let leaders = table.others().filter(|it| it.session == it.id.pid);
    leaders.filter_map(of_process).filter(|it| seen.insert(it.state_dir.clone())).collect()
}

/// The supervisor to which the one in `store` must give way, if any. `known` are the caller's own
/// supervisors of the config.
pub fn rival(known: &[Supervisor], config: &ConfigPath, store: &Store) -> Option<Supervisor> {
    let own = known.iter().find(|it| it.state_dir == store.dir());
    if own.is_some_and(Supervisor::has_processes) {
        return None;
    }
    // Any user could forge an entry, so only root's stops a supervisor that is at work.
    let is_at_work = own.is_some_and(|own| own.is_in_use) || store.timer().is_some();
    let others =
        of_config(&registry::of_other_users(), config).into_iter().filter(|it| it.uid == 0 || !is_at_work);
    let has_moved_here = |it: &Supervisor| is_gone(&it.state_dir) && store.has_state();
    let is_other =
        |it: &Supervisor| it.state_dir != store.dir() || (it.uid != host::uid() && !store.has_state());
    known.iter().cloned().chain(others).find(|it| is_other(it) && !has_moved_here(it) && it.is_live())
}

pub fn refusal(rival: &Supervisor, config: &Path) -> Problem {
    let (config, state_dir) = (config.display(), rival.state_dir.display());
    if rival.uid == host::uid() {
        return Problem::usage(format!("{config} is supervised already, with its state in {state_dir}"))
            .hint("use that state directory, or run `tickwarden stop` with it first");
    }
    let user = lookup::user(&rival.uid.to_string()).map_or(format!("uid {}", rival.uid), |user| user.name);
    let sudo = if rival.uid == 0 { "sudo".into() } else { format!("sudo -u {user}") };
    Problem::usage(format!("{config} is supervised by {user}, with its state in {state_dir}"))
        .hint(format!("run this command with `{sudo}`; a second supervisor would start every service again"))
}
