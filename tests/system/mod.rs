//! The opt-in set: tests that need root or other programs. `.ci/run` installs those and runs it.

mod campaign;
mod clients;
mod cron;
mod dead_mount;
mod disk;
mod django;
mod earlier_release;
mod email;
mod flushes;
mod host;
mod import;
mod listen;
mod marathon;
mod profilers;
mod quiet;
mod recipes;
mod sandbox;
mod servers;
mod systemd;
mod terminals;
mod units;
mod updates;

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};

/// From here on, what this test's thread and its children mount is theirs alone.
fn private_mounts() {
    unshare(CloneFlags::CLONE_NEWNS).expect("this test needs root");
    mount(None::<&str>, "/", None::<&str>, MsFlags::MS_REC | MsFlags::MS_PRIVATE, None::<&str>).unwrap();
}
