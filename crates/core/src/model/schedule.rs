//! Times of day and cron patterns, and when one comes next.

use std::fmt;
use std::str::FromStr;

use croner::Cron;
use croner::errors::CronError;
use croner::parser::{CronParser, FixedTimeRule, Seconds, Year};
use jiff::civil::Time;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use serde::{Deserialize, Deserializer, Serialize};

use super::text;
use super::time::Span;

/// A clock that goes back by more than this was wrong, and the times that it passes again count again.
const SMALL_STEP: Span = Span::hours(3);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeOfDay(pub Time);

impl FromStr for TimeOfDay {
    type Err = String;

    fn from_str(spelling: &str) -> Result<TimeOfDay, String> {
        let read = |format| Time::strptime(format, spelling.trim()).ok();
        let time = ["%H:%M", "%H:%M:%S"].into_iter().find_map(read);
        time.map(TimeOfDay)
            .ok_or_else(|| format!("{spelling:?} is not a time of day; write it like \"04:00\" or \"23:30\""))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct CronPattern {
    written: String,
    cron: Box<Cron>,
    /// It names no hour, so it goes by the time that passes when the clocks change.
    is_for_every_hour: bool,
}

impl FromStr for CronPattern {
    type Err = String;

    fn from_str(spelling: &str) -> Result<CronPattern, String> {
        let fields = Vec::from_iter(spelling.split_whitespace());
        let written = fields.join(" ");
        let wrong = |cause: &dyn fmt::Display| format!("{written:?} is not a cron pattern: {cause}");
        let is_for_every_hour = match fields[..] {
            ["@reboot"] => return Err("for a run at each boot, leave this out and set `task = true`".into()),
            [word] if word.starts_with('@') => word.eq_ignore_ascii_case("@hourly"),
            [_, hours, _, _, _] | [_, _, hours, _, _, _] => ["*", "*/1", "0-23"].contains(&hours),
            _ => {
                return Err(wrong(
                    &"write five fields, as in \"*/5 * * * *\", or six with the seconds first",
                ));
            }
        };
        // cron asks for both day fields if one begins with a star, as `*/2` does, and otherwise for either.
        let needs_both_days = matches!(fields[..], [.., day, _, weekday] if [day, weekday].iter().any(|it| it.starts_with('*')));
        let parser = CronParser::builder()
            .dom_and_dow(needs_both_days)
            .seconds(Seconds::Optional)
            .year(Year::Disallowed)
            .sloppy_ranges(true)
            .fixed_time_rule(if is_for_every_hour { FixedTimeRule::SingleValue } else { FixedTimeRule::All });
        let cron = parser.build().parse(&written).map_err(|error| match error {
            _ if written.starts_with('@') => {
                wrong(&"write @hourly, @daily, @midnight, @weekly, @monthly, @yearly or @annually")
            }
            CronError::ComponentError(cause) if cause.starts_with("Range") => {
                wrong(&"a range is out of bounds, or runs backwards; write 22-2 as 22-23,0-2")
            }
            CronError::InvalidPattern(cause) | CronError::ComponentError(cause) => wrong(&cause),
            other => wrong(&other),
        })?;
        if cron.find_next_occurrence(&jiff::civil::date(2000, 1, 1).at(0, 0, 0, 0), true).is_err() {
            return Err(format!("{written:?} names a day that never comes"));
        }
        Ok(CronPattern { written, cron: Box::new(cron), is_for_every_hour })
    }
}

/// An entry of `schedule` or `restart_at`.
#[derive(Clone, Debug, PartialEq)]
pub enum When {
    Daily(TimeOfDay),
    Cron(CronPattern),
}

impl When {
    /// A time that the clocks skip comes after their jump, and one that they repeat comes the first time round.
    fn after(&self, now: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        match self {
            When::Daily(TimeOfDay(time)) => {
                let today = zone.to_datetime(now).date();
                let days = (0..=2).filter_map(|later: i64| today.checked_add(later.days()).ok());
                days.filter_map(|day| zone.to_timestamp(day.to_datetime(*time)).ok()).find(|&at| at > now)
            }
            When::Cron(pattern) => {
                let whole_second = Timestamp::from_second(now.as_second()).ok()?;
                let next =
                    pattern.cron.find_next_occurrence(&whole_second.to_zoned_datetime(zone.clone()), false);
                Some(next.ok()?.timestamp()).filter(|&at| at > now)
            }
        }
    }
}

/// The first of `times` after `now`.
pub fn next_time(times: &[When], now: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
    times.iter().filter_map(|it| it.after(now, zone)).min()
}

impl FromStr for When {
    type Err = String;

    fn from_str(spelling: &str) -> Result<When, String> {
        let is_pattern = !spelling.contains(':') && spelling.trim().contains([' ', '\t', '*', '@']);
        if is_pattern {
            return spelling.parse().map(When::Cron);
        }
        spelling.parse().map(When::Daily).map_err(|cause| format!("{cause}, or as a cron pattern"))
    }
}

impl fmt::Display for When {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            When::Daily(TimeOfDay(time)) => time.fmt(f),
            When::Cron(pattern) => f.write_str(&pattern.written),
        }
    }
}

