//! The formats of a heartbeat file.

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::credentials::sounds_secret;
use super::mark::Mark;
use super::process::Pid;
use super::redact::Redactor;
use super::size::Size;
use super::text;
use super::written_time::{self, Writing};

pub const MAX_SIZE: Size = Size::kib(64);
pub const DEFAULT_FIELD: &str = "lastHeartbeat";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// An epoch, a date and time or JSON, by the look of it; the modification time if the file is empty
    #[default]
    Auto,
    /// The modification time, whatever the file holds
    Mtime,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Beat {
    pub time: Timestamp,
    pub pid: Option<Pid>,
    pub instance: Option<Mark>,
    /// Set if the service asks for a planned restart; the text is its reason.
    pub restart: Option<String>,
}

impl Beat {
    pub fn at(time: Timestamp) -> Beat {
        Beat { time, pid: None, instance: None, restart: None }
    }
}

/// Why a file gave no beat.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NoBeat {
    Missing,
    Invalid(String),
    /// The system would not let it be read, which says nothing about its writer.
    Unreadable(String),
}

impl std::fmt::Display for NoBeat {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            NoBeat::Missing => f.write_str("the heartbeat file does not exist"),
            NoBeat::Unreadable(cause) => write!(f, "the heartbeat file cannot be read: {cause}"),
            NoBeat::Invalid(cause) => write!(f, "the heartbeat file is invalid: {cause}"),
        }
    }
}

/// Reads a file's content. Errors never quote it, since a wrong path may lead to a secret.
pub fn parse(
    bytes: &[u8],
    modified: Timestamp,
    field: &str,
    zone: fn() -> jiff::tz::TimeZone,
) -> Result<Beat, String> {
    let text = text::decode(bytes)?;
    let text = text.trim();
    if text.is_empty() {
        return Ok(Beat::at(modified));
    }
    let writing = Writing { at: modified, zone };
    // `date >>file` adds a line for each beat, and so does a log in JSON.
    let last_line = text.lines().next_back().unwrap_or(text);
    if !text.starts_with('{') {
        let time = any_time(last_line.trim().trim_matches('"'), &writing);
        return time
            .map(Beat::at)
            .map_err(|cause| format!("{cause}; to go by its age alone, set format to mtime"));
    }
    let json = json_in(text).map_err(|error| format!("torn or broken JSON ({error})"))?;
    let nested = || field.split('.').try_fold(&json, |value, key| value.get(key));
    let time = match json.get(field).or_else(nested) {
        None => Err("it is missing".into()),
        Some(Value::String(time)) => any_time(time.trim(), &writing),
        Some(other) => time_in(other),
    };
    Ok(Beat {
        time: time.map_err(|cause| format!("field `{field}`: {cause}"))?,
        pid: json["pid"].as_i64().or_else(|| json["pid"].as_str()?.parse().ok()).and_then(to_pid),
        instance: json["instance"].as_str().and_then(|id| id.parse().ok()),
        restart: match &json["restart"] {
            Value::Bool(true) => Some(String::new()),
            Value::String(note) if !note.is_empty() => Some(note.clone()),
            _ => None,
        },
    })
}

fn json_in(text: &str) -> serde_json::Result<Value> {
    let last_line = text.lines().next_back().unwrap_or(text);
    serde_json::from_str(text)
        .or_else(|error| serde_json::from_str(&as_strict_json(text)).or(Err(error)))
        .or_else(|error| {
            serde_json::from_str(&as_strict_json(last_line)).ok().filter(Value::is_object).ok_or(error)
        })
}

/// What a JSON heartbeat has beside the fields that tickwarden reads, without secrets. A field that does not fit is left out.
pub fn other_fields(bytes: &[u8], time_field: &str, secrets: &Redactor) -> Map<String, Value> {
    const MOST_FIELDS: usize = 32;
    const MOST_BYTES: usize = 2048;
    let Some(Value::Object(fields)) = text::decode(bytes).ok().and_then(|it| json_in(it.trim()).ok()) else {
        return Map::new();
    };
    let others =
        fields.into_iter().filter(|(name, _)| ![time_field, "pid", "instance", "restart"].contains(&&**name));
    let size = |(name, value): &(String, Value)| name.len() + value.to_string().len();
    let mut others = Vec::from_iter(others.map(|(name, value)| clean_field(&name, value, secrets)));
    // So that one large field cannot crowd out a version.
    others.sort_by_cached_key(size);
    let mut left = MOST_BYTES;
    others
        .into_iter()
        .take(MOST_FIELDS)
        .take_while(|it| left.checked_sub(size(it)).map(|rest| left = rest).is_some())
        .collect()
}

fn clean_field(name: &str, value: Value, secrets: &Redactor) -> (String, Value) {
    let text = value.as_str().map_or_else(|| value.to_string(), String::from);
    let value = match value {
        _ if sounds_secret(name, &text) => "[redacted]".into(),
        Value::Object(fields) => {
            fields.into_iter().map(|(name, it)| clean_field(&name, it, secrets)).collect()
        }
        Value::Array(items) => items.into_iter().map(|it| clean_field(name, it, secrets).1).collect(),
        Value::String(_) => secrets.line(&text, 200).into(),
        Value::Number(_) if secrets.clean(&text) != text => "[redacted]".into(),
        Value::Null | Value::Bool(_) | Value::Number(_) => value,
    };
    (secrets.line(name, 64), value)
}

