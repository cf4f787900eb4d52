//! Takes a service's lines out of a config. A comment goes with them only if it is plainly about that service.

use std::ops::Range;

use toml_edit::{Document, Item, Table};

use super::{HEADING, document};
use crate::model::name::Name;

/// `None` if the text has no such service.
pub fn without_service(text: &str, name: &Name) -> Result<Option<String>, String> {
    let mut config = document(text)?;
    let services = config.get_mut("service").and_then(Item::as_table_like_mut);
    if services.and_then(|services| services.remove(name.as_str())).is_none() {
        return Ok(None);
    }
    // toml_edit drops all the comments above what it removes. It serves where services share a line.
    let edited = config.to_string();
    let text = without_lines(text, name).filter(|cut| meaning(cut) == meaning(&edited)).unwrap_or(edited);
    Ok(Some(if text.trim().is_empty() { HEADING.into() } else { text }))
}

fn meaning(text: &str) -> Option<String> {
    let mut config: toml::Table = text.parse().ok()?;
    config.retain(|key, value| key != "service" || value.as_table().is_none_or(|it| !it.is_empty()));
    Some(format!("{config:?}"))
}

fn without_lines(text: &str, name: &Name) -> Option<String> {
    let (config, mut spans) = (Document::parse(text).ok()?, Vec::new());
    find_statements(config.get("service")?.get(name.as_str())?, &mut spans);
    let breaks = Vec::from_iter(text.match_indices('\n').map(|(at, _)| at));
    let line_of = |offset: usize| breaks.partition_point(|&at| at < offset);
    let lines = Vec::from_iter(text.split_inclusive('\n'));
    let mut own = Vec::from_iter(spans.iter().map(|it| line_of(it.start)..line_of(it.end.max(1) - 1) + 1));
    own.sort_by_key(|it| it.start);

    let mut runs: Vec<Range<usize>> = Vec::new();
    let is_remark = |line: &&str| is_blank(line) || (is_comment(line) && !is_disabled_table(line));
    for next in own {
        match runs.last_mut() {
            Some(run) if lines.get(run.end..next.start).is_none_or(|gap| gap.iter().all(is_remark)) => {
                run.end = run.end.max(next.end)
            }
            _ => runs.push(next),
        }
    }
    let mut kept = vec![true; lines.len()];
    for run in runs {
        kept.get_mut(with_own_comments(&lines, run)?)?.fill(false);
    }
    Some(lines.iter().zip(kept).filter(|(_, kept)| *kept).map(|(line, _)| *line).collect())
}

/// Where each header and each value of `item` is. A value begins on the line of its key.
fn find_statements(item: &Item, spans: &mut Vec<Range<usize>>) {
    let mut of_table = |table: &Table| {
        let has_header = !table.is_implicit() && !table.is_dotted();
        spans.extend(table.span().filter(|_| has_header).map(|it| it.start..it.start + 1));
        table.iter().for_each(|(_, inner)| find_statements(inner, spans));
    };
    match item {
        Item::Table(table) => of_table(table),
        Item::ArrayOfTables(tables) => tables.iter().for_each(of_table),
        Item::Value(value) => spans.extend(value.span()),
        Item::None => {}
    }
}

/// Widens a run of the service's lines by its comments, and by the empty lines that would be left over.
fn with_own_comments(lines: &[&str], run: Range<usize>) -> Option<Range<usize>> {
    let (above, below) = (lines.get(..run.start)?, lines.get(run.end..)?);
    let comments = above.iter().rev().take_while(|line| is_comment(line));
    // Without an empty line before them, they may be the end of the table above, or the file's heading.
    let before = &above[..above.len() - comments.clone().count()];
    let stands_apart = before.last().is_some_and(|it| is_blank(it)) && !before.iter().all(|it| is_blank(it));
    let is_about_it = |line: &&&str| !is_disabled_key(line) && !is_disabled_table(line) && !is_ruler(line);
    let mut start = run.start - if stands_apart { comments.take_while(is_about_it).count() } else { 0 };
    // Left behind, a table's disabled keys would seem to be of the table above.
    let is_table = lines.get(run.start)?.trim_start().starts_with('[');
    let mut end = run.end + below.iter().take_while(|line| is_table && is_disabled_key(line)).count();
    if start == 0 {
        end += lines[end..].iter().take_while(|line| is_blank(line)).count();
    } else if lines.get(end).is_none_or(|line| is_blank(line)) {
        start -= lines[..start].iter().rev().take_while(|line| is_blank(line)).count();
    }
    Some(start..end)
}

