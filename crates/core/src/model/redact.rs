//! Takes secrets out of text before it is stored, shown or sent.

use std::collections::BTreeSet;
use std::ops::Range;

use fnv::FnvHashSet;

use super::escaped::Escaped;
use super::{credentials, text};

/// A shorter value cannot be told from ordinary text, and hiding it would give it away.
const SHORTEST: usize = 4;
/// This much of a token is hidden by itself, since logs wrap, shorten and cut their lines.
const PIECE: usize = 16;

#[derive(Debug, Default)]
pub struct Redactor {
    secrets: BTreeSet<String>,
    escaped: Vec<Escaped>,
    pieces: FnvHashSet<[u8; PIECE]>,
}

fn is_token_byte(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || b"_-:.+/=".contains(byte)
}

/// As dash's `echo` prints it, which takes a backslash for the start of an escape.
fn as_echoed(value: &str) -> String {
    let (mut echoed, mut characters) = (String::new(), value.chars().peekable());
    while let Some(character) = characters.next() {
        let control = match characters.peek().filter(|_| character == '\\') {
            Some('c') => break,
            Some(&letter) => {
                "abefnrtv\\".chars().zip("\x07\x08\x1b\x0c\n\r\t\x0b\\".chars()).find(|it| it.0 == letter)
            }
            None => None,
        };
        echoed.push(control.map_or(character, |(_, control)| control));
        characters.next_if(|_| control.is_some());
    }
    echoed
}

impl Redactor {
    pub fn new(values: impl IntoIterator<Item = String>) -> Redactor {
        let mut redactor = Redactor::default();
        for value in values.into_iter().flat_map(|value| [as_echoed(&value), value]) {
            // Line by line, so that a key is also found when only its last lines are in a log's tail.
            for line in value.lines().map(str::trim).filter(|line| line.len() >= SHORTEST) {
                if redactor.secrets.insert(line.to_owned()) {
                    redactor.escaped.extend(Escaped::of(line));
                }
                if credentials::looks_like_token(line) && line.as_bytes().iter().all(is_token_byte) {
                    redactor.pieces.extend(line.as_bytes().array_windows::<PIECE>());
                }
            }
        }
        redactor
    }

    pub fn clean(&self, text: &str) -> String {
        let has_codes = |text: &str| text.contains(text::is_steering) || text.contains("\\u001b[");
        if !has_codes(text) {
            return self.hide(text);
        }
        // A reader does not see the colour codes inside a secret. A line that has both loses its colours.
        let line = |line: &str| {
            let seen = has_codes(line).then(|| text::printable(&line.replace("\\u001b[", "\x1b[")));
            seen.filter(|seen| !self.find(seen).is_empty()).unwrap_or_else(|| line.to_owned())
        };
        self.hide(&text.split_inclusive('\n').map(line).collect::<String>())
    }

    /// One line of at most `limit` bytes. Secrets go before the cut, so that it leaves no half of one.
    pub fn line(&self, text: &str, limit: usize) -> String {
        text::head(&text::one_line(&self.clean(text)), limit)
    }

    /// For binary data, in which every offset must stay as it is.
    pub fn mask(&self, bytes: &mut [u8]) {
        let mut same_offsets = String::with_capacity(bytes.len());
        for chunk in bytes.utf8_chunks() {
            same_offsets.push_str(chunk.valid());
            same_offsets.extend(chunk.invalid().iter().map(|_| ' '));
        }
        for secret in self.find(&same_offsets) {
            bytes[secret].fill(b'*');
        }
    }

    fn hide(&self, text: &str) -> String {
        let (mut clean, mut done) = (String::with_capacity(text.len()), None);
        for secret in self.find(text) {
            if done.is_none_or(|done| secret.start > done) {
                clean.push_str(&text[done.unwrap_or(0)..secret.start]);
                clean.push_str("[redacted]");
            }
            done = done.max(Some(secret.end));
        }
        clean + &text[done.unwrap_or(0)..]
    }

