//! The process table, and the families in it.
//!
//! A listing that has failed is an error and never an empty table, so no service is taken for dead by mistake.

#[cfg(any(test, not(target_os = "linux")))]
mod darwin;
#[cfg(target_os = "linux")]
mod linux;
mod open_files;
#[cfg(any(test, not(target_os = "linux")))]
mod portable;
mod script;
mod spared;
#[cfg(test)]
mod tests;
mod traces;
pub mod tree;

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use fnv::FnvHashMap;
use nix::errno::Errno;
use nix::sys::signal::kill;
pub use open_files::files_being_written;
use spared::Standing;

use crate::model::mark::Mark;
use crate::model::observation::Family;
use crate::model::process::{Pid, ProcessId};
use crate::model::process_tree::ProcessKind;
use crate::model::program_pattern::ProgramPattern;
use crate::model::size::Size;
use crate::model::time::Span;

#[cfg(target_os = "linux")]
use linux as native;
pub use native::{age_of, details, variable};
#[cfg(not(target_os = "linux"))]
use portable as native;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Process {
    pub id: ProcessId,
    pub parent: Pid,
    pub session: Pid,
    pub condition: SchedulerState,
    pub mark: Option<Mark>,
    pub age: Span,
    pub resident: Size,
    /// The CPU time of itself and of the children that it has reaped.
    pub cpu: Span,
}

impl Process {
    pub fn cpu_of(processes: &[&Process]) -> Span {
        processes.iter().fold(Span::ZERO, |total, process| total + process.cpu)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SchedulerState {
    Running,
    /// By a signal. A process under a debugger counts as running.
    Stopped,
    Zombie,
}

/// What takes further reading, and so is fetched only when it is needed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ProcessDetails {
    pub name: String,
    pub cwd: Option<std::path::PathBuf>,
}

/// What the state remembers of a family, beyond its mark.
#[derive(Clone, Copy, Debug, Default)]
pub struct Known<'a> {
    pub leader: Option<ProcessId>,
    pub members: &'a [ProcessId],
    /// How long ago the number of the leader's session was last known to be no stranger's. For systems where a
    /// process can shed or hide its mark.
    pub session_seen_ago: Option<Span>,
    pub search: Search,
}

/// How hard to look for members that have lost their mark and have no parent in the family, as a daemon that `su` has started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Search {
    /// Thoroughly only once the main process is gone.
    #[default]
    Quick,
    /// Looks for [`traces`] in every younger process that is in no family.
    Thorough,
}

pub struct Table {
    processes: FnvHashMap<Pid, Process>,
}

impl Table {
    pub fn read() -> io::Result<Table> {
        Table::checked(native::all()?)
    }

    /// A listing can fail without an error. Taken for an empty one, it would say that every service is dead.
    fn checked(processes: Vec<Process>) -> io::Result<Table> {
        let table = Table::of(processes);
        if !table.lists(own_pid()) {
            return Err(io::Error::other("the listing lacks this very process; is /proc mounted?"));
        }
        Ok(table)
    }

    pub fn lists(&self, pid: Pid) -> bool {
        self.processes.contains_key(&pid)
    }

    fn of(processes: Vec<Process>) -> Table {
        Table { processes: processes.into_iter().map(|process| (process.id.pid, process)).collect() }
    }

    /// The living, without the caller: a command that a service runs must not stop itself.
    pub fn others(&self) -> impl Iterator<Item = &Process> {
        let own = own_pid();
        self.processes
            .values()
            .filter(move |process| process.condition != SchedulerState::Zombie && process.id.pid != own)
    }

    /// Sorts every living process into its family, if it has one.
    ///
    /// A process belongs to the family whose mark it wears. One without a mark (`sudo` and `su` reset
    /// it) belongs to the family that has it on record, or else to that of its nearest ancestor, or
    /// else to the family whose main process founded its session. See [`Search`] for the rest.
    pub fn families(&self, known: &BTreeMap<Mark, Known<'_>>) -> BTreeMap<Mark, Family> {
        self.families_sparing(known, |_| &[])
    }

