//! What of a working tree counts as code, and the known-good tags of a service.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::host;
use crate::model::name::Name;

/// Pathspecs for the whole tree but `spared`.
pub fn code_paths(repo: &Path, spared: &[PathBuf]) -> Vec<String> {
    let real = |path: &Path| Some(host::real_path(path.parent()?).ok()?.join(path.file_name()?));
    let repo = host::real_path(repo).unwrap_or_else(|_| repo.to_owned());
    let inside = spared
        .iter()
        .filter_map(|path| Some(real(path)?.strip_prefix(&repo).ok()?.to_owned()))
        .filter(|path| path.file_name().is_some());
    // As globs, because git refuses to add with an exclusion that literally names an ignored file.
    let exclusions = inside.flat_map(|path| {
        let glob = |path: &Path| {
            path.to_string_lossy()
                .chars()
                .map(|c| if c == '/' || !c.is_ascii() { c.to_string() } else { format!("\\{c}") })
                .collect::<String>()
        };
        let temporary =
            path.with_file_name(format!(".{}.tmp", path.file_name().unwrap_or_default().display()));
        [glob(&path), format!("{}/**", glob(&path)), glob(&temporary)]
            .map(|glob| format!(":(top,exclude,glob){glob}"))
    });
    std::iter::once(":/".to_owned()).chain(exclusions).collect()
}

/// The arguments that list what is uncommitted in `code`.
pub fn status(code: &[String]) -> Vec<&str> {
    ["status", "--porcelain", "--untracked-files=normal", "--"]
        .into_iter()
        .chain(code.iter().map(String::as_str))
        .collect()
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Tag {
    pub tag: String,
    pub commit: String,
    pub tagged_at: String,
    pub subject: String,
}

/// Dots are left out, since `a..b` and `a.lock` cannot be in a reference's name.
pub fn tag_prefix(service: &Name) -> String {
    format!("known-good/{}", service.as_str().replace('.', "_"))
}

/// The arguments that list a service's tags, newest first.
pub fn list_tags(service: &Name) -> [String; 4] {
    let format = "--format=%(refname:strip=2)%09%(*objectname)%09%(taggerdate:iso-strict)%09%(*subject)";
    [
        "for-each-ref".into(),
        "--sort=-version:refname".into(),
        format.into(),
        format!("refs/tags/{}/", tag_prefix(service)),
    ]
}

pub fn parse_tags(list: &str) -> Vec<Tag> {
    let tag = |line: &str| {
        let mut fields = line.splitn(4, '\t').map(String::from);
        Some(Tag {
            tag: fields.next()?,
            commit: fields.next()?,
            tagged_at: fields.next()?,
            subject: fields.next().unwrap_or_default(),
        })
    };
    list.lines().filter_map(tag).filter(|tag| !tag.commit.is_empty()).collect()
}
