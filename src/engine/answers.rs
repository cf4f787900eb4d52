//! Answers the planner's questions: what is too slow or too costly to look at in every round.

use std::collections::BTreeSet;

use crate::config::check::Check;
use crate::engine::session::Session;
use crate::model::check::{CheckItems, Reading};
use crate::model::observation::{Answers, ExternalProcess, Observations, Probed, Question};
use crate::model::size::Size;
use crate::model::time::Span;
use crate::observe::check::CheckRunner;
use crate::observe::processes::family_memory;
use crate::observe::{checkout, external, probe};
use crate::os::clock::Deadline;
use crate::os::table::Table;
use crate::os::{host, memory, parallel, spawn, table};
use crate::report::heartbeat::Target;
use crate::store::{shared, slots};

/// One answer, as the change that it makes.
type Answer = Box<dyn FnOnce(&mut Answers) + Send>;

impl Session<'_> {
    /// Asks all of them at once. An answer holds for the rest of the session.
    pub fn answer(&self, questions: &[Question], seen: &mut Observations) {
        let (config, state, limit, families) =
            (&self.workspace.config, &self.state, self.deadline.left(), &seen.families);
        let store = &self.workspace.store;
        // All series are in one file, which is read once.
        let wanted =
            questions.iter().filter_map(|it| if let Question::Series(id) = it { Some(*id) } else { None });
        let wanted: BTreeSet<_> = wanted.collect();
        let series = if wanted.is_empty() { Default::default() } else { store.series(&wanted) };
        let answers = parallel::map(questions, |question| -> Answer {
            match question.clone() {
                Question::Guard(name) => {
                    let instance = state.instance(&name);
                    let context =
                        config.context(Some(state), &name).zip(instance).map(|(context, it)| context.of(it));
                    let guard = context.and_then(|context| context.service.guard());
                    let busy = guard
                        .is_some_and(|guard| probe::run(config, context, guard, limit) != Probed::Passed);
                    Box::new(move |answers| _ = answers.busy.insert(name, busy))
                }
                Question::Startable(name) => {
                    let program = config
                        .context(Some(state), &name)
                        .map(|it| spawn::program_under(&it.main(), &host::search_path()));
                    let verdict =
                        program.transpose().map(drop).map_err(|cause| config.redactor().clean(&cause));
                    Box::new(move |answers| _ = answers.current_look.startable.insert(name, verdict))
                }
                Question::ExternalProcess(name) => {
                    let context = config.context(Some(state), &name);
                    let found = context
                        .and_then(|it| {
                            Some(external::find(it, it.service.external.as_ref()?, state.services.get(&name)))
                        })
                        .unwrap_or(ExternalProcess { process: Ok(None), claim: None });
                    Box::new(move |answers| _ = answers.current_look.external_processes.insert(name, found))
                }
                Question::Sound(name) => {
                    let sound = config.context(Some(state), &name).filter(|it| it.service.is_probed()).map(
                        |context| {
                            let health = context.service.health.as_ref();
                            let probed = health
                                .map_or(Probed::Passed, |it| probe::run(config, Some(context), it, limit));
                            match Target::service(config, &name).map(|heartbeat| heartbeat.check()) {
                                Ok(beat) if !beat.ok && probed == Probed::Passed => {
                                    Probed::Failed(beat.detail)
                                }
                                _ => probed,
                            }
                        },
                    );
                    Box::new(move |answers| _ = answers.sound.insert(name, sound))
                }
                Question::Check(name) => {
                    let taken = state.clock.at;
                    let run = |check: &Check| {
                        CheckRunner {
                            config,
                            state,
                            families,
                            deadline: Deadline::after(check.timeout.min(limit)),
                        }
                        .run(check)
                    };
                    let items = config.checks.get(&name).map_or(Ok(CheckItems::default()), run);
                    Box::new(move |answers| _ = answers.checks.insert(name, Reading { taken, items }))
                }
                Question::Checkout(name) => {
                    let commit = checkout::clean_head(config, &name, limit.min(Span::secs(5))).ok().flatten();
                    Box::new(move |answers| _ = answers.current_look.checkouts.insert(name, commit))
                }
                Question::LargestBeside(id) => {
                    let own = families.get(&id).map_or(&[][..], |family| &family.members);
                    let processes = Table::read().ok().map(|table| {
                        table
                            .others()
                            .filter(|it| !own.contains(&it.id))
                            .map(|it| it.resident)
                            .max()
                            .unwrap_or_default()
                    });
                    let others =
                        families.iter().filter(|(other, _)| **other != id).map(|(_, it)| family_memory(it));
                    let largest =
                        others.chain([processes]).try_fold(Size(0), |most, size| Some(most.max(size?)));
                    Box::new(move |answers| _ = answers.largest_beside.insert(id, largest))
                }
                Question::Series(id) => {
                    let samples = series.get(&id).cloned().unwrap_or_default();
                    Box::new(move |answers| _ = answers.series.insert(id, samples))
                }
                Question::FreeSpace(path) => {
                    let free = host::free_space(&path).unwrap_or_default();
                    Box::new(move |answers| _ = answers.free_space.insert(path, free))
                }
                Question::Exists(path) => {
                    let exists = path.symlink_metadata().is_ok();
                    Box::new(move |answers| _ = answers.exists.insert(path, exists))
                }
                Question::Unshared(name) => {
                    let update = config.services.get(&name).and_then(|service| service.update.as_ref());
                    let found =
                        update.map(|it| shared::unlinked(&it.slots_dir(config, &name), &it.shared_paths()));
                    Box::new(move |answers| {
                        _ = answers.current_look.unshared.insert(name, found.unwrap_or_default())
                    })
                }
                Question::HostMemory => {
                    let memory = memory::available(table::own_pid());
                    Box::new(move |answers| answers.host_memory = Some(memory))
                }
                Question::FamilyMemory(id) => {
                    let used = families.get(&id).and_then(family_memory);
                    Box::new(move |answers| _ = answers.family_memory.insert(id, used))
                }
                Question::Releases(name) => {
                    let slots = config.context(None, &name).and_then(|context| context.slots_dir());
                    let found =
                        slots.map_or(Ok(Default::default()), |slots| slots::find(&slots, &config.places));
                    Box::new(move |answers| _ = answers.releases.insert(name, found))
                }
            }
        });
        answers.into_iter().for_each(|answer| answer(&mut seen.answers));
    }
}
