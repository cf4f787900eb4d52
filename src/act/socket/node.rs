//! The preload that gives a Node app its sockets. Every service with `listen` gets it, since any command may lead to Node.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use crate::model::command::{Invocation, Prefix};
use crate::model::mark::Fingerprint;
use crate::model::socket::SocketAddress;
use crate::os::host;
use crate::store::atomic::{self, Durability};
use crate::store::{Store, private_folder};

const SCRIPT: &str = include_str!("preload.cjs");

fn path_for(store: &Store, invocation: &Invocation) -> PathBuf {
    // Another user cannot enter the state directory.
    let is_for_another = invocation.user.is_some() && host::uid() == 0;
    let folder = if is_for_another { PathBuf::from("/var/run") } else { store.sockets_folder() };
    // An earlier release's instances keep theirs.
    folder.join(format!("tickwarden-listen-{:016x}.cjs", Fingerprint::of([SCRIPT]).0))
}

/// The error is a warning, since any other program does as well without it.
pub fn write_preload(store: &Store, invocation: &Invocation) -> Result<(), String> {
    let path = path_for(store, invocation);
    let write = || {
        path.parent().map(private_folder).transpose()?;
        atomic::write(&path, SCRIPT.as_bytes(), 0o644, Durability::Lossy)?;
        anyhow::Ok(fs::set_permissions(&path, fs::Permissions::from_mode(0o644))?)
    };
    if fs::read(&path).is_ok_and(|it| it == SCRIPT.as_bytes()) {
        return Ok(());
    }
    write().map_err(|error| {
        format!("a Node app will not get its socket: cannot write {}: {error:#}", path.display())
    })
}

pub fn add_preload(store: &Store, address: &SocketAddress, invocation: &mut Invocation) {
    let path = path_for(store, invocation);
    if path.exists() {
        // A child may be given another PORT.
        invocation.env.insert("TICKWARDEN_LISTEN".into(), address.to_string());
        invocation.prefixes.push(Prefix::node_preload(&path));
    }
}
