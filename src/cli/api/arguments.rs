//! A request's arguments.

use serde_json::{Map, Value};

use super::wire::Request;
use crate::cli::calls::wrong_arguments;
use crate::model::error::Problem;

/// From the JSON body, the query and the path's `id` together. `schema` says which of the query's values are not text.
pub(super) fn arguments(
    request: &Request,
    id: Option<u64>,
    schema: &Map<String, Value>,
) -> Result<Map<String, Value>, Problem> {
    let mut fields: Map<String, Value> = match request.body.trim_ascii() {
        [] => Map::new(),
        body => serde_json::from_slice(body).map_err(wrong_arguments)?,
    };
    for (key, text) in url::form_urlencoded::parse(request.query.as_bytes()) {
        let kind = schema.get("properties").map_or(&Value::Null, |all| &all[&*key]["type"]);
        let is_typed = [kind, &kind[0]].iter().any(|it| *it == "integer" || *it == "boolean");
        let typed = serde_json::from_str(&text).ok().filter(|_| is_typed);
        fields.insert(key.into(), typed.unwrap_or_else(|| text.into()));
    }
    fields.extend(id.map(|id| ("id".into(), id.into())));
    Ok(fields)
}
