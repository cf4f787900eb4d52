//! Text as editors save it and as programs print it.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use serde::de::{self, Deserializer};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and turns every line ending into `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            return Err("it is UTF-32; save it as UTF-8".into());
        }
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => match str::from_utf8(bytes) {
            Ok(text) => text.to_owned(),
            Err(error) => {
                let line = bytes.iter().take(error.valid_up_to()).filter(|&&byte| byte == b'\n').count() + 1;
                return Err(format!("line {line} is not UTF-8 or UTF-16; save the file as UTF-8"));
            }
        },
    };
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.to_owned() })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd_byte) = bytes.as_chunks::<2>();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
    text.ok().filter(|_| odd_byte.is_empty()).ok_or_else(|| "it is damaged UTF-16; save it as UTF-8".into())
}

/// Whether a character is not shown, and may steer a terminal or reorder the text around it.
pub fn is_steering(c: char) -> bool {
    let is_invisible = matches!(c, '\u{200b}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    is_invisible || (c.is_control() && !matches!(c, '\n' | '\t'))
}

/// Removes colour codes and whatever else could steer a terminal or reorder the text around it.
pub fn printable(text: &str) -> String {
    let mut clean = String::with_capacity(text.len());
    let mut chars = text.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '\x1b' if chars.next_if_eq(&'[').is_some() => while chars.next().is_some_and(|c| c < '@') {},
            // A title or a link's address.
            '\x1b' if chars.next_if_eq(&']').is_some() => {
                while chars.next_if(|c| !c.is_control()).is_some() {}
            }
            // A choice of character set, as in `tput sgr0`, or the end of a title.
            '\x1b' if chars.next_if(|c| "()".contains(*c)).is_some() => {
                chars.next_if(|c| *c != '\n');
            }
            '\x1b' => {
                chars.next_if_eq(&'\\');
            }
            c if is_steering(c) => {}
            c => clean.push(c),
        }
    }
    clean
}

/// Joins all lines and folds each run of white space into one space.
pub fn one_line(text: &str) -> String {
    printable(text).split_whitespace().collect::<Vec<_>>().join(" ")
}

/// At most `limit` bytes from the start, with an ellipsis where something was cut.
pub fn head(text: &str, limit: usize) -> String {
    if text.len() <= limit {
        return text.to_owned();
    }
    format!("{}…", &text[..text.floor_char_boundary(limit.saturating_sub('…'.len_utf8()))])
}

/// At most `limit` bytes from the end, with an ellipsis where something was cut.
pub fn tail(text: &str, limit: usize) -> String {
    if text.len() <= limit {
        return text.to_owned();
    }
    format!("…{}", &text[text.ceil_char_boundary(text.len() - limit.saturating_sub('…'.len_utf8()))..])
}

/// The last `count` lines.
pub fn last_lines(text: &str, count: usize) -> &str {
    let Some(skip) = count.checked_sub(1) else { return "" };
    let body = text.strip_suffix('\n').unwrap_or(text);
    body.rmatch_indices('\n').nth(skip).map_or(text, |(at, _)| &text[at + 1..])
}

/// `1 restart`, `2 restarts`.
pub fn count(number: usize, noun: &str) -> String {
    match number {
        1 => format!("1 {noun}"),
        _ if noun.ends_with(['s', 'h', 'x']) => format!("{number} {noun}es"),
        _ => format!("{number} {noun}s"),
    }
}

/// The candidate that `word` is most likely a typo for.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = head(word, 64).to_lowercase();
    let score = |other: &str| strsim::jaro_winkler(&word, other) + strsim::sorensen_dice(&word, other);
    candidates.into_iter().max_by(|a, b| score(a).total_cmp(&score(b)))
}

/// Whether `word` differs from `meant` by no more than a typo.
pub fn is_typo(word: &str, meant: &str) -> bool {
    strsim::damerau_levenshtein(&head(word, 80).to_lowercase(), meant) <= meant.len().div_ceil(3).min(2)
}

/// Quotes a word for a POSIX shell, if it needs it.
pub fn shell_word(word: &str) -> String {
    shlex::try_quote(&word.replace('\0', "")).map(String::from).unwrap_or_default()
}

/// Whether a comma stands between digits, where it may be a decimal mark or group thousands.
pub fn has_comma_in_number(text: &str) -> bool {
    text.as_bytes().windows(3).any(|w| matches!(w, [b'0'..=b'9', b',', b'0'..=b'9']))
}

/// Deserializes a string, number or boolean through `FromStr`, so that `30` and `"30"` agree.
pub fn scalar<'de, D, T>(deserializer: D, expected: &'static str) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err: fmt::Display>,
{
    struct Scalar<T>(&'static str, PhantomData<T>);

    impl<T: FromStr<Err: fmt::Display>> de::Visitor<'_> for Scalar<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str(self.0)
        }
        fn visit_str<E: de::Error>(self, value: &str) -> Result<T, E> {
            value.parse().map_err(E::custom)
        }
        fn visit_bool<E: de::Error>(self, value: bool) -> Result<T, E> {
            self.visit_str(&value.to_string())
        }
        fn visit_i64<E: de::Error>(self, value: i64) -> Result<T, E> {
            self.visit_str(&value.to_string())
        }
        fn visit_u64<E: de::Error>(self, value: u64) -> Result<T, E> {
            self.visit_str(&value.to_string())
        }
        fn visit_f64<E: de::Error>(self, value: f64) -> Result<T, E> {
            self.visit_str(&format!("{value:?}"))
        }
    }

    deserializer.deserialize_any(Scalar(expected, PhantomData))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_common_encoding_gives_the_same_text() {
        let wide = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let files: [Vec<u8>; 6] = [
            "a = 'é'\n".into(),
            "\u{feff}a = 'é'\r\n".into(),
            "a = 'é'\r".into(),
            wide("\u{feff}a = 'é'\r\n", u16::to_le_bytes),
            wide("\u{feff}a = 'é'\n", u16::to_be_bytes),
            wide("a = 'é'\n", u16::to_le_bytes),
        ];
        for file in files {
            assert_eq!(decode(&file).as_deref(), Ok("a = 'é'\n"));
        }
        assert!(decode(b"a\nb = '\xe9'").unwrap_err().contains("line 2"));
    }

    #[test]
    fn cuts_stay_inside_the_limit_and_between_characters() {
        assert_eq!(head("ééééé", 8), "éé…");
        assert_eq!(tail("aéééb", 7), "…éb");
        assert_eq!(last_lines("a\nb\nc\n", 2), "b\nc\n");
        assert_eq!(last_lines("a\nb", 5), "a\nb");
    }

    #[test]
    fn terminal_codes_are_dropped() {
        assert_eq!(printable("\x1b[1;31mred\x1b[0m\x07\r\n"), "red\n");
    }
}
