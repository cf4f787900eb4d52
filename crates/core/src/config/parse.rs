//! From text to a valid `Config`, or to an error that says where and what.

use serde::Deserialize;
use toml::de::DeTable;

use super::values::Location;
use super::{Config, Places, defaults, foreign_keys, locate, validate};
use crate::model::error::Problem;
use crate::model::text;

pub fn parse(text: String, places: Places) -> Result<Config, Problem> {
    // An editor that was killed, or hit a full disk, leaves this. It must not mean "stop everything".
    if text.trim().is_empty() {
        let problem = Problem::usage(format!("{} is empty", places.config.display()));
        return Err(problem.hint("restore it; to supervise nothing, leave a setting or a comment in it"));
    }
    let mut config = match read(&text) {
        Ok(config) => Config { places, text, ..config },
        Err(error) => return Err(explain(&error, &text, &places.config)),
    };
    config.settle_tasks()?;
    config.settle_sockets()?;
    config.join_deployments()?;
    config.make_copies()?;
    validate::check(&config)?;
    config.grow_tree()?;
    config.list_members();
    Ok(config)
}

fn read(text: &str) -> Result<Config, toml::de::Error> {
    let mut root = DeTable::parse(text)?;
    defaults::apply(root.get_mut());
    Config::deserialize(toml::de::Deserializer::from(root))
}

/// The first dotted key whose value is not of a kind that it takes.
pub(super) fn refused_key(text: &str) -> Option<String> {
    locate::key_at(text, read(text).err()?.span()?.start)
}

/// The `state_dir` key. It is looked for line by line because the last good config is kept in the
/// state directory, which must therefore be found even when the rest of the file does not parse.
pub fn state_dir(text: &str) -> Option<Location> {
    #[derive(Deserialize)]
    struct Only {
        state_dir: Location,
    }
    let read = |text: &str| toml::from_str::<Only>(text).ok().map(|only| only.state_dir);
    text.contains("state_dir").then_some(())?;
    match toml::from_str::<toml::Table>(text) {
        Ok(_) => read(text),
        Err(_) => text.lines().filter(|line| line.contains("state_dir")).find_map(read),
    }
}

/// Where a key would be valid.
fn home_of(key: &str) -> Option<String> {
    let tables = [
        "",
        "[service.NAME]",
        "[service.NAME.health]",
        "[service.NAME.heartbeat]",
        "[service.NAME.update]",
        "[service.NAME.external]",
        "[service.NAME.memory]",
        "[service.NAME.cpu]",
        "[service.NAME.git]",
        "[service.NAME.heal]",
        "[check.NAME]",
        "[alert.NAME]",
    ];
    let takes = |table: &&str| {
        let parsed = toml::from_str::<Config>(&format!("{table}\n{key} = 0"));
        parsed.map_or_else(|error| !error.message().starts_with("unknown field"), |_| true)
    };
    let table = tables
        .into_iter()
        .find(takes)
        .filter(|_| key.chars().all(|c| c.is_ascii_lowercase() || c == '_') && !key.is_empty())?;
    Some(if table.is_empty() { "at the top, before the first table".into() } else { format!("in {table}") })
}

/// Builds the message from the error's parts. Its own `Display` quotes the line, which may hold a secret.
pub fn explain(error: &toml::de::Error, text: &str, file: &std::path::Path) -> Problem {
    let offset = error.span().map(|span| span.start);
    let place = locate::place(
        file,
        offset.map(|offset| text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1),
    );
    let key = offset.and_then(|offset| locate::key_at(text, offset));
    let at = key.map_or(place.clone(), |key| format!("{place}: {}", text::head(&text::one_line(&key), 200)));
    let message = error.message();

    for (prefix, what) in [("unknown field `", "key"), ("unknown variant `", "value")] {
        if let Some((word, expected)) =
            message.strip_prefix(prefix).and_then(|rest| rest.rsplit_once("`, expected"))
        {
            let valid = expected.split('`').skip(1).step_by(2);
            let at = if what == "key" { &place } else { &at };
            let problem =
                Problem::usage(format!("{at}: unknown {what} `{}`", text::head(&text::one_line(word), 80)));
            let is_of_a_service = valid.clone().any(|key| key == "stop_signal");
            let nearest = text::nearest(word, valid);
            let is_typo = nearest.is_some_and(|nearest| text::is_typo(word, nearest));
            if let Some(advice) = foreign_keys::advice(word).filter(|_| what == "key" && is_of_a_service) {
                return problem.hint(advice);
            }
            if let Some(table) = home_of(word).filter(|_| what == "key" && !is_typo) {
                return problem.hint(format!("it belongs {table}"));
            }
            return match nearest {
                Some(nearest) if what == "key" && is_typo => {
                    problem.hint(format!("the nearest valid key is `{nearest}`"))
                }
                _ if what == "key" => problem.hint("`man 5 tickwarden` lists the keys"),
                Some(nearest) if is_typo => {
                    problem.hint(format!("the nearest is `{nearest}`; expected{expected}"))
                }
                _ => problem.hint(format!("expected{expected}")),
            };
        }
    }
    let cause = match message.strip_prefix("invalid type: ").and_then(|rest| rest.rsplit_once(", expected "))
    {
        Some((_found, expected)) if expected.starts_with("struct ") || expected == "a map" => {
            "expected a table".into()
        }
        Some((_found, "a sequence")) => "expected a list in brackets".into(),
        Some((_found, expected)) => format!("expected {expected}"),
        None if message == "wanted string or table" => "expected a word in quotes".into(),
        None => text::head(&text::one_line(&message.replace("missing field", "missing key")), 300),
    };
    let problem = Problem::usage(format!("{at}: {cause}"));
    let line = offset.and_then(|offset| text.lines().nth(text.get(..offset)?.matches('\n').count()));
    match line.and_then(|line| line.split_once('=')).map(|(_, value)| value.trim()) {
        _ if line.is_some_and(|line| line.contains('\u{a0}')) => {
            problem.hint("this line has a no-break space; use a plain one")
        }
        Some(value) if value.contains(['“', '”', '‘', '’']) => {
            problem.hint("use straight quotes, not curly ones")
        }
        Some(value) if !value.contains(['"', '\'', '[', '{']) && text.parse::<toml::Table>().is_err() => {
            problem.hint("text, durations and sizes go in quotes, as in interval = \"30s\"")
        }
        _ => problem,
    }
}
