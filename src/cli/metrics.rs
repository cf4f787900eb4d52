//! `metrics`.

use anyhow::Result;

use super::{Context, output};
use crate::engine::export::metrics;
use crate::model::error::Status;

pub fn run(context: &Context) -> Result<Status> {
    context.show(&metrics::gather(&context.workspace()?)?, |metrics| _ = output::raw(&metrics.to_string()));
    Ok(Status::Ok)
}
