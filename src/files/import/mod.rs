//! Translates the files of other supervisors into a config.
//!
//! A setting either gets a key with the same meaning or a note. A note names the setting and not its value, which may
//! be a secret.

pub mod crontab;
mod draft;
pub mod format;
mod notes;
pub mod pm2;
pub mod procfile;
mod reference;
pub mod supervisord;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::path::{Path, PathBuf};

use self::draft::Draft;
use self::notes::{Note, Notes};
use crate::config::{Places, parse};
use crate::model::name::Name;

const MOST_SERVICES: usize = 2000;

/// The file, and what its meaning depends on.
pub struct Source<'a> {
    /// `None` for standard input.
    pub path: Option<&'a Path>,
    pub dir: &'a Path,
    pub text: &'a str,
    pub host: String,
    /// The caller's name, and the caller's variables.
    pub user: String,
    pub variables: BTreeMap<String, String>,
    /// Looks a user up. `None` if there is none of that name.
    pub home_of: &'a dyn Fn(&str) -> Option<PathBuf>,
}

impl Source<'_> {
    fn on_path(&self, program: &str) -> Option<PathBuf> {
        let folders = std::env::split_paths(self.variables.get("PATH")?);
        folders.map(|dir| dir.join(program)).find(|it| it.is_file())
    }
}

#[derive(Default)]
pub struct Imported {
    services: Vec<Draft>,
    names: BTreeSet<Name>,
    log_files: BTreeSet<PathBuf>,
    /// About the file as a whole.
    notes: Notes,
}

fn validate(text: String) -> Result<(), String> {
    let places = Places { config: "tickwarden.toml".into(), ..Places::default() };
    parse::parse(text, places).map(drop).map_err(|problem| problem.message)
}

impl Imported {
    /// A valid name that is as close to `wanted` as it can be, and not taken.
    fn free_name(&self, wanted: &str) -> Name {
        let plain = wanted.replace(|c: char| !c.is_ascii_alphanumeric() && !"_-.".contains(c), "-");
        let plain = plain.trim_matches(['-', '.']);
        let plain = if plain.is_empty() { "app" } else { &plain[..plain.len().min(54)] };
        let is_free = |name: &Name| *name != Name::tickwarden() && !self.names.contains(name);
        let numbered = (2..=MOST_SERVICES + 2).map(|number| format!("{plain}-{number}"));
        let mut names = [plain.to_owned()].into_iter().chain(numbered).filter_map(|name| name.parse().ok());
        names.find(is_free).unwrap_or_else(Name::tickwarden)
    }

    fn draft(&self, wanted: &str) -> Draft {
        let mut draft = Draft::new(self.free_name(wanted));
        if draft.name.as_str() != wanted {
            let wanted = reference::shown(wanted);
            draft.notes.minor(format!("it was called {wanted:?}, which is taken or cannot be a name"));
        }
        draft
    }

    fn add(&mut self, mut draft: Draft) -> Result<(), String> {
        if self.services.len() == MOST_SERVICES {
            return Err(format!("it has more than {MOST_SERVICES} programs"));
        }
        self.claim_log_file(&mut draft);
        draft.finish();
        for loss in draft.log_losses.drain(..) {
            self.notes.about_logs(loss);
        }
        self.names.insert(draft.name.clone());
        self.services.push(draft);
        Ok(())
    }

    /// The other tools let programs share a file. Here each log is cut to its own cap.
    fn claim_log_file(&mut self, draft: &mut Draft) {
        let Some(mut path) = draft.log_file.take() else { return };
        if !path.starts_with("/dev") {
            while !self.log_files.insert(path.clone()) {
                let ending = path.extension().map(|it| format!(".{}", it.display())).unwrap_or_default();
                let stem = path.file_stem().unwrap_or_default().display();
                path = path.with_file_name(format!("{stem}-{}{ending}", draft.name));
                self.notes.about_logs("programs that shared a file get one each");
            }
            if draft.has("instances") {
                self.notes.about_logs("each copy has its own file, such as app-0.log");
            }
        }
        draft.set_path("its log", "log_file", &path);
    }

    pub fn is_empty(&self) -> bool {
        self.services.is_empty()
    }

    pub fn warn(&mut self, note: String) {
        self.notes.changed(note);
    }

    /// Comments out each service that cannot stand beside those before it, as when two have one port.
    pub fn checked(mut self) -> Imported {
        if validate(self.text()).is_ok() {
            return self;
        }
        let mut accepted = String::new();
        for draft in self.services.iter_mut().filter(|it| !it.is_disabled) {
            let with_it = accepted.clone() + &draft.table();
            match validate(with_it.clone()) {
                Ok(()) => accepted = with_it,
                // The line's number is one of `with_it`, and would mislead.
                Err(cause) => draft.disable(cause.split_once(": ").map_or(&cause, |(_, cause)| cause)),
            }
        }
        self
    }

    pub fn warnings(&self) -> Vec<String> {
        notes::warnings(&self.notes, self.services.iter().map(|it| (&it.name, &it.notes)))
    }

    pub fn text(&self) -> String {
        let comments = |notes: &Notes| String::from_iter(notes.in_order().iter().map(Note::as_comment));
        let mut text = "# Imported. Stop these programs in the old supervisor before the first tick.\n\
                        # They get only a few of your shell's variables, such as PATH and HOME.\n"
            .to_owned();
        text += &comments(&self.notes);
        for draft in &self.services {
            let table = draft.table();
            let table = if draft.is_disabled {
                table.lines().map(|line| format!("# {line}\n")).collect()
            } else {
                table
            };
            let _ = write!(text, "\n{}{table}", comments(&draft.notes));
        }
        text
    }
}
