//! `self-check`.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::engine::tick;
use crate::model::error::Status;

#[derive(clap::Args)]
pub struct Args {
    /// Check this file as if it stood in the config's place
    #[arg(long, value_name = "FILE")]
    with: Option<PathBuf>,
}

pub fn run(context: &Context, args: &Args) -> Result<Status> {
    let workspace = context.locator.open_anyway()?.trying(args.with.as_deref())?;
    tick::rehearse(&workspace, context.caller("self-check"))?;
    context.show(&json!({"ok": true, "version": env!("CARGO_PKG_VERSION")}), |_| {
        output::line("this binary can run this config on this state")
    });
    Ok(Status::Ok)
}
