//! Gathers the observations that the planner needs.
//!
//! A round is planned on one such look, so all its decisions rest on the same facts.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use crate::config::context::ServiceContext;
use crate::config::service::{Policy, Service};
use crate::engine::session::Session;
use crate::foreign;
use crate::model::copy::Instance;
use crate::model::entry::Origin;
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::{Family, Listener, Observations, Probed};
use crate::model::process::Exit;
use crate::model::socket::{Accepted, AcceptsOn, Holding, Separation, SocketAddress, Sockets};
use crate::model::time::{Moment, Span};
use crate::model::timer::Scheduler;
use crate::observe::{accepting, heartbeat, probe, processes};
use crate::os::clock::Deadline;
use crate::os::socket::Sharing;
use crate::os::unit::{self, end};
use crate::os::{parallel, port, table, tmux};
use crate::plan::Scope;
use crate::store::slots;
use crate::workspace::Workspace;

/// How long an exit recorder or systemd gets to write its record, once the service is seen to be dead.
const RECORDER_TIMEOUT: Span = Span::millis(500);
/// When many have died together, their records take longer in all.
const ALL_RECORDERS_TIMEOUT: Span = Span::secs(3);
/// A command that has run for longer than this was more than a request to tmux.
const LONGEST_HANDOVER: Span = Span::secs(15);

/// Which health probes run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Probing {
    All,
    /// For a command that looks many times a second, and must not count failures at that rate.
    Paced,
    /// For a wake-up: only those whose answer something is waiting for.
    Awaited,
    None,
}

#[derive(Default)]
pub struct ProbeResults {
    probes: BTreeMap<Mark, Probed>,
    accepted: BTreeMap<Mark, Accepted>,
}

impl ProbeResults {
    pub fn add_to(self, seen: Observations) -> Observations {
        Observations { probes: self.probes, accepted: self.accepted, ..seen }
    }
}

impl<'a> Session<'a> {
    /// Everything that is quick to see: processes, ports, result files and heartbeats.
    pub fn look(&self) -> Result<Observations> {
        let Workspace { config, store, .. } = self.workspace;
        // Processes first: a recorder or runner that is seen to be gone has written all that it will.
        let mut families = processes::families(config, &self.state, &self.volatile)?;
        let jobs = || self.volatile.jobs_with(&self.state);
        for job in jobs().filter(|job| !self.acts() && job.started >= self.opened) {
            families.insert(job.id, crate::engine::reconcile::imagined_job());
        }
        let mut seen = Observations {
            ports: processes::ports(config, &self.state, &families),
            oom_kills: processes::oom_kills(&self.state, &families),
            zone: config
                .services
                .values()
                .any(|it| !it.times().is_empty())
                .then(|| crate::files::zone::of(config)),
            lacks_units: config.services.values().any(Service::needs_unit)
                && store.timer().is_none_or(|timer| timer.scheduler != Scheduler::Systemd),
            ..Observations::default()
        };
        self.look_at_sockets(&mut seen);
        self.look_at_exits(&families, &mut seen);
        let exit = |instance| seen.exits.get(&instance).cloned();
        processes::find_successors(config, &self.state, &self.volatile, exit, &mut families);
        seen.left_to_tmux = self.left_to_tmux(&families, &seen);
        if self.acts() {
            seen.unfinished = store.unfinished();
        }
        seen.results = jobs().filter_map(|job| Some((job.id, store.job_result(job.id)?))).collect();
        for (name, update) in config.deployments().filter_map(|name| Some((name, config.update_of(name)?))) {
            let slots = update.slots_dir(config, name);
            let active = self.state.deployment(name).and_then(|it| Some(it.active.as_ref()?.id.dir(&slots)));
            let is_missing = move || active.is_some_and(|dir| dir.try_exists().is_ok_and(|exists| !exists));
            if let Ok((is_missing, links)) =
                foreign::access(&slots, move |slots| Ok((is_missing(), slots::links(slots))))
            {
                seen.missing_releases.extend(config.members(name).iter().filter(|_| is_missing).cloned());
                seen.links.insert(name.clone(), links);
            }
        }
        for (name, service) in &config.services {
            seen.beats.extend(
                service.heartbeat.iter().map(|file| (name.clone(), heartbeat::of_service(config, file))),
            );
        }
        if self.caller.origin != Origin::Tick {
            seen.caller = processes::calling_family(config, &self.state, &families);
        }
        Ok(Observations { families, ..seen })
    }

