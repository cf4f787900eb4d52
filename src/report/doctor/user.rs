//! What the user asked the doctor to examine: files, secrets, databases and probes.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::{DoctorProbe, Exam, Examination, Fix};
use crate::config::alert::Channel;
use crate::config::context::ServiceContext;
use crate::config::doctor::Doctor;
use crate::config::secret::Secret;
use crate::foreign;
use crate::model::name::Name;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::observe::probe;
use crate::os::{host, sqlite};

const INTEGRITY_TIMEOUT: Span = Span::mins(1);

/// The probes of `[doctor]`, or of a service's own `doctor` table.
pub fn tasks<'a>(
    exam: &'a Exam<'a>,
    context: Option<ServiceContext<'a>>,
    doctor: &'a Doctor,
) -> Vec<Examination<'a>> {
    let config = &exam.workspace.config;
    let named =
        move |name: &str| context.map_or(name.to_owned(), |context| format!("{}.{name}", context.name));
    let mut tasks: Vec<Examination<'a>> = vec![Box::new(move || {
        let required = doctor.files.iter().map(|file| config.resolve(file)).map(|path| {
            let verdict = match foreign::metadata(&path) {
                Ok(_) => Ok(path.display().to_string()),
                Err(_) if foreign::is_gone(&path) => Err(format!("{} is missing", path.display())),
                Err(error) => Err(format!("{}: {error}", path.display())),
            };
            DoctorProbe::of(named(&labelled("file", &path)), verdict, "create it")
        });
        let private = doctor
            .secret_files
            .iter()
            .map(|file| config.resolve(file))
            .map(|path| private_file(named(&labelled("secret_file", &path)), &path));
        let disk = context
            .zip(doctor.min_free)
            .map(|(context, least)| free_space(&named("disk"), &context.cwd(), least));
        let token = Some(config.token_file()).filter(|path| {
            let is_installed = exam.timer.as_ref().is_some_and(|timer| timer.api.is_some());
            context.is_none() && (is_installed || foreign::may_exist(path))
        });
        let token = token.map(|path| private_file(named("api.token"), &path));
        required.chain(private).chain(disk).chain(token).collect()
    })];
    for path in doctor.databases.iter().map(|file| config.resolve(file)) {
        tasks.push(Box::new(move || {
            let verdict = sqlite::check_integrity(&path, INTEGRITY_TIMEOUT)
                .map(|()| format!("{} is intact", path.display()));
            let hint = match &verdict {
                _ if !foreign::is_file(&path) => "restore it, or correct the path",
                Err(sqlite::Damage::FullTextIndex(_)) => "rebuild the index with its 'rebuild' command",
                _ => "restore it from a backup, or use sqlite3's `.recover`",
            };
            let verdict = verdict.map_err(|damage| damage.to_string());
            vec![DoctorProbe::of(
                named(&labelled("database", &path)),
                verdict.map_err(|cause| format!("{}: {cause}", path.display())),
                hint,
            )]
        }));
    }
    for (name, own) in &doctor.probes {
        tasks.push(Box::new(move || {
            let verdict = probe::run(config, context, &own.probe, config.tick_timeout)
                .into_result()
                .map(|()| "passed".into());
            let fix = own.fix.as_ref().filter(|_| verdict.is_err());
            let fix = fix.map(|fix| {
                Fix::Run(Box::new(
                    context.map_or_else(|| config.invocation(fix), |context| context.invocation(fix)),
                ))
            });
            let usual = if fix.is_some() { super::RUN_FIX } else { "run the probe by hand to see why" };
            vec![DoctorProbe {
                fix,
                ..DoctorProbe::of(named(name.as_str()), verdict, own.hint.as_deref().unwrap_or(usual))
            }]
        }));
    }
    tasks
}

fn labelled(kind: &str, path: &Path) -> String {
    format!("{kind}:{}", path.file_name().unwrap_or_default().display())
}

pub fn channel_secrets(exam: &Exam<'_>, name: &Name, channel: &Channel) -> Vec<DoctorProbe> {
    let config = &exam.workspace.config;
    let files = channel.secrets().into_iter().filter_map(|secret| match secret {
        Secret::File(file) => Some(config.resolve(file)),
        Secret::Inline(_) | Secret::Env(_) => None,
    });
    files.map(|path| private_file(format!("alert.{name}.secret_file"), &path)).collect()
}

pub fn private_file(name: String, path: &Path) -> DoctorProbe {
    match foreign::metadata(path) {
        Err(error) => {
            DoctorProbe::fail(name, format!("{}: {error}", path.display()), "create it, with mode 600")
        }
        Ok(file) if file.mode() & 0o077 != 0 => {
            let detail =
                format!("{} has mode {:o}, so others can use it", path.display(), file.mode() & 0o777);
            match file.is_file() {
                true => DoctorProbe::fixable(name, detail, Fix::Chmod(path.to_owned(), 0o600)),
                false => DoctorProbe::fail(name, detail, "name a regular file"),
            }
        }
        Ok(_) => DoctorProbe::pass(name, format!("{} is private", path.display())),
    }
}

pub fn free_space(name: &str, path: &Path, least: Size) -> DoctorProbe {
    let verdict = match host::free_space(path) {
        Ok(free) if free >= least => Ok(format!("{free} free")),
        Ok(free) => Err(format!("only {free} is free for {}, and min_free is {least}", path.display())),
        Err(error) => Err(format!("{}: {error}", path.display())),
    };
    DoctorProbe::of(name, verdict, "make room on that disk")
}
