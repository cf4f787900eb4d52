//! What a diagnoser or a fixer is told about a crash. It may leave the machine, so it holds no secret
//! and no file that might be one.

use std::collections::BTreeSet;
use std::path::Path;

use serde_json::{Value, json};

use super::HealResult;
use super::tree::Tree;
use crate::act::runner::Runner;
use crate::config::Config;
use crate::files::{Secrets, file};
use crate::model::credentials::sounds_secret;
use crate::model::git::{ObjectId, known_good_reference};
use crate::model::heal::HealJob;
use crate::model::size::Size;
use crate::model::text;

/// Of a file that nobody has committed, the content is sent only if it is source code.
const SOURCE_ENDINGS: &str = "bash c cc cjs cpp cs css dart ex exs go h hpp html java js jsx kt lua mjs php pl py \
                              rb rs scala sh svelte swift ts tsx vue zsh";
/// The parts of a name, between its dots, that mark a file of credentials.
const SECRET_PARTS: &str = "asc credentials env envrc gpg htpasswd jks kdbx key keystore kubeconfig netrc npmrc \
                            ovpn p12 p8 pem pfx pgpass ppk pypirc secret secrets session tfstate tfvars token";
const MOST_FILES: usize = 200;
const LONGEST_DIFF: usize = 32 << 10;
/// Less than this of a file's diff is only its header.
const LEAST_SHARE: usize = 512;

