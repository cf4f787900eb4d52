//! Stops that systemd asks for: of one unit, or of all services at a shutdown.
//!
//! They write no state, and work without the lock, since a shutdown waits for nobody.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::config::Config;
use crate::config::context::stop_command_for;
use crate::engine::session::Session;
use crate::model::copy::{CopyState, Instance};
use crate::model::mark::{Fingerprint, Mark};
use crate::model::name::Name;
use crate::model::process::ProcessId;
use crate::model::state::State;
use crate::model::stop::{StopCommand, StopPhase, StopRule};
use crate::model::time::Span;
use crate::model::timer::{Level, Scheduler, Timer};
use crate::os::clock::{self, Deadline};
use crate::os::parallel;
use crate::os::table::{self, Table};
use crate::os::unit::stop::Stop;
use crate::os::unit::{self, Manager, hook};
use crate::store::Store;
use crate::store::lock::Patience;
use crate::workspace::Locator;

const PATIENCE: Span = Span::secs(10);
/// Ubuntu gives all of a user's services only 5 seconds.
const LOCK_PATIENCE: Span = Span::secs(1);

/// What is known of a project. The config only refines a stop, which must work without it.
struct Project {
    store: Store,
    state: Option<State>,
    config: Option<Config>,
}

impl Project {
    fn open(config: PathBuf, state_dir: &Path) -> Project {
        let store = Store::at(state_dir);
        let state = store.readable_state();
        // The config may have moved since the unit was made.
        let config = Some(state.as_ref().map_or(config, |state| state.config.clone()));
        let workspace = Locator { config, state_dir: Some(state_dir.to_owned()) }.open();
        Project { store, state, config: workspace.ok().map(|it| it.config) }
    }

    /// Each instance that tickwarden may signal, with its service's name.
    fn stops(&self) -> impl Iterator<Item = (&Name, Stop)> {
        self.state.iter().flat_map(|state| &state.copies).flat_map(move |(name, record)| {
            let own = record.instances().filter(|instance| !instance.external);
            own.map(move |instance| (name, self.stop_of(name, record, instance)))
        })
    }

    /// A service that has just left the config goes first, since it may have depended on any other.
    fn stopped_before(&self, service: &Name) -> BTreeSet<&Name> {
        let Some(config) = self.config.as_ref().filter(|it| it.services.contains_key(service)) else {
            return BTreeSet::new();
        };
        let on_record = self.state.iter().flat_map(|state| state.copies.keys());
        let removed = on_record.filter(|name| !config.services.contains_key(*name));
        removed.chain(config.stopped_before(service)).collect()
    }

    /// Half a migration is worse than a late shutdown. It has its own time limit.
    fn await_migrations(&self) {
        let Some(state) = &self.state else { return };
        for job in state.attempts().filter(|it| it.is_migrating()).filter_map(|it| it.phase.job()) {
            hook::ask_for_time(job.timeout);
            let is_running =
                || Table::read().is_ok_and(|it| it.families(&Default::default()).contains_key(&job.id));
            Deadline::after(job.timeout)
                .poll(|| (self.store.job_result(job.id).is_some() || !is_running()).then_some(()));
        }
    }

    fn stop_of(&self, name: &Name, record: &CopyState, instance: &Instance) -> Stop {
        let context = self.config.as_ref().and_then(|config| config.context(self.state.as_ref(), name));
        let under_way = record.stopping.iter().filter(|it| it.instance.id == instance.id);
        let program = || {
            let main = instance.leader?;
            let members = Vec::from_iter(Table::read().ok()?.descendants(&[main]).iter().map(|it| it.id));
            Some(table::tree::read(&members).program_pid(main))
        };
        Stop {
            instance: instance.id,
            main: instance.leader,
            rule: context.map_or(instance.stop, |it| it.stop_rule_for(instance)),
            was_asked: under_way.clone().any(|it| matches!(it.progress.phase, StopPhase::Asked { .. })),
            command: stop_command_for(context, instance)
                .and_then(|it| self.store.stop_command(it, program())),
            spare: context.map_or(instance.spare.clone(), |it| it.service.spare.to_vec()),
            signalled: under_way.flat_map(|it| it.progress.signalled.clone()).collect(),
            exit_file: self.store.result_file(instance.id),
        }
    }
}