    /// The same, without the processes that each family's patterns spare.
    pub fn families_sparing<'p>(
        &self,
        known: &BTreeMap<Mark, Known<'_>>,
        patterns_of: impl Fn(Mark) -> &'p [ProgramPattern],
    ) -> BTreeMap<Mark, Family> {
        let mut recorded = FnvHashMap::default();
        for (&mark, known) in known {
            recorded.extend(known.leader.iter().chain(known.members).map(|&id| (id.pid, (id, mark))));
        }
        let on_record = |process: &Process| {
            recorded.get(&process.id.pid).filter(|(id, _)| *id == process.id).map(|&(_, mark)| mark)
        };
        let by_descent = |process: &Process| {
            let worn = self.lineage(process).find_map(|it| it.mark);
            // An external service wears the mark of whoever started it, and is its own family all the same.
            let mut kin = self
                .lineage(process)
                .take_while(|it| it.mark == worn || (it.mark.is_none() && process.mark.is_none()));
            kin.find_map(on_record).or(worn.map(Mark::family))
        };
        let by_session = |process: &Process| {
            let &(founder, mark) = recorded.get(&process.session)?;
            let known = known.get(&mark).filter(|known| known.leader == Some(founder))?;
            // Once the founder is gone, its number may have served a stranger's session since.
            let proven = match self.processes.get(&founder.pid) {
                Some(alive) => alive.id == founder,
                None => self.session(process.session).any(|member| {
                    member.mark.or_else(|| native::mark_in_environment(member)) == Some(mark)
                        || on_record(member) == Some(mark)
                        || (member.id.boot == founder.boot
                            && member.id.start >= founder.start
                            && known.session_seen_ago.is_some_and(|ago| member.age >= ago))
                }),
            };
            proven.then_some(mark)
        };

        let sought = BTreeMap::from_iter(known.iter().filter_map(|(&mark, known)| {
            let leader = known.leader?;
            let lives = |it: &Process| it.id == leader && it.condition != SchedulerState::Zombie;
            let is_sought =
                known.search == Search::Thorough || !self.processes.get(&leader.pid).is_some_and(lives);
            is_sought.then_some((mark, leader))
        }));
        let instances = Vec::from_iter(known.keys().copied());
        let by_traces = |process: &Process| {
            let is_younger =
                |leader: &ProcessId| leader.boot == process.id.boot && leader.start <= process.id.start;
            let mark = sought.values().any(is_younger).then(|| traces::mark_of(process, &instances))??;
            sought.get(&mark).is_some_and(is_younger).then_some(mark)
        };

        let mut members: BTreeMap<Mark, Vec<&Process>> = BTreeMap::new();
        for process in self.others() {
            if let Some(mark) =
                by_descent(process).or_else(|| by_session(process)).or_else(|| by_traces(process))
            {
                members.entry(mark).or_default().push(process);
            }
        }
        members.retain(|&mark, processes| {
            if let patterns @ [_, ..] = patterns_of(mark) {
                let standing =
                    known.get(&mark).map_or(Standing::Unknown, |it| Standing::OnRecord { main: it.leader });
                self.spare(processes, patterns, standing);
            }
            !processes.is_empty()
        });
        let leader = |mark| known.get(&mark).and_then(|known| known.leader);
        members.into_iter().map(|(mark, processes)| (mark, family(processes, leader(mark)))).collect()
    }

    /// A process and its ancestors. The table is not read in one instant, so a "parent" that is
    /// younger than its child is a reused PID, and ends the line.
    pub fn lineage<'a>(&'a self, process: &'a Process) -> impl Iterator<Item = &'a Process> {
        let parent =
            |child: &&'a Process| self.processes.get(&child.parent).filter(|p| p.id.start <= child.id.start);
        std::iter::successors(Some(process), parent).take(1024)
    }

    /// The living among `roots`, and all that descend from them.
    pub fn descendants(&self, roots: &[ProcessId]) -> Vec<&Process> {
        let roots: BTreeSet<_> = roots.iter().collect();
        let mut found: Vec<_> =
            self.others().filter(|process| self.lineage(process).any(|it| roots.contains(&it.id))).collect();
        found.sort_by_key(|process| process.id);
        found
    }

    /// This process and its ancestors.
    pub fn callers(&self) -> impl Iterator<Item = &Process> {
        self.processes.get(&own_pid()).into_iter().flat_map(|own| self.lineage(own))
    }

    fn session(&self, session: Pid) -> impl Iterator<Item = &Process> {
        self.others().filter(move |process| process.session == session)
    }

    /// The family of a command that the caller has started. It finds those who show no mark by their session, which
    /// has the number of that `child` and holds its process group.
    pub fn family_of_child(&self, mark: Mark, child: Pid) -> Family {
        let is_ours = self.processes.get(&child).is_none_or(|it| it.parent == own_pid());
        let unmarked = self.session(child).filter(|it| is_ours && it.mark.is_none());
        let members = Vec::from_iter(unmarked.map(|it| it.id));
        let known = [(mark, Known { members: &members, ..Known::default() })];
        self.families(&known.into()).remove(&mark).unwrap_or_default()
    }
}

