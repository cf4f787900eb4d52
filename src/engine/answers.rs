//! Answers the planner's questions: what is too slow or too costly to look at in every round.
//!
//! All questions of a round are worked on side by side, so a round takes as long as its slowest answer.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::config::Config;
use crate::engine::session::Session;
use crate::files::Secrets;
use crate::foreign;
use crate::model::check::{CheckItems, Reading};
use crate::model::mark::Mark;
use crate::model::memory::Sample;
use crate::model::name::Name;
use crate::model::observation::{
    Answers, ExternalProcess, Family, Observations, Probed, Question, SlotsContent,
};
use crate::model::release::SlotId;
use crate::model::size::Size;
use crate::model::socket::{Obstacle, SocketAddress};
use crate::model::state::State;
use crate::model::time::Span;
use crate::model::update::{ErrorCount, LogPoint};
use crate::observe::check::CheckRunner;
use crate::observe::processes::{self, family_memory};
use crate::observe::{checkout, external, probe};
use crate::os::clock::Deadline;
use crate::os::table::Table;
use crate::os::{host, memory, parallel, spawn, table};
use crate::report::heartbeat::HeartbeatFile;
use crate::store::{Store, shared, slots};

const CHECKOUT_TIMEOUT: Span = Span::secs(5);

impl Session<'_> {
    pub fn answer(&self, questions: &[Question], seen: &mut Observations) {
        // All series are in one file, which is read once.
        let wanted =
            questions.iter().filter_map(|it| if let Question::Series(id) = it { Some(*id) } else { None });
        let wanted: BTreeSet<_> = wanted.collect();
        let round = Inquiry {
            config: &self.workspace.config,
            store: &self.workspace.store,
            state: &self.state,
            families: &seen.families,
            series: if wanted.is_empty() { BTreeMap::new() } else { self.workspace.store.series(&wanted) },
            limit: self.deadline.left(),
            answers: Mutex::new(&mut seen.answers),
        };
        parallel::map(questions, |question| round.answer(question.clone()));
    }
}

/// What the threads that answer one round's questions share.
struct Inquiry<'a> {
    config: &'a Config,
    store: &'a Store,
    state: &'a State,
    families: &'a BTreeMap<Mark, Family>,
    series: BTreeMap<Mark, Vec<Sample>>,
    limit: Span,
    answers: Mutex<&'a mut Answers>,
}

