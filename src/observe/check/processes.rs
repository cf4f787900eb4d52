//! Workers, and workers that have lost their parent.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::{CheckRunner, Seen, item};
use crate::config::check::Worker;
use crate::foreign;
use crate::model::check::{CheckItem, Field};
use crate::model::mark::{Fingerprint, Purpose};
use crate::model::observation::Family;
use crate::model::process::{Pid, ProcessId};
use crate::model::size::Size;
use crate::observe::external;
use crate::os::pidfile::{Dating, Pidfile};
use crate::os::table::{self, Process, Table};
use crate::os::{host, memory, pidfile};

/// The programs that adopt orphans in place of PID 1.
const REAPERS: [&str; 6] = ["systemd", "init", "tini", "dumb-init", "docker-init", "launchd"];

fn read_table() -> Result<Table, String> {
    Table::read().map_err(|error| format!("cannot read the process table: {error}"))
}

fn real(folder: &Path) -> PathBuf {
    host::real_path(folder).unwrap_or_else(|_| folder.to_owned())
}

fn fits(process: &Process, under: &Path, matching: Option<&str>) -> bool {
    let pid = process.id.pid;
    table::details(pid).cwd.is_some_and(|cwd| cwd.starts_with(under))
        && matching.is_none_or(|text| table::command_line(pid).is_ok_and(|line| line.contains(text)))
}

