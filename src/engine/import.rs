//! `import`: tells what kind of file it is, and has it translated.

use std::path::Path;

use anyhow::Result;

use crate::files::file;
use crate::files::import::{Imported, Source, pm2, procfile, supervisord};
use crate::model::command::Invocation;
use crate::model::error::Problem;
use crate::model::size::Size;
use crate::model::text;
use crate::os::{command, host};

/// Prints what the file exports as one last line of JSON, after anything that the file prints itself.
const EXPORTER: &str = "import(require('url').pathToFileURL(process.argv[1])).then(async it => {
  const json = JSON.stringify(await it.default ?? it, (_, value) => value === undefined ? null : value);
  process.stdout.write('\\n' + json + '\\n', () => process.exit());
})";

pub fn translate(path: &Path, pm2_env: Option<&str>) -> Result<Imported> {
    let failed = |cause: String| Problem::usage(format!("cannot import {}: {cause}", path.display()));
    let text = file::read_text(path, Size::mib(1)).map_err(Problem::usage)?;
    let path = std::path::absolute(path)?;
    let dir = host::real_path(path.parent().unwrap_or(&path))?;
    let source = Source { dir: &dir, text: &text, host: host::name(), variable: &host::variable };
    let has_line = |start: &str| text.lines().any(|line| line.starts_with(start));
    let is_procfile = path.file_name().is_some_and(|name| name.to_string_lossy().starts_with("Procfile"));
    let of_pm2 = |settings: Result<serde_json::Value, String>| pm2::translate(&source, settings?, pm2_env);
    let imported = match path.extension().and_then(|it| it.to_str()).unwrap_or_default() {
        _ if is_procfile => procfile::translate(&source),
        "js" | "cjs" | "mjs" => of_pm2(export_of(&path, &dir)),
        "json" | "json5" => of_pm2(pm2::from_json(&text)),
        "yml" | "yaml" => of_pm2(pm2::from_yaml(&text)),
        "conf" | "ini" => supervisord::translate(&source),
        _ if ["[program:", "[supervisord]", "[include]"].into_iter().any(has_line) => {
            supervisord::translate(&source)
        }
        _ if text.trim_start().starts_with(['{', '[']) => of_pm2(pm2::from_json(&text)),
        _ if has_line("apps:") => of_pm2(pm2::from_yaml(&text)),
        _ => procfile::translate(&source),
    };
    match imported.map_err(failed)? {
        imported if imported.is_empty() => {
            let hint = "it takes a Procfile, a file of supervisord, or a file of pm2";
            Err(failed("it names no program".into()).hint(hint).into())
        }
        imported => Ok(imported.checked()),
    }
}

fn export_of(path: &Path, dir: &Path) -> Result<serde_json::Value, String> {
    let node = Invocation::tool(["node", "-e", EXPORTER, &path.to_string_lossy()]);
    let output =
        command::run_tool(&Invocation { cwd: dir.to_owned(), stdout_limit: Some(Size::mib(4)), ..node });
    let printed = output.into_result().map_err(|cause| format!("node {cause}"))?;
    match text::last_lines(&printed, 1).trim() {
        "" | "undefined" => Err("it exports nothing".into()),
        exported => pm2::from_json(exported),
    }
}