    fn look_at_sockets(&self, seen: &mut Observations) {
        let store = &self.workspace.store;
        for record in store.sockets() {
            let has_lost_its_file = record.has_lost_its_file();
            let users = self.state.instances().filter(|it| it.shared_socket() == Some(&record.address));
            // One that has yet to be launched gets a new file.
            let users = users.filter(|it| it.leader.is_some()).map(|it| it.id);
            let separation =
                if record.address.port().is_some() { Separation::EarlierPort } else { Separation::LostFile };
            let separated = users.filter(|id| has_lost_its_file || record.earlier_users.contains(id));
            seen.separated.extend(separated.map(|id| (id, separation)));
            // After one program's shutdown(2), the socket listens for none of the others.
            let is_shut_down = matches!(record.address, SocketAddress::Tcp(it) if port::queues(it).is_some_and(|it| it.is_empty()));
            let is_held = record.is_held() && !has_lost_its_file && !is_shut_down;
            if let Some(listener) =
                record.address.port().and_then(|it| seen.ports.get_mut(&it)).filter(|_| is_held)
            {
                *listener = Listener::Shared;
            }
            seen.sockets.insert(record.address, if is_held { Holding::Held } else { Holding::Lost });
        }
    }

    /// Finds out how the instances have ended whose main process is gone.
    fn look_at_exits(&self, families: &BTreeMap<Mark, Family>, seen: &mut Observations) {
        let (Workspace { config, store, .. }, clock) = (self.workspace, self.state.clock);
        let mut patience = Deadline::after(ALL_RECORDERS_TIMEOUT);
        let instances =
            self.state.copies.iter().flat_map(|(name, it)| it.serving().map(move |it| (name, it)));
        for (name, instance) in instances {
            let (id, family) = (instance.id, families.get(&instance.id));
            if family.is_some_and(|family| family.leader.is_some()) {
                continue;
            }
            if instance.handed_over {
                // Any other record is that of the process that has forked it.
                let stop = store.exit_record(id).filter(|exit| *exit == Exit::StoppedBySystemd);
                seen.exits.extend(stop.map(|exit| (id, exit)));
                continue;
            }
            let is_of_this_boot =
                instance.leader.map_or(clock.at - instance.started < clock.reading.uptime, |leader| {
                    leader.boot == clock.reading.boot
                });
            let has_recorder =
                || family.and_then(|family| family.helper_process).is_some_and(table::is_alive);
            let is_coming =
                || has_recorder() || (is_of_this_boot && end::awaits_record(&store.result_file(id)));
            let record = patience.min(Deadline::after(RECORDER_TIMEOUT)).poll(|| {
                let is_coming = is_coming();
                Some(store.exit_record(id)).filter(|record| record.is_some() || !is_coming)
            });
            let record = record.unwrap_or_else(|| {
                // Whatever keeps this record from coming would keep the others too, and every later look waiting.
                patience = Deadline::after(Span::ZERO);
                let decides_restart =
                    config.services.get(name).is_some_and(|it| it.task || it.restart == Policy::OnFailure);
                let is_only_slow = || {
                    (has_recorder() && family.is_some_and(|family| !family.helper_is_frozen))
                        || store.timer().is_some_and(|timer| {
                            unit::is_loaded(timer.level, instance.former_name.as_ref().unwrap_or(name), id)
                        })
                };
                if decides_restart && is_only_slow() {
                    seen.awaited_exits.insert(id);
                    return None;
                }
                if self.acts() {
                    let _ = end::record(&store.result_file(id), &Exit::Unknown);
                }
                store.exit_record(id).or(Some(Exit::Unknown))
            });
            seen.exits.extend(record.map(|exit| (id, exit)));
            seen.oom_kills.extend(end::childrens_oom_kills(&store.result_file(id)).map(|count| (id, count)));
            seen.ended_ago.extend(store.exit_record_age(id).map(|age| (id, age)));
        }
    }

    fn left_to_tmux(&self, families: &BTreeMap<Mark, Family>, seen: &Observations) -> BTreeSet<Mark> {
        let (config, state) = (&self.workspace.config, &self.state);
        let has_left_it = |name: &Name, instance: &Instance| {
            let (began, ended) =
                (state.clock.at - instance.started, seen.ended_ago.get(&instance.id).copied());
            seen.exits.get(&instance.id).is_some_and(Exit::is_success)
                && began - ended.unwrap_or_default() <= LONGEST_HANDOVER
                && config
                    .context(Some(state), name)
                    .is_some_and(|it| tmux::is_named_by(&it.of(instance).main()))
                && tmux::has_taken_a_program(families.get(&instance.id), began, ended.unwrap_or_default())
        };
        let instances = state.copies.iter().filter_map(|(name, record)| Some((name, record.instance()?)));
        instances.filter(|(name, it)| has_left_it(name, it)).map(|(_, it)| it.id).collect()
    }

