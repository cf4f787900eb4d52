//! Text in the header of a mail or a request.

use base64::prelude::{BASE64_STANDARD, Engine};

/// In base64, and with its frame, that fits a line of a mail's header.
const MOST_BYTES_IN_A_WORD: usize = 39;

/// The text as RFC 2047's encoded words, if it cannot stand as it is. A reader would decode a `=?` in it.
pub fn encoded_words(text: &str) -> Option<Vec<String>> {
    let first_odd =
        [text.find(|c| !(' '..='~').contains(&c)), text.find("=?")].into_iter().flatten().min()?;
    // The words before it stay readable to a mail filter.
    let (mut words, mut rest) = match text[..first_odd].rfind(' ') {
        Some(space) => (vec![text[..space].to_owned()], &text[space + 1..]),
        None => (Vec::new(), text),
    };
    while !rest.is_empty() {
        let (word, later) = rest.split_at(rest.floor_char_boundary(MOST_BYTES_IN_A_WORD));
        words.push(format!("=?utf-8?b?{}?=", BASE64_STANDARD.encode(word)));
        rest = later;
    }
    Some(words)
}
