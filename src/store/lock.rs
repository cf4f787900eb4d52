//! The locks, and the replacement of a holder that has overstayed.
//!
//! A lock's file is never deleted or replaced: two processes could then each hold "the" lock. The holder signs in a
//! file of the same name in memory, or where there is no such folder, in the lock's own.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::{Store, atomic};
use crate::model::error::Problem;
use crate::model::mark::{MarkOwner, Purpose};
use crate::model::process::{Pid, ProcessId, Signal};
use crate::model::time::Span;
use crate::os::clock::{self, Deadline};
use crate::os::watchdog::Watchdog;
use crate::os::{signal, table};

const STATE_LOCK: &str = "lock";
const TICK_LOCK: &str = "tick.lock";
/// The record is padded to this, and so always overwrites in place, also on a full disk.
const RECORD_SIZE: usize = 512;
pub(super) const BLANK: [u8; RECORD_SIZE] = [b' '; RECORD_SIZE];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holder {
    pub process: ProcessId,
    pub command: String,
    /// The uptime at which its right to the lock ends.
    pub deadline: Span,
}

impl Holder {
    /// Whether it is the command that ran this one, as a probe or a hook.
    pub fn is_caller(&self) -> bool {
        table::is_ancestor(self.process) && !is_detached()
    }

    pub fn is_overdue(&self) -> bool {
        clock::uptime() > self.deadline
    }
}

impl std::fmt::Display for Holder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "`tickwarden {}` (pid {})", self.command, self.process.pid)
    }
}

/// Who has the lock.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Held {
    By(Holder),
    /// By something that is not tickwarden, and so is never signalled.
    Foreign {
        pid: Option<Pid>,
        age: Span,
    },
}

impl std::fmt::Display for Held {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Held::By(holder) => holder.fmt(f),
            Held::Foreign { pid: Some(pid), .. } => f.write_str(&table::describe(*pid)),
            Held::Foreign { pid: None, .. } => f.write_str("an unknown process"),
        }
    }
}

/// Released on drop.
pub struct Lock {
    file: File,
    /// Where it is signed, if not in `file`.
    record: Option<File>,
    /// The overdue holder that was killed to get it.
    pub replaced: Option<Holder>,
    /// Ends this process if it is still there well after its time.
    pub watchdog: Option<Watchdog>,
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Cleared first: a command that goes on without the lock must not be killed as its holder.
        let _ = self.record.as_ref().unwrap_or(&self.file).write_all_at(&BLANK, 0);
        let _ = fs2::FileExt::unlock(&self.file);
    }
}

/// What to do when the lock is rightly held.
pub enum Patience<'a> {
    GiveWay,
    /// Give way after a while.
    Until(Deadline),
    /// Wait, and tell this once for whom.
    Wait(&'a dyn Fn(&Held)),
}

impl Store {
    /// Takes the state's lock for at most `timeout`. The inner error is the holder to whom the caller gave way.
    pub fn lock(&self, command: &str, timeout: Span, patience: &Patience<'_>) -> Result<Result<Lock, Held>> {
        self.take(STATE_LOCK, command, timeout, patience)
    }

    /// A tick holds this until it has probed, also while it has let go of the state. So no two count the same failure.
    pub fn lock_out_ticks(
        &self,
        command: &str,
        timeout: Span,
        patience: &Patience<'_>,
    ) -> Result<Result<Lock, Held>> {
        self.take_before_state(TICK_LOCK, command, timeout, patience)
    }

    /// One wake-up at a time waits for the state's lock. `None` if another is waiting: that one has yet to look, and
    /// will see whatever this one came for.
    pub fn queue_wakeup(&self, timeout: Span) -> Result<Option<Lock>> {
        Ok(self.take_before_state("wake.lock", "wake-up", longest_wait(timeout), &Patience::GiveWay)?.ok())
    }

    /// There is one watchdog for a process, and it belongs to the state's lock.
    fn take_before_state(
        &self,
        name: &str,
        command: &str,
        timeout: Span,
        patience: &Patience<'_>,
    ) -> Result<Result<Lock, Held>> {
        let mut taken = self.take(name, command, timeout, patience)?;
        if let Ok(lock) = &mut taken {
            lock.watchdog = None;
        }
        Ok(taken)
    }

    /// The tick that is at work, whether or not it has the state's lock just now.
    pub fn running_tick(&self) -> Option<Holder> {
        self.signed_holder(TICK_LOCK)
    }

    fn signed_holder(&self, name: &str) -> Option<Holder> {
        let holder_in = |folder: &Path| super::read_json::<Holder>(&folder.join(name));
        let is_alive = |holder: &Holder| table::is_alive(holder.process);
        let in_memory = self.memory().and_then(|memory| holder_in(memory.path()?)).filter(is_alive);
        in_memory.or_else(|| holder_in(&self.dir).filter(is_alive))
    }