impl Serialize for When {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for When {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<When, D::Error> {
        text::scalar(deserializer, "a time of day in quotes, such as \"04:00\", or a cron pattern")
    }
}

/// The next of a service's times.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NextTime {
    /// The setting from which it was worked out.
    pub times: Vec<When>,
    pub at: Timestamp,
    /// The times up to this have been dealt with. It is ahead of a clock that has been set back.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub done_until: Option<Timestamp>,
}

impl NextTime {
    pub fn after(now: Timestamp, times: &[When], zone: &TimeZone) -> Option<NextTime> {
        Some(NextTime { times: times.to_vec(), at: next_time(times, now, zone)?, done_until: Some(now) })
    }

    /// Moves on to the next time after `now`. Returns the one that has come, if any: the first, if several have.
    pub fn follow_clock(&mut self, now: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        let done_until = *self.done_until.get_or_insert(now.min(self.at));
        let after = |time| next_time(&self.times, time, zone).unwrap_or(Timestamp::MAX);
        // A machine with no battery boots in the past. The jump back to the present has missed no time by itself.
        if self.at < done_until && done_until <= now {
            self.at = after(done_until);
        }
        let due = Some(self.at).filter(|&at| at <= now);
        let names_an_hour = |it: &When| !matches!(it, When::Cron(pattern) if pattern.is_for_every_hour);
        // After a larger step back, a time before `done_until` is planned already.
        let would_repeat = now < done_until
            && done_until < self.at
            && Span::between(now, done_until) <= SMALL_STEP
            && self.times.iter().all(names_an_hour);
        // It is worked out afresh, since the zone may have changed.
        self.at = after(if would_repeat { done_until } else { now });
        if due.is_some() {
            self.done_until = Some(done_until.max(now));
        }
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn berlin() -> TimeZone {
        TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap()
    }

    fn times_after(now: &str, when: &str, count: usize) -> String {
        let next = |&now: &Timestamp| next_time(&[when.parse().unwrap()], now, &berlin());
        let times = std::iter::successors(now.parse().ok(), next).skip(1).take(count);
        Vec::from_iter(times.map(|it| it.strftime("%d %H:%M").to_string())).join(", ")
    }

    #[test]
    fn a_time_comes_once_on_the_days_when_the_clocks_change() {
        let (spring, autumn) = ("2026-03-28T12:00:00Z", "2026-10-24T12:00:00Z");
        assert_eq!(times_after(spring, "2:30", 2), "29 01:30, 30 00:30");
        assert_eq!(times_after(spring, "30 2 * * *", 2), "29 01:00, 30 00:30");
        assert_eq!(times_after(spring, "*/30 2 * * *", 2), "29 01:00, 30 00:00");
        for when in ["2:30", "30 2 * * *", "0 30 2 * * *"] {
            assert_eq!(times_after(autumn, when, 2), "25 00:30, 26 01:30", "{when}");
            assert_eq!(times_after("2026-10-25T01:10:00Z", when, 1), "26 01:30", "{when}");
        }
        assert_eq!(times_after(autumn, "30 2,4 * * *", 2), "25 00:30, 25 03:30");
    }

    #[test]
    fn a_pattern_for_every_hour_goes_on_through_the_hour_that_is_repeated() {
        assert_eq!(
            times_after("2026-10-25T00:10:00Z", "*/30 * * * *", 4),
            "25 00:30, 25 01:00, 25 01:30, 25 02:00"
        );
        assert_eq!(times_after("2026-10-24T23:10:00.5Z", "@hourly", 3), "25 00:00, 25 01:00, 25 02:00");
        assert_eq!(times_after("2026-03-29T00:10:00Z", "30 * * * *", 2), "29 00:30, 29 01:30");
    }

    #[test]
    fn the_two_day_fields_combine_as_in_cron() {
        // The first of June 2026 is a Monday.
        assert_eq!(times_after("2026-06-01T12:00:00Z", "0 12 3 * fri", 2), "03 10:00, 05 10:00");
        assert_eq!(times_after("2026-06-01T12:00:00Z", "0 12 */2 * 5", 2), "05 10:00, 19 10:00");
        assert_eq!(times_after("2026-06-01T12:00:00Z", "0 12 * * 7", 1), "07 10:00");
    }

    #[test]
    fn a_wrong_pattern_is_refused_with_its_cause() {
        for (pattern, cause) in [
            ("* * * *", "five fields"),
            ("61 * * * *", "not a cron pattern"),
            ("0 0 30 2 *", "never comes"),
            ("@reboot", "task = true"),
            ("@often", "@daily"),
            ("0 22-2 * * *", "22-23,0-2"),
            ("*/0 * * * *", "not a cron pattern"),
            ("5m", "time of day"),
        ] {
            assert!(pattern.parse::<When>().unwrap_err().contains(cause), "{pattern}");
        }
    }

    /// For each reading of the clock on 10 June, or on another day, whether a time has come.
    fn comes(when: &str, readings: &[&str]) -> Vec<bool> {
        let time = |it: &str| {
            let day = if it.contains('T') { "" } else { "2026-06-10T" };
            format!("{day}{it}Z").parse::<Timestamp>().unwrap()
        };
        let mut next = NextTime::after(time("03:00"), &[when.parse().unwrap()], &TimeZone::UTC).unwrap();
        readings.iter().map(|it| next.follow_clock(time(it), &TimeZone::UTC).is_some()).collect()
    }

    #[test]
    fn a_clock_that_is_set_back_repeats_no_named_time_and_holds_up_no_other() {
        assert_eq!(comes("0 4 * * *", &["04:00", "03:01", "04:00", "04:01"]), [true, false, false, false]);
        assert_eq!(comes("*/5 * * * *", &["04:00", "03:01", "03:05", "03:06"]), [true, false, true, false]);
        let far_ahead = ["2027-01-01T00:00", "03:10", "04:00", "2026-06-11T04:00"];
        assert_eq!(comes("0 4 * * *", &far_ahead), [true, false, true, true]);
        let a_day_ahead = ["2026-06-11T05:00", "12:00", "2026-06-11T03:00", "2026-06-11T04:00"];
        assert_eq!(comes("0 4 * * *", &a_day_ahead), [true, false, false, true]);
    }

    #[test]
    fn a_boot_in_the_past_causes_a_run_only_if_a_time_has_been_missed() {
        assert_eq!(comes("0 4 * * *", &["1970-01-01T00:00", "03:30", "04:00"]), [false, false, true]);
        assert_eq!(comes("0 4 * * *", &["1970-01-01T00:00", "05:00", "05:01"]), [false, true, false]);
    }
}
