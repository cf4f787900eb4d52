//! Ends this process if it overstays.
//!
//! systemd and launchd do not start a tick while the last one runs, so a tick that hangs in a system
//! call would have no successor to replace it. State is safe against an exit at any instruction.

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use nix::unistd::alarm;

use crate::model::error::Status;
use crate::model::time::Span;

/// Disarms when dropped.
pub struct Watchdog(());

impl Watchdog {
    pub fn arm(span: Span) -> Watchdog {
        let action = SigAction::new(SigHandler::Handler(overstayed), SaFlags::empty(), SigSet::empty());
        // SAFETY: the handler calls only `write` and `_exit`, which are async-signal-safe.
        let _ = unsafe { sigaction(Signal::SIGALRM, &action) };
        alarm::set(u32::try_from(span.as_millis().div_ceil(1000)).unwrap_or(u32::MAX).max(1));
        Watchdog(())
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        alarm::cancel();
    }
}

extern "C" fn overstayed(_: libc::c_int) {
    const MESSAGE: &[u8] = b"error: still busy past the deadline (tick_timeout); the next tick takes over\n";
    // SAFETY: the buffer is static and its length is right; neither call touches Rust's own state.
    unsafe {
        libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
        libc::_exit(Status::Broken as i32);
    }
}