    fn take(
        &self,
        name: &str,
        command: &str,
        timeout: Span,
        patience: &Patience<'_>,
    ) -> Result<Result<Lock, Held>> {
        let path = self.dir.join(name);
        let file = open(&path).with_context(|| format!("cannot open {}", path.display()))?;
        let (mut replaced, mut told, mut last) = (None, false, None);
        // Most holders are done, or have at least signed, within moments.
        let brief = Deadline::after(Span::millis(200));

        let outcome = Deadline::after(longest_wait(timeout)).poll(|| {
            match fs2::FileExt::try_lock_exclusive(&file) {
                Ok(()) => return Some(Ok(None)),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Some(Err(error)),
            }
            let signed = self.signed_holder(name).map(Held::By);
            let held =
                last.insert(signed.or_else(|| brief.has_passed().then(|| unsigned_holder(&path, timeout)))?);
            match (&*held, patience) {
                // It waits for us, so we can neither wait for it nor take it for stuck.
                (Held::By(holder), _) if holder.is_caller() => return Some(Ok(Some(held.clone()))),
                (Held::By(holder), _) if holder.is_overdue() && !table::is_ancestor(holder.process) => {
                    signal::send(holder.process, Signal::KILL);
                    replaced = Some(holder.clone());
                }
                (_, Patience::GiveWay) if replaced.is_none() || brief.has_passed() => {
                    return Some(Ok(Some(held.clone())));
                }
                (_, Patience::Until(deadline)) if deadline.has_passed() => {
                    return Some(Ok(Some(held.clone())));
                }
                (_, Patience::Wait(tell)) if !told && brief.has_passed() => {
                    tell(held);
                    told = true;
                }
                _ => {}
            }
            None
        });
        let stuck = |held: Option<Held>| {
            let holder = held.unwrap_or(Held::Foreign { pid: None, age: Span::ZERO });
            Problem::broken(format!("cannot lock {}: {holder} does not let go", path.display()))
                .hint("end that process")
        };
        match outcome
            .ok_or_else(|| stuck(last))?
            .with_context(|| format!("cannot lock {}", path.display()))?
        {
            Some(held @ Held::Foreign { age, .. }) if age > timeout => Err(stuck(Some(held)).into()),
            Some(held) => Ok(Err(held)),
            None => {
                let in_memory = self.memory().and_then(|memory| open(&memory.create()?.join(name)).ok());
                let record = in_memory.filter(|record| sign(record, command, timeout));
                if record.is_none() {
                    sign(&file, command, timeout);
                } else if file.metadata().is_ok_and(|file| file.len() == 0) {
                    let _ = file.write_all_at(&BLANK, 0);
                }
                Ok(Ok(Lock {
                    file,
                    record,
                    replaced,
                    watchdog: Some(Watchdog::arm(timeout + Span::secs(2))),
                }))
            }
        }
    }

    /// The holder, found without touching the lock.
    pub fn lock_holder(&self, timeout: Span) -> Option<Held> {
        let path = self.dir.join(STATE_LOCK);
        self.signed_holder(STATE_LOCK)
            .map(Held::By)
            .or_else(|| kernel_holder(&path).map(|_| unsigned_holder(&path, timeout)))
    }
}

/// Enough for a holder to overstay and be replaced.
fn longest_wait(timeout: Span) -> Span {
    timeout.times(2) + Span::secs(5)
}

/// On a read-only disk a lock can still be held, so that `stop` works.
fn open(path: &Path) -> io::Result<File> {
    let file =
        File::options().read(true).write(true).create(true).truncate(false).mode(atomic::PRIVATE).open(path);
    file.or_else(|error| match error.kind() {
        io::ErrorKind::ReadOnlyFilesystem => File::open(path),
        _ => Err(error),
    })
}

/// A service or job is the child of the tick that started it for a moment, but is not waited for.
fn is_detached() -> bool {
    let state_dir = crate::os::host::variable("TICKWARDEN_STATE_DIR").unwrap_or_default();
    let mark = table::one(table::own_pid()).and_then(|own| own.mark);
    mark.is_some_and(|mark| mark.owner() != MarkOwner::new(state_dir.as_ref(), Purpose::Probe))
}

/// Without the record we can still be found, through the kernel.
fn sign(file: &File, command: &str, timeout: Span) -> bool {
    let Some(own) = table::one(table::own_pid()) else { return false };
    let holder = Holder { process: own.id, command: command.to_owned(), deadline: clock::uptime() + timeout };
    file.write_all_at(format!("{:RECORD_SIZE$}", serde_json::json!(holder).to_string()).as_bytes(), 0).is_ok()
}

/// A holder that was frozen before it could sign, or that is not tickwarden at all.
fn unsigned_holder(path: &Path, timeout: Span) -> Held {
    let Some(process) = kernel_holder(path).and_then(table::one) else {
        return Held::Foreign { pid: None, age: Span::ZERO };
    };
    let ours = table::details(process.id.pid).name == table::details(table::own_pid()).name;
    if !ours {
        return Held::Foreign { pid: Some(process.id.pid), age: process.age };
    }
    // Its age says nothing of how long it has held the lock, so only a frozen one is ever overdue.
    let used = if process.condition == table::SchedulerState::Stopped { process.age } else { Span::ZERO };
    Held::By(Holder {
        process: process.id, command: "…".into(), deadline: clock::uptime() + timeout - used
    })
}

/// Linux lists the holder of every `flock`.
fn kernel_holder(path: &Path) -> Option<Pid> {
    use std::os::unix::fs::MetadataExt;
    let lock = std::fs::metadata(path).ok()?;
    let inode = format!(":{}", lock.ino());
    // The device numbers in the list differ from `stat`'s on some file systems, so the file is
    // confirmed through the holder's descriptors where they can be read.
    let has_it_open = |pid: &Pid| {
        let mut fds = super::files_in(format!("/proc/{pid}/fd").as_ref()).peekable();
        fds.peek().is_none() || fds.any(|fd| std::fs::read_link(fd).is_ok_and(|target| target == path))
    };
    let locks = std::fs::read_to_string("/proc/locks").ok()?;
    let holders = locks.lines().filter_map(|line| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [_, "FLOCK", _, _, pid, file, ..] if file.ends_with(&inode) => pid.parse().ok().map(Pid),
        _ => None,
    });
    holders.into_iter().find(has_it_open)
}
