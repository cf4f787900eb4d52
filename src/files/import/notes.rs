//! What the reader is told of a translation, with what matters most first.

use indexmap::{IndexMap, IndexSet};

use crate::model::name::Name;
use crate::model::text;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Weight {
    /// A program would behave differently, or the config needs an edit.
    Changed,
    Minor,
    Logs,
    /// No program is affected, so it is a comment and no warning.
    Comment,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Note {
    weight: Weight,
    text: String,
}

impl Note {
    pub fn as_comment(&self) -> String {
        format!("# {}\n", self.text)
    }
}

#[derive(Default)]
pub struct Notes {
    notes: IndexSet<Note>,
    /// They become one note, so that they bury no other.
    about_logs: IndexSet<String>,
}

impl Notes {
    fn add(&mut self, weight: Weight, text: &str) {
        self.notes.insert(Note { weight, text: text::one_line(text) });
    }

    pub fn changed(&mut self, text: impl AsRef<str>) {
        self.add(Weight::Changed, text.as_ref());
    }

    pub fn minor(&mut self, text: impl AsRef<str>) {
        self.add(Weight::Minor, text.as_ref());
    }

    pub fn comment(&mut self, text: impl AsRef<str>) {
        self.add(Weight::Comment, text.as_ref());
    }

    pub fn leave_out(&mut self, setting: &str, why: &str) {
        self.changed(format!("`{setting}` is not translated: {why}"));
    }

    pub fn about_logs(&mut self, loss: impl AsRef<str>) {
        self.about_logs.insert(text::one_line(loss.as_ref()));
    }

    pub fn in_order(&self) -> Vec<Note> {
        let losses = Vec::from_iter(self.about_logs.iter().cloned()).join("; ");
        let logs =
            (!losses.is_empty()).then(|| Note { weight: Weight::Logs, text: format!("logs: {losses}") });
        let mut notes = Vec::from_iter(self.notes.iter().cloned().chain(logs));
        notes.sort_by_key(|it| it.weight);
        notes
    }
}

/// A note that several services have is given once.
pub fn warnings<'a>(of_file: &Notes, services: impl Iterator<Item = (&'a Name, &'a Notes)>) -> Vec<String> {
    const MOST_NAMES: usize = 5;
    let mut subjects: IndexMap<Note, Vec<&str>> =
        of_file.in_order().into_iter().map(|note| (note, Vec::new())).collect();
    for (name, notes) in services {
        for note in notes.in_order() {
            subjects.entry(note).or_default().push(name.as_str());
        }
    }
    subjects.retain(|note, _| note.weight != Weight::Comment);
    subjects.sort_by(|one, _, other, _| one.weight.cmp(&other.weight));
    let warning = |(Note { text, .. }, names): (Note, Vec<&str>)| match names.len() {
        0 => text,
        1..=MOST_NAMES => format!("{}: {text}", names.join(", ")),
        count => format!("{} and {} more: {text}", names[..MOST_NAMES].join(", "), count - MOST_NAMES),
    };
    subjects.into_iter().map(warning).collect()
}
