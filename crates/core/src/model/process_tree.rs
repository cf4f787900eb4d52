//! A family's processes as parents and children, and which of them a signal is meant for.
//!
//! A master finishes its children's work if it alone is signalled. A shell passes nothing on, and dies of a signal
//! that was meant for the program behind it. These rules tell the two apart.

use super::process::{Pid, ProcessId, Signal};
use super::time::Span;

/// In a shell's loop, a child younger than this is one step of the loop and not the program.
const STEADY_AFTER: Span = Span::secs(1);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ProcessTree {
    /// The eldest first.
    pub members: Vec<Member>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    pub id: ProcessId,
    /// `None` if its parent is not in the family.
    pub parent: Option<ProcessId>,
    pub kind: ProcessKind,
    pub age: Span,
    pub leads_session: bool,
    /// It is a copy of its parent that has never run another program, as a master's worker is.
    pub is_fork: bool,
    /// It is at work, and has a pipe for its input. One whose writer has just ended is on its last lines.
    pub is_busy_reader: bool,
    /// The signals that it catches, blocks or ignores. `None` if the system does not say.
    pub handles: Option<Vec<Signal>>,
}

impl Member {
    /// A program of which nothing more is known.
    pub fn plain(id: ProcessId) -> Member {
        Member {
            id,
            parent: None,
            kind: ProcessKind::Program,
            age: Span::ZERO,
            leads_session: false,
            is_fork: false,
            is_busy_reader: false,
            handles: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ProcessKind {
    Program,
    Shell(Script),
    /// It runs another program and waits for it, as `npm` and `sudo` do.
    Runner,
    /// `su`, `runuser` or `script`. It waits like a runner, but answers a stop signal with SIGTERM and, two seconds later, SIGKILL.
    ImpatientRunner,
    /// The server of tmux or screen. On a stop signal it hangs up on its programs, so it comes after them.
    Terminal,
    /// It reads a program's output through a pipe, as `tee` does, and ends after that program.
    Filter,
    /// It only keeps a script or a pipe alive, as `sleep` and `tail -f` do.
    Sleep,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Script {
    pub traps: Vec<Signal>,
    /// It starts something with `&`, and then has no program in the foreground.
    pub waits_for_jobs: bool,
    /// How many processes its `kill` commands are aimed at.
    pub kills: usize,
    pub has_loop: bool,
}

impl Script {
    /// A shell runs no trap until its foreground command has ended. So only a script that waits for a background job can
    /// pass a signal on in time.
    fn can_forward(&self, signal: Signal) -> bool {
        self.waits_for_jobs && self.traps.contains(&signal)
    }
}

/// Who gets the stop signal next.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct StopTargets {
    /// Parents before their children.
    pub signalled: Vec<ProcessId>,
    /// Those whose end lets the stop go on. A shell that was looked through is not one.
    pub awaited: Vec<ProcessId>,
    /// Those that a script among them signals. It may end before they do, and they must not get a second signal then.
    pub left_to_script: Vec<ProcessId>,
}

impl ProcessTree {
    pub fn member(&self, id: ProcessId) -> Option<&Member> {
        self.members.iter().find(|member| member.id == id)
    }

    fn children(&self, parent: &Member) -> impl Iterator<Item = &Member> {
        let parent = Some(parent.id);
        self.members.iter().filter(move |member| member.parent == parent)
    }

    fn topmost(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(|member| member.parent.is_none())
    }

    /// The main process if it has not had the signal, and otherwise the topmost survivors that have not.
    pub fn next_to_stop(
        &self,
        main: Option<ProcessId>,
        already: &[ProcessId],
        signal: Signal,
    ) -> StopTargets {
        let is_new = |member: &&Member| !already.contains(&member.id);
        let mut pending = match main.and_then(|main| self.member(main)).filter(is_new) {
            Some(main) => vec![main],
            None => {
                let is_writing =
                    self.members.iter().any(|it| it.kind != ProcessKind::Filter || it.is_busy_reader);
                let has_input_left =
                    |it: &Member| it.is_busy_reader || (it.kind == ProcessKind::Filter && is_writing);
                self.topmost().filter(is_new).filter(|it| !has_input_left(it)).collect()
            }
        };
        let mut targets = StopTargets::default();
        while let Some(member) = pending.pop() {
            let is_passed_over = match member.kind {
                ProcessKind::ImpatientRunner => self.children(member).next().is_some(),
                // An interactive shell ignores the signal, and ends only at the hang-up.
                ProcessKind::Terminal => self.children(member).any(|it| is_new(&it)),
                _ => false,
            };
            if !is_passed_over {
                targets.signalled.push(member.id);
            }
            let children = self.children(member).filter(is_new);
            let behind: Vec<_> = match &member.kind {
                ProcessKind::Shell(script) if script.can_forward(signal) => {
                    let (sleeps, jobs): (Vec<&Member>, Vec<_>) = children
                        .filter(|it| it.kind != ProcessKind::Filter)
                        .partition(|it| it.kind == ProcessKind::Sleep);
                    // Its trap would wait for the end of a `sleep`.
                    targets.signalled.extend(sleeps.iter().map(|it| it.id));
                    if jobs.len() <= script.kills {
                        targets.left_to_script.extend(jobs.iter().map(|it| it.id));
                    }
                    Vec::new()
                }
                ProcessKind::Shell(_) => children.filter(|it| it.kind != ProcessKind::Filter).collect(),
                ProcessKind::ImpatientRunner | ProcessKind::Terminal => children.collect(),
                _ => Vec::new(),
            };
            if behind.is_empty() {
                targets.awaited.push(member.id);
            }
            pending.extend(behind);
        }
        targets
    }

    /// The programs behind the main process's shells and runners. With a `signal`, a script that deals with it itself
    /// counts as the program.
    pub fn programs(&self, main: ProcessId, signal: Option<Signal>) -> Vec<&Member> {
        let (mut pending, mut programs) = (Vec::from_iter(self.member(main)), Vec::new());
        while let Some(member) = pending.pop() {
            let mut behind: Vec<_> =
                self.children(member).filter(|it| it.kind != ProcessKind::Filter).collect();
            match &member.kind {
                ProcessKind::Shell(script) if signal.is_some_and(|signal| script.can_forward(signal)) => {
                    behind.clear()
                }
                ProcessKind::Shell(script) if script.has_loop => {
                    behind.retain(|it| it.kind != ProcessKind::Sleep && it.age >= STEADY_AFTER);
                }
                // `sleep` is the program only where a script does nothing but run it.
                ProcessKind::Shell(script)
                    if *script != Script::default()
                        || behind.iter().any(|it| it.kind != ProcessKind::Sleep) =>
                {
                    behind.retain(|it| it.kind != ProcessKind::Sleep);
                }
                ProcessKind::Shell(_)
                | ProcessKind::Runner
                | ProcessKind::ImpatientRunner
                | ProcessKind::Terminal => {}
                ProcessKind::Program | ProcessKind::Filter | ProcessKind::Sleep => behind.clear(),
            }
            if behind.is_empty() {
                programs.push(member);
            }
            pending.extend(behind);
        }
        programs
    }

    /// The PID to show. A script that runs several programs side by side stands for them.
    pub fn program_pid(&self, main: ProcessId) -> Pid {
        if let [only] = self.programs(main, None)[..] { only.id.pid } else { main.pid }
    }

    /// Which survivor has taken over from a main process that has ended, if one has.
    pub fn successor(&self, end: &MainEnd) -> Option<ProcessId> {
        let is_alone = self.topmost().count() == 1;
        let has_taken_over = |member: &&Member| {
            let is_new = member.age < end.last_seen_ago + STEADY_AFTER;
            // Without an exit status, the workers of a master that has crashed must not pass for its successor.
            end.was_success
                || member.leads_session
                || (is_new && is_alone)
                || (!member.is_fork && (is_new || end.port_is_held))
        };
        let candidates = self.topmost().filter(|it| it.kind != ProcessKind::Filter).filter(has_taken_over);
        let rank = |member: &&Member| (member.kind != ProcessKind::Sleep, member.leads_session, member.id);
        candidates.max_by_key(rank).map(|member| member.id)
    }
}

/// What is known about the end of a main process that may hand over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MainEnd {
    /// It is known to have exited with 0.
    pub was_success: bool,
    pub last_seen_ago: Span,
    /// The family still listens on the service's port.
    pub port_is_held: bool,
}

#[cfg(test)]
mod tests {
    use super::ProcessKind::*;
    use super::*;
    use crate::model::process::BootId;

    fn id(pid: i32) -> ProcessId {
        ProcessId { boot: BootId::of("boot"), start: 1, pid: Pid(pid) }
    }

    fn member(pid: i32, parent: Option<i32>, kind: ProcessKind) -> Member {
        Member { parent: parent.map(id), kind, age: Span::mins(1), ..Member::plain(id(pid)) }
    }

    fn pids(processes: impl IntoIterator<Item = ProcessId>) -> Vec<i32> {
        processes.into_iter().map(|it| it.pid.0).collect()
    }

    /// `master | tee` under a shell, with a worker and a helper that has detached itself.
    fn behind(script: Script) -> ProcessTree {
        let members = vec![
            member(1, None, Shell(script)),
            member(2, Some(1), Program),
            member(3, Some(1), Filter),
            member(4, Some(2), Program),
            member(5, None, Program),
        ];
        ProcessTree { members }
    }

    #[test]
    fn a_stop_looks_through_a_shell_unless_that_can_forward_the_signal() {
        let first = |script| behind(script).next_to_stop(Some(id(1)), &[], Signal::TERM);
        let trapping = Script { traps: vec![Signal::TERM], ..Script::default() };
        for script in [Script::default(), trapping.clone()] {
            let StopTargets { signalled, awaited, .. } = first(script);
            assert_eq!((pids(signalled), pids(awaited)), (vec![1, 2], vec![2]));
        }
        let forwarding = first(Script { waits_for_jobs: true, kills: 1, ..trapping });
        assert_eq!((pids(forwarding.signalled), pids(forwarding.left_to_script)), (vec![1], vec![2]));
    }

    #[test]
    fn su_gets_no_signal_while_it_has_a_child() {
        let mut tree =
            ProcessTree { members: vec![member(1, None, ImpatientRunner), member(2, Some(1), Program)] };
        let next = |tree: &ProcessTree, already: &[ProcessId]| {
            let StopTargets { signalled, awaited, .. } =
                tree.next_to_stop(Some(id(1)), already, Signal::TERM);
            (pids(signalled), pids(awaited))
        };
        assert_eq!(next(&tree, &[]), (vec![2], vec![2]));
        assert_eq!(next(&tree, &[id(2)]), (vec![], vec![1]));
        tree.members.pop();
        assert_eq!(next(&tree, &[id(2)]), (vec![1], vec![1]));
    }

    #[test]
    fn later_signals_go_to_the_topmost_survivors_that_have_had_none() {
        let tree = behind(Script::default());
        assert_eq!(pids(tree.next_to_stop(Some(id(1)), &[id(1), id(2)], Signal::TERM).signalled), [5]);
    }

    #[test]
    fn the_program_is_behind_shells_and_runners_and_is_no_step_of_a_loop() {
        let programs = |tree: ProcessTree| pids(tree.programs(id(1), None).iter().map(|it| it.id));
        assert_eq!(programs(behind(Script::default())), [2]);
        let npm = vec![
            member(1, None, Runner),
            member(2, Some(1), Shell(Script::default())),
            member(3, Some(2), Program),
        ];
        assert_eq!(programs(ProcessTree { members: npm }), [3]);
        let looping = Shell(Script { has_loop: true, ..Script::default() });
        assert_eq!(
            programs(ProcessTree { members: vec![member(1, None, looping), member(2, Some(1), Sleep)] }),
            [1]
        );
    }

    #[test]
    fn the_workers_of_a_crashed_master_are_not_its_successor() {
        let end = MainEnd { was_success: false, last_seen_ago: Span::secs(10), port_is_held: true };
        let worker = |pid| Member { is_fork: true, ..member(pid, None, Program) };
        let mut tree = ProcessTree { members: vec![worker(2), worker(3)] };
        assert_eq!(tree.successor(&end), None);
        tree.members.push(member(4, None, Program));
        assert_eq!(tree.successor(&end), Some(id(4)));
        assert_eq!(tree.successor(&MainEnd { port_is_held: false, ..end }), None);
    }
}
