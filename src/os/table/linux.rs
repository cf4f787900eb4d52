//! Reads `/proc` directly: it is three times as fast as the portable way, and gives the raw start time.

use std::fs::{self, File};
use std::io;
use std::sync::OnceLock;

use fnv::FnvHashSet;
use nix::errno::Errno;
use nix::fcntl::{OFlag, openat};
use nix::sys::stat::Mode;
use nix::unistd::{SysconfVar, sysconf};

use super::tree::Traits;
use super::{Process, ProcessDetails, SchedulerState};
use crate::foreign;
use crate::model::mark::Mark;
use crate::model::process::{Pid, ProcessId, Signal};
use crate::model::size::Size;
use crate::model::time::Span;
use crate::os::{clock, mark};

/// A PID has at most ten digits, and a name at most 64 bytes.
const NAME_ENDS_BY: usize = 96;
/// The field of `stat` that has the kernel's `PF_` flags.
const FLAGS: usize = 9;

pub fn all() -> io::Result<Vec<Process>> {
    read_listed(|| {
        let mut pids = Vec::new();
        for entry in fs::read_dir("/proc")? {
            pids.extend(entry?.file_name().to_str().and_then(|name| name.parse().ok()).map(Pid));
        }
        let of_kernel = kernel_threads();
        pids.retain(|pid| !of_kernel.contains(pid));
        Ok(pids)
    })
}

/// On a small host they are most of the table. In a PID namespace, process 2 is an ordinary one.
fn kernel_threads() -> FnvHashSet<Pid> {
    /// `PF_KTHREAD`.
    const IS_KERNEL_THREAD: u64 = 0x20_0000;
    if stat_field(&stat_of(Pid(2)), FLAGS).is_none_or(|flags| flags & IS_KERNEL_THREAD == 0) {
        return FnvHashSet::default();
    }
    let children = fs::read_to_string("/proc/2/task/2/children").unwrap_or_default();
    children.split(' ').filter_map(|pid| pid.parse().ok().map(Pid)).collect()
}

/// It reads no file, so it holds only for a process of this boot.
pub fn age_of(process: ProcessId) -> Span {
    clock::uptime() - Units::get().span(process.start)
}

/// A process that has ended since it was listed may have left a child that was not. Its family would seem to be gone,
/// so then the newcomers are listed and read too.
pub(super) fn read_listed(mut list: impl FnMut() -> io::Result<Vec<Pid>>) -> io::Result<Vec<Process>> {
    const MOST_LISTINGS: usize = 5;
    let (mut processes, mut listed) = (Vec::new(), Vec::new());
    for _ in 0..MOST_LISTINGS {
        let mut pids = list()?;
        listed.sort_unstable();
        pids.retain(|pid| listed.binary_search(pid).is_err());
        // From the open folder, each file's path is a step shorter.
        let (proc, uptime) = (File::open("/proc")?, clock::uptime());
        let mut has_any_ended = false;
        for &pid in &pids {
            let process = read(&proc, pid, uptime)?;
            has_any_ended |= process.is_none_or(|it| it.condition == SchedulerState::Zombie);
            processes.extend(process);
        }
        if !has_any_ended {
            break;
        }
        listed.extend(pids);
    }
    Ok(processes)
}

pub fn one(pid: Pid) -> io::Result<Option<Process>> {
    read(&File::open("/proc")?, pid, clock::uptime())
}

/// `None` if the process is gone or hidden. Running out of descriptors is an error, and no death.
fn read(proc: &File, pid: Pid, uptime: Span) -> io::Result<Option<Process>> {
    let mut buffer = [0; 1024];
    let opened = openat(proc, &*format!("{pid}/stat"), OFlag::O_RDONLY | OFlag::O_CLOEXEC, Mode::empty());
    match opened.and_then(|file| nix::unistd::read(file, &mut buffer)) {
        Ok(length) => Ok(parse(pid, &buffer[..length], uptime)),
        Err(error @ (Errno::EMFILE | Errno::ENFILE | Errno::ENOMEM)) => Err(error.into()),
        Err(_) => Ok(None),
    }
}

