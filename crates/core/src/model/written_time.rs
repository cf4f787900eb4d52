//! A time as programs print it by default: `date`, Python's `isoformat()`, JavaScript's `Date()`, Go's `time.Now()`.
//!
//! Many of those leave out the zone, or name the month in the user's language. The moment at which the text was
//! written settles both.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::{Offset, TimeZone};
use jiff::{Timestamp, ToSpan};

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
/// Every zone is a multiple of this from UTC, in seconds.
const ZONE_STEP: i64 = 15 * 60;
const WIDEST_OFFSET: i64 = 14 * 3600;
/// A time that is this close to the writing, in seconds, was the present then.
const JUST_NOW: i64 = 5;

/// When the text was written, and the zone that its writer most likely has.
pub struct Writing {
    pub at: Timestamp,
    pub zone: fn() -> TimeZone,
}

pub fn parse(text: &str, writing: &Writing) -> Option<Timestamp> {
    if let Some(local) = without_separators(text) {
        return in_likely_zone(local, writing);
    }
    // What follows in brackets is the zone's name, and Go adds a monotonic reading.
    let text = text.split(" (").next()?.split(" m=").next()?;
    let (before, time, after) = split_at_time(text)?;
    let (offset, after) = take_offset(after);
    let rest = format!("{before} {after}").to_lowercase();
    let words: Vec<_> = rest.split(|c: char| !c.is_alphabetic()).collect();
    let time = match (words.contains(&"am"), words.contains(&"pm")) {
        (true, _) => time.with().hour(time.hour() % 12).build().ok()?,
        (_, true) => time.with().hour(time.hour() % 12 + 12).build().ok()?,
        _ => time,
    };
    let offset =
        offset.or(words.iter().any(|word| ["utc", "gmt", "z"].contains(word)).then_some(Offset::UTC));
    let at = |date: Date| match offset {
        Some(offset) => offset.to_timestamp(date.to_datetime(time)).ok(),
        None => in_likely_zone(date.to_datetime(time), writing),
    };
    nearest(dates(&rest, &words, writing).into_iter().filter_map(at), writing)
}

/// `date +%Y%m%d%H%M%S`, also with something between the date and the time. As an epoch it would be centuries away.
pub fn without_separators(text: &str) -> Option<DateTime> {
    let (date, time) = text.split_at_checked(8).filter(|(date, _)| date.starts_with("20"))?;
    let time = Some(time.trim_start_matches(['T', '_', '-', ' '])).filter(|time| time.len() == 6)?;
    DateTime::strptime("%Y%m%d %H%M%S", format!("{date} {time}")).ok()
}

fn nearest(times: impl Iterator<Item = Timestamp>, writing: &Writing) -> Option<Timestamp> {
    times.min_by_key(|time| time.as_second().abs_diff(writing.at.as_second()))
}

/// UTC or local time, whichever is nearer to the writing. A writer with a zone of its own shows by being a whole
/// number of steps off.
fn in_likely_zone(local: DateTime, writing: &Writing) -> Option<Timestamp> {
    let (as_utc, in_zone) =
        (Offset::UTC.to_timestamp(local).ok()?, (writing.zone)().to_ambiguous_timestamp(local));
    let ahead = as_utc.as_second() - writing.at.as_second();
    let steps = (ahead + ZONE_STEP / 2).div_euclid(ZONE_STEP) * ZONE_STEP;
    let own_zone = as_utc
        .checked_sub(steps.seconds())
        .ok()
        .filter(|_| (ahead - steps).abs() <= JUST_NOW && steps.abs() <= WIDEST_OFFSET);
    nearest(
        [Some(as_utc), in_zone.earlier().ok(), in_zone.later().ok(), own_zone].into_iter().flatten(),
        writing,
    )
}

/// The text before `4:40:51.25`, that time, and the text after it.
fn split_at_time(text: &str) -> Option<(&str, Time, &str)> {
    let colon = text.find(':')?;
    let before = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let after = text[colon..].trim_start_matches(|c: char| c.is_ascii_digit() || c == ':' || c == '.');
    let digits = &text[before.len()..text.len() - after.len()];
    let time = format!("{}{digits}", if colon - before.len() == 1 { "0" } else { "" }).parse().ok()?;
    // Python's logging has a comma before the milliseconds.
    let after =
        after.strip_prefix(',').map_or(after, |rest| rest.trim_start_matches(|c: char| c.is_ascii_digit()));
    Some((before, time, after))
}

