//! Each service: its folders, env files and release, and its process, port and heartbeat.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::{DoctorProbe, Exam, Fix, NO_ANSWER_HINT, commands, user};
use crate::config::Config;
use crate::config::check::{Check, ProgressSource, Source};
use crate::config::context::ServiceContext;
use crate::config::external::FoundBy;
use crate::config::update::Update;
use crate::files::env_file;
use crate::foreign;
use crate::model::incident::{Incident, Topic};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::{Family, Listener};
use crate::model::release::SlotId;
use crate::model::socket::Obstacle;
use crate::model::state::State;
use crate::observe::check::CheckRunner;
use crate::observe::{external, processes};
use crate::os::clock::Deadline;
use crate::report::heartbeat::HeartbeatFile;
use crate::store::manifest;

/// What must hold before the service can start.
pub fn probes(exam: &Exam<'_>, context: ServiceContext<'_>) -> Vec<DoctorProbe> {
    let ServiceContext { config, name, service, .. } = context;
    if let Some(hold) = exam.snapshot.as_ref().and_then(|it| hold_after_rename(&it.state, name)) {
        return vec![DoctorProbe::fail(
            format!("{name}.release"),
            "it is held after a rename",
            &hold.latest.detail,
        )];
    }
    let mut probes = Vec::new();
    let heartbeat = service.heartbeat.as_ref().map(|heartbeat| config.resolve(&heartbeat.file));
    let folders = [
        ("cwd", service.cwd.as_ref().filter(|_| service.deployment.is_none()).map(|_| context.cwd())),
        ("heartbeat_folder", heartbeat.and_then(|file| Some(file.parent()?.to_owned()))),
    ];
    for (key, folder) in folders.into_iter().filter_map(|(key, folder)| Some((key, folder?))) {
        probes.push(match foreign::metadata(&folder) {
            Ok(found) if found.is_dir() => {
                DoctorProbe::pass(format!("{name}.{key}"), folder.display().to_string())
            }
            Err(error) if foreign::is_no_answer(&error) => {
                DoctorProbe::fail(format!("{name}.{key}"), error.to_string(), NO_ANSWER_HINT)
            }
            _ => DoctorProbe::fixable(
                format!("{name}.{key}"),
                format!("{} is missing", folder.display()),
                Fix::CreateFolder(folder),
            ),
        });
    }
    for file in service.env_file.iter().map(|file| config.resolve(file)) {
        probes.push(match env_file::read(&file) {
            Ok(_) => user::private_file(format!("{name}.env_file"), &file),
            Err(detail) => DoctorProbe::fail(format!("{name}.env_file"), detail, "create or correct it"),
        });
    }
    let update = service.update.as_ref();
    let places = [
        ("log", Some(exam.workspace.store.log_file(name))),
        ("repo", service.git.as_ref().map(|git| git.repo(config))),
        ("source", update.map(|it| PathBuf::from(it.source(config))).filter(|it| it.is_absolute())),
    ];
    for (key, place) in places {
        let silence = place.and_then(|place| foreign::check(&place).err());
        probes.extend(
            silence.map(|it| DoctorProbe::fail(format!("{name}.{key}"), it.to_string(), NO_ANSWER_HINT)),
        );
    }
    if service.git.is_some()
        && probes.iter().all(|it| it.name != format!("{name}.repo"))
        && let Err(cause) = crate::observe::checkout::clean_head(config, name, config.tick_timeout)
    {
        probes.push(DoctorProbe::fail(
            format!("{name}.repo"),
            cause,
            "no commit can become known-good, and none can be reverted to, until git works there",
        ));
    }
    let record = exam.snapshot.as_ref().and_then(|snapshot| snapshot.state.copies.get(name));
    if let Some(settings) = service.external.as_ref().filter(|it| matches!(it.found_by, FoundBy::Pidfile(_)))
        && let Err(cause) = external::find(context, settings, record).process
    {
        probes.push(DoctorProbe::fail(
            format!("{name}.pidfile"),
            cause,
            "correct the file or its path; the service cannot be started without it",
        ));
    }
    probes.extend(commands::of_service(exam, context));
    for warning in crate::files::warnings::config_warnings(context) {
        let hint =
            format!("{} ({})", warning.advice, config.place_of(&["service", name.as_str(), warning.key]));
        probes.push(DoctorProbe::warn(format!("settings.{name}.{}", warning.key), warning.detail, hint));
    }
    if let Some((id, update)) =
        context.slot.zip(update).filter(|_| config.with_siblings(name).first() == Some(name))
    {
        let hint = format!("run `tickwarden update start {name} --force`");
        probes.push(DoctorProbe::of(format!("{name}.release"), intact(config, name, update, id), hint));
    }
    probes
}