impl<'a> Inquiry<'a> {
    /// Take it only once the answer is known, or the other threads wait for the work.
    fn answers(&self) -> MutexGuard<'_, &'a mut Answers> {
        self.answers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn answer(&self, question: Question) {
        match question {
            Question::Guard(name) => {
                let probed = self.ask_guard(&name).unwrap_or(Probed::Passed);
                self.answers().busy.insert(name.clone(), probed != Probed::Passed);
                if let Probed::Broken(cause) = probed {
                    self.answers().broken_guards.insert(name, format!("it {cause}"));
                }
            }
            Question::Startable(name, command) => {
                let program = spawn::program_under(&command, &host::search_path());
                let verdict = program.map(drop).map_err(|cause| self.config.redactor().clean(&cause));
                self.answers().current_look.startable.insert((name, *command), verdict);
            }
            Question::ExternalProcess(name) => {
                let found = self
                    .external_process(&name)
                    .unwrap_or(ExternalProcess { process: Ok(None), claim: None });
                self.answers().current_look.external_processes.insert(name, found);
            }
            Question::ExternalHealth(name) => {
                let probed = self.probe_external(&name);
                self.answers().external_health.insert(name, probed);
            }
            Question::Check(name) => {
                let reading = Reading { taken: self.state.clock.at, items: self.run_check(&name) };
                self.answers().checks.insert(name, reading);
            }
            Question::Checkout(name) => {
                let commit = checkout::clean_head(self.config, &name, self.limit.min(CHECKOUT_TIMEOUT));
                let commit = commit.map_err(|cause| self.config.redactor().clean(&cause));
                self.answers().current_look.checkouts.insert(name, commit);
            }
            Question::LargestBeside(id) => {
                let largest = self.largest_beside(id);
                self.answers().largest_beside.insert(id, largest);
            }
            Question::Series(id) => {
                let samples = self.series.get(&id).cloned().unwrap_or_default();
                self.answers().series.insert(id, samples);
            }
            Question::FreeSpace(path) => {
                let free = host::free_space(&path).unwrap_or_default();
                self.answers().free_space.insert(path, free);
            }
            Question::Exists(path) => {
                let exists = foreign::access(&path, |it| it.symlink_metadata()).is_ok();
                self.answers().exists.insert(path, exists);
            }
            Question::HasFiles(path) => {
                let has_files =
                    walkdir::WalkDir::new(&path).into_iter().flatten().any(|it| !it.file_type().is_dir());
                self.answers().has_files.insert(path, has_files);
            }
            Question::Gone(path) => {
                let is_gone = foreign::is_gone(&path);
                self.answers().gone.insert(path, is_gone);
            }
            Question::DatagramPort(port) => {
                let is_bound = crate::os::port::has_datagram_socket(port);
                self.answers().datagram_ports.insert(port, is_bound);
            }
            Question::Socket(address) => {
                let obstacle = self.obstacle(&address);
                self.answers().current_look.sockets.insert(address, obstacle);
            }
            Question::Unshared(name) => {
                let releases = self.unshared(&name).unwrap_or_default();
                self.answers().current_look.unshared.insert(name, releases);
            }
            Question::Errors(name, from) => {
                let count = self.count_errors(&name, from);
                self.answers().current_look.errors.insert((name, from), count);
            }
            Question::HostMemory => {
                let memory = memory::available(table::own_pid());
                self.answers().host_memory = Some(memory);
            }
            Question::FamilyMemory(id) => {
                let used = self.families.get(&id).and_then(family_memory);
                self.answers().family_memory.insert(id, used);
            }
            Question::ProcessTree(id) => {
                let tree = table::tree::read(self.families.get(&id).map_or(&[], |family| &family.members));
                self.answers().current_look.process_trees.insert(id, tree);
            }
            Question::Releases(name) => {
                let found = self.releases(&name);
                self.answers().releases.insert(name, found);
            }
        }
    }

    fn obstacle(&self, address: &SocketAddress) -> Option<Obstacle> {
        let error = self.store.socket(address).check(self.store, self.state).err()?;
        Some(processes::obstacle(self.state, self.families, address, &error))
    }

    fn ask_guard(&self, name: &Name) -> Option<Probed> {
        let context = self.config.context(Some(self.state), name)?.of(self.state.instance(name)?);
        Some(probe::run(self.config, Some(context), context.service.guard()?, self.limit))
    }

    fn external_process(&self, name: &Name) -> Option<ExternalProcess> {
        let context = self.config.context(Some(self.state), name)?;
        Some(external::find(context, context.service.external.as_ref()?, self.state.copies.get(name)))
    }

    /// `None` if it has neither a probe nor a heartbeat.
    fn probe_external(&self, name: &Name) -> Option<Probed> {
        let context = self.config.context(Some(self.state), name).filter(|it| it.service.is_probed())?;
        let health = context.service.health.as_ref();
        let probed =
            health.map_or(Probed::Passed, |it| probe::run(self.config, Some(context), it, self.limit));
        Some(match HeartbeatFile::service(self.config, name).map(|heartbeat| heartbeat.check()) {
            Ok(beat) if !beat.ok && probed == Probed::Passed => Probed::Failed(beat.detail),
            _ => probed,
        })
    }

    fn run_check(&self, name: &Name) -> Result<CheckItems, String> {
        let Some(check) = self.config.checks.get(name) else { return Ok(CheckItems::default()) };
        let deadline = Deadline::after(check.timeout.min(self.limit));
        let runner = CheckRunner {
            config: self.config,
            state: self.state,
            families: self.families,
            deadline,
            job: None,
        };
        runner.run(check).map_err(|cause| {
            match check.can_be_slow() && self.limit < check.timeout && deadline.left().is_zero() {
                true => format!(
                    "{cause}, which is all that `tick_timeout` leaves this command; ticks give it {}",
                    check.timeout
                ),
                false => cause,
            }
        })
    }

    fn largest_beside(&self, id: Mark) -> Option<Size> {
        let own = self.families.get(&id).map_or(&[][..], |family| &family.members);
        let table = Table::read().ok()?;
        let others = table.others().filter(|process| !own.contains(&process.id));
        let mut largest = others.map(|process| process.resident).max().unwrap_or_default();
        for (_, family) in self.families.iter().filter(|(other, _)| **other != id) {
            largest = largest.max(family_memory(family)?);
        }
        Some(largest)
    }

    fn count_errors(&self, name: &Name, from: LogPoint) -> Result<ErrorCount, String> {
        let pattern =
            self.config.update_of(name).and_then(|it| it.error_pattern.as_ref()).ok_or("it is not set")?;
        let family = self.state.instance(name).and_then(|it| self.families.get(&it.id));
        let log = self.store.log(name).and_then(|log| log.check_readable().map(|()| log));
        let log = log.map_err(|error| format!("its log cannot be read: {error}"))?;
        let count = log.written_by(family.map_or(&[], |it| &it.members)).count_errors(
            pattern,
            from,
            self.state.clock.stamp(),
        );
        Ok(ErrorCount { sample: count.sample.map(|line| self.config.redactor().line(&line, 200)), ..count })
    }

    fn unshared(&self, name: &Name) -> Option<BTreeSet<SlotId>> {
        let update = self.config.update_of(name)?;
        let slots = update.slots_dir(self.config, name);
        // Data that cannot be looked at may be there.
        if foreign::check(&slots).is_err() {
            return Some(BTreeSet::from([self.state.deployment(name)?.active.as_ref()?.id.folder()]));
        }
        Some(shared::unlinked(&slots, &update.shared_paths()))
    }

    fn releases(&self, name: &Name) -> Result<SlotsContent, String> {
        match self.config.update_of(name).map(|update| update.slots_dir(self.config, name)) {
            Some(slots) => slots::find(&slots, &self.config.places),
            None => Ok(SlotsContent::default()),
        }
    }
}
