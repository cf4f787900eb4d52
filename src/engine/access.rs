//! Who may use the HTTP API: its token, and its limit on connections.

use std::fs::{File, TryLockError};
use std::io::Read;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::config::Config;
use crate::config::secret::Secret;
use crate::files::file;
use crate::model::error::Problem;
pub use crate::os::connection::Connection;
use crate::os::host;
use crate::store::{self, atomic};
use crate::workspace::Workspace;

const SHORTEST_TOKEN: usize = 16;

pub struct Token(Vec<u8>);

impl Token {
    /// The message names no path, since a caller who has not proved anything gets to see it.
    pub fn read(config: &Config) -> Result<Token, Problem> {
        let refused = |cause: &str| {
            Problem::broken(format!("the token file {cause}"))
                .hint("`tickwarden install --api` writes one if there is none; it must have mode 0600")
        };
        let (bytes, metadata) = file::read(&config.token_file(), Secret::MAX_SIZE)
            .map_err(|error| refused(&format!("cannot be read: {error}")))?;
        if metadata.mode() & 0o077 != 0 || ![0, host::uid()].contains(&metadata.uid()) {
            return Err(refused("is open to other users"));
        }
        match bytes.trim_ascii() {
            token if token.len() < SHORTEST_TOKEN => {
                Err(refused(&format!("has fewer than {SHORTEST_TOKEN} characters")))
            }
            token => Ok(Token(token.to_vec())),
        }
    }

    /// Compares digests, so that the time taken does not tell the length either.
    pub fn is(&self, offered: &str) -> bool {
        Sha256::digest(&self.0).as_slice().ct_eq(Sha256::digest(offered).as_slice()).into()
    }

    /// Leaves an existing file alone.
    pub(super) fn create(config: &Config) -> Result<()> {
        if config.token_file().symlink_metadata().is_ok() {
            return Ok(());
        }
        let mut random = [0; 32];
        File::open("/dev/urandom")
            .and_then(|mut it| it.read_exact(&mut random))
            .context("no random numbers")?;
        let hex: String = random.iter().map(|byte| format!("{byte:02x}")).collect();
        store::create_private(&config.token_file(), &format!("{hex}\n"))
    }
}

/// One of the `max_connections` places. The kernel frees it when the process ends.
pub struct Seat {
    _file: Option<File>,
}

/// `None` if all are taken. If the state directory cannot count, the answer matters more than the limit.
pub fn take_seat(Workspace { config, store, .. }: &Workspace) -> Option<Seat> {
    let folder = store.dir().join("seats");
    if !store.is_private() || store::private_folder(&folder).is_err() {
        return Some(Seat { _file: None });
    }
    (0..config.api.max_connections.get()).find_map(|number| {
        let file = File::options()
            .append(true)
            .create(true)
            .mode(atomic::PRIVATE)
            .open(folder.join(number.to_string()));
        match file.as_ref().map(File::try_lock) {
            Ok(Err(TryLockError::WouldBlock)) => None,
            _ => Some(Seat { _file: file.ok() }),
        }
    })
}
