//! Looks at a service's repository.

use crate::config::Config;
use crate::model::mark::Purpose;
use crate::model::name::Name;
use crate::model::time::Span;
use crate::os::checkout::{self, Tag};
use crate::os::{command, git};

fn read(config: &Config, name: &Name, arguments: &[&str], timeout: Span) -> Result<String, String> {
    let settings =
        config.services.get(name).and_then(|service| service.git.as_ref()).ok_or("it has no `git` table")?;
    git::read(&settings.repo(config), arguments, timeout, command::fresh_mark(config.owner(Purpose::Probe)))
}

pub fn commit(config: &Config, name: &Name, rev: &str, timeout: Span) -> Result<String, String> {
    read(config, name, &["rev-parse", "--verify", &format!("{rev}^{{commit}}")], timeout)
}

/// HEAD, unless some of the code is uncommitted.
pub fn clean_head(config: &Config, name: &Name, timeout: Span) -> Result<Option<String>, String> {
    let settings = config.services.get(name).and_then(|service| service.git.as_ref());
    let code =
        settings.map(|git| checkout::code_paths(&git.repo(config), &git.spared(config))).unwrap_or_default();
    let head = commit(config, name, "HEAD", timeout)?;
    Ok(read(config, name, &checkout::status(&code), timeout)?.is_empty().then_some(head))
}

pub fn tags(config: &Config, name: &Name, timeout: Span) -> Result<Vec<Tag>, String> {
    read(config, name, &checkout::list_tags(name).each_ref().map(String::as_str), timeout)
        .map(|list| checkout::parse_tags(&list))
}
