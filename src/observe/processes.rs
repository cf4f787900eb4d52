//! The families that the state knows of or that wear a mark, and the ports that they should hold.

use std::collections::BTreeMap;
use std::io;

use anyhow::{Context, Result};

use crate::config::Config;
use crate::model::copy::Instance;
use crate::model::mark::{Mark, Purpose};
use crate::model::observation::{Family, Listener};
use crate::model::process::{Exit, Pid, ProcessId};
use crate::model::process_tree::MainEnd;
use crate::model::program_pattern::ProgramPattern;
use crate::model::size::Size;
use crate::model::socket::{Obstacle, SocketAddress};
use crate::model::state::State;
use crate::model::time::{Moment, Span};
use crate::model::volatile::VolatileState;
use crate::os::table::{Known, Search, Table};
use crate::os::unit::oom;
use crate::os::{clock, mark, memory, port, table};

/// PIDs are given out in turn, and in so short a time none comes round again.
const PID_IS_FRESH_FOR: Span = Span::secs(10);

/// What each family's `spare` is. It goes by the mark's owner, so it holds also for what an earlier instance has left.
pub fn spare_patterns<'a>(config: &'a Config, state: &'a State) -> impl Fn(Mark) -> &'a [ProgramPattern] {
    let mut patterns = BTreeMap::new();
    for (name, record) in &state.copies {
        for instance in record.instances() {
            let own = config.services.get(name).map_or(&instance.spare[..], |service| &service.spare);
            patterns.extend((!own.is_empty()).then(|| (instance.id.owner(), own)));
        }
    }
    let sparing = config.services.iter().filter(|(_, service)| !service.spare.is_empty());
    patterns.extend(sparing.map(|(name, service)| (config.owner(Purpose::Service(name)), &*service.spare)));
    move |mark| patterns.get(&mark.owner()).copied().unwrap_or_default()
}

pub fn families(config: &Config, state: &State, volatile: &VolatileState) -> Result<BTreeMap<Mark, Family>> {
    let known_of = |instance: &Instance| {
        let seen = main_last_seen(instance, volatile).max(instance.started + PID_IS_FRESH_FOR);
        let session_seen_ago = (!mark::is_lasting() && !instance.external).then(|| state.clock.at - seen);
        (instance.id, Known { leader: instance.leader, session_seen_ago, ..Known::default() })
    };
    let mut known = BTreeMap::new();
    for record in state.copies.values() {
        known.extend(record.instances().map(known_of));
        for stopping in &record.stopping {
            let known = known.entry(stopping.instance.id).or_default();
            (known.members, known.search) = (&stopping.progress.members, Search::Thorough);
        }
    }
    let table = Table::read().context("cannot read the process table")?;
    let mut families = table.families_sparing(&known, spare_patterns(config, state));
    // A job's command may be tickwarden itself. It is no member, so that it never signals itself, and it has not ended.
    let own = table::own_pid();
    for instance in state.copies.values().flat_map(|it| it.serving()) {
        if let Some(leader) = instance.leader.filter(|&it| it.pid == own && table::is_alive(it)) {
            families.entry(instance.id).or_default().leader = Some(leader);
        }
    }
    // A main process that is not in the listing is dead only if the system says so when asked.
    for (&id, Known { leader, .. }) in &known {
        let unlisted = leader.filter(|it| it.boot == clock::boot() && !table.lists(it.pid));
        if let Some(leader) = unlisted.filter(|&it| table::find(it.pid).is_err() || table::is_alive(it)) {
            let family = families.entry(id).or_default();
            family.leader = Some(leader);
            family.hidden = true;
            family.members.push(leader);
        }
    }
    Ok(families)
}

fn main_last_seen(instance: &Instance, volatile: &VolatileState) -> Moment {
    volatile.instances.get(&instance.id).and_then(|it| it.main_seen).unwrap_or(instance.started)
}

/// Where the main process of a `forking` service has handed over, makes its successor the family's leader.
pub fn find_successors(
    config: &Config,
    state: &State,
    volatile: &VolatileState,
    exit_record: impl Fn(Mark) -> Option<Exit>,
    families: &mut BTreeMap<Mark, Family>,
) {
    let forking = config.services.iter().filter(|(_, service)| service.forking);
    let instances =
        forking.filter_map(|(name, _)| state.copies.get(name)).flat_map(|record| record.serving());
    for instance in instances.filter(|it| !it.external && it.leader.is_some()) {
        let Some(family) = families.get(&instance.id).filter(|family| family.leader.is_none()) else {
            continue;
        };
        let exit = exit_record(instance.id).filter(|exit| !instance.handed_over && *exit != Exit::Unknown);
        if exit.as_ref().is_some_and(|exit| !exit.is_success()) {
            continue;
        }

        let wanted = port::Wanted::from_iter(instance.port.map(|port| (port, vec![instance.id])));
        let end = MainEnd {
            was_success: exit.is_some(),
            last_seen_ago: state.clock.at - main_last_seen(instance, volatile),
            port_is_held: !port::listeners(&wanted, families).is_empty(),
        };
        let successor = table::tree::read(&family.members).successor(&end);
        if let Some(family) = families.get_mut(&instance.id) {
            family.leader = successor;
        }
    }
}

