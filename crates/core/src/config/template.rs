//! A variable's value that may refer to other variables. The references stay text unless `env_expand` is set.

use super::shell_words::is_name;

/// Fallbacks inside fallbacks deeper than this stay text.
const DEEPEST: usize = 8;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Template(Vec<Piece>);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Piece {
    Text(String),
    /// `~`, where a shell would expand it.
    Home,
    /// `$$`, which expands to one dollar sign.
    Dollar,
    Reference {
        name: String,
        /// What follows the name in braces: `:-text` or `-text`.
        fallback: String,
        written: String,
    },
}

pub type Lookup<'a> = &'a dyn Fn(&str) -> Option<String>;

impl Extend<char> for Template {
    fn extend<I: IntoIterator<Item = char>>(&mut self, chars: I) {
        match self.0.last_mut() {
            Some(Piece::Text(text)) => text.extend(chars),
            _ => self.0.push(Piece::Text(chars.into_iter().collect())),
        }
    }
}

impl Template {
    /// Text in which only `$` has a meaning.
    pub fn of_text(mut text: &str) -> Template {
        let mut template = Template::default();
        while let Some(at) = text.find('$') {
            template.extend(text[..at].chars());
            text = template.push_reference(&text[at..]);
        }
        template.extend(text.chars());
        template
    }

    pub fn followed_by(self, other: Template) -> Template {
        Template([self.0, other.0].concat())
    }

    pub fn push_home(&mut self) {
        self.0.push(Piece::Home);
    }

    /// `text` starts with `$`. Returns what follows the reference, or the sign if it begins none.
    pub fn push_reference<'a>(&mut self, text: &'a str) -> &'a str {
        let after_sign = &text[1..];
        if let Some(after) = after_sign.strip_prefix('$') {
            self.0.push(Piece::Dollar);
            return after;
        }
        let split_name = |text: &'a str| {
            text.split_at(text.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(text.len()))
        };
        let ((name, fallback), after) = match in_braces(after_sign) {
            Some((inside, after)) => (split_name(inside), after),
            None => ((split_name(after_sign).0, ""), split_name(after_sign).1),
        };
        if !is_name(name) || !(fallback.is_empty() || fallback.trim_start_matches(':').starts_with('-')) {
            self.extend(['$']);
            return after_sign;
        }
        let written = text[..text.len() - after.len()].to_owned();
        self.0.push(Piece::Reference { name: name.into(), fallback: fallback.into(), written });
        after
    }

    /// The variables that it refers to, and whether each is in braces.
    pub fn references(&self) -> impl Iterator<Item = (&str, bool)> {
        self.0.iter().filter_map(|piece| match piece {
            Piece::Reference { name, written, .. } => Some((name.as_str(), written.starts_with("${"))),
            _ => None,
        })
    }

    pub fn as_written(&self) -> String {
        self.with_home("~")
    }

    /// Only `~` is expanded.
    pub fn with_home(&self, home: &str) -> String {
        let texts = self.0.iter().map(|piece| match piece {
            Piece::Text(text) | Piece::Reference { written: text, .. } => text.as_str(),
            Piece::Home => home,
            Piece::Dollar => "$$",
        });
        texts.collect()
    }

    /// A variable that is not set is empty, as in a shell.
    pub fn expand(&self, lookup: Lookup<'_>) -> String {
        let expand = |piece: &Piece| match piece {
            Piece::Text(text) => text.clone(),
            Piece::Home => lookup("HOME").unwrap_or_default(),
            Piece::Dollar => "$".into(),
            Piece::Reference { name, fallback, .. } => {
                let value = lookup(name).filter(|value| !value.is_empty() || !fallback.starts_with(':'));
                let otherwise = fallback.split_once('-').map_or("", |(_, text)| text);
                value.unwrap_or_else(|| {
                    match (inside_quotes(otherwise, '\''), inside_quotes(otherwise, '"')) {
                        (Some(literal), _) => literal.into(),
                        (None, text) => Template::of_text(text.unwrap_or(otherwise)).expand(lookup),
                    }
                })
            }
        };
        self.0.iter().map(expand).collect()
    }
}

fn inside_quotes(text: &str, quote: char) -> Option<&str> {
    text.strip_prefix(quote)?.strip_suffix(quote)
}

/// What stands between `{` and its `}` on one line, and the text after that.
fn in_braces(text: &str) -> Option<(&str, &str)> {
    let (inside, mut depth) = (text.strip_prefix('{')?, 0);
    for (at, c) in inside.char_indices() {
        match c {
            '}' if depth == 0 => return Some((&inside[..at], &inside[at + 1..])),
            '}' => depth -= 1,
            '{' if depth < DEEPEST => depth += 1,
            // Only a fallback may have quotes, and only around the whole of it.
            '"' | '\''
                if inside[..at].ends_with('-')
                    || (inside[..at].contains(c) && inside[at + 1..].starts_with('}')) => {}
            '{' | '\n' | '"' | '\'' => return None,
            _ => {}
        }
    }
    None
}
