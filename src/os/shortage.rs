//! How much tickwarden itself has left of descriptors and processes.

use std::fs::File;
use std::sync::RwLock;
use std::thread;

use nix::sys::resource::{Resource, getrlimit};

use crate::model::shortage;

/// A command's three pipes while it starts, and a look at the process table after it.
const DESCRIPTORS_PER_WORKER: usize = 12;
/// The lock, the standard streams, and what the caller has left open.
const DESCRIPTORS_IN_USE: usize = 24;

/// How many commands or requests the limit on descriptors has room for at once.
pub fn room_for_workers() -> usize {
    let (limit, _) = getrlimit(Resource::RLIMIT_NOFILE).unwrap_or((256, 256));
    let limit = usize::try_from(limit).unwrap_or(usize::MAX);
    (limit.saturating_sub(DESCRIPTORS_IN_USE) / DESCRIPTORS_PER_WORKER).max(1)
}

/// What tickwarden lacks just now, found by trying. It explains a failure that did not name its cause.
pub fn present() -> Option<String> {
    lack_of(4, 1)
}

/// The same for a command, which inherits our limits. Node, for one, hangs or crashes without a word
/// unless it gets about this much.
pub fn present_for_commands() -> Option<String> {
    lack_of(24, 16)
}

fn lack_of(descriptors: usize, threads: usize) -> Option<String> {
    let files = (0..descriptors).map(|_| File::open("/dev/null")).collect::<Result<Vec<_>, _>>().map(drop);
    let gate = RwLock::new(());
    let spawned = thread::scope(|scope| {
        // Each thread waits until all have been tried.
        let _closed = gate.write();
        (0..threads)
            .try_for_each(|_| thread::Builder::new().spawn_scoped(scope, || drop(gate.read())).map(drop))
    });
    files.and(spawned).err().map(|error| error.to_string()).filter(|error| shortage::is_own_error(error))
}
