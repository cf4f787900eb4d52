//! The families that the state knows of or that wear a mark, and the ports that they should hold.

use std::collections::BTreeMap;

use anyhow::{Context, Result};

use crate::config::Config;
use crate::model::mark::Mark;
use crate::model::observation::{Family, Listener};
use crate::model::size::Size;
use crate::model::state::State;
use crate::os::table::{Known, Table};
use crate::os::{memory, port};

pub fn families(state: &State) -> Result<BTreeMap<Mark, Family>> {
    let mut known = BTreeMap::new();
    for record in state.services.values() {
        known.extend(
            record.instances().map(|instance| (instance.id, Known { leader: instance.leader, members: &[] })),
        );
        for stopping in &record.stopping {
            known.entry(stopping.instance.id).or_default().members = &stopping.members;
        }
    }
    Ok(Table::read().context("cannot read the process table")?.families(&known))
}

pub fn ports(config: &Config, state: &State, families: &BTreeMap<Mark, Family>) -> BTreeMap<u16, Listener> {
    let mut wanted = port::Wanted::new();
    for (name, service) in &config.services {
        let updating = || state.updates(name)?.attempt.as_ref();
        let probed = service
            .update
            .as_ref()
            .and_then(|_| updating())
            .and_then(|_| service.health.as_ref()?.local_port());
        wanted.extend(service.ports().into_iter().chain(probed).map(|port| (port, None)));
    }
    for instance in state.services.values().flat_map(|record| record.instances()) {
        wanted.extend(instance.port.map(|port| (port, Some(instance.id))));
    }
    port::listeners(&wanted, families)
}

/// With shared pages counted once. A lone process shares nothing within its family.
pub fn family_memory(family: &Family) -> Size {
    let shares =
        || family.members.iter().map(|member| memory::proportional(member.pid)).sum::<Option<Size>>();
    (family.members.len() > 1).then(shares).flatten().unwrap_or(family.resident)
}