/// While it lasts, the service's releases and its log are under its former name.
fn hold_after_rename<'s>(state: &'s State, name: &'s Name) -> Option<&'s Incident> {
    state.deployment(name)?.former_name.as_ref()?;
    state.open_incidents(name).find(|it| it.topic == Topic::Config)
}

fn intact(config: &Config, name: &Name, update: &Update, id: SlotId) -> Result<String, String> {
    manifest::damage_or_silence(&update.slots_dir(config, name), id, &update.shared_paths())
        .map_or(Ok(format!("slot {} is intact", id.slot)), Err)
}

/// Whether a check can tell. What it finds is `detect`'s to say, and so is what a command answers.
pub fn source(exam: &Exam<'_>, name: &Name, check: &Check) -> Option<DoctorProbe> {
    let (config, state) = (&exam.workspace.config, &exam.snapshot.as_ref()?.state);
    if matches!(check.source, Source::Command(_) | Source::Progress(ProgressSource::Output(_))) {
        return None;
    }
    let families = exam.snapshot.as_ref()?.families(exam.workspace).ok()?;
    let items = CheckRunner { config, state, families, deadline: Deadline::after(check.timeout), job: None }
        .run(check);
    let hint = format!("check its settings in {}", config.place_of(&["check", name.as_str()]));
    Some(DoctorProbe::of(format!("{name}.source"), items.map(|_| "readable".into()), hint))
}

/// It is listed once for a service, since its copies share it.
fn socket(
    exam: &Exam<'_>,
    state: &State,
    families: &BTreeMap<Mark, Family>,
    name: &Name,
) -> Option<DoctorProbe> {
    let (config, store) = (&exam.workspace.config, &exam.workspace.store);
    let address = config
        .services
        .get(name)?
        .listen
        .as_ref()
        .filter(|_| config.with_siblings(name).first() == Some(name))?;
    let (record, service) = (store.socket(address), config.service_of(name));
    let verdict = match record.holder.filter(|_| record.is_held() && !record.has_lost_its_file()) {
        Some(_) if record.has_company() => Err(format!(
            "another program listens on {address} too, with SO_REUSEPORT, and gets some of its clients"
        )),
        Some(holder) => Ok(format!("{address} is held by {holder}")),
        None => match record
            .check(store, state)
            .map_err(|it| processes::obstacle(state, families, address, &it))
        {
            Ok(()) | Err(Obstacle::Taken(Listener::Family(_) | Listener::Shared)) => {
                Ok(format!("{address} can be listened on"))
            }
            Err(Obstacle::Taken(Listener::Stranger(who))) => {
                Err(format!("{address} is held by {who}, which is not part of this service"))
            }
            Err(Obstacle::Taken(Listener::Unknown)) => Err(format!("{address} is held by another process")),
            Err(Obstacle::Other(cause)) => Err(cause),
        },
    };
    let hint = format!(
        "clear the way, or change `listen` in {}",
        config.place_of(&["service", name.as_str(), "listen"])
    );
    Some(DoctorProbe::of(format!("{service}.listen"), verdict, hint))
}

