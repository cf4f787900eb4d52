//! Lets a test kill tickwarden at each durable step. Release builds contain none of it.

/// With `TICKWARDEN_DIE_AT=N`, the N-th step that this process reaches is its last.
#[cfg(debug_assertions)]
pub fn reach() {
    use std::sync::atomic::{AtomicU64, Ordering};
    static REACHED: AtomicU64 = AtomicU64::new(0);

    let step = REACHED.fetch_add(1, Ordering::Relaxed) + 1;
    if super::host::variable("TICKWARDEN_DIE_AT").is_some_and(|fatal| fatal.parse() == Ok(step)) {
        let _ = nix::sys::signal::raise(nix::sys::signal::Signal::SIGKILL);
    }
}

#[cfg(not(debug_assertions))]
pub fn reach() {}