    /// The living instances whose health probe should run now.
    pub fn probes_due(
        &self,
        scope: &Scope,
        probing: Probing,
        seen: &Observations,
        awaited: &BTreeSet<Mark>,
    ) -> Vec<(&'a Name, Instance)> {
        let (config, now) = (&self.workspace.config, self.state.clock.at);
        let mut asked = Vec::new();
        for (name, service) in config.services.iter().filter(|(name, _)| scope.covers(name)) {
            if probing == Probing::None {
                break;
            }
            for instance in self.state.copies.get(name).into_iter().flat_map(|record| record.serving()) {
                if service.health.is_none() && !has_yet_to_accept(service, instance, now) {
                    continue;
                }
                let alive = seen
                    .families
                    .get(&instance.id)
                    .is_some_and(|family| family.leader.is_some() && !family.frozen);
                let in_grace = instance.ready.is_none() && now < instance.started + service.startup_grace;
                let tally = self.volatile.instances.get(&instance.id);
                let pace = match tally.is_some_and(|tally| tally.failures > 0) {
                    true => config.interval.min(Span::secs(1)),
                    false => Span::millis(250),
                };
                let due = probing == Probing::All
                    || in_grace
                    || tally.and_then(|it| it.last_probe).is_none_or(|last| now - last >= pace);
                if alive
                    && due
                    && (probing != Probing::Awaited || awaited.contains(&instance.id))
                    && !seen.newborn.contains(&instance.id)
                {
                    asked.push((name, instance.clone()));
                }
            }
        }

        // If the time runs out, those that went without go first at the next tick.
        asked.sort_by_key(|(_, instance)| {
            self.volatile.instances.get(&instance.id).and_then(|tally| tally.last_probe)
        });
        asked
    }

    /// Runs their probes, all at once.
    pub fn probe(&self, instances: &[(&Name, Instance)]) -> ProbeResults {
        let (Workspace { config, store, .. }, deadline, now) =
            (self.workspace, self.deadline, self.state.clock.at);
        let asked = Vec::from_iter(
            instances
                .iter()
                .filter_map(|(name, it)| Some((config.context(Some(&self.state), name)?.of(it), it))),
        );
        let sharing = |sockets: &Sockets| {
            sockets.shared.as_ref().map_or(Sharing::Alone, |it| store.socket(it).opened_as())
        };
        let ask = |&(context, instance): &(ServiceContext<'_>, &Instance)| {
            let sockets =
                instance.sockets.as_ref().filter(|_| has_yet_to_accept(context.service, instance, now));
            let accepted = sockets.map(|it| accepting::find(it, now - instance.started, sharing(it)));
            // A probe would only wait in the queue.
            let is_served =
                sockets.is_none_or(|it| it.accepts_on.is_some()) || accepted == Some(Accepted::OnOwn);
            let probed = context.service.health.as_deref().filter(|_| is_served).map(|it| {
                match deadline.has_passed() {
                    true => Probed::Starved(probe::OUT_OF_TIME.into()),
                    false => probe::run(config, Some(context), it, deadline.left()),
                }
            });
            (instance.id, probed, accepted)
        };
        let ran_short = |(_, probed, _): &(Mark, Option<Probed>, _)| {
            matches!(probed, Some(Probed::Starved(_))) && !deadline.has_passed()
        };
        let mut results = ProbeResults::default();
        for (id, probed, accepted) in parallel::map_within_means(&asked, ask, ran_short) {
            results.probes.extend(probed.map(|it| (id, it)));
            results.accepted.extend(accepted.map(|it| (id, it)));
        }
        results
    }
}

/// Whether an instance may still turn out to accept on its own socket.
fn has_yet_to_accept(service: &Service, instance: &Instance, now: Moment) -> bool {
    instance.sockets.as_ref().is_some_and(|it| match it.accepts_on {
        None => true,
        Some(AcceptsOn::SharedOnly) => it.own.is_some() && now < instance.started + service.startup_grace,
        Some(AcceptsOn::Own) => false,
    })
}
