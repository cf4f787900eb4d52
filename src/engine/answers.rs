//! Answers the planner's questions: what is too slow or too costly to look at in every round.

use std::collections::BTreeSet;

use super::heartbeat::Target;
use super::session::Session;
use crate::config::check::Check;
use crate::model::check::Reading;
use crate::model::observation::{Answers, Observations, Question};
use crate::model::time::Span;
use crate::observe::check::Lookout;
use crate::observe::processes::family_memory;
use crate::observe::{checkout, external, probe};
use crate::os::clock::Deadline;
use crate::os::table::Table;
use crate::os::{host, memory, parallel, spawn, table};
use crate::store::slots;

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
                    let setting =
                        config.setting(Some(state), &name).zip(instance).map(|(setting, it)| setting.of(it));
                    let guard = setting.and_then(|setting| setting.service.guard());
                    let busy = guard.is_some_and(|guard| probe::run(config, setting, guard, limit).is_err());
                    Box::new(move |answers| _ = answers.busy.insert(name, busy))
                }
                Question::Startable(name) => {
                    let program = config
                        .setting(Some(state), &name)
                        .map(|it| spawn::program_under(&it.main(), &host::search_path()));
                    let verdict =
                        program.transpose().map(drop).map_err(|cause| config.redactor().clean(&cause));
                    Box::new(move |answers| _ = answers.startable.insert(name, verdict))
                }
                Question::Outsider(name) => {
                    let setting = config.setting(Some(state), &name);
                    let found = setting
                        .and_then(|it| Some(external::find(it, it.service.external.as_ref()?)))
                        .unwrap_or(Ok(None));
                    Box::new(move |answers| _ = answers.fleeting.outsiders.insert(name, found))
                }
                Question::Sound(name) => {
                    let sound = config.setting(Some(state), &name).filter(|it| it.service.is_probed()).map(
                        |setting| {
                            let answers = setting
                                .service
                                .health
                                .iter()
                                .all(|health| probe::run(config, Some(setting), health, limit).is_ok());
                            answers
                                && Target::service(config, &name).iter().all(|heartbeat| heartbeat.check().ok)
                        },
                    );
                    Box::new(move |answers| _ = answers.sound.insert(name, sound))
                }
                Question::Check(name) => {
                    let taken = state.clock.at;
                    let run = |check: &Check| {
                        Lookout {
                            config,
                            state,
                            families,
                            deadline: Deadline::after(check.timeout.min(limit)),
                        }
                        .run(check)
                    };
                    let sightings = config.checks.get(&name).map_or(Ok(Vec::new()), run);
                    Box::new(move |answers| _ = answers.checks.insert(name, Reading { taken, sightings }))
                }
                Question::Checkout(name) => {
                    let commit = checkout::clean_head(config, &name, limit.min(Span::secs(5))).ok().flatten();
                    Box::new(move |answers| _ = answers.fleeting.checkouts.insert(name, commit))
                }
                Question::LargestBeside(id) => {
                    let own = families.get(&id).map_or(&[][..], |family| &family.members);
                    let processes = Table::read().ok().and_then(|it| {
                        it.others().filter(|it| !own.contains(&it.id)).map(|it| it.resident).max()
                    });
                    let others = families
                        .iter()
                        .filter(|(other, _)| **other != id)
                        .map(|(_, family)| family_memory(family));
                    let largest = others.chain(processes).max().unwrap_or_default();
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
                Question::HostMemory => {
                    let memory = memory::available(table::own_pid());
                    Box::new(move |answers| answers.host_memory = Some(memory))
                }
                Question::FamilyMemory(id) => {
                    let used = families.get(&id).map(family_memory);
                    Box::new(move |answers| _ = answers.family_memory.insert(id, used))
                }
                Question::Releases(name) => {
                    let slots = config.setting(None, &name).and_then(|setting| setting.slots_dir());
                    let found = slots.map(|slots| slots::find(&slots)).unwrap_or_default();
                    Box::new(move |answers| _ = answers.releases.insert(name, found))
                }
            }
        });
        answers.into_iter().for_each(|answer| answer(&mut seen.answers));
    }
}
