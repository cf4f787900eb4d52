//! `init`.

use anyhow::Result;
use serde_json::json;

use super::{Context, output};
use crate::engine::session::RunMode;
use crate::model::error::{Problem, Status};
use crate::workspace::{self, CONFIG_NAME};

const STARTER: &str = include_str!("starter.toml");

pub fn run(context: &Context) -> Result<Status> {
    let path = context.locator.config.clone().unwrap_or(CONFIG_NAME.into());
    let path = if path.is_dir() { path.join(CONFIG_NAME) } else { path };
    if path.symlink_metadata().is_ok() {
        let problem = Problem::usage(format!("cannot write {}: it exists already", path.display()));
        return Err(problem.hint("edit it, or name another file with --config").into());
    }
    let flag = context
        .locator
        .config
        .iter()
        .map(|_| format!(" -c {}", crate::model::text::shell_word(&path.to_string_lossy())))
        .collect::<String>();
    if context.mode == RunMode::Act {
        workspace::create_private(&path, STARTER)?;
    }
    context.show(&json!({"path": path.to_string_lossy(), "dry_run": context.mode == RunMode::DryRun}), |_| {
        output::line(match context.mode {
            RunMode::DryRun => format!("(dry run) write {}:\n\n{STARTER}", path.display()),
            RunMode::Act => format!(
                "wrote {}\nnext: put your command in it, then run `tickwarden{flag} tick` and `tickwarden{flag} install`",
                path.display()
            ),
        });
    });
    Ok(Status::Ok)
}