/// `+02:00`, `-0500` or `+04`, and the text without it.
fn take_offset(text: &str) -> (Option<Offset>, String) {
    let Some(at) = text.find(['+', '-']) else { return (None, text.into()) };
    let after = text[at + 1..].trim_start_matches(|c: char| c.is_ascii_digit() || c == ':');
    let digits = text[at + 1..text.len() - after.len()].replace(':', "");
    let seconds = digits.parse::<i32>().ok().filter(|_| digits.len() <= 4).map(|number| match digits.len() {
        ..=2 => number * 3600,
        _ => number / 100 * 3600 + number % 100 * 60,
    });
    let sign = if text[at..].starts_with('-') { -1 } else { 1 };
    (
        seconds.and_then(|seconds| Offset::from_seconds(sign * seconds).ok()),
        format!("{} {after}", &text[..at]),
    )
}

/// Every date that the text can mean.
fn dates(text: &str, words: &[&str], writing: &Writing) -> Vec<Date> {
    let numbers: Vec<i16> =
        text.split(|c: char| !c.is_ascii_digit()).filter_map(|it| it.parse().ok()).collect();
    let date = |year: i16, month: i16, day: i16| {
        let year = if year < 100 { year + 2000 } else { year };
        Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()
    };
    match numbers[..] {
        [a, b, c] if a > 31 => Vec::from_iter(date(a, b, c)),
        [a, b, year] => [date(year, a, b), date(year, b, a)].into_iter().flatten().collect(),
        [a, b] => {
            let (day, year) = (a.min(b), a.max(b));
            let named = (1..).zip(MONTHS).filter(|(_, name)| words.iter().any(|word| word.starts_with(name)));
            // A month in another language is taken to be that of the writing. In some, "mar" is Tuesday.
            let today = Offset::UTC.to_datetime(writing.at).date();
            let around = [today.yesterday().ok(), Some(today), today.tomorrow().ok()].into_iter().flatten();
            let is_english = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
                .iter()
                .any(|it| words.iter().any(|word| word.starts_with(it)));
            let named: Vec<_> = named.filter_map(|(month, _)| date(year, month, day)).collect();
            let guessed = around.filter(|it| {
                (named.is_empty() || !is_english) && date(year, it.month().into(), day) == Some(*it)
            });
            named.iter().copied().chain(guessed).collect()
        }
        _ => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Option<String> {
        let zone = || TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        parse(text, &Writing { at: "2025-05-18T13:19:43Z".parse().unwrap(), zone })
            .map(|time| format!("{time:.0}"))
    }

    #[test]
    fn what_languages_print_by_default_is_the_same_time() {
        for text in [
            "2025-05-18T15:19:42.123456",
            "2025-05-18 13:19:42",
            "2025-05-18 13:19:42,123",
            "20250518151942",
            "20250518_131942",
            "2025-05-18T22:19:42",
            "Sun May 18 13:19:42 UTC 2025",
            "Sun May 18 15:19:42 CEST 2025",
            "Sun May 18 17:19:42 +04 2025",
            "Sun 18 May 2025 03:19:42 PM CEST",
            "Sun May 18 15:19:42 2025",
            "So 18. Mai 15:19:42 CEST 2025",
            "2025年 5月 18日 日曜日 22:19:42 JST",
            "Sun, 18 May 2025 13:19:42 GMT",
            "Sun May 18 2025 15:19:42 GMT+0200 (Central European Summer Time)",
            "5/18/2025, 3:19:42\u{202f}PM",
            "2025-05-18 08:19:42.5 -0500 CDT m=+0.000012",
            "2025-05-18 15:19:42 +0200",
            "2025-05-18 13:19:42.5 UTC",
        ] {
            assert_eq!(read(text).as_deref(), Some("2025-05-18T13:19:42Z"), "{text}");
        }
    }

    #[test]
    fn an_old_time_stays_old_however_new_its_file_is() {
        assert_eq!(read("2025-05-18T15:09:42").as_deref(), Some("2025-05-18T13:09:42Z"));
        assert_eq!(read("Fri Apr 18 13:19:42 UTC 2025").as_deref(), Some("2025-04-18T13:19:42Z"));
        for text in ["2025-05-18", "13:19:42", "error: 3 tries", "2025-05-18T1"] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