/// Python writes `NaN` and `Infinity` into JSON, and its `str` of a dict has `'`, `True` and `None`.
fn as_strict_json(text: &str) -> String {
    const WORDS: [(&str, &str); 8] = [
        ("-Infinity", "null"),
        ("Infinity", "null"),
        ("NaN", "null"),
        ("-inf", "null"),
        ("inf", "null"),
        ("nan", "null"),
        ("None", "null"),
        ("True", "true"),
    ];
    let (mut json, mut rest, mut quote) = (String::new(), text, None);
    while let Some(c) = rest.chars().next() {
        let word = WORDS
            .into_iter()
            .chain([("False", "false")])
            .find(|(word, _)| quote.is_none() && rest.starts_with(word));
        let (read, written) = match (quote, c) {
            _ if let Some(word) = word => word,
            (None, '"' | '\'') => {
                quote = Some(c);
                (&rest[..1], "\"")
            }
            (Some(open), _) if open == c => {
                quote = None;
                (&rest[..1], "\"")
            }
            (Some(_), '"') => ("\"", "\\\""),
            (Some(_), '\\') if rest.starts_with("\\'") => ("\\'", "'"),
            (Some(_), '\\') if let Some(escape) = rest.get(..2) => (escape, escape),
            _ => (&rest[..c.len_utf8()], &rest[..c.len_utf8()]),
        };
        json.push_str(written);
        rest = &rest[read.len()..];
    }
    json
}

fn any_time(text: &str, writing: &Writing) -> Result<Timestamp, String> {
    if written_time::without_separators(text).is_some()
        && let Some(time) = written_time::parse(text, writing)
    {
        return Ok(time);
    }
    // bash writes `$EPOCHREALTIME` with the locale's decimal comma.
    let exact = parse_time(text).or_else(|error| parse_time(&text.replace(',', ".")).or(Err(error)));
    exact.or_else(|error| written_time::parse(text, writing).ok_or(error))
}

/// An epoch or an RFC 3339 time.
pub fn time_in(value: &Value) -> Result<Timestamp, String> {
    match value {
        Value::String(time) => parse_time(time.trim()),
        Value::Number(time) => parse_time(&time.to_string()),
        _ => Err("it holds no time".into()),
    }
}

fn to_pid(number: i64) -> Option<Pid> {
    i32::try_from(number).ok().filter(|&pid| pid > 0).map(Pid)
}

fn parse_time(text: &str) -> Result<Timestamp, String> {
    if let Ok(number) = text.parse::<f64>() {
        // The ranges do not overlap for any date from 1973 to the year 5138.
        let millis = match number {
            1e8..1e11 => number * 1e3,
            1e11..1e14 => number,
            1e14..1e17 => number / 1e3,
            1e17..1e20 => number / 1e6,
            _ => return Err("the number is no epoch in seconds or milliseconds".into()),
        };
        return Timestamp::from_millisecond(millis as i64).map_err(|error| error.to_string());
    }
    text.parse().map_err(|_| "it is not an epoch, a date and time, or JSON".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn second_in(text: &str, field: &str) -> Result<i64, String> {
        parse(text.as_bytes(), Timestamp::from_second(7).unwrap(), field, || jiff::tz::TimeZone::UTC)
            .map(|beat| beat.time.as_second())
    }

    #[test]
    fn every_format_gives_the_same_time() {
        for text in [
            "1747563582",
            "1747563582.25\r\n",
            "\u{feff}1747563582000",
            "1747563582000000000",
            "2025-05-18T10:19:42Z",
            "2025-05-18 12:19:42.5+02:00",
            r#"{"pid": 1, "startedAt": 1, "lastHeartbeat": 1747563582000}"#,
            r#"{"lastHeartbeat": "2025-05-18T10:19:42Z"}"#,
            r#"{"loss": NaN, "best": -Infinity, "note": "NaN \"", "lastHeartbeat": 1747563582}"#,
            "{'lastHeartbeat': 1747563582.5, 'ok': True, 'note': 'a \"b\"', 'last': None}",
            "1747563582,25",
            "20250518101942",
            "{\"lastHeartbeat\": 1747563500}\n{\"lastHeartbeat\": 1747563582}\n",
            "1747563500\nSun May 18 10:19:42 UTC 2025\n",
        ] {
            assert_eq!(second_in(text, DEFAULT_FIELD), Ok(1_747_563_582), "{text}");
        }
        assert_eq!(second_in(r#"{"loop": {"at": 1747563582}}"#, "loop.at"), Ok(1_747_563_582));
        assert_eq!(second_in("\n", DEFAULT_FIELD), Ok(7));
    }

    #[test]
    fn torn_and_garbage_files_name_their_fault() {
        for (text, cause) in [
            (r#"{"pid": 1, "lastHeart"#, "torn"),
            ("17475", "no epoch"),
            ("NaN", "no epoch"),
            (r#"{"pid": 1}"#, "`lastHeartbeat`: it is missing"),
            ("\0\0\0\0", "not an epoch"),
        ] {
            assert!(second_in(text, DEFAULT_FIELD).unwrap_err().contains(cause), "{text}");
        }
    }
}
