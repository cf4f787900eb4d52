//! Times of day, and when one comes next.

use std::str::FromStr;

use jiff::civil::Time;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use serde::{Deserialize, Deserializer, Serialize};

use super::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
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

impl<'de> Deserialize<'de> for TimeOfDay {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<TimeOfDay, D::Error> {
        text::scalar(deserializer, "a time of day in quotes, such as \"04:00\"")
    }
}

/// The next restart that `restart_at` asks for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DailyRestart {
    /// The setting from which it was worked out.
    pub times: Vec<TimeOfDay>,
    pub at: Timestamp,
}

impl DailyRestart {
    /// Each time comes once a day. One that the clocks skip comes as much later as they jump, and one that they
    /// repeat comes the first time round.
    pub fn after(now: Timestamp, times: &[TimeOfDay], zone: &TimeZone) -> Option<DailyRestart> {
        let today = zone.to_datetime(now).date();
        let days = (0..=2).filter_map(|later: i64| today.checked_add(later.days()).ok());
        let moments = days.flat_map(|day| {
            times.iter().filter_map(move |time| zone.to_timestamp(day.to_datetime(time.0)).ok())
        });
        Some(DailyRestart { times: times.to_vec(), at: moments.filter(|&at| at > now).min()? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_comes_once_on_the_days_when_the_clocks_change() {
        let (zone, times) =
            (TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap(), ["2:30".parse().unwrap()]);
        let next =
            |now: &str| DailyRestart::after(now.parse().unwrap(), &times, &zone).unwrap().at.to_string();
        assert_eq!(next("2026-03-28T12:00:00Z"), "2026-03-29T01:30:00Z");
        assert_eq!(next("2026-03-29T01:30:00Z"), "2026-03-30T00:30:00Z");
        assert_eq!(next("2026-10-24T12:00:00Z"), "2026-10-25T00:30:00Z");
        assert_eq!(next("2026-10-25T00:30:05Z"), "2026-10-26T01:30:00Z");
    }
}