/// `rule` is the one from the instance's start.
pub fn stop_unit(config: PathBuf, state_dir: &Path, instance: Mark, main: Option<ProcessId>, rule: StopRule) {
    let project = Project::open(config, state_dir);
    let on_record = project.stops().map(|(_, stop)| stop).find(|stop| stop.instance == instance);
    let exit_file = project.store.result_file(instance);
    let command = project.store.stop_command(StopCommand::AsAtStart(instance), main.map(|it| it.pid));
    let (signalled, was_asked, spare) = Default::default();
    let stop =
        on_record.unwrap_or(Stop { instance, main, rule, signalled, was_asked, command, spare, exit_file });
    hook::ask_for_time(stop.longest());
    Stop { main, ..stop }.run();
}

/// One instance's part in a shutdown.
struct Turn<'a> {
    service: &'a Name,
    stop: Stop,
    waits_for: BTreeSet<&'a Name>,
    done: OnceLock<()>,
}

/// Stops nothing unless the manager is shutting down, so that `systemctl restart` on the unit harms no service.
pub fn stop_all(config: PathBuf, state_dir: &Path, level: Level) {
    hook::ask_for_time(PATIENCE);
    // The manager is at its busiest then, and one lost answer must not cost the order.
    let patience = Deadline::after(Span::secs(3));
    if patience.poll(|| Manager::new(level, Deadline::after(PATIENCE)).is_shutting_down().ok()) != Some(true)
    {
        let _ = std::fs::write(unit::stop_note(level, state_dir), "");
        return;
    }
    take_over(&Store::at(state_dir));
    let project = Project::open(config, state_dir);
    project.await_migrations();
    let mut turns = Vec::from_iter(project.stops().map(|(service, stop)| Turn {
        service,
        stop,
        waits_for: project.stopped_before(service),
        done: OnceLock::new(),
    }));
    // Each then waits only for some that come before it, however few threads there are.
    turns.sort_by_key(|turn| turn.waits_for.len());
    parallel::map(&turns, |turn| {
        for other in turns.iter().filter(|other| turn.waits_for.contains(other.service)) {
            other.done.wait();
        }
        hook::ask_for_time(turn.stop.longest());
        turn.stop.run();
        turn.done.set(())
    });
}

/// Ends the work of ticks, wake-ups and commands, which would signal a second time and start what has been stopped.
fn take_over(store: &Store) {
    store.save_shutdown_began(Some(clock::uptime()));
    // Whoever has the lock may be in the middle of a round, and saves whom it has signalled before it lets go.
    hook::ask_for_time(PATIENCE);
    let _ = store.lock("shutdown", PATIENCE, &Patience::Until(Deadline::after(LOCK_PATIENCE)));
}

/// For the services that run already. A start sees to it as well.
pub(super) fn prepare(config: &Config, timer: &Timer) {
    if timer.scheduler == Scheduler::Systemd {
        let manager = Manager::new(timer.level, Deadline::after(PATIENCE));
        // `doctor` tells of a failure.
        let _ =
            unit::prepare_shutdown(&manager, timer, config, || Store::at(&timer.state_dir).readable_state());
    }
}

impl Session<'_> {
    /// A user's manager can end without the machine. The first command that is started after that resumes the work.
    pub(super) fn is_overtaken_by_shutdown(&self) -> bool {
        let store = &self.workspace.store;
        let Some(began) = store.shutdown_began().filter(|_| self.acts()) else { return false };
        let (now, own) = (clock::uptime(), table::one(table::own_pid()));
        let is_older = own.is_some_and(|own| (now - own.age..=now).contains(&began));
        let manager = store.timer().map(|timer| Manager::new(timer.level, Deadline::after(PATIENCE)));
        let is_overtaken = is_older || manager.is_some_and(|it| it.is_shutting_down() == Ok(true));
        if !is_overtaken {
            store.save_shutdown_began(None);
        }
        is_overtaken
    }

    /// Once for each boot and binary, and again if somebody has stopped the unit. So a quiet tick does not talk to systemd.
    pub(super) fn prepare_shutdown(&mut self) {
        let Some(timer) = self.workspace.store.timer() else { return };
        let prepared = Some(Fingerprint::of([format!("{:?} {timer:?}", clock::boot())]));
        let is_new = std::mem::replace(&mut self.volatile.shutdown_prepared, prepared) != prepared;
        if is_new || unit::stop_note(timer.level, &timer.state_dir).exists() {
            prepare(&self.workspace.config, &timer);
        }
    }
}