/// What the state says is running, against what is.
pub fn running(exam: &Exam<'_>) -> Vec<DoctorProbe> {
    let Some(snapshot) = &exam.snapshot else { return Vec::new() };
    let (config, state) = (&exam.workspace.config, &snapshot.state);
    let families = match snapshot.families(exam.workspace) {
        Ok(families) => families,
        Err(error) => return vec![DoctorProbe::fail("processes", format!("{error:#}"), "mount /proc")],
    };
    let ports = processes::ports(config, state, families);
    let mut probes = Vec::new();
    for (name, service) in &config.services {
        let instance = state.instance(name);
        let leader = instance.and_then(|instance| families.get(&instance.id)?.leader);
        match (instance.and_then(|instance| instance.leader), leader) {
            (_, Some(leader)) => {
                probes.push(DoctorProbe::pass(format!("{name}.process"), format!("pid {}", leader.pid)))
            }
            (Some(recorded), None) => {
                let detail = format!("pid {} is on record, but that process is gone", recorded.pid);
                probes.push(DoctorProbe::fixable(
                    format!("{name}.process"),
                    detail,
                    Fix::BookDeath(name.clone()),
                ));
            }
            (None, None) => {}
        }
        if let Some(port) = instance
            .map_or(config.context(Some(state), name).and_then(|it| it.port), |instance| instance.port)
        {
            let verdict = match ports.get(&port) {
                None => Ok(format!("{port} is free")),
                Some(Listener::Stranger(who)) => {
                    Err(format!("port {port} is held by {who}, which is not part of this service"))
                }
                Some(Listener::Unknown) if leader.is_none() => {
                    Err(format!("port {port} is held by another process"))
                }
                Some(Listener::Family(_) | Listener::Shared | Listener::Unknown) => {
                    Ok(format!("{port} is its own"))
                }
            };
            let hint = format!(
                "stop it, or change `port` in {}",
                config.place_of(&["service", name.as_str(), "port"])
            );
            probes.push(DoctorProbe::of(format!("{name}.port"), verdict, hint));
        }
        probes.extend(socket(exam, state, families, name));
        let writers = instance
            .filter(|it| !it.external && it.former_name.is_none())
            .and_then(|it| families.get(&it.id))
            .map_or(&[][..], |it| &it.members);
        if let Ok(log) = exam.workspace.store.log(name)
            && !writers.is_empty()
            && (!log.path().exists() || log.written_by(writers).is_deleted())
        {
            let detail = "its log was deleted or moved, and it goes on writing to that file";
            let hint = format!(
                "run `{}`; ticks keep a log within `log_max` by themselves",
                config.restart_command(name)
            );
            probes.push(DoctorProbe::fail(format!("{name}.log"), detail, hint));
        }
        let previous = state
            .deployment(config.service_of(name))
            .filter(|it| it.former_name.is_none())
            .and_then(|it| it.kept.previous());
        if let Some((release, update)) =
            previous.zip(service.update.as_ref()).filter(|_| config.with_siblings(name).first() == Some(name))
        {
            let hint = "`update rollback` refuses it without --force; the next update replaces it";
            let verdict = intact(config, name, update, release.id);
            probes.push(DoctorProbe::of(format!("{name}.previous_release"), verdict, hint));
        }
        let awaited = instance.is_some_and(|instance| {
            instance.ready.is_none() && state.clock.at < instance.started + service.startup_grace
        });
        if let Some(check) = HeartbeatFile::service(config, name)
            .ok()
            .filter(|_| leader.is_some() && !awaited)
            .map(|target| target.check())
        {
            let verdict = if check.ok { Ok(check.detail) } else { Err(check.detail) };
            probes.push(DoctorProbe::of(
                format!("{name}.heartbeat"),
                verdict,
                format!("check that {name} writes {}", check.file),
            ));
        }
    }
    probes
}