fn family(mut processes: Vec<&Process>, recorded_leader: Option<ProcessId>) -> Family {
    processes.sort_by_key(|process| process.id);
    let is_helper_process = |process: &&Process| process.mark.is_some_and(Mark::is_helper_process);
    let helper_process = processes.iter().position(is_helper_process).map(|index| processes.remove(index));
    let leader = processes.iter().find(|process| match recorded_leader {
        Some(recorded) => process.id == recorded,
        None => process.session == process.id.pid,
    });
    let stopped = |process: &&Process| process.condition == SchedulerState::Stopped;
    let only_waits = |process: &&Process| {
        !matches!(tree::kind(process.id.pid, None), ProcessKind::Program | ProcessKind::Sleep)
    };
    let nothing_works =
        || processes.iter().any(stopped) && processes.iter().all(|p| stopped(p) || only_waits(p));
    Family {
        members: processes.iter().map(|process| process.id).collect(),
        leader: leader.map(|process| process.id),
        helper_process: helper_process.map(|process| process.id),
        helper_is_frozen: helper_process.as_ref().is_some_and(stopped),
        frozen: leader.is_some_and(stopped) || nothing_works(),
        hidden: false,
        age: processes.first().map(|eldest| eldest.age).unwrap_or_default(),
        resident: processes.iter().map(|process| process.resident).sum(),
        cpu: Process::cpu_of(&processes),
        leader_resident: leader.map(|process| process.resident).unwrap_or_default(),
    }
}

pub fn own_pid() -> Pid {
    Pid(nix::unistd::getpid().as_raw())
}

/// The process that has a PID, if any has. The error means that this cannot be told, as when other
/// users' processes are hidden.
pub fn find(pid: Pid) -> io::Result<Option<Process>> {
    let is_taken = || pid.0 > 0 && kill(nix::unistd::Pid::from_raw(pid.0), None) != Err(Errno::ESRCH);
    // A second look, for a process that began or ended between the two questions.
    for _ in 0..2 {
        let process = native::one(pid)?;
        if process.is_some() || !is_taken() {
            return Ok(process);
        }
    }
    Err(io::Error::other(format!("the system hides pid {pid}")))
}

/// For a caller to whom "cannot tell" and "none" are the same.
pub fn one(pid: Pid) -> Option<Process> {
    native::one(pid).ok().flatten()
}

pub fn identify(pid: Pid) -> Result<ProcessId, String> {
    let process = find(pid).map_err(|error| error.to_string())?;
    process.map(|process| process.id).ok_or_else(|| "the new process is not in the process table".into())
}

pub fn is_alive(id: ProcessId) -> bool {
    one(id.pid).is_some_and(|process| process.id == id && process.condition != SchedulerState::Zombie)
}

/// Whether `id` is this process's parent, grandparent or so on.
pub fn is_ancestor(id: ProcessId) -> bool {
    std::iter::successors(one(own_pid()), |child| one(child.parent))
        .take(1024)
        .skip(1)
        .any(|process| process.id == id)
}

/// Empty for a process that is gone. The error means that it does not answer.
pub fn command_line(pid: Pid) -> io::Result<String> {
    Ok(native::arguments(pid)?.join(" ").trim_end().to_owned())
}

pub fn matches(pid: Pid, pattern: &ProgramPattern) -> bool {
    pattern.matches(&details(pid).name, &native::arguments(pid).unwrap_or_default())
}

/// `nginx (pid 412)`.
pub fn describe(pid: Pid) -> String {
    format!("{} (pid {pid})", crate::model::text::one_line(&details(pid).name))
}