/// Removes the known secrets, and the values of assignments that look like secrets: a diff can hold
/// one that the config knows nothing of.
pub fn scrub(config: &Config, text: &str) -> String {
    let line = |line: &str| {
        let is_secret = |&(at, _): &(usize, &str)| {
            let before = line[..at].trim_end_matches([' ', '"', '\'']);
            let name = before.rsplit(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default();
            let value = line[at + 1..].trim().trim_matches(['"', '\'', ',', ';']);
            let is_quoted = line[at + 1..].trim().starts_with(['"', '\'']);
            sounds_secret(name, value) && value.len() >= 4 && (is_quoted || !value.contains(['(', '[', '$']))
        };
        let assignment = line.match_indices(['=', ':']).take(16).find(is_secret);
        assignment.map_or(line.to_owned(), |(at, _)| format!("{} [redacted]", &line[..=at]))
    };
    text::printable(&config.redactor().clean(text)).lines().map(line).collect::<Vec<_>>().join("\n")
}

/// What cannot be read is left out: half the evidence is still worth a question.
pub fn gather(runner: &Runner, order: &HealJob) -> Value {
    let (config, name) = (&*runner.config, &order.service);
    let clean = |text: &str, limit| Value::from(text::head(&scrub(config, text), limit));
    let mut evidence = json!({});
    if config.services.contains_key(name) {
        let log = runner.store.log(name).map(|log| log.tail(100, Size::kib(64))).unwrap_or_default();
        let log = scrub(config, &config.clean_log(name, &log));
        let crashes: Vec<_> =
            order.crashes.iter().map(|crash| json!({"at": crash.at, "status": crash.text})).collect();
        evidence = json!({"service": name, "crashes": crashes, "log": text::tail(&log, 16 << 10)});
    }
    if let Some(output) = &order.failed_build {
        evidence["build"] = clean(output, 4 << 10);
    }
    if let Some(finding) = &order.finding {
        evidence["finding"] =
            json!({"check": finding.check, "key": finding.key, "detail": clean(&finding.detail, 4 << 10)});
    }
    if let Ok(tree) = Tree::open(runner, name) {
        let commit = |name: &str| tree.repo.find_commit(name).ok().flatten();
        let good = commit(&known_good_reference(config.service_of(name)));
        let base = good.clone().or_else(|| commit("HEAD~1")).or_else(|| commit("HEAD"));
        let log = tree.repo.log(10).unwrap_or_default();
        let commits: Vec<_> =
            log.iter().map(|it| format!("{:.12} {} {}", it.id, it.authored_at, it.subject)).collect();
        let Changes { files, diff, withheld } =
            base.map_or(Ok(Changes::default()), |base| changes(&tree, &base)).unwrap_or_else(|failure| {
                // It would otherwise read as if nothing had changed.
                evidence["git_error"] = clean(&failure.summary(), 500);
                Changes::default()
            });
        evidence["commits"] = clean(&commits.join("\n"), 4 << 10);
        evidence["known_good"] = json!(good);
        evidence["diff"] = in_fair_shares(&scrub(config, &diff)).into();
        evidence["changed_files"] = files.iter().take(MOST_FILES).map(|it| clean(it, 200)).collect();
        evidence["withheld_files"] = withheld.iter().take(MOST_FILES).map(|it| clean(it, 200)).collect();
    }
    evidence
}

#[derive(Default)]
struct Changes {
    /// Source code first.
    files: Vec<String>,
    diff: String,
    /// Files that have changed, and are only named.
    withheld: Vec<String>,
}

fn changes(tree: &Tree<'_>, base: &ObjectId) -> HealResult<Changes> {
    let now = tree.snapshot()?;
    let mut paths = tree.differences(base, &now)?;
    paths.sort_by_key(|path| !is_source(path));
    let bumped = tree.bumped_submodules(base, &now)?;
    let files = [&bumped[..], &paths].concat();
    let since_head = tree.repo.changes(&tree.repo.head()?, &now)?;
    let uncommitted: BTreeSet<_> = since_head.into_iter().filter(|it| it.is_new).map(|it| it.path).collect();
    let converted = tree.repo.with_drivers(&paths)?;
    let (withheld, shown): (Vec<_>, Vec<_>) = paths.into_iter().partition(|path| {
        converted.contains(path)
            || (uncommitted.contains(path.as_str()) && !is_source(path))
            || holds_credentials(&tree.repo.dir, path)
    });
    let shown = bumped.into_iter().chain(shown).take(LONGEST_DIFF / LEAST_SHARE).collect();
    Ok(Changes { files, diff: tree.repo.patch(base, &now, shown)?, withheld })
}

/// Cuts each file's part of a diff to the same length. What a short part leaves over goes to the longer ones.
fn in_fair_shares(diff: &str) -> String {
    const HEADER: &str = "\ndiff --git ";
    let parts: Vec<_> = diff.split(HEADER).collect();
    let mut lengths: Vec<_> = parts.iter().map(|part| part.len()).collect();
    lengths.sort();
    let (mut room, mut share) = (LONGEST_DIFF, LONGEST_DIFF);
    for (index, &length) in lengths.iter().enumerate() {
        share = room / (lengths.len() - index);
        if length > share {
            break;
        }
        room -= length;
    }
    let cut = |part: &&str| {
        if part.len() <= share {
            return part.to_string();
        }
        let (kept, rest) = part.split_at(part.floor_char_boundary(share));
        format!("{kept}\n[{} of this file's diff left out]", text::count(rest.lines().count(), "more line"))
    };
    parts.iter().map(cut).collect::<Vec<_>>().join(HEADER)
}

fn is_source(path: &str) -> bool {
    Path::new(path).extension().is_some_and(|it| SOURCE_ENDINGS.split_whitespace().any(|known| it == known))
}

fn holds_credentials(repo: &Path, path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path).to_lowercase();
    let has_part = |parts: &str| name.split('.').any(|part| parts.split_whitespace().any(|it| it == part));
    let by_name = match is_source(path) {
        true => has_part("credentials creds keys secret secrets tokens"),
        false => has_part(SECRET_PARTS) || name.starts_with("id_") || sounds_secret(&name, "-"),
    };
    // A change in the middle of a key shows neither of the lines by which a key is known.
    by_name
        || file::read_text(&repo.join(path), Size::mib(1))
            .is_ok_and(|text| !is_source(path) && text.contains("PRIVATE KEY"))
}
