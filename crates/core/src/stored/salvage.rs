//! Reads a state record by record, so that one which cannot be read costs only itself.

use std::path::PathBuf;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::model::name::Name;
use crate::model::state::State;
use crate::model::text;
use crate::model::time::Clock;
use crate::stored::Decoded;

/// What holds records, or holds what does.
const CONTAINERS: &str = "cancelled_jobs copies wishes wishes/stops wishes/modes wishes/pauses wishes/pauses/some wishes/silences \
wishes/silences/some incidents incidents/list outbox outbox/channels features features/deployments features/rollouts \
features/rollouts/list features/rollouts/daily features/groups features/checks features/healing features/healing/attempts \
features/healing/code features/builds features/memory features/profiles features/reloads";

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

/// `None` if not even the header can be read.
pub(super) fn read(file: &Value) -> Option<Decoded> {
    if let Ok(state) = State::deserialize(file) {
        return Some(Decoded { state, lost: Vec::new() });
    }
    let (config, clock) =
        (PathBuf::deserialize(&file["config"]).ok()?, Clock::deserialize(&file["clock"]).ok()?);
    let mut salvage =
        Salvage { blank: serde_json::to_value(State::new(config, clock)).ok()?, lost: Vec::new() };
    let mut kept = salvage.blank.clone();
    for (key, value) in file.as_object()? {
        if let Some(value) = salvage.keep(key, value, &|value| (key.clone(), value)) {
            kept[key] = value;
        }
    }
    Some(Decoded { state: State::deserialize(kept).ok()?, lost: salvage.lost })
}

struct Salvage {
    blank: Value,
    lost: Vec<LostRecord>,
}

impl Salvage {
    /// As much of `value` as can be read. `place` makes a field of the file that has nothing but its argument at `path`.
    fn keep(&mut self, path: &str, value: &Value, place: &dyn Fn(Value) -> (String, Value)) -> Option<Value> {
        let is_readable = |value: &Value| {
            let (mut file, (key, field)) = (self.blank.clone(), place(value.clone()));
            file[key] = field;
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
                let stand_in = strongest.map(|(_, value)| json!(value)).filter(is_readable);
                self.lost.extend(stand_in.is_none().then(|| LostRecord(path.to_owned())));
                stand_in
            }
        }
    }
}
