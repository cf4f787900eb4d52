//! `import`: reads a file, and has it translated.

use std::io::Read;
use std::path::Path;

use anyhow::Result;

use crate::files::file;
use crate::files::import::format::{Format, Pm2Syntax};
use crate::files::import::pm2::javascript;
use crate::files::import::{Imported, Source, crontab, pm2, procfile, supervisord};
use crate::model::command::Invocation;
use crate::model::error::Problem;
use crate::model::size::Size;
use crate::model::text;
use crate::os::{command, host, lookup};

const LARGEST: Size = Size::mib(1);
/// `pm2 save` writes all of a shell's variables twice for each process.
const LARGEST_DUMP: Size = Size::mib(16);

/// The path `-` stands for standard input.
pub fn translate(path: &Path, format: Option<Format>, pm2_env: Option<&str>) -> Result<Imported> {
    let file = Some(path).filter(|it| *it != Path::new("-")).map(std::path::absolute).transpose()?;
    let shown = if file.is_some() { path.to_string_lossy() } else { "standard input".into() };
    let failed = |cause: String| Problem::usage(format!("cannot import {shown}: {cause}"));
    let text = match &file {
        Some(_) if shown.contains(".pm2") => file::read_text(path, LARGEST_DUMP).map_err(Problem::usage)?,
        Some(_) => file::read_text(path, LARGEST).map_err(Problem::usage)?,
        None => standard_input().map_err(failed)?,
    };
    let dir = host::real_path(file.as_deref().and_then(Path::parent).unwrap_or(Path::new(".")))?;
    let variables =
        std::env::vars_os().filter_map(|(name, it)| name.into_string().ok().zip(it.into_string().ok()));
    let source = Source {
        path: file.as_deref(),
        dir: &dir,
        text: &text,
        host: host::name(),
        user: lookup::caller().map(|it| it.name).unwrap_or_default(),
        variables: variables.collect(),
        home_of: &|user| lookup::user(user).ok().map(|it| it.home),
    };
    let name_it = "name the format with `--format`: pm2, supervisord, procfile, crontab or system-crontab";
    let format = format.map_or_else(|| source.format(), Ok).map_err(|cause| failed(cause).hint(name_it))?;
    let imported = match format {
        Format::Pm2 => of_pm2(&source, pm2_env),
        Format::Supervisord => supervisord::translate(&source),
        Format::Procfile => procfile::translate(&source),
        Format::Crontab | Format::SystemCrontab => crontab::translate(&source, format),
    };
    let mut imported = imported.map_err(failed)?;
    if imported.is_empty() {
        let usual = "it takes a Procfile, a crontab, a file of supervisord, or a file of pm2";
        let hint = imported.warnings().into_iter().next().unwrap_or(usual.into());
        return Err(failed("it names no program".into()).hint(hint).into());
    }
    if pm2_env.is_some() && format != Format::Pm2 {
        imported.warn("`--env` is ignored: it is for pm2's files".into());
    }
    Ok(imported.checked())
}

fn standard_input() -> Result<String, String> {
    let mut bytes = Vec::new();
    std::io::stdin().take(LARGEST.0 + 1).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    if bytes.len() > LARGEST.as_usize() {
        return Err(format!("the limit is {LARGEST}"));
    }
    text::decode(&bytes)
}

fn of_pm2(source: &Source<'_>, env: Option<&str>) -> Result<Imported, String> {
    let (file, warnings) = match source.pm2_syntax() {
        Pm2Syntax::Json => (pm2::from_json(source.text)?, Vec::new()),
        Pm2Syntax::Yaml => (pm2::from_yaml(source.text)?, Vec::new()),
        Pm2Syntax::JavaScript => {
            let export = javascript::export(source, |stand_ins| run_exporter(source, stand_ins))?;
            (export.value, export.warnings)
        }
    };
    let mut imported = pm2::translate(source, file, env)?;
    warnings.into_iter().for_each(|it| imported.warn(it));
    Ok(imported)
}

fn run_exporter(source: &Source<'_>, stand_ins: &str) -> Result<String, String> {
    let path = source.path.map(Path::to_string_lossy).unwrap_or_default();
    let node = Invocation::tool(["node", "-e", javascript::EXPORTER, &path, stand_ins]);
    let node = Invocation { cwd: source.dir.to_owned(), stdout_limit: Some(Size::mib(4)), ..node };
    command::run_tool(&node).into_result().map_err(|cause| format!("node {cause}"))
}
