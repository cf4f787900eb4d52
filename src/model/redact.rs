//! Takes known secrets out of text before it is stored, shown or sent.

use std::collections::BTreeSet;

use super::text;

/// A shorter value cannot be told from ordinary text, and hiding it would give it away.
const SHORTEST: usize = 4;

#[derive(Debug, Default)]
pub struct Redactor {
    /// Longest first, so that a secret that contains another goes whole.
    secrets: Vec<String>,
}

impl Redactor {
    pub fn new(values: impl IntoIterator<Item = String>) -> Redactor {
        let mut forms = BTreeSet::new();
        for value in values {
            // Line by line, so that a key is also found when only its last lines are in a log's tail.
            for line in value.lines().map(str::trim).filter(|line| line.len() >= SHORTEST) {
                let json = serde_json::Value::from(line).to_string();
                forms.insert(json[1..json.len() - 1].to_owned());
                forms.insert(url::form_urlencoded::byte_serialize(line.as_bytes()).collect());
                forms.insert(line.to_owned());
            }
        }
        let mut secrets = Vec::from_iter(forms);
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        Redactor { secrets }
    }

    pub fn clean(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for secret in &self.secrets {
            if text.contains(secret) {
                text = text.replace(secret, "[redacted]");
            }
        }
        text
    }

    /// One line of at most `limit` bytes. Secrets go before the cut, so that it leaves no half of one.
    pub fn line(&self, text: &str, limit: usize) -> String {
        text::head(&text::one_line(&self.clean(text)), limit)
    }

    /// For binary data, in which every offset must stay as it is.
    pub fn mask(&self, bytes: &mut [u8]) {
        for secret in self.secrets.iter().map(String::as_bytes) {
            for at in 0..bytes.len() {
                if bytes[at..].starts_with(secret) {
                    bytes[at..at + secret.len()].fill(b'*');
                }
            }
        }
    }
}

/// Whether a variable's name says that its value is secret. A name such as `SORT_KEY` says so only of a
/// value that is more than a short word.
pub fn sounds_secret(variable: &str, value: &str) -> bool {
    let name = variable.to_uppercase();
    let names_a_place = ["_FILE", "_PATH", "_DIR"].iter().any(|suffix| name.ends_with(suffix));
    let has = |words: &[&str]| name.split('_').any(|part| words.iter().any(|word| part.ends_with(word)));
    let is_setting = value.len() < 8 && value.chars().all(|c| c.is_ascii_digit());
    let is_word = value.len() < 12 && value.chars().all(|c| c.is_ascii_alphabetic());
    !names_a_place
        && (has(&["SECRET", "PASSWORD", "PASSWD", "PASSPHRASE", "APIKEY"])
            || (has(&["TOKEN", "CREDENTIAL", "CREDENTIALS", "WEBHOOK", "PASS"]) && !is_setting)
            || (has(&["KEY", "AUTH", "DSN", "COOKIE"]) && !is_setting && !is_word))
}

/// The password inside a URL such as `postgres://app:hunter2@db/app`, or the user name if it stands
/// alone, as a token does in `https://TOKEN@host/repo`.
pub fn url_credential(value: &str) -> Option<String> {
    let url = url::Url::parse(value).ok()?;
    let token = Some(url.username()).filter(|name| name.len() >= 16);
    url.password().or(token).map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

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
    fn names_give_secrets_away() {
        assert!(
            ["API_KEY", "botToken", "DB_PASSWORD", "SENTRY_DSN"]
                .into_iter()
                .all(|name| sounds_secret(name, "hunter2"))
        );
        for setting in
            ["KEYBOARD=us1", "TOKEN_FILE=a.txt", "MAX_TOKENS=4096", "TOKEN_LIMIT=100000", "SORT_KEY=name"]
        {
            assert!(
                !setting.split_once('=').is_some_and(|(name, value)| sounds_secret(name, value)),
                "{setting}"
            );
        }
    }
}
