//! Tells what kind of file it is.

use std::path::Path;

use super::{Source, crontab, procfile};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// An ecosystem file, or the file that `pm2 save` writes
    Pm2,
    /// A supervisord.conf, or a file that it includes
    Supervisord,
    /// For foreman, honcho or Heroku
    Procfile,
    /// A user's, as `crontab -l` prints it
    Crontab,
    /// With a user on each line, as in /etc/crontab
    SystemCrontab,
}

impl Source<'_> {
    fn ending(&self) -> &str {
        self.path.and_then(Path::extension).and_then(|it| it.to_str()).unwrap_or_default()
    }

    pub fn pm2_syntax(&self) -> Pm2Syntax {
        match self.ending() {
            "js" | "cjs" | "mjs" => Pm2Syntax::JavaScript,
            "json" | "json5" | "pm2" => Pm2Syntax::Json,
            "yml" | "yaml" => Pm2Syntax::Yaml,
            _ if self.text.trim_start().starts_with(['{', '[', '/']) => Pm2Syntax::Json,
            _ => Pm2Syntax::Yaml,
        }
    }

    pub fn format(&self) -> Result<Format, String> {
        let name = self.path.and_then(Path::file_name).unwrap_or_default().to_string_lossy().to_lowercase();
        let has_line = |starts: &[&str]| {
            self.text.lines().any(|line| starts.iter().any(|it| line.trim_start().starts_with(it)))
        };
        Ok(match self.ending() {
            _ if name.starts_with("procfile") => Format::Procfile,
            "js" | "cjs" | "mjs" | "json" | "json5" | "pm2" | "yml" | "yaml" => Format::Pm2,
            _ if has_line(&["[program:", "[supervisord]", "[include]"]) => Format::Supervisord,
            _ if crontab::is_one(self) => crontab::form_of(self)?,
            "conf" | "ini" => Format::Supervisord,
            _ if self.text.trim_start().starts_with(['{', '[']) => Format::Pm2,
            _ if has_line(&["apps:", "script:", "- script:"]) => Format::Pm2,
            _ if has_line(&["module.exports", "export default"]) => {
                return Err("node runs only a file whose name ends in .js, .cjs or .mjs".into());
            }
            _ if procfile::is_one(self.text) => Format::Procfile,
            _ => return Err("neither its name nor its content tells what kind of file it is".into()),
        })
    }
}

#[derive(Clone, Copy)]
pub enum Pm2Syntax {
    JavaScript,
    Json,
    Yaml,
}
