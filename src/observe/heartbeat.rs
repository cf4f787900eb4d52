//! Reads a heartbeat file.

use std::io::ErrorKind;
use std::path::Path;

use jiff::Timestamp;

use crate::config::service::Heartbeat;
use crate::config::{Config, file};
use crate::model::heartbeat::{self, Beat, Format, NoBeat};
use crate::model::time::Span;
use crate::os::clock;

pub fn of_service(config: &Config, heartbeat: &Heartbeat) -> Result<Beat, NoBeat> {
    let mut beat = read(&config.resolve(&heartbeat.file), heartbeat.format, &heartbeat.field)?;
    beat.restart = beat.restart.map(|note| config.redactor().clean(&note));
    Ok(beat)
}

pub fn read(path: &Path, format: Format, field: &str) -> Result<Beat, NoBeat> {
    let unreadable = |error: std::io::Error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory => NoBeat::Missing,
        _ if error.raw_os_error().is_some() => NoBeat::Unreadable(error.to_string()),
        _ => NoBeat::Invalid(error.to_string()),
    };
    let modified = |metadata: std::fs::Metadata| {
        metadata.modified().ok().and_then(|time| Timestamp::try_from(time).ok()).unwrap_or_default()
    };
    if format == Format::Mtime {
        return std::fs::metadata(path).map(modified).map(Beat::at).map_err(unreadable);
    }
    let attempt = || {
        let (bytes, metadata) = file::read(path, heartbeat::MAX_SIZE).map_err(unreadable)?;
        let (modified, empty) = (modified(metadata), bytes.is_empty());
        let settled = Span::between(modified, clock::wall()) > Span::millis(20);
        let beat = heartbeat::parse(&bytes, modified, field).map_err(NoBeat::Invalid);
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