fn parse(pid: Pid, stat: &[u8], uptime: Span) -> Option<Process> {
    // The name comes first and may hold anything, so fields are counted from its last parenthesis.
    let after_name = stat.get(..NAME_ENDS_BY).unwrap_or(stat).iter().rposition(|&byte| byte == b')')? + 2;
    let mut words = stat.get(after_name..)?.split(|&byte| byte == b' ');
    let fields: [&[u8]; 22] = std::array::from_fn(|_| words.next().unwrap_or_default());
    // Numbered as in proc(5).
    let field = |number: usize| fields[number - 3];
    let number = |number: usize| str::from_utf8(field(number)).ok()?.parse::<u64>().ok();
    let pid_in = |field: usize| number(field)?.try_into().ok().map(Pid);
    let condition = match field(3) {
        // A program whose first thread has left shows as a zombie while its other threads run.
        b"Z" | b"X" if number(20)? <= 1 => SchedulerState::Zombie,
        b"T" => SchedulerState::Stopped,
        _ => SchedulerState::Running,
    };
    let (start, units) = (number(22)?, Units::get());
    Some(Process {
        id: ProcessId { boot: clock::boot(), start, pid },
        parent: pid_in(4)?,
        session: pid_in(6)?,
        condition,
        mark: mark::of(pid),
        age: uptime - units.span(start),
        cpu: units.span((14..=17).filter_map(number).sum()),
        resident: Size(number(24)?.saturating_mul(units.page)),
    })
}

struct Units {
    ticks_per_second: u64,
    page: u64,
}

impl Units {
    fn get() -> &'static Units {
        static UNITS: OnceLock<Units> = OnceLock::new();
        let value = |name| u64::try_from(sysconf(name).ok()??).ok().filter(|&value| value > 0);
        UNITS.get_or_init(|| Units {
            ticks_per_second: value(SysconfVar::CLK_TCK).unwrap_or(100),
            page: value(SysconfVar::PAGE_SIZE).unwrap_or(4096),
        })
    }

    fn span(&self, ticks: u64) -> Span {
        Span::millis(ticks.saturating_mul(1000) / self.ticks_per_second)
    }
}

pub fn mark_in_environment(process: &Process) -> Option<Mark> {
    mark::in_environment_of(process.id.pid)
}

/// As the process was started with it, if it may be read and has not been overwritten.
pub fn variable(pid: Pid, name: &str) -> Option<String> {
    let environment = foreign::read_of_process(pid, "environ").ok()?;
    let value = |entry: &str| Some(entry.strip_prefix(name)?.strip_prefix('=')?.to_owned());
    String::from_utf8_lossy(&environment).split('\0').find_map(value)
}

pub fn details(pid: Pid) -> ProcessDetails {
    let name = fs::read(format!("/proc/{pid}/comm")).unwrap_or_default();
    ProcessDetails {
        name: String::from_utf8_lossy(&name).trim_end().to_owned(),
        cwd: fs::read_link(format!("/proc/{pid}/cwd")).ok(),
    }
}

/// A process that is gone has none. The error means that it does not answer.
pub fn arguments(pid: Pid) -> io::Result<Vec<String>> {
    let bytes = match foreign::read_of_process(pid, "cmdline") {
        Err(error) if foreign::is_no_answer(&error) => return Err(error),
        read => read.unwrap_or_default(),
    };
    Ok(String::from_utf8_lossy(&bytes).split_terminator('\0').map(String::from).collect())
}

fn stat_of(pid: Pid) -> String {
    String::from_utf8_lossy(&fs::read(format!("/proc/{pid}/stat")).unwrap_or_default()).into_owned()
}

/// Numbered as in proc(5).
fn stat_field(stat: &str, number: usize) -> Option<u64> {
    stat.rsplit_once(") ")?.1.split(' ').nth(number - 3)?.parse().ok()
}

pub fn traits(pid: Pid) -> Traits {
    /// `PF_FORKNOEXEC`.
    const FORKED_ONLY: u64 = 0x40;
    let stat = stat_of(pid);
    let field = |number| stat_field(&stat, number);
    let signals = |mask: u64| Signal::all().filter(|signal| mask >> (signal.0 as u32 - 1) & 1 == 1).collect();
    Traits {
        is_fork: field(FLAGS).is_some_and(|flags| flags & FORKED_ONLY != 0),
        is_at_work: stat.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with(['R', 'D'])),
        catches: field(34).map(signals),
        blocks_or_ignores: signals(field(32).unwrap_or(0) | field(33).unwrap_or(0)),
    }
}
