//! The calls that HTTP and MCP offer. Both serve this one table, so neither can lack what the other has.
//!
//! No call has an argument for a command, a source or a path, and an unknown argument is refused.

mod control;
mod memory;
mod read;
mod updates;

pub use memory::WhichProfile;

use anyhow::Result;
use rmcp::schemars::{self, JsonSchema};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::engine::command::{self, Answer, Attendance};
use crate::engine::session::{Caller, Report};
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::text;
use crate::plan::commands::Command;
use crate::workspace::Workspace;

/// What a caller must have been allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grant {
    Read,
    Control,
    /// It can bring code from the source, or go back to older code and data.
    Updates,
}

pub struct Call {
    /// Its name over MCP. Without one, it is only another path to what a tool gives.
    pub tool: Option<&'static str>,
    /// Below `/api/supervisor/`. `ID` stands for the argument `id`.
    pub paths: &'static [&'static str],
    pub grant: Grant,
    pub about: &'static str,
    schema: fn() -> Value,
    parse: fn(Map<String, Value>) -> serde_json::Result<Prepared>,
}

/// A call whose arguments have been read.
pub type Prepared = Box<dyn FnOnce(&Asking<'_>) -> Result<Reply> + Send>;

pub struct Asking<'a> {
    pub workspace: &'a Workspace,
    pub caller: Caller<'a>,
    pub attendance: Attendance,
}

pub struct Reply {
    pub body: Value,
    /// The change was asked for, and has not come about.
    pub failure: Option<Problem>,
}

/// `call!(tool, [paths], grant, function, about)`. The function takes an `Asking` and its arguments.
macro_rules! call {
    ($tool:expr, [$($path:literal),*], $grant:ident, $run:expr, $about:literal) => {
        $crate::cli::calls::Call {
            tool: $tool,
            paths: &[$($path),*],
            grant: $crate::cli::calls::Grant::$grant,
            about: $about,
            schema: || $crate::cli::calls::schema_of($run),
            parse: |arguments| $crate::cli::calls::prepare($run, arguments),
        }
    };
}
use call;

fn schema_of<A: JsonSchema>(_: fn(&Asking<'_>, A) -> Result<Reply>) -> Value {
    schemars::schema_for!(A).into()
}

fn prepare<A: DeserializeOwned + Send + 'static>(
    run: fn(&Asking<'_>, A) -> Result<Reply>,
    arguments: Map<String, Value>,
) -> serde_json::Result<Prepared> {
    let arguments = serde_json::from_value(arguments.into())?;
    Ok(Box::new(move |asking| run(asking, arguments)))
}

pub fn all() -> impl Iterator<Item = &'static Call> {
    [read::CALLS, control::CALLS, updates::CALLS, memory::CALLS].into_iter().flatten()
}

pub fn wrong_arguments(error: impl std::fmt::Display) -> Problem {
    Problem::usage(format!("wrong arguments: {}", text::head(&error.to_string(), 300)))
}

impl Call {
    /// The JSON Schema of its arguments.
    pub fn schema(&self) -> Map<String, Value> {
        let mut schema = (self.schema)();
        if self.grant != Grant::Read {
            let about = "Wait for the outcome. Otherwise the request is recorded, and ticks do the work.";
            schema["properties"]["wait"] = json!({"type": "boolean", "description": about});
        }
        let mut schema = if let Value::Object(fields) = schema { fields } else { Map::new() };
        schema.retain(|key, _| !["title", "description"].contains(&key.as_str()));
        schema.entry("properties").or_insert(json!({}));
        schema
    }

    /// Whether it is left to the ticks over MCP too, unless `wait` is given. A profile takes minutes.
    pub fn is_slow(&self) -> bool {
        self.tool.is_some_and(|it| it.starts_with("profile_"))
    }

    /// Also returns `wait`, if it is given.
    pub fn prepare(&self, mut arguments: Map<String, Value>) -> Result<(Prepared, Option<bool>), Problem> {
        let wait = if self.grant == Grant::Read { None } else { arguments.remove("wait") };
        let wait = serde_json::from_value(wait.unwrap_or_default())
            .map_err(|it| wrong_arguments(format!("wait: {it}")))?;
        Ok(((self.parse)(arguments).map_err(wrong_arguments)?, wait))
    }
}

impl Asking<'_> {
    fn run<C: Command>(&self, command: &C) -> Result<Answer<C>> {
        command::run(self.workspace, self.caller, command, self.attendance)
    }
}

impl Reply {
    fn of(answer: impl Serialize) -> Result<Reply> {
        Ok(Reply { body: serde_json::to_value(answer)?, failure: None })
    }

    /// For a change. `id` is that of the attempt, the try or the profile.
    fn of_change(id: Option<u64>, report: Report, failure: Option<Problem>) -> Result<Reply> {
        let mut body = serde_json::to_value(report)?;
        body["id"] = id.into();
        Ok(Reply { body, failure })
    }

    /// Adds what the command's `--json` would print.
    fn with_result(mut self, result: impl Serialize) -> Result<Reply> {
        self.body["result"] = serde_json::to_value(result)?;
        Ok(self)
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Which {
    /// A service's name, or "all". It may be left out if only one applies, and for a report on all.
    #[schemars(with = "Option<String>")]
    service: Option<Name>,
}
