//! Reads a state record by record, so that one which cannot be read costs only itself.

use std::path::PathBuf;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::model::copy::Run;
use crate::model::name::Name;
use crate::model::state::State;
use crate::model::text;
use crate::model::time::Clock;
use crate::model::wishes::Stopper;
use crate::stored::Decoded;

/// What holds records, or holds what does.
const CONTAINERS: &str = "cancelled_jobs copies wishes wishes/stops wishes/modes wishes/pauses wishes/pauses/some wishes/silences \
wishes/silences/some incidents incidents/list outbox outbox/channels features features/deployments features/rollouts \
features/rollouts/list features/rollouts/daily features/groups features/checks features/healing features/healing/attempts \
features/healing/code features/builds features/memory features/profiles features/reloads features/tries";

/// The fields that are always written, and whose loss must not pass for an empty value.
const REQUIRED: &str = "/serial /copies /features /incidents /outbox /wishes /wishes/stops /wishes/modes /wishes/pauses \
/wishes/pauses/some /wishes/silences /wishes/silences/some";

/// A record's place in the file, such as `copies/web`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LostRecord(String);

impl LostRecord {
    pub fn copy(&self) -> Option<Name> {
        self.0.strip_prefix("copies/")?.parse().ok()
    }
}

impl std::fmt::Display for LostRecord {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&text::head(&text::one_line(&self.0), 120))
    }
}

/// `null` excepts a copy from its service's stop. For a service that is stopped it can only be damage.
pub(super) fn keep_void_stops(mut state: State) -> Decoded {
    let mut lost = Vec::new();
    for (name, stop) in state.wishes.stops.0.iter_mut().filter(|(_, it)| it.is_none()) {
        if state.copies.values().any(|it| it.service == *name && it.run == Run::Stopped) {
            *stop = Some(Stopper::Operator);
            lost.push(LostRecord(format!("wishes/stops/{name}")));
        }
    }
    Decoded { state, lost }
}

/// `None` if not even the header can be read.
pub(super) fn read(file: &Value) -> Option<Decoded> {
    if let Ok(state) = State::deserialize(file) {
        return Some(Decoded { state, lost: Vec::new() });
    }
    let (config, clock) =
        (PathBuf::deserialize(&file["config"]).ok()?, Clock::deserialize(&file["clock"]).ok()?);
    let missing = REQUIRED.split_whitespace().filter(|path| {
        let (parent, key) = path.rsplit_once('/').unwrap_or_default();
        file.pointer(parent).and_then(Value::as_object).is_some_and(|it| !it.contains_key(key))
    });
    let lost = missing.map(|path| LostRecord(path[1..].to_owned())).collect();
    let mut salvage = Salvage { blank: serde_json::to_value(State::new(config, clock)).ok()?, lost };
    let mut kept = salvage.blank.clone();
    for (key, value) in file.as_object()? {
        if let Some(value) = salvage.keep(key, value, &|value| json!({ key: value })) {
            overlay(&mut kept[key], value);
        }
    }
    let mut state = State::deserialize(kept).ok()?;
    // A copy's own record also says that it was stopped.
    if salvage.lost.iter().any(|it| it.0 == "wishes" || it.0.starts_with("wishes/stops")) {
        for (name, _) in state.copies.iter().filter(|(_, it)| it.run == Run::Stopped) {
            state.wishes.stops.0.entry(name.clone()).or_insert(Some(Stopper::Operator));
        }
    }
    Some(Decoded { state, lost: salvage.lost })
}

/// Puts `value` in the place of `base`, which keeps the fields that `value` lacks.
fn overlay(base: &mut Value, value: Value) {
    match (base, value) {
        (base @ Value::Object(_), Value::Object(fields)) => {
            fields.into_iter().for_each(|(key, it)| overlay(&mut base[key], it))
        }
        (base, value) => *base = value,
    }
}

struct Salvage {
    blank: Value,
    lost: Vec<LostRecord>,
}

impl Salvage {
    /// As much of `value` as can be read. `place` makes a file that has nothing but its argument at `path`.
    fn keep(&mut self, path: &str, value: &Value, place: &dyn Fn(Value) -> Value) -> Option<Value> {
        let is_readable = |value: &Value| {
            let mut file = self.blank.clone();
            overlay(&mut file, place(value.clone()));
            State::deserialize(file).is_ok()
        };
        let is_container = CONTAINERS.split_whitespace().any(|it| it == path);
        match value {
            _ if is_readable(value) => Some(value.clone()),
            Value::Object(fields) if is_container => {
                let keep = |(key, it): (&String, _)| {
                    Some((
                        key.clone(),
                        self.keep(&format!("{path}/{key}"), it, &|it| place(json!({ key: it })))?,
                    ))
                };
                Some(Value::Object(fields.iter().filter_map(keep).collect()))
            }
            Value::Array(items) if is_container => {
                let keep = |(index, it)| self.keep(&format!("{path}/{index}"), it, &|it| place(json!([it])));
                Some(items.iter().enumerate().filter_map(keep).collect())
            }
            _ => {
                // A stop or a pause whose details cannot be read still holds, until a person lifts it.
                let strongest = [("wishes/stops/", "operator"), ("wishes/pauses/", "lifted")]
                    .into_iter()
                    .find(|(kind, _)| path.starts_with(kind));
                self.lost.push(LostRecord(path.to_owned()));
                strongest.map(|(_, value)| json!(value)).filter(is_readable)
            }
        }
    }
}