    /// In the order of their starts. They may overlap.
    fn find(&self, text: &str) -> Vec<Range<usize>> {
        let mut found = credentials::in_text(text);
        for secret in self.secrets.iter().filter(|secret| text.contains(*secret)) {
            found.extend(text.match_indices(secret).map(|(at, _)| at..at + secret.len()));
        }
        found.extend(self.escaped.iter().flat_map(|secret| secret.find(text)));
        if !self.pieces.is_empty() {
            let mut start = 0;
            for word in text.as_bytes().split(|byte| !is_token_byte(byte)) {
                let pieces = word.array_windows::<PIECE>().zip(start..);
                found
                    .extend(pieces.filter(|(it, _)| self.pieces.contains(*it)).map(|(_, at)| at..at + PIECE));
                start += word.len() + 1;
            }
        }
        found.sort_by_key(|secret| secret.start);
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOKEN: &str = "7412589630:AAHdqTcvCH1vGWJxfSeofSAs0K5PALDsaw";

    #[test]
    fn a_secret_goes_in_every_spelling() {
        let secrets =
            Redactor::new(["a/b \"c\"".to_owned(), "first-line\nsecond-line".to_owned(), "1".to_owned()]);
        assert_eq!(
            secrets.clean(r#"1 a/b "c" a%2Fb+%22c%22 a/b \"c\" second-line"#),
            "1 [redacted] [redacted] [redacted] [redacted]"
        );
    }

    #[test]
    fn a_secret_goes_when_echo_has_expanded_its_backslashes() {
        let secrets = Redactor::new([r"Zq4\bs\nKx9wa".to_owned(), r"Yp7\qr\cut".to_owned()]);
        assert_eq!(secrets.clean("a Zq4\x08s\nKx9wa b Yp7\\qr"), "a [redacted]\n[redacted] b [redacted]");
    }

    #[test]
    fn a_secret_goes_however_it_is_escaped() {
        let secrets = Redactor::new([r#"pä^s'w"\<&d"#.to_owned(), "^tail$".to_owned()]);
        for escaped in [
            r#"pä^s\'w"\\<&d"#,                   // Python's repr
            r#"p\xe4^s\'w"\\<&d"#,                // Python's ascii
            r#"p\xc3\xa4^s\'w"\\<&d"#,            // Python's bytes
            r#"p\u00e4^s\\'w\"\\\\<&d"#,          // repr inside JSON
            r#"pä^s'w\"\\\u003c\u0026d"#,         // Go's JSON
            r#"pä''^s'"'"'w"\<&d"#,               // a shell's quotes
            r#"p\303\244\^s\'w\"\\\<\&d"#,        // printf %q
            r#"pä^s''w"\<&d"#,                    // SQL
            r"p&#228;^s&#x27;w&quot;\&lt;&amp;d", // HTML
            "p%C3%A4%5es'w%22%5C%3C%26d",         // encodeURIComponent
            r#"p'$'\303\244''^s'\''w"\<&d"#,
            "p%E4%5Es%27w%22%5C%3C%26d",
            r#"pÃ¤^s'w"\<&d"#,
            "%5Etail%24",
        ] {
            assert_eq!(secrets.clean(&format!("is {escaped}.")), "is [redacted].", "{escaped}");
        }
        assert_eq!(secrets.clean("pä^s and ^Tail$"), "pä^s and ^Tail$");
    }

    #[test]
    fn a_secret_goes_although_it_is_coloured_wrapped_or_cut() {
        let secrets = Redactor::new([TOKEN.to_owned(), "hunter2".to_owned()]);
        for code in ["\x1b[1;36m", "\x1b(B\x1b[m", "\x1b]8;;http://a/\x1b\\", "\\u001b[0m", "\u{200b}", "\0"]
        {
            assert_eq!(
                secrets.clean(&format!("\x1b[1mok\nis hun{code}ter2\n")),
                "\x1b[1mok\nis [redacted]\n"
            );
        }
        let (start, end) = TOKEN.split_at(20);
        assert_eq!(secrets.clean(&format!("a {start}\n  {end} b")), "a [redacted]\n  [redacted] b");
    }

    #[test]
    fn credentials_that_the_config_does_not_know_go_too() {
        let clean = |text: &str| Redactor::default().clean(text);
        assert_eq!(clean("to 'mysql://app:p@s/s@db/x' now"), "to 'mysql://app:[redacted]@db/x' now");
        assert_eq!(clean("GET /a?page=2&password=x&b=1 200"), "GET /a?page=2&password=[redacted]&b=1 200");
        let (body, [begin, end]) =
            ("MIIE".repeat(16), ["BEGIN", "END"].map(|it| format!("-----{it} RSA PRIVATE KEY-----")));
        for key in [
            format!("a b\n{begin}\n{body}\nMIIE\n{end}\nc d"),
            format!("a b\n{{\"key\": \"{begin}\\n{body}\\n{end}\"}}\nc d"),
            format!("a b\n{begin}\n{body}\nc d"),
            format!("a b\n{body}\n{body}\nMIIE\n{end}\nc d"),
        ] {
            let clean = clean(&key);
            assert!(
                !clean.contains("MIIE") && clean.starts_with("a b\n") && clean.ends_with("c d"),
                "{clean}"
            );
        }
        let mention = format!("the file must begin with {begin} and does not\nTraceback\n");
        assert_eq!(clean(&mention), mention);
        assert_eq!(Redactor::new(["Grüße24".to_owned()]).clean(r"is Gr\u00fc\u00dfe24"), "is [redacted]");
        let plain = "see http://localhost:8080/@scope/pkg?key=name or ssh://git@host/a and max_tokens=5";
        assert_eq!(clean(plain), plain);
    }
}
