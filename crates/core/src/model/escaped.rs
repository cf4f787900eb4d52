//! Finds a secret in text that has escaped some of its characters, in whichever of the usual ways.
//!
//! Languages differ in which characters they escape, and text is often escaped twice. So each character may have
//! any of its spellings, and backslashes, quotes and the `$` of `$'…'` between two characters are passed over.

use std::collections::BTreeSet;
use std::ops::Range;

/// Enough for a shell's `'"'"'` inside JSON.
const MOST_PASSED_OVER: usize = 8;

#[derive(Debug)]
pub struct Escaped {
    /// The letters and digits at its start, which nothing escapes.
    start: String,
    /// The spellings of each later character, the plain one first.
    rest: Vec<Vec<String>>,
}

fn spellings(character: char) -> Vec<String> {
    let (plain, code) = (character.to_string(), u32::from(character));
    if character.is_ascii_alphanumeric() {
        return vec![plain];
    }
    let bytes = |spell: &dyn Fn(u8) -> String| plain.bytes().map(spell).collect::<String>();
    let with_backslash = [
        bytes(&|byte| format!("\\x{byte:02x}")),
        bytes(&|byte| format!("\\{byte:03o}")),
        plain.encode_utf16().map(|unit| format!("\\u{unit:04x}")).collect(),
        format!("\\x{code:02x}"),
        format!("\\u{{{code:x}}}"),
        format!("\\U{code:08x}"),
    ];
    let named: &[&str] = match character {
        // A shell joins words with one space.
        ' ' => &["+", ""],
        '\t' => &["\\t", " ", ""],
        '&' => &["&amp;"],
        '<' => &["&lt;"],
        '>' => &["&gt;"],
        '"' => &["&quot;"],
        '\'' => &["&apos;", "&#039;"],
        '$' => &["$$"],
        '%' => &["%%"],
        _ => &[],
    };
    let others = [
        bytes(&|byte| format!("%{byte:02x}")),
        bytes(&|byte| format!("%25{byte:02x}")),
        format!("%{code:02x}"),
        plain.encode_utf16().map(|unit| format!("%u{unit:04x}")).collect(),
        // UTF-8 that was read as Latin-1.
        bytes(&|byte| char::from(byte).into()),
        format!("&#{code};"),
        format!("&#x{code:x};"),
    ];
    let twice = with_backslash.clone().map(|it| it.replace('\\', "\\\\"));
    let named = named.iter().map(|it| it.to_string());
    [plain].into_iter().chain(with_backslash).chain(twice).chain(others).chain(named).collect()
}

impl Escaped {
    /// `None` if it has no character that anything would escape.
    pub fn of(secret: &str) -> Option<Escaped> {
        let (start, rest) = secret.split_at(secret.find(|it: char| !it.is_ascii_alphanumeric())?);
        Some(Escaped { start: start.into(), rest: rest.chars().map(spellings).collect() })
    }

    pub fn find(&self, text: &str) -> Vec<Range<usize>> {
        let firsts =
            BTreeSet::from_iter(self.rest.iter().take(1).flatten().filter_map(|it| it.chars().next()));
        let starts: Box<dyn Iterator<Item = (usize, &str)>> = match self.start.as_str() {
            "" => Box::new(text.match_indices(|it| firsts.contains(&it))),
            start => Box::new(text.match_indices(start)),
        };
        starts.filter_map(|(at, _)| Some(at..self.end(text.as_bytes(), at + self.start.len())?)).collect()
    }

    /// A backslash may be a character or begin an escape, so every way of reading is followed.
    fn end(&self, text: &[u8], from: usize) -> Option<usize> {
        let mut places = BTreeSet::from([from]);
        for spellings in &self.rest {
            let mut next = BTreeSet::new();
            for place in places {
                let skipped =
                    text[place..].iter().take(MOST_PASSED_OVER).take_while(|it| b"\\'\"$".contains(it));
                for at in place..=place + skipped.count() {
                    let fits = |(index, it): &(usize, &String)| {
                        let found = text.get(at..at + it.len()).unwrap_or_default();
                        found == it.as_bytes() || (*index > 0 && found.eq_ignore_ascii_case(it.as_bytes()))
                    };
                    next.extend(spellings.iter().enumerate().filter(fits).map(|(_, it)| at + it.len()));
                }
            }
            places = Some(next).filter(|it| !it.is_empty())?;
        }
        places.last().copied()
    }
}
