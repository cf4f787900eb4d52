//! Both process tables must pass the same tests, on real processes.

use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};

use nix::sys::signal::{Signal, kill, killpg};

use super::*;
use crate::model::command::Invocation;
use crate::model::mark::{MarkOwner, Purpose};
use crate::os::clock::Deadline;
use crate::os::spawn;

type Reader = fn() -> io::Result<Vec<Process>>;
const READERS: [Reader; 2] = [native::all, portable::all];

/// A marked shell in a session of its own, whose group is killed on drop.
struct Tree {
    shell: Child,
    mark: Mark,
    _home: tempfile::TempDir,
}

impl Tree {
    fn new(script: &str) -> Tree {
        let home = tempfile::tempdir().unwrap();
        let mark = MarkOwner::new(home.path(), Purpose::Job).mark(1);
        let mut command = spawn::prepare(&Invocation::tool(["sh", "-c", script]), mark).unwrap();
        Tree { shell: command.stdout(Stdio::null()).spawn().unwrap(), mark, _home: home }
    }

    fn pid(&self) -> nix::unistd::Pid {
        nix::unistd::Pid::from_raw(self.shell.id() as i32)
    }

    fn wait_for(&self, read: Reader, wanted: impl Fn(Option<&Family>) -> bool) -> Option<Family> {
        let look = || Table::of(read().unwrap()).families(&BTreeMap::new()).remove(&self.mark);
        Deadline::after(Span::secs(20))
            .poll(|| Some(look()).filter(|family| wanted(family.as_ref())))
            .unwrap()
    }
}

impl Drop for Tree {
    fn drop(&mut self) {
        let _ = killpg(self.pid(), Signal::SIGKILL);
        let _ = self.shell.wait();
    }
}

#[test]
fn a_family_holds_children_and_orphans() {
    for read in READERS {
        let tree = Tree::new("(sleep 60 &); sleep 60 & wait");
        let family =
            tree.wait_for(read, |family| family.is_some_and(|family| family.members.len() == 3)).unwrap();
        assert_eq!(family.leader.unwrap().pid.0, tree.pid().as_raw());
        assert!(family.resident > Size(0) && !family.frozen);
    }
}

#[test]
fn a_stopped_leader_is_frozen_and_a_zombie_is_gone() {
    for read in READERS {
        let tree = Tree::new("exec sleep 60");
        kill(tree.pid(), Signal::SIGSTOP).unwrap();
        tree.wait_for(read, |family| family.is_some_and(|family| family.frozen));
        kill(tree.pid(), Signal::SIGKILL).unwrap();
        tree.wait_for(read, |family| family.is_none());
        assert!(kill(tree.pid(), None).is_ok(), "nobody has reaped it yet");
    }
}

#[test]
fn a_recorded_pid_with_another_start_time_is_a_stranger() {
    for read in READERS {
        let mut stranger = std::process::Command::new("sleep").arg("60").process_group(0).spawn().unwrap();
        let table = Table::of(read().unwrap());
        stranger.kill().unwrap();
        stranger.wait().unwrap();

        let id = table.processes[&Pid(stranger.id() as i32)].id;
        let mark = MarkOwner::new("/nowhere".as_ref(), Purpose::Job).mark(1);
        let found = |leader| {
            table
                .families(&[(mark, Known { leader: Some(leader), ..Known::default() })].into())
                .contains_key(&mark)
        };
        assert!(!found(ProcessId { start: id.start - 1, ..id }));
        assert!(found(id));
    }
}

/// As on macOS, which hides the environment of Apple's own programs, and has no timer slack.
#[test]
fn orphans_that_show_no_mark_are_found_by_their_session() {
    let mut tree =
        Tree::new("echo 50000 >/proc/self/timerslack_ns; exec env -i sh -c 'sleep 60 & sleep 60 & wait'");
    let (mark, pid) = (tree.mark, Pid(tree.pid().as_raw()));
    let table = || Table::of(portable::all().unwrap());
    let whole = || Some(table().family_of_child(mark, pid)).filter(|family| family.members.len() == 3);
    let leader = Deadline::after(Span::secs(20)).poll(whole).unwrap().leader;
    tree.shell.kill().unwrap();
    tree.shell.wait().unwrap();

    assert_eq!(table().family_of_child(mark, pid).members.len(), 2);
    let orphans = |ago| {
        let known = Known { leader, session_seen_ago: Some(ago), ..Known::default() };
        table().families(&[(mark, known)].into()).remove(&mark).unwrap_or_default().members.len()
    };
    // Those that began after the leader was last seen may be of a stranger's session with the same number.
    assert_eq!([orphans(Span::ZERO), orphans(Span::mins(60))], [2, 0]);
}

#[test]
fn another_users_process_gets_its_start_time_from_the_kernel_or_counts_as_hidden() {
    let own = portable::one(own_pid()).unwrap().unwrap();
    let refused = Process { id: ProcessId { start: 0, ..own.id }, parent: Pid(0), ..own };
    let started = jiff::Timestamp::from_second(own.id.start as i64).unwrap();
    let record = darwin::KernelRecord { started, parent: own.parent, condition: own.condition };
    let completed = portable::completed(refused, Some(record)).unwrap();
    assert_eq!(
        (completed.id, completed.parent, portable::completed(refused, None)),
        (own.id, own.parent, None)
    );
}

#[test]
fn the_portable_table_describes_one_process() {
    let tree = Tree::new("sleep 60 & wait");
    let pid = Pid(tree.pid().as_raw());
    tree.wait_for(portable::all, |family| family.is_some_and(|family| family.members.len() == 2));
    let process = portable::one(pid).unwrap().unwrap();
    assert_eq!((process.parent, portable::mark_in_environment(&process)), (own_pid(), Some(tree.mark)));
    assert_eq!(portable::details(pid), details(pid));
    assert_eq!(portable::arguments(pid).unwrap(), native::arguments(pid).unwrap());
    let job = Some(tree.mark.to_string());
    assert_eq!(
        [portable::variable(pid, "TICKWARDEN_JOB"), variable(pid, "TICKWARDEN_JOB")],
        [job.clone(), job]
    );
}

#[test]
fn a_listing_that_lacks_this_very_process_is_an_error_and_no_empty_table() {
    for read in READERS {
        let mut processes = read().unwrap();
        assert!(Table::checked(processes.clone()).is_ok());
        processes.retain(|process| process.id.pid != own_pid());
        assert!(Table::checked(processes).is_err() && Table::checked(Vec::new()).is_err());
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_child_is_found_whose_parent_ends_while_the_table_is_read() {
    let mut parent = std::process::Command::new("true").spawn().unwrap();
    parent.wait().unwrap();
    let (parent, child) = (Pid(parent.id().cast_signed()), own_pid());
    let mut listings = [vec![parent], vec![child]].into_iter();
    let found = linux::read_listed(|| Ok(listings.next().unwrap())).unwrap();
    assert_eq!(Vec::from_iter(found.iter().map(|it| it.id.pid)), [child]);
}
