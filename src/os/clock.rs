//! The system's clocks, and waiting with a deadline.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use nix::time::{ClockId, clock_gettime};

use crate::model::process::BootId;
use crate::model::time::{ClockReading, Span};

/// The clock that goes on counting during sleep.
#[cfg(target_os = "linux")]
const SINCE_BOOT: ClockId = ClockId::CLOCK_BOOTTIME;
#[cfg(not(target_os = "linux"))]
const SINCE_BOOT: ClockId = ClockId::CLOCK_MONOTONIC;

/// The clock that stands still during sleep.
#[cfg(not(target_os = "macos"))]
const AWAKE: ClockId = ClockId::CLOCK_MONOTONIC;
#[cfg(target_os = "macos")]
const AWAKE: ClockId = ClockId::from_raw(libc::CLOCK_UPTIME_RAW);

pub fn read() -> ClockReading {
    let uptime = uptime();
    let awake = clock_gettime(AWAKE).map_or(uptime, |it| Duration::from(it).into());
    ClockReading { boot: boot(), uptime, slept: uptime - awake, wall: wall() }
}

pub fn wall() -> Timestamp {
    Timestamp::from_millisecond(Timestamp::now().as_millisecond()).unwrap_or_default()
}

pub fn uptime() -> Span {
    clock_gettime(SINCE_BOOT).map(Duration::from).unwrap_or_default().into()
}

/// The boot id of a system that does not tell its own.
pub fn unknown_boot() -> BootId {
    BootId::of("")
}

pub fn boot() -> BootId {
    static BOOT: OnceLock<BootId> = OnceLock::new();
    *BOOT.get_or_init(|| kernel_boot_id().map_or(unknown_boot(), |id| BootId::of(&id)))
}

#[cfg(not(target_os = "macos"))]
fn kernel_boot_id() -> Option<String> {
    std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()
}

#[cfg(target_os = "macos")]
fn kernel_boot_id() -> Option<String> {
    let (name, mut value, mut length) = (c"kern.bootsessionuuid", [0u8; 64], 64);
    // SAFETY: the name ends in NUL, and the kernel writes at most `length` bytes into `value`.
    let status = unsafe {
        libc::sysctlbyname(name.as_ptr(), value.as_mut_ptr().cast(), &mut length, std::ptr::null_mut(), 0)
    };
    (status == 0).then(|| String::from_utf8_lossy(&value).into_owned())
}

/// The end of a wait inside this process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Deadline(Instant);

impl Deadline {
    pub fn after(span: Span) -> Deadline {
        Deadline(Instant::now() + Duration::from(span))
    }

    pub fn left(self) -> Span {
        self.0.saturating_duration_since(Instant::now()).into()
    }

    pub fn has_passed(self) -> bool {
        self.left().is_zero()
    }

    /// Asks until there is an answer or the deadline passes: often at first, then every 50 ms.
    pub fn poll<T>(self, mut ask: impl FnMut() -> Option<T>) -> Option<T> {
        let mut pace = Pace::default();
        loop {
            if let Some(answer) = ask() {
                return Some(answer);
            }
            if self.has_passed() {
                return None;
            }
            sleep(pace.next_pause().min(self.left()));
        }
    }
}

/// Pauses that grow, so that a quick event is seen quickly and a slow one costs little.
#[derive(Debug, Default)]
pub struct Pace(Span);

impl Pace {
    pub fn next_pause(&mut self) -> Span {
        self.0 = self.0.times(2).clamp(Span::millis(1), Span::millis(50));
        self.0
    }
}

pub fn sleep(span: Span) {
    std::thread::sleep(span.into());
}