impl CheckRunner<'_> {
    /// Service leaders and our own callers, which no repair may stop.
    fn untouchable(&self, table: &Table) -> BTreeSet<ProcessId> {
        let leaders = self.state.instances().filter_map(|instance| instance.leader);
        let successors = self
            .families
            .iter()
            .filter(|(id, _)| self.state.copies.values().any(|it| it.instances().any(|it| it.id == **id)))
            .filter_map(|(_, family)| family.leader);
        leaders.chain(successors).chain(table.callers().map(|process| process.id)).collect()
    }

    /// The processes of running services whose parent is no longer in their family, and that cannot be about to take over.
    fn lost_by_services(&self, table: &Table) -> BTreeSet<ProcessId> {
        let mut lost = BTreeSet::new();
        for (name, service) in &self.config.services {
            let Some(instance) = self.state.instance(name).filter(|it| !it.external) else { continue };
            let Some(Family { members, leader: Some(main), .. }) = self.families.get(&instance.id) else {
                continue;
            };
            let is_starting =
                !instance.handed_over && self.state.clock.at - instance.started < service.startup_grace;
            let may_take_over = |process: &Process| {
                let command_line = |pid| table::command_line(pid).ok();
                service.forking
                    && ((is_starting && process.session == process.id.pid)
                        || command_line(process.id.pid) == command_line(main.pid))
            };
            let has_parent = |process: &Process| members.iter().any(|it| it.pid == process.parent);
            let own = table.others().filter(|it| members.contains(&it.id));
            lost.extend(own.filter(|it| !has_parent(it) && !may_take_over(it)).map(|it| it.id));
        }
        lost
    }

    pub(super) fn orphans(&self, matching: &str, under: &Path, min_memory: Size) -> Seen {
        let (table, under) = (read_table()?, real(under));
        let supervised: BTreeSet<_> = self.families.values().flat_map(|family| &family.members).collect();
        let of_services = self.lost_by_services(&table);
        let jobs: Vec<_> = self.state.jobs().map(|job| job.id).collect();
        // What a finished job or hook left behind belongs to nobody. Any other mark has an owner.
        let is_free = |process: &Process| match process.mark {
            Some(mark) => {
                [Purpose::Job, Purpose::Hook].iter().any(|&it| self.config.owner(it) == mark.owner())
                    && !jobs.contains(&mark.family())
            }
            None => !supervised.contains(&process.id),
        };
        // A child shares its parent's session unless it has founded one, so another session means adoption.
        let is_reparented = |process: &Process| {
            table.lineage(process).nth(1).is_none_or(|parent| {
                let moved = parent.session != process.session && process.session != process.id.pid;
                parent.id.pid == Pid(1) || moved || REAPERS.contains(&&*table::details(parent.id.pid).name)
            })
        };
        let untouchable = self.untouchable(&table);
        let orphans = table.others().filter(|it| {
            (of_services.contains(&it.id) || (is_free(it) && is_reparented(it)))
                && !untouchable.contains(&it.id)
                && fits(it, &under, Some(matching))
        });
        let sight = |orphan: &Process| {
            let family = table.descendants(&[orphan.id]);
            let size: Size = family
                .iter()
                .map(|it| memory::proportional(it.id.pid).filter(|_| family.len() > 1).unwrap_or(it.resident))
                .sum();
            let (pid, key) = (orphan.id.pid, format!("{}@{}", orphan.id.pid, orphan.id.start));
            (size >= min_memory && family.iter().all(|it| !untouchable.contains(&it.id))).then(|| CheckItem {
                workers: family.iter().map(|process| process.id).collect(),
                fields: [("pid".into(), Field::Integer(pid.0.into()))].into(),
                ..item(&key, format!("{} has lost its parent and holds {size}", table::describe(pid)))
            })
        };
        Ok(orphans.filter_map(sight).collect())
    }

    /// The worker that a pidfile names. If only the file's date speaks against a process, that proves nothing.
    fn worker_in(
        &self,
        table: &Table,
        file: &Path,
        worker: &Worker,
        under: &Path,
    ) -> Result<Option<Pid>, String> {
        let could_be_it = |process: &Process| fits(process, under, worker.matching.as_deref());
        let claim = match pidfile::read(file)? {
            Pidfile::Names(claim) => claim,
            Pidfile::Absent => return Ok(None),
            Pidfile::Empty { .. } => {
                let untouchable = self.untouchable(table);
                return match table.others().find(|it| !untouchable.contains(&it.id) && could_be_it(it)) {
                    Some(it) => Err(format!(
                        "{} is empty, and the worker may be {}",
                        file.display(),
                        table::describe(it.id.pid)
                    )),
                    None => Ok(None),
                };
            }
        };
        let process = external::living(claim.pid)?.filter(could_be_it);
        match process.map(|process| claim.dating(&process)) {
            None | Some(Dating::SetBack) => Ok(None),
            Some(Dating::Doubtful(why)) if worker.matching.is_none() => {
                Err(format!("{} names pid {}, but {why}", file.display(), claim.pid))
            }
            Some(Dating::Fits | Dating::Doubtful(_)) => Ok(Some(claim.pid)),
        }
    }

    pub(super) fn find_workers(&self, worker: &Worker, items: &mut [CheckItem]) -> Result<(), String> {
        if items.is_empty() {
            return Ok(());
        }
        let table = read_table()?;
        if let Some(service) = &worker.service {
            let family =
                self.state.copies.get(service).and_then(|record| self.families.get(&record.instance()?.id));
            let members = table.descendants(family.map_or(&[], |family| &family.members));
            for item in items.iter_mut() {
                item.cpu = Process::cpu_of(&members);
            }
            return Ok(());
        }
        let Some(under) = worker.under.as_ref().map(|folder| real(&self.config.resolve(folder))) else {
            return Ok(());
        };
        let from_file = worker
            .pidfile
            .as_ref()
            .map(|file| self.worker_in(&table, &self.config.resolve(file), worker, &under))
            .transpose()?;
        let untouchable = self.untouchable(&table);
        for item in items {
            let column = |name: &String| {
                item.fields
                    .get(name)
                    .map(Field::to_string)
                    .ok_or_else(|| format!("the query has no column `{name}`"))
            };
            let from_row =
                worker.pid_column.as_ref().map(column).transpose()?.map(|pid| pid.parse().ok().map(Pid));
            // A folder from a row may narrow `under`, and never widen it.
            let folder = worker.folder_column.as_ref().map(column).transpose()?.map(|folder| {
                let candidates = [self.config.places.dir(), &under].map(|base| real(&base.join(&folder)));
                candidates.into_iter().find(|folder| folder.starts_with(&under) && *folder != under)
            });
            let Some(place) = folder.clone().unwrap_or(Some(under.clone())) else { continue };
            let claimed = from_row.or(from_file);
            let is_worker = |process: &&Process| {
                claimed.is_none_or(|pid| pid == Some(process.id.pid))
                    && !untouchable.contains(&process.id)
                    && fits(process, &place, worker.matching.as_deref())
            };
            let family = table
                .descendants(&table.others().filter(is_worker).map(|process| process.id).collect::<Vec<_>>());
            item.workers = family.iter().map(|process| process.id).collect();
            item.cpu = Process::cpu_of(&family);
            let own_cwd = || item.workers.first().and_then(|first| table::details(first.pid).cwd);
            item.folder = folder.flatten().or(item.folder.take()).or_else(own_cwd);
            // A commit in its own worktree is progress too.
            if let Some(worktree) = item.folder.as_ref().filter(|folder| {
                worker.folder_column.is_some() && foreign::metadata(&folder.join(".git")).is_ok()
            }) {
                let head = self.git(worktree, |repo| repo.head())?;
                item.value = Fingerprint::of([item.value.0.to_string(), head.to_string()]);
            }
        }
        Ok(())
    }
}
