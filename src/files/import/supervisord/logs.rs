//! A program's two logs, which become one.

use std::path::PathBuf;

use super::super::draft::{self, Draft};
use super::program::Program;
use crate::model::size::Size;

const USUAL_SIZE: Size = Size::mib(50);

enum Destination {
    File(PathBuf),
    Nowhere,
    /// A file of supervisord's choice, its own output, or syslog. `tickwarden logs` takes their place.
    Supervisor,
}

pub fn is_setting(key: &str) -> bool {
    const ENDINGS: &str = "logfile logfile_maxbytes logfile_backups capture_maxbytes events_enabled syslog";
    let ending = key.strip_prefix("stdout_").or(key.strip_prefix("stderr_"));
    key == "redirect_stderr" || ENDINGS.split(' ').any(|it| Some(it) == ending)
}

pub fn fill(program: &Program<'_>, draft: &mut Draft) {
    let out = destination(program, draft, "stdout");
    let is_joined = program.switch(draft, "redirect_stderr") == Some(true);
    let err = (!is_joined).then(|| destination(program, draft, "stderr"));
    let stream = match (out, err) {
        (Destination::Nowhere, None | Some(Destination::Nowhere)) => {
            return draft.log_file = Some("/dev/null".into());
        }
        (Destination::File(path), err) => {
            if matches!(&err, Some(Destination::File(other)) if *other != path) {
                draft
                    .log_losses
                    .push("what went to `stderr_logfile` goes to `log_file` with the rest".into());
            }
            draft.log_file = Some(path);
            "stdout"
        }
        (_, Some(Destination::File(path))) => {
            draft.log_file = Some(path);
            "stderr"
        }
        _ => "stdout",
    };
    fill_cap(program, draft, stream);
}

fn destination(program: &Program<'_>, draft: &mut Draft, stream: &str) -> Destination {
    let key = format!("{stream}_logfile");
    // Copies get their numbers from tickwarden.
    let without_number = program.counter(draft, &key).filter(|_| draft.has("instances")).map(|it| {
        let prefix = it.prefix.trim_end_matches(['-', '_', '.']);
        format!("{prefix}{}{}", if prefix.ends_with('/') { program.name } else { "" }, it.suffix)
    });
    let path = without_number.or_else(|| program.get(draft, &key)).unwrap_or("auto".into());
    if path.eq_ignore_ascii_case("syslog") || program.switch(draft, &format!("{stream}_syslog")) == Some(true)
    {
        draft.log_losses.push("nothing goes to syslog".into());
    }
    match path.to_lowercase().as_str() {
        "none" | "off" | "/dev/null" => Destination::Nowhere,
        "auto" | "syslog" | "" => Destination::Supervisor,
        _ if path.starts_with("/dev/") || path.starts_with("/proc/") => Destination::Supervisor,
        _ => Destination::File(program.path(&path)),
    }
}

/// `log_max` is for a log together with its older part.
fn fill_cap(program: &Program<'_>, draft: &mut Draft, stream: &str) {
    let key = format!("{stream}_logfile_maxbytes");
    let size = program.parsed(draft, &key, |it| it.parse().map(Size).ok().or_else(|| it.parse().ok()));
    let backups = program.number_in(draft, &format!("{stream}_logfile_backups"));
    match size {
        Some(Size(0)) if draft.log_file.is_some() => {
            draft.log_losses.push("a file that had no limit is now cut to `log_max`".into())
        }
        Some(Size(0)) => {}
        None if backups.is_none() => {}
        _ => {
            let bytes = size.unwrap_or(USUAL_SIZE).0.saturating_mul(u64::from(backups.unwrap_or(0)) + 1);
            draft.set(&key, "log_max", draft::size(Size(bytes).max(Size::kib(1))));
        }
    }
}