fn is_blank(line: &str) -> bool {
    line.trim().is_empty()
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with('#')
}

fn comment_in(line: &str) -> &str {
    if is_comment(line) { line.trim().trim_start_matches('#').trim_start() } else { "" }
}

/// `# port = 8080`
fn is_disabled_key(line: &str) -> bool {
    comment_in(line).split_once('=').is_some_and(|(key, _)| toml_edit::Key::parse(key).is_ok())
}

/// `# [service.old]`
fn is_disabled_table(line: &str) -> bool {
    comment_in(line).starts_with('[')
}

/// `# --- workers ---` heads more than one service.
fn is_ruler(line: &str) -> bool {
    ["---", "===", "###", "***", "───"].iter().any(|ruler| line.contains(ruler))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Removes `b`, which must take exactly the lines that begin with `-`.
    #[track_caller]
    fn check(marked: &str) {
        let lines = || marked.split_inclusive('\n');
        let text: String = lines().map(|line| line.strip_prefix('-').unwrap_or(line)).collect();
        let left: String = lines().filter(|line| !line.starts_with('-')).collect();
        assert_eq!(without_service(&text, &"b".parse().unwrap()).unwrap().unwrap(), left);
    }

    #[test]
    fn the_comments_about_the_service_go_with_it() {
        check(
            "[service.a]\ncommand = 'a'\n# port = 1\n-\n-# about b\n-[service.b] # b\n-# why\n-command = [\n-'b',\n-]\n-\n\
             -# its probe\n-[service.b.health]\n-tcp = '1'\n-# timeout = 1\n\n# about c\n[service.c]\ncommand = 'c' # stays\n",
        );
    }

    #[test]
    fn those_of_its_neighbours_stay() {
        for above in [
            "# the heading\n",
            "[service.a]\n# port = 8080\n",
            "[service.a]\n# a is slow\n",
            "[service.a]\n\n# port = 8080\n-# about b\n",
            "[service.a]\n\n# [service.old]\n# command = 'old'\n",
            "[service.a]\n\n# --- workers ---\n",
            "[service.a]\n# a is slow\n \t\n-# about b\n",
            "[service.a]\ncommand = '''\n\n# a script'''\n",
        ] {
            check(&format!("{above}-[service.b]\n-command = 'b'\n# about c\n[service.c]\n# the end\n"));
        }
        check("[service.a]\n-[service.b]\n-command = 'b'\n# [service.old]\n# command = 'old'\n");
    }

    #[test]
    fn they_stay_however_the_service_is_written() {
        check("-[service.b]\n-\n[service.a]\n# port = 1\n-[service.b.env]\n-A = 1\n");
        check("service.a.command = 'a'\n# service.a.port = 1\n-service.b.command = 'b'\n# interval = 1\n");
        check("[service]\na = { command = 'a' }\n# of a\n-b = { command = 'b' }\n# of c\nc.command = 'c'\n");
        check("service = {\n  a = { command = 'a' },\n  # of a\n-  b = { command = 'b' },\n}\n");
    }

    #[test]
    fn a_shared_line_keeps_the_other_service_and_no_file_is_left_empty() {
        let without_b = |text| without_service(text, &"b".parse().unwrap()).unwrap().unwrap();
        let left = without_b("# mine\nservice = { a = { command = 'a' }, b = { command = 'b' } }\n");
        assert!(
            left.starts_with("# mine\nservice = { a = { command = 'a' }") && !left.contains("'b'"),
            "{left}"
        );
        assert_eq!(without_b("service.b.command = 'b'\n"), HEADING);
    }
}
