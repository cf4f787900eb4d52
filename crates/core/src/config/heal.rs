//! `[service.NAME.heal]`.

use std::path::PathBuf;

use serde::Deserialize;

use super::Config;
use super::secret::Secret;
use super::service::{Attempts, Service};
use super::values::{Bounded, Inside, List, Location, Url, Variable};
use crate::model::budget::Budget;
use crate::model::command::{CommandLine, Word};
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::time::Span;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Heal {
    pub diagnose: Option<CommandLine>,
    pub claude: Option<Claude>,
    pub anthropic: Option<Anthropic>,
    pub fix: Option<CommandLine>,
    pub gate: Option<CommandLine>,
    pub gate_files: List<Inside>,
    pub env_file: List<Location>,
    pub diagnose_at: Bounded<1, 10_000>,
    pub revert_at: Bounded<1, 10_000>,
    max_diagnoses: Attempts,
    max_fixes: Attempts,
    pub diagnose_timeout: Span,
    pub fix_timeout: Span,
}

impl Default for Heal {
    fn default() -> Heal {
        Heal {
            diagnose: None,
            claude: None,
            anthropic: None,
            fix: None,
            gate: None,
            gate_files: List::default(),
            env_file: List::default(),
            diagnose_at: Bounded(3),
            revert_at: Bounded(5),
            max_diagnoses: Bounded(3),
            max_fixes: Bounded(3),
            diagnose_timeout: Span::mins(5),
            fix_timeout: Span::mins(30),
        }
    }
}

impl Config {
    /// What a copy's repair is filed under: its repository, or itself if it has none.
    pub fn heal_key(&self, name: &Name) -> Option<String> {
        let service = self.services.get(name)?;
        let repo = service.git.as_ref().map(|git| git.repo(self).to_string_lossy().into_owned());
        repo.or_else(|| service.heal.as_ref().map(|_| name.to_string()))
    }

    /// Whether two copies are of one service, or have one repository.
    pub fn share_code(&self, one: &Name, other: &Name) -> bool {
        self.service_of(one) == self.service_of(other)
            || self.heal_key(one).is_some_and(|key| self.heal_key(other) == Some(key))
    }

    /// The copies that have the same code as `copy`, which is among them.
    pub fn sharing_code<'a>(&'a self, copy: &Name) -> impl Iterator<Item = &'a Name> + use<'a> {
        let copy = copy.clone();
        self.services.keys().filter(move |other| self.share_code(&copy, other))
    }

    /// Whether a copy is the first of its service, and so stands for all in what concerns their code.
    pub fn is_first_copy(&self, copy: &Name) -> bool {
        self.with_siblings(copy).first() == Some(copy)
    }
}

impl Heal {
    pub fn diagnoses(&self) -> bool {
        self.diagnose.is_some() || self.claude.is_some() || self.anthropic.is_some()
    }

    /// The programs of `diagnose` and `fix`, if they are files that the service does not run itself.
    pub(super) fn own_scripts(&self, config: &Config, service: &Service) -> Vec<PathBuf> {
        let of_service: Vec<_> = service
            .command
            .iter()
            .chain(service.modes.values().flat_map(|mode| &mode.command))
            .flat_map(CommandLine::commands)
            .flatten()
            .collect();
        let programs = self
            .diagnose
            .iter()
            .chain(&self.fix)
            .filter_map(|line| line.commands().into_iter().flatten().next());
        let path = |word: &str| config.places.dir().join(word).components().collect::<PathBuf>();
        programs
            .filter(|word| word.contains('/'))
            .map(|word| path(&word))
            .filter(|script| !of_service.iter().any(|word| path(word) == *script))
            .collect()
    }

    pub fn diagnosis_budget(&self) -> Budget {
        Budget::rate(self.max_diagnoses.get(), Span::hours(24))
    }

    pub fn fix_budget(&self) -> Budget {
        Budget::rate(self.max_fixes.get(), Span::hours(24))
    }
}

/// The preset for `claude -p`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Claude {
    pub model: Option<Word>,
    pub max_budget_usd: Option<f64>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "AnthropicKeys")]
pub struct Anthropic {
    pub model: String,
    pub key: Secret,
    pub api_url: String,
    pub max_tokens: usize,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AnthropicKeys {
    model: String,
    key_file: Option<Location>,
    key_env: Option<Variable>,
    api_url: Option<Url>,
    max_tokens: Option<Bounded<1, 64_000>>,
}

impl TryFrom<AnthropicKeys> for Anthropic {
    type Error = String;

    fn try_from(keys: AnthropicKeys) -> Result<Anthropic, String> {
        Ok(Anthropic {
            model: keys.model,
            key: Secret::one_of("key", None, keys.key_file, keys.key_env)?
                .ok_or("it needs `key_file` or `key_env`")?,
            api_url: keys
                .api_url
                .as_ref()
                .map_or("https://api.anthropic.com", Url::expose)
                .trim_end_matches('/')
                .to_owned(),
            max_tokens: keys.max_tokens.map_or(8192, Bounded::get),
        })
    }
}

pub(super) fn check(config: &Config, name: &Name, service: &Service) -> Result<(), Problem> {
    let wrong = |key: &str, cause: &str| Err(config.wrong(&["service", name.as_str(), key], cause));
    if service.git.is_some() && service.deployment.is_some() {
        return wrong(
            "git",
            "a release in a slot is never edited, so `git` excludes `update` and `release_of`",
        );
    }
    if service.git.is_some() && service.user.is_some() {
        return wrong(
            "git",
            "git and the gate would run as root in that user's repository; run tickwarden as that user instead",
        );
    }
    if !service.modes.is_empty() && service.external.is_some() {
        return wrong("mode", "something else starts it, so it has no modes");
    }
    let Some(heal) = &service.heal else { return Ok(()) };
    if [heal.diagnose.is_some(), heal.claude.is_some(), heal.anthropic.is_some()]
        .into_iter()
        .filter(|&set| set)
        .count()
        > 1
    {
        return wrong("heal", "set only one of `diagnose`, `claude` and `anthropic`");
    }
    if heal.fix.is_some() && (heal.gate.is_none() || service.git.is_none()) {
        return wrong("heal", "`fix` needs a `gate`, and the service needs a `git` table");
    }
    Ok(())
}