pub fn ports(config: &Config, state: &State, families: &BTreeMap<Mark, Family>) -> BTreeMap<u16, Listener> {
    let mut wanted = port::Wanted::new();
    // One that is being stopped can have the same port on record as the one that serves.
    let records = || state.copies.values();
    let stopping = records().flat_map(|it| &it.stopping).map(|it| &it.instance);
    for instance in records().flat_map(|it| it.serving()).chain(stopping) {
        if let Some(port) = instance.port {
            wanted.entry(port).or_default().push(instance.id);
        }
    }
    for (name, service) in &config.services {
        let updating = || config.deployment_in(state, name)?.attempt.as_ref();
        let probed = service
            .update
            .as_ref()
            .filter(|_| service.listen.is_none())
            .and_then(|_| updating())
            .and_then(|_| service.health.as_ref()?.local_port());
        // After a loss of the state, only its port tells which slot a running copy is of.
        let unrecorded = service.update.as_ref().filter(|_| state.instance(name).is_none()).and_then(|_| {
            families.range(config.owner(Purpose::Service(name)).marks()).next().map(|(&id, _)| id)
        });
        for port in service.ports().into_iter().chain(probed) {
            wanted.entry(port).or_default().extend(unrecorded);
        }
    }
    // After an edit from `listen` to `port`, the shared socket is still there for a while.
    for instance in state.instances().filter(|it| it.sockets.is_some()) {
        if let Some(expected) = instance.public_port().and_then(|port| wanted.get_mut(&port)) {
            expected.push(instance.id);
        }
    }
    port::listeners(&wanted, families)
}

/// Names who is in the way of a shared socket, or what else its `error` means.
pub fn obstacle(
    state: &State,
    families: &BTreeMap<Mark, Family>,
    address: &SocketAddress,
    error: &io::Error,
) -> Obstacle {
    let advice = match (error.kind(), address.port()) {
        (io::ErrorKind::AddrInUse, Some(port)) => {
            let own = state.instances().filter(|it| it.public_port() == Some(port)).map(|it| it.id).collect();
            return Obstacle::Taken(
                port::listeners(&[(port, own)].into(), families).remove(&port).unwrap_or(Listener::Unknown),
            );
        }
        (io::ErrorKind::PermissionDenied, Some(..1024)) => {
            "; for so low a port, run tickwarden as root and set `user`"
        }
        (io::ErrorKind::AddrNotAvailable, _) => "; this machine does not have that address",
        _ => "",
    };
    Obstacle::Other(format!("cannot listen on {address}: {error}{advice}"))
}

/// For each instance that has outlived any, the kills for lack of memory in its unit.
pub fn oom_kills(state: &State, families: &BTreeMap<Mark, Family>) -> BTreeMap<Mark, u64> {
    let of_instance = |instance: &Instance| {
        let family = families.get(&instance.id)?;
        Some((instance.id, oom::outlived(instance.id, family.leader?, &family.members)?))
    };
    let instances = state.copies.values().flat_map(|record| record.serving());
    if oom::has_happened() { instances.filter_map(of_instance).collect() } else { BTreeMap::new() }
}

/// The family of this process. It is never listed as a member, so its mark or its parent has to tell.
pub fn calling_family(config: &Config, state: &State, families: &BTreeMap<Mark, Family>) -> Option<Mark> {
    let own = table::one(table::own_pid())?;
    let has_parent = |family: &Family| family.members.iter().any(|member| member.pid == own.parent);
    // A person's shell in a spared tmux wears the mark too.
    let worn = own.mark.filter(|&mark| spare_patterns(config, state)(mark).is_empty());
    families.iter().find(|(_, family)| has_parent(family)).map(|(&id, _)| id).or(worn)
}

pub fn program_pid(family: &Family) -> Option<Pid> {
    let main = family.leader?;
    Some(if family.members.len() < 2 {
        main.pid
    } else {
        table::tree::read(&family.members).program_pid(main)
    })
}

/// How much of one core each family uses just now, from two readings a moment apart.
pub fn cpu_percentages(families: &[(&Mark, &Family)]) -> BTreeMap<Mark, u64> {
    const WINDOW: Span = Span::millis(200);
    let read = || {
        let of = |family: &Family| {
            let members = family.members.iter().filter_map(|&id| table::one(id.pid).filter(|it| it.id == id));
            members.map(|it| it.cpu.as_millis()).sum::<u64>()
        };
        Vec::from_iter(families.iter().map(|(_, family)| of(family)))
    };
    let (before, began) = (read(), clock::uptime());
    // What has hardly used the CPU in its whole life is not using it now.
    if before.iter().any(|&millis| millis > 10) {
        clock::sleep(WINDOW);
    }
    let (after, window) = (read(), (clock::uptime() - began).max(WINDOW));
    let used = before.iter().zip(after).map(|(&before, after)| after.saturating_sub(before));
    families.iter().zip(used).map(|((id, _), millis)| (**id, millis * 100 / window.as_millis())).collect()
}

/// With shared pages counted once. A lone process shares nothing within its family.
/// `None` if tickwarden is too short of descriptors or memory to measure it.
pub fn family_memory(family: &Family) -> Option<Size> {
    if family.members.len() < 2 {
        return Some(family.resident);
    }
    let share = |member: &ProcessId| {
        let whole = || Some(table::find(member.pid).ok()?.map(|it| it.resident).unwrap_or_default());
        memory::proportional(member.pid).or_else(|| crate::os::shortage::present().is_none().then(whole)?)
    };
    family.members.iter().map(share).sum()
}
