//! The preload that gives a Node app its sockets. Every service with `listen` gets it, since any command may lead to Node.

use std::fs;
use std::path::{Path, PathBuf};

use crate::model::command::{Invocation, Prefix};
use crate::model::mark::Fingerprint;
use crate::os::host;
use crate::store::atomic::{self, Durability};
use crate::store::{Store, private_folder};

const SCRIPT: &str = include_str!("preload.cjs");

/// The error says why the program has to do without.
pub fn add_preload(store: &Store, invocation: &mut Invocation) -> Result<(), String> {
    // An earlier release's instances keep theirs.
    let name = format!("tickwarden-listen-{:016x}.cjs", Fingerprint::of([SCRIPT]).0);
    // Another user cannot enter the state directory.
    let is_for_another = invocation.user.is_some() && host::uid() == 0;
    let folder = if is_for_another { PathBuf::from("/var/run") } else { store.sockets_folder() };
    let path = folder.join(name);
    write(&folder, &path).map_err(|error| format!("Node gets no preload: {error:#}"))?;
    invocation.prefixes.push(Prefix::node_preload(&path));
    Ok(())
}

fn write(folder: &Path, path: &Path) -> anyhow::Result<()> {
    static ONE_AT_A_TIME: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    if !fs::read(path).is_ok_and(|it| it == SCRIPT.as_bytes()) {
        private_folder(folder)?;
        atomic::write(path, SCRIPT.as_bytes(), 0o644, Durability::Lossy)?;
        fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o644))?;
    }
    Ok(())
}
