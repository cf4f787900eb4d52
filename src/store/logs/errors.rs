//! Counts the lines of a log that match `error_pattern`.

use jiff::Timestamp;

use super::Log;
use crate::config::values::Pattern;
use crate::model::time::{Span, Stamp};
use crate::model::update::{ErrorCount, LogPoint};

/// Of more than this, only the end is read.
const MOST_BYTES: u64 = 16 << 20;

impl Log {
    /// The sample is as it was logged.
    pub fn count_errors(&self, pattern: &Pattern, from: LogPoint, now: Stamp) -> ErrorCount {
        let (_lock, contents, dropped) =
            (self.lock(fs2::FileExt::try_lock_shared), self.contents(), self.dropped());
        let earliest = contents.length.saturating_sub(MOST_BYTES);
        let (start, since) = match from {
            LogPoint::End => (contents.length, now.wall),
            // A log that somebody has emptied is shorter than it was.
            LogPoint::Position(at) => (at.saturating_sub(dropped).clamp(earliest, contents.length), now.wall),
            LogPoint::Time(moment) => self
                .start_at(now.wall_at(moment), now.wall, dropped, earliest, &contents)
                .unwrap_or((contents.length, now.wall)),
        };
        let bytes = contents.read(start, contents.length);
        // The last line may have no end yet.
        let whole = bytes.iter().rposition(|&byte| byte == b'\n').map_or(0, |index| index + 1);
        let lines = bytes[..whole].split_inclusive(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end);
        let (lines, last) = lines
            .filter(|line| pattern.matches(line))
            .fold((0, None), |(count, _), line| (count + 1, Some(line)));
        ErrorCount {
            lines,
            end: dropped + start + whole as u64,
            span: Span::between(since, now.wall),
            sample: last.map(|line| String::from_utf8_lossy(line).into_owned()),
        }
    }

    /// Where the lines since `at` begin. If that part is gone, or lies before `earliest`, it is the first place after it whose
    /// time is known.
    fn start_at(
        &self,
        at: Timestamp,
        now: Timestamp,
        dropped: u64,
        earliest: u64,
        contents: &super::Contents,
    ) -> Option<(u64, Timestamp)> {
        let ends = Vec::from_iter(
            self.timeline(contents, dropped, now).iter().map(|it| (it.end - dropped, it.order)),
        );
        let position = ends.iter().rfind(|it| it.1 <= at).map(|it| it.0).or((dropped == 0).then_some(0));
        let later = || ends.iter().copied().find(|it| it.0 >= earliest);
        position.filter(|&it| it >= earliest).map(|it| (it, at)).or_else(later)
    }
}
