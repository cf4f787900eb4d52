//! A request's arguments.

use anyhow::Result;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::wire::Request;
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::text;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Which {
    pub service: Option<Name>,
}

/// From the JSON body and the query together.
pub(super) fn arguments<T: DeserializeOwned>(request: &Request) -> Result<T, Problem> {
    let wrong = |error: serde_json::Error| {
        Problem::usage(format!("wrong arguments: {}", text::head(&error.to_string(), 300)))
    };
    let mut fields: Map<String, Value> = match request.body.trim_ascii() {
        [] => Map::new(),
        body => serde_json::from_slice(body).map_err(wrong)?,
    };
    let query = url::form_urlencoded::parse(request.query.as_bytes());
    fields.extend(query.map(|(key, value)| (key.into(), value.into())));
    serde_json::from_value(fields.into()).map_err(wrong)
}
