//! What the macOS kernel tells anyone about any process. sysinfo asks libproc, which refuses to speak of another
//! user's process, and then reports no parent and a start time of 0.

use jiff::Timestamp;

use super::SchedulerState;
use crate::model::process::Pid;

/// The size of `struct kinfo_proc` in `<sys/sysctl.h>`, and the places of its fields, on ARM and Intel alike.
const SIZE: usize = 648;
const START_SECONDS: usize = 0;
const START_MICROSECONDS: usize = 8;
const STATE: usize = 36;
const PID: usize = 40;
const PARENT: usize = 560;

const STOPPED: u8 = 4;
const ZOMBIE: u8 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KernelRecord {
    pub started: Timestamp,
    pub parent: Pid,
    pub condition: SchedulerState,
}

#[cfg(target_os = "macos")]
pub fn record(pid: Pid) -> Option<KernelRecord> {
    let mut name = [libc::CTL_KERN, libc::KERN_PROC, libc::KERN_PROC_PID, pid.0];
    let (mut bytes, mut length) = ([0u8; SIZE], SIZE);
    // SAFETY: the name has four parts, and the kernel writes at most `length` bytes into `bytes`.
    let status = unsafe {
        libc::sysctl(name.as_mut_ptr(), 4, bytes.as_mut_ptr().cast(), &mut length, std::ptr::null_mut(), 0)
    };
    parse(pid, bytes.get(..length).filter(|_| status == 0)?)
}

#[cfg(not(target_os = "macos"))]
pub fn record(pid: Pid) -> Option<KernelRecord> {
    parse(pid, &[])
}

/// The answer for a process that is gone is empty. One that names another process has a layout that we do not know.
fn parse(pid: Pid, bytes: &[u8]) -> Option<KernelRecord> {
    let number = |at: usize| Some(i32::from_le_bytes(*bytes.get(at..)?.first_chunk()?));
    if bytes.len() != SIZE || number(PID)? != pid.0 {
        return None;
    }
    let seconds = i64::from_le_bytes(*bytes[START_SECONDS..].first_chunk()?);
    Some(KernelRecord {
        started: Timestamp::new(seconds, number(START_MICROSECONDS)?.checked_mul(1000)?).ok()?,
        parent: Pid(number(PARENT)?),
        condition: match bytes[STATE] {
            STOPPED => SchedulerState::Stopped,
            ZOMBIE => SchedulerState::Zombie,
            _ => SchedulerState::Running,
        },
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_is_believed_only_if_it_names_the_process() {
        let mut bytes = [0; 648];
        for (at, number) in [(0, 1_700_000_000), (8, 250_000), (36, 4), (40, 812), (560, 1)] {
            bytes[at..at + 4].copy_from_slice(&i32::to_le_bytes(number));
        }
        let started = "2023-11-14T22:13:20.25Z".parse().unwrap();
        let record = KernelRecord { started, parent: Pid(1), condition: SchedulerState::Stopped };
        assert_eq!(
            [parse(Pid(812), &bytes), parse(Pid(813), &bytes), parse(Pid(812), &[])],
            [Some(record), None, None]
        );
    }
}
