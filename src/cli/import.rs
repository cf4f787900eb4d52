//! `import`.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::engine;
use crate::files::import::format::Format;
use crate::model::error::Status;

#[derive(clap::Args)]
pub struct Args {
    /// A crontab, a Procfile, a supervisord.conf, pm2's ecosystem file or dump.pm2; or - for standard input
    file: PathBuf,
    /// What kind of file it is, where its name and content do not tell
    #[arg(long)]
    format: Option<Format>,
    /// For pm2: also take the variables of env_NAME, as `pm2 start --env NAME` does
    #[arg(long, value_name = "NAME")]
    env: Option<String>,
}

pub fn run(context: &Context, args: &Args) -> Result<Status> {
    let imported = engine::import::translate(&args.file, args.format, args.env.as_deref())?;
    let (config, warnings) = (imported.text(), imported.warnings());
    for warning in &warnings {
        output::warning(warning);
    }
    context.show(&json!({"config": config, "warnings": warnings}), |_| output::raw(&config));
    Ok(Status::Ok)
}
