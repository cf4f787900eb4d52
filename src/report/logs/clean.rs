//! Takes the secrets out of one chunk of a log, those too that reach across its borders.

use crate::model::redact::Redactor;
use crate::model::text;
use crate::store::logs::Output;

/// A private key's lines are known only by the lines around them. None of its full lines is shorter than this.
const SHORTEST_KEY_LINE: usize = 40;
const KEY_LABEL: &str = "PRIVATE KEY";

pub fn without_secrets(secrets: &Redactor, Output { bytes, before, after, .. }: &Output<'_>) -> String {
    let own = String::from_utf8_lossy(bytes);
    let splits_line =
        |left: &[u8], right: &[u8]| !left.is_empty() && !right.is_empty() && !left.ends_with(b"\n");
    let has_split_line = splits_line(before, bytes) || splits_line(bytes, after);
    let [before, after] = [before, after].map(|it| String::from_utf8_lossy(it));
    let may_split_key = || {
        own.contains(KEY_LABEL)
            || (may_be_of_key(&own) && (before.contains(KEY_LABEL) || after.contains(KEY_LABEL)))
    };
    if !has_split_line && !may_split_key() {
        return secrets.clean(&own);
    }
    let whole = format!("{before}{own}{after}");
    if secrets.clean(&whole) == whole {
        return own.into_owned();
    }
    // All that is shown comes from the whole, where every secret is seen in full. The neighbours' own clean text
    // tells which ends of it are theirs. A line loses its colours only if it has a secret, so all go first.
    let [before, whole, after] = [&*before, &whole, &after].map(|it| secrets.clean(&text::printable(it)));
    let start = common_length(before.chars(), whole.chars());
    let end = whole.len() - common_length(after.chars().rev(), whole.chars().rev());
    // The neighbours overlap if it lies within one secret.
    whole.get(start..end).unwrap_or("[redacted]").to_owned()
}

/// Whether its first or its last line could be in the body of a key.
fn may_be_of_key(text: &str) -> bool {
    let is_base64 = |c: char| c.is_ascii_alphanumeric() || "+/=".contains(c);
    let is_body = |line: &str| {
        line.trim().chars().all(is_base64)
            || line.split(|c| !is_base64(c)).any(|it| it.len() >= SHORTEST_KEY_LINE)
    };
    text.lines().next().into_iter().chain(text.lines().next_back()).any(is_body)
}

fn common_length(one: impl Iterator<Item = char>, other: impl Iterator<Item = char>) -> usize {
    one.zip(other).take_while(|(one, other)| one == other).map(|(it, _)| it.len_utf8()).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_chunks(secrets: &Redactor, log: &str, [first, second]: [usize; 2]) -> String {
        let log = log.as_bytes();
        let clean = |range: std::ops::Range<usize>| {
            let (before, after) = (&log[..range.start], &log[range.end..]);
            let at = jiff::Timestamp::UNIX_EPOCH;
            without_secrets(secrets, &Output { at, bytes: &log[range], continues: false, before, after })
        };
        [0..first, first..second, second..log.len()]
            .into_iter()
            .filter(|it| !it.is_empty())
            .map(clean)
            .collect()
    }

    #[test]
    fn no_border_in_a_line_shows_part_of_a_secret_or_loses_other_text() {
        let (secrets, log) = (Redactor::new(["XYZ WVU".to_owned()]), "one XYZ WVU two XY\x1b[1mZ WVU three");
        for first in 0..log.len() {
            for second in first..log.len() {
                let shown = in_chunks(&secrets, log, [first, second]);
                assert_eq!(shown.replace("[redacted]", ""), "one  two  three", "{first} {second}");
            }
        }
    }

    #[test]
    fn no_border_between_lines_shows_part_of_a_key() {
        let body = format!("{}\n", "MIIE".repeat(16)).repeat(4);
        let log = format!("a b\n-----BEGIN PRIVATE KEY-----\n{body}MIIE\n-----END PRIVATE KEY-----\nc d\n");
        let borders = Vec::from_iter(log.match_indices('\n').map(|(at, _)| at + 1));
        for (index, &first) in borders.iter().enumerate() {
            for &second in &borders[index..] {
                let shown = in_chunks(&Redactor::default(), &log, [first, second]);
                assert!(
                    !shown.contains("MIIE") && shown.starts_with("a b\n") && shown.ends_with("c d\n"),
                    "{shown}"
                );
            }
        }
    }
}
