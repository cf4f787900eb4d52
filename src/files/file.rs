//! Reads the files that users write, with a limit and without ever blocking.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use crate::foreign;
use crate::model::error::Problem;
use crate::model::size::Size;
use crate::model::text;

pub const MAX_CONFIG_SIZE: Size = Size::mib(1);

/// Opens a regular file. A FIFO or device is refused, because reading it might never end.
pub fn open(path: &Path) -> io::Result<(File, Metadata)> {
    foreign::access(path, open_own)
}

pub fn read(path: &Path, limit: Size) -> io::Result<(Vec<u8>, Metadata)> {
    foreign::access(path, move |path| read_own(path, limit))
}

/// With no deadline: for the state directory, without which nothing can be done anyway.
pub fn open_own(path: &Path) -> io::Result<(File, Metadata)> {
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)?;
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    Ok((file, metadata))
}

pub fn read_own(path: &Path, limit: Size) -> io::Result<(Vec<u8>, Metadata)> {
    let (file, metadata) = open_own(path)?;
    if metadata.len() > limit.0 {
        let message = format!("it is {}, and the limit is {limit}", Size(metadata.len()));
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
    }
    let mut bytes = Vec::with_capacity(Size(metadata.len()).as_usize());
    file.take(limit.0).read_to_end(&mut bytes)?;
    Ok((bytes, metadata))
}

pub fn read_text(path: &Path, limit: Size) -> Result<String, String> {
    let text =
        read(path, limit).map_err(|error| error.to_string()).and_then(|(bytes, _)| text::decode(&bytes));
    text.map_err(|cause| format!("cannot read {}: {cause}", path.display()))
}

/// Reads a config. Whoever can write it can run commands as the caller, so few may be able to.
pub fn read_config(path: &Path) -> Result<String, Problem> {
    let shown = path.display();
    let unreadable = |cause: String| Problem::usage(format!("cannot read {shown}: {cause}"));
    let (bytes, metadata) = read(path, MAX_CONFIG_SIZE).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => unreadable("it does not exist".into())
            .hint("`tickwarden add NAME -- COMMAND` creates one, and `tickwarden init` writes a starter"),
        _ => unreadable(error.to_string()),
    })?;
    let (caller, quoted) = (nix::unistd::geteuid().as_raw(), text::shell_word(&path.to_string_lossy()));
    if metadata.mode() & 0o002 != 0 {
        let message =
            format!("refusing {shown}: it is world-writable, so any user could run commands through it");
        return Err(Problem::usage(message).hint(format!("run `chmod o-w {quoted}`")));
    }
    if ![0, caller].contains(&metadata.uid()) {
        let message =
            format!("refusing {shown}: it is owned by uid {}, who is neither you nor root", metadata.uid());
        return Err(Problem::usage(message)
            .hint(format!("run tickwarden as its owner, or `chown {caller} {quoted}`")));
    }
    text::decode(&bytes).map_err(unreadable)
}
