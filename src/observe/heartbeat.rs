//! Reads a heartbeat file.

use std::fs::Metadata;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;

use jiff::Timestamp;
use serde_json::{Map, Value};

use crate::config::Config;
use crate::config::service::Heartbeat;
use crate::files::Secrets;
use crate::files::file;
use crate::foreign;
use crate::model::heartbeat::{self, Beat, Format, NoBeat};
use crate::model::time::Span;
use crate::os::clock;

pub fn of_service(config: &Config, heartbeat: &Heartbeat) -> Result<Beat, NoBeat> {
    let mut beat = read(&config.resolve(&heartbeat.file), heartbeat.format, &heartbeat.field)?;
    beat.restart = beat.restart.map(|note| config.redactor().line(&note, 200));
    Ok(beat)
}

/// Nothing if the file cannot be read, which the look at its time reports.
pub fn other_fields(config: &Config, heartbeat: &Heartbeat) -> Map<String, Value> {
    let path = Some(config.resolve(&heartbeat.file)).filter(|_| heartbeat.format != Format::Mtime);
    let content = path.and_then(|path| foreign::access(&path, read_end).ok());
    content
        .map(|(bytes, _)| heartbeat::other_fields(&bytes, &heartbeat.field, config.redactor()))
        .unwrap_or_default()
}

/// The whole file, or the last lines of one that has grown too large because each beat is added to it.
fn read_end(path: &Path) -> io::Result<(Vec<u8>, Metadata)> {
    let too_large = match file::read_own(path, heartbeat::MAX_SIZE) {
        Err(error) if error.kind() == ErrorKind::FileTooLarge => error,
        read => return read,
    };
    let ((file, metadata), mut end) = (file::open_own(path)?, [0; 4096]);
    file.read_exact_at(&mut end, metadata.len().saturating_sub(4096))?;
    let first_break = end.trim_ascii_end().iter().position(|&byte| byte == b'\n').ok_or(too_large)?;
    Ok((end[first_break..].to_vec(), metadata))
}

pub fn read(path: &Path, format: Format, field: &str) -> Result<Beat, NoBeat> {
    let unreadable = |error: io::Error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory => NoBeat::Missing,
        _ if error.raw_os_error().is_some() || foreign::is_no_answer(&error) => {
            NoBeat::Unreadable(error.to_string())
        }
        _ => NoBeat::Invalid(error.to_string()),
    };
    let modified = |metadata: Metadata| {
        metadata.modified().ok().and_then(|time| Timestamp::try_from(time).ok()).unwrap_or_default()
    };
    if format == Format::Mtime {
        return foreign::metadata(path).map(modified).map(Beat::at).map_err(unreadable);
    }
    let attempt = || {
        let (bytes, metadata) = foreign::access(path, read_end).map_err(unreadable)?;
        let (modified, empty) = (modified(metadata), bytes.is_empty());
        let settled = Span::between(modified, clock::wall()) > Span::millis(20);
        let beat =
            heartbeat::parse(&bytes, modified, field, jiff::tz::TimeZone::system).map_err(NoBeat::Invalid);
        Ok((settled || (beat.is_ok() && !empty), beat))
    };
    // A writer that is not atomic may be halfway through.
    match attempt()? {
        (true, beat) => beat,
        (false, _) => {
            clock::sleep(Span::millis(20));
            attempt()?.1
        }
    }
}
