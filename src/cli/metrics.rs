//! `metrics`.

use anyhow::Result;

use super::{Context, output};
use crate::model::error::Status;
use crate::report::export::metrics;

pub fn run(context: &Context) -> Result<Status> {
    context.show(&metrics::gather(&context.workspace()?)?, |metrics| output::raw(&metrics.to_string()));
    Ok(Status::Ok)
}
