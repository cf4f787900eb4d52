//! Starts an instance, with the sockets that it is to have.

use std::collections::BTreeMap;
use std::os::fd::{AsFd, OwnedFd};

use super::socket::{self, NoSocket, SharedSocket, node};
use crate::config::Config;
use crate::files::{Secrets, env_file};
use crate::model::action::{ExitRecord, Launch, Outcome};
use crate::model::command::Invocation;
use crate::model::duty::Duty;
use crate::model::release::Role;
use crate::model::socket::{Exposure, SocketAddress, SocketOrder};
use crate::model::state::State;
use crate::os::launch::{self, LaunchOrder, Launched, Units};
use crate::os::socket::{Access, Sharing};
use crate::os::spawn::{self, OtherProgram};
use crate::os::{host, lookup, signal, tmux};
use crate::store::Store;
use crate::store::logs::Writers;

/// The shared sockets for the launches of one round. Each is fetched once, however many copies start.
pub type SharedSockets<'a> = BTreeMap<&'a SocketAddress, Result<OwnedFd, NoSocket>>;

fn with_access<T>(
    launch: &Launch,
    order: &SocketOrder,
    work: impl FnOnce(Access<'_>) -> Result<T, NoSocket>,
) -> Result<T, NoSocket> {
    let user = launch.invocation.user.as_deref().filter(|_| host::uid() == 0);
    let owner = user.map(lookup::user).transpose().map_err(NoSocket::Refused)?;
    work(Access { mode: order.mode, owner: owner.as_ref() })
}

pub fn open_sockets<'a>(
    store: &Store,
    state: &State,
    launches: impl Iterator<Item = &'a Launch>,
    outcomes: &mut Vec<Outcome>,
) -> SharedSockets<'a> {
    let mut sockets = SharedSockets::new();
    for launch in launches {
        let Some(order) = &launch.sockets else { continue };
        if let Err(warning) = node::write_preload(store, &launch.invocation) {
            outcomes.push(Outcome::Warning { service: launch.service.clone(), warning });
        }
        if order.exposure == Exposure::Private {
            continue;
        }
        sockets.entry(&order.address).or_insert_with(|| {
            if let SocketAddress::Unix(path) = &order.address {
                socket::remove_own_sockets(state, path);
            }
            let opened =
                with_access(launch, order, |it| SharedSocket::at(store, state, &order.address).open(it))?;
            let service = launch.service.clone();
            outcomes
                .extend(opened.warning.map(|warning| Outcome::Warning { service: service.clone(), warning }));
            outcomes.push(Outcome::Duty { subject: service, duty: Duty::Socket, result: opened.held });
            Ok(opened.socket)
        });
    }
    sockets
}

fn open_own_socket(launch: &Launch, order: &SocketOrder) -> Result<(OwnedFd, SocketAddress), NoSocket> {
    let address = order.address.own_for(launch.instance);
    with_access(launch, order, |access| {
        crate::os::socket::open(&address, Sharing::Alone, access)
            .map_err(|error| NoSocket::Refused(format!("cannot listen on {address}: {error}")))
    })
}

/// Sees to the log, and warns if the caller's shell would run another program.
pub fn prepare(config: &Config, store: &Store, launch: &Launch, outcomes: &mut Vec<Outcome>) {
    let Some((name, service)) = config.services.get_key_value(&launch.service) else { return };
    let mut warn = |warning| outcomes.push(Outcome::Warning { service: name.clone(), warning });
    if let Some(OtherProgram { pinned, callers }) = spawn::other_program(&launch.invocation) {
        warn(format!(
            "it runs {}, by the PATH that `install` has pinned, and yours leads to {}; to use that, set PATH in its `env`",
            pinned.display(),
            callers.display()
        ));
    }
    let wanted = service.log_file.as_ref().map(|file| config.resolve(file));
    let directed = store.direct_log(name, wanted.as_deref(), service.log_max);
    if let Ok(Some(copy)) = &directed {
        warn(format!(
            "its `log_file` is cut to `log_max` from now on; what was in it is kept as {}",
            copy.display()
        ));
    }
    if let Ok(log) = store.log(name) {
        let result = directed.and_then(|_| log.check_writable());
        outcomes.push(Outcome::Duty { subject: name.clone(), duty: Duty::LogOutput, result });
    }
}

pub fn start(
    config: &Config,
    store: &Store,
    units: Option<&Units>,
    shared: &SharedSockets<'_>,
    launch: &Launch,
) -> Outcome {
    let Launch { service, instance, invocation, .. } = launch;
    let cap = config.services.get(service).map(|it| it.log_max).unwrap_or_default();
    if let Ok(log) = store.log(service) {
        log.set_aside(cap, if launch.role == Role::Candidate { Writers::Some } else { Writers::None });
    }
    let env_files = env_file::fingerprint(&invocation.env_files);
    let mut order = LaunchOrder {
        instance: *instance,
        invocation: Invocation { log: Some(store.log_file(service)), ..invocation.clone() },
        input: launch.input,
        exit_file: store.result_file(*instance),
        // Only its status tells a command that has left its program to tmux from one that has crashed.
        exit: if tmux::is_named_by(invocation) { ExitRecord::Keep } else { launch.exit },
        state_dir: store.dir().to_owned(),
    };
    // The config has it too, so a full disk is no reason to stay down.
    let _ = launch.stop_command.as_ref().map(|command| store.save_stop_command(*instance, command));
    let mut own_socket = None;
    let mut run = || {
        let Some(sockets) = &launch.sockets else {
            return Ok(launch::start(launch, &order, &[], units));
        };
        let first = shared.get(&sockets.address).filter(|_| sockets.exposure == Exposure::Public);
        let first = first.map(|it| it.as_ref().map_err(NoSocket::clone)).transpose()?;
        let (own, address) = open_own_socket(launch, sockets)?;
        own_socket = Some(address);
        node::add_preload(store, &sockets.address, &mut order.invocation);
        let all = Vec::from_iter(first.into_iter().chain([&own]).map(AsFd::as_fd));
        Ok(launch::start(launch, &order, &all, units))
    };
    let (launched, service, instance) = (run(), service.clone(), *instance);
    let Launched { leader, no_unit, unenforced } = match launched {
        Ok(launched) => launched,
        Err(NoSocket::Refused(cause)) => Launched::failed(cause),
        Err(NoSocket::NotNow(cause)) => {
            return Outcome::Starved { service, instance, reason: launch.reason.clone(), cause };
        }
    };
    match leader.map_err(|cause| config.redactor().clean(&cause)) {
        Err(cause) if crate::model::shortage::is_own_error(&cause) => {
            // It may have got as far as running, and the next try must not make a second copy.
            signal::kill_family(instance);
            Outcome::Starved { service, instance, reason: launch.reason.clone(), cause }
        }
        leader => Outcome::Launched { service, instance, leader, env_files, no_unit, unenforced, own_socket },
    }
}
