//! What happens to a simulated host: faults, commands, edits, and jobs that end late or badly.

use crate::model::command::Output;
use crate::model::component::{Batch, Component, Version};
use crate::model::heal::{FixState, Patch, Progress, Rung};
use crate::model::job::{Fetched, JobAnswer, Unfinished, Work};
use crate::model::mark::Mark;
use crate::model::name::Name;
use crate::model::observation::HostMemory;
use crate::model::process::Exit;
use crate::model::profile::{ProfilePhase, Results};
use crate::model::release::Release;
use crate::model::size::Size;
use crate::model::update::{AttemptKind, Order, RootStep, Staged};
use crate::plan::tests::world::name;
use crate::plan::{ProfileRequest, Request, UpdateRequest};
use super::{Simulation, Verdict};

impl Simulation {
    pub(super) fn strike(&mut self) -> Verdict {
        let service = self.dice.pick(&self.services);
        match self.dice.below(38) {
            0..=4 => self.crash(&service),
            5 => self.toggle(&service, "failing its probe", |it| &mut it.world.sick),
            6 => self.toggle(&service, "ignoring its stop signal", |it| &mut it.world.stubborn),
            7 => self.toggle(&service, "leaking", |it| &mut it.leaking),
            8 if self.dice.one_in(3) => {
                self.toggle(&service, "missing its program", |it| &mut it.world.unstartable);
                self.world.seen.answers.current_look.startable.clear();
            }
            9 if self.dice.one_in(3) => self.reboot(),
            9 if let Some(id) = self.world.state.instance(&service).map(|it| it.id) => {
                *self.world.seen.oom_kills.entry(id).or_default() += 1;
                self.tell(format!("a child of {service} is killed for memory"));
            }
            10 => self.kill_next = true,
            11 => self.edit(&service),
            12 => {
                let keys = self.dice.pick(&[&["a"][..], &[]]);
                self.world.see(keys);
            }
            13 => self.command(Request::Stop, &service)?,
            14..=16 => self.command(Request::Start, &service)?,
            17 => self.command(Request::Restart, &service)?,
            18 => self.command(Request::Pause(None), &service)?,
            19..=21 => self.command(Request::Resume, &service)?,
            22..=24 => self.update(&service, Order::default())?,
            25 => self.update(&service, Order { action: AttemptKind::Rollback, ..Order::default() })?,
            26 => self.ask_of_update(&service, UpdateRequest::Cancel)?,
            27 | 28 if !self.world.config.services[&service].modes.is_empty() => {
                let mode = name(self.dice.pick(&["a", "b"]));
                self.plan_and_act(|planner| drop(planner.request_mode(&mode, &[service])))?;
            }
            29 if self.world.config.services[&service].memory.is_some() => {
                let request =
                    ProfileRequest { mode: None, window: None, retry_chain: Vec::new(), force: false };
                self.plan_and_act(|planner| drop(planner.request_profile(&service, &request)))?;
            }
            30 if self.world.config.services[&service].git.is_some() => {
                self.plan_and_act(|planner| drop(planner.revert_by_hand(&service, "good")))?;
            }
            31 | 32 if self.world.config.services[&service].forking => self.hand_over(&service),
            31 | 32 => self.end_by_itself(&service),
            34 if self.world.config.services[&service].task => self.lose_end(&service),
            34 => self.stop_listening(&service),
            35 | 36 => _ = self.plan_and_act(|planner| planner.announce_change(&service))?,
            37 if self.world.config.services[&service].ports().len() == 2 => {
                self.update(&service, Order { action: AttemptKind::Restart, ..Order::default() })?
            }
            33 if self.dice.one_in(2) => {
                self.world.seen.caller = self.world.state.instance(&service).map(|it| it.id);
                self.command(Request::Stop, &service)?;
                self.world.seen.caller = None;
            }
            33 => {
                self.world.volatile.polls.clear();
                self.tell("the record of the polls is lost");
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn cease_faults(&mut self) -> Verdict {
        self.tell("the faults cease");
        self.world.see(&[]).sick.clear();
        self.leaking.clear();
        self.world.unstartable.clear();
        self.kill_next = false;
        self.is_calm = true;
        self.plan_and_act(|planner| drop(planner.request(Request::Resume, &[]))).map(drop)
    }

    fn toggle(
        &mut self,
        service: &Name,
        what: &str,
        set: fn(&mut Self) -> &mut std::collections::BTreeSet<Name>,
    ) {
        let has_begun = !set(self).remove(service) && set(self).insert(service.clone());
        self.tell(format!("{service} is {}{what}", if has_begun { "" } else { "no longer " }));
    }

    fn lacks_dependency(&self, service: &Name) -> bool {
        let config = &self.world.config;
        let is_missing =
            |other: &Name| config.with_siblings(other).iter().all(|it| self.copies(it).next().is_none());
        config.dependencies(service).iter().any(|other| !config.services[other].task && is_missing(other))
    }

    fn stop_listening(&mut self, service: &Name) {
        let has_listened = |it: &&Instance| {
            self.world.volatile.instances.get(&it.id).is_some_and(|it| it.listening.is_some())
        };
        let Some(id) = self.world.state.instance(service).filter(has_listened).map(|it| it.id) else {
            return;
        };
        let Some(process) = self.processes.get_mut(&id) else { return };
        process.was_unwell = true;
        let process = process.clone();
        self.harm(&process);
        self.not_listening.insert(id);
        self.tell(format!("{service} stops listening"));
    }

    fn hand_over(&mut self, service: &Name) {
        let Some(id) = self.world.state.instance(service).map(|it| it.id) else { return };
        let successor = self.world.new_process();
        if let Some(family) = self.world.seen.families.get_mut(&id).filter(|it| it.leader.is_some()) {
            family.members[0] = successor;
            family.leader = Some(successor);
            self.tell(format!("{service} hands over"));
        }
    }

    /// Every instance exits with 0.
    fn end_by_itself(&mut self, service: &Name) {
        let ids: Vec<_> =
            self.processes.iter().filter(|(_, it)| it.service == *service).map(|(&id, _)| id).collect();
        for id in ids {
            if let Some(process) = self.processes.remove(&id) {
                self.harm(&process);
            }
            self.world.seen.families.remove(&id);
            self.world.seen.exits.insert(id, Exit::Code(0));
            self.done.insert(service.clone());
            self.externals.remove(service);
            self.tell(format!("{service} exits with 0"));
        }
    }

    fn lose_end(&mut self, service: &Name) {
        let Some(id) = self.world.state.instance(service).map(|it| it.id) else { return };
        if self.processes.remove(&id).is_some() {
            self.world.seen.families.remove(&id);
            self.in_doubt.insert(service.clone());
            self.tell(format!("{service} ends, and its record is lost"));
        }
    }

    pub(super) fn end_some_tasks(&mut self) {
        for service in self.services.clone() {
            if self.world.config.services[&service].task && self.dice.one_in(2) {
                self.end_by_itself(&service);
            }
        }
    }

    fn crash(&mut self, service: &Name) {
        for (id, process) in self.processes.clone() {
            if process.service == *service {
                self.harm(&process);
                self.processes.remove(&id);
                self.world.seen.families.remove(&id);
                self.world.seen.exits.insert(id, Exit::Code(1));
            }
        }
        self.externals.remove(service);
        self.tell(format!("{service} crashes"));
    }

    fn reboot(&mut self) {
        self.tell("the host reboots");
        self.world.reboot();
        for (id, work) in std::mem::take(&mut self.world.jobs) {
            if let Work::Heal(order) = work {
                self.world.seen.unfinished.insert(id, Unfinished::Noted);
                self.torn.extend(order.rung.is_live().then_some((id, order.service)));
            }
        }
        self.done.clear();
        self.externals.clear();
        self.processes.clear();
        self.harm_all();
    }

    fn edit(&mut self, service: &Name) {
        self.tell(format!("the config of {service} is edited"));
        let service = &service.as_str()[..2];
        self.config = self.config.replace(&format!("EDIT = '{service}"), &format!("EDIT = '{service}+"));
        self.world.edit(&self.config);
    }

    /// An attempt that is interrupted too often, or whose job fails, may fail with a good release.
    pub(super) fn harm_all(&mut self) {
        for service in self.services.clone() {
            self.harm_attempt(&service);
        }
    }

    pub(super) fn harm_attempt(&mut self, service: &Name) {
        let attempt = self.world.state.deployment(service).and_then(|it| it.attempt.as_ref());
        self.harmed.extend(attempt.map(|it| (service.clone(), it.order.id)));
        // A preflight that fails counts like a crash of the release that it is for.
        if self.world.state.copies.get(service).is_some_and(|it| it.run.job().is_some()) {
            let active = self.world.state.deployment(service).and_then(|it| it.active.as_ref());
            self.harmed.extend(active.map(|it| (service.clone(), it.id.attempt)));
        }
        if self.world.state.deployment(service).is_some_and(|it| it.components_retried) {
            self.disposed.remove(service);
        }
    }

    fn command(&mut self, request: Request, service: &Name) -> Verdict {
        let is_hold = matches!(request, Request::Pause(_) | Request::Resume);
        let mut verdict = is_hold.then_some(Ok(()));
        // As the command line does, it asks until its questions are answered.
        for _ in 0..3 {
            if verdict.is_none() {
                self.plan_and_act(|planner| verdict = planner.vet(request, service, &[], false))?;
            }
        }
        if verdict.is_some_and(|it| it.is_ok()) {
            self.plan_and_act(|planner| planner.request(request, std::slice::from_ref(service)).unwrap())?;
        }
        Ok(())
    }

    pub(super) fn update(&mut self, service: &Name, order: Order) -> Verdict {
        let available = Size::mib(self.dice.pick(&[1000, 8000]));
        self.world.seen.answers.host_memory = Some(Some(HostMemory { total: Size::mib(9000), available }));
        self.ask_of_update(service, UpdateRequest::Order(order))
    }

    fn ask_of_update(&mut self, service: &Name, request: UpdateRequest) -> Verdict {
        if self.world.config.services[service].update.is_some() {
            self.plan_and_act(|planner| drop(planner.request_update(service, &request)))?;
        }
        Ok(())
    }

    /// Most jobs take a tick or two, some much longer, and a few fail.
    pub(super) fn end_some_jobs(&mut self) {
        for (id, work) in self.jobs_that_can_end() {
            let is_slow = matches!(
                work,
                Work::Heal(_)
                    | Work::Commands(_)
                    | Work::Preflight(_)
                    | Work::Build(_)
                    | Work::Prepare { .. }
            );
            if is_slow && !self.dice.one_in(3) {
                continue;
            }
            if let Some(service) = command_of(&work, "smoke-test")
                && self.lacks_dependency(&service)
            {
                self.tell(format!("`validate` of {service} fails for want of its dependency"));
                self.end_job(id, Output::silent(Exit::Code(1)));
                continue;
            }
            if self.dice.one_in(15) {
                self.tell("a job fails");
                self.harm_all();
                self.end_job(id, Output::silent(Exit::Code(1)));
                continue;
            }
            if let Work::Fetch(fetch) = &work
                && self.dice.one_in(4)
            {
                let service = name(&fetch.source[fetch.source.len() - 4..].replace("app", "s"));
                self.tell(format!("rev{} of {service} cannot run", fetch.id.attempt));
                self.broken.insert((service, fetch.id.attempt));
            }
            self.end_job(id, success(&work));
        }
    }

    pub(super) fn end_all_jobs(&mut self) {
        for (id, work) in self.jobs_that_can_end() {
            self.end_job(id, success(&work));
        }
    }

    /// A root's guardian waits until it is dismissed.
    fn jobs_that_can_end(&self) -> Vec<(Mark, Work)> {
        let jobs = self.world.jobs.clone().into_iter();
        jobs.filter(|(_, work)| !matches!(work, Work::Root { step: RootStep::Guard(_), .. })).collect()
    }

    fn note_success(&mut self, work: &Work) {
        if let Work::Build(orders) = work {
            let config = &self.world.config;
            self.built.extend(orders.iter().flat_map(|order| config.with_siblings(&order.service)).cloned());
        }
    }

    /// While there are faults, a source now and then has what the next fetch will bring.
    fn newest_revision(&mut self, service: &Name) -> String {
        let updates = self.world.state.deployment(service).unwrap();
        match &updates.active {
            Some(active) if self.is_calm || self.dice.one_in(2) => active.rev.clone(),
            _ if self.is_calm => "rev0".into(),
            _ => format!("rev{}", updates.last_id + 1),
        }
    }

    fn end_job(&mut self, id: Mark, mut output: Output) {
        if let Some(work) = self.world.jobs.remove(&id).filter(|_| output.exit.is_success()) {
            if let Work::Poll(service) = &work {
                output = Output::answering(JobAnswer::Polled { newest: self.newest_revision(service) });
            }
            self.obey(&work);
            self.note_success(&work);
        }
        self.torn.remove(&id);
        self.world.seen.unfinished.remove(&id);
        self.world.seen.families.remove(&id);
        self.world.seen.results.insert(id, output);
    }
}

/// The service for which the job runs this command of the config.
pub(super) fn command_of(work: &Work, command: &str) -> Option<Name> {
    let (Work::Commands(commands) | Work::Preflight(commands)) = work else { return None };
    let found = commands.iter().find(|it| it.argv.last().is_some_and(|word| word == command))?;
    Some(name(&found.env["TICKWARDEN_SERVICE"]))
}

fn success(work: &Work) -> Output {
    match work {
        Work::Fetch(fetch) => Output::answering(JobAnswer::Fetched(Fetched {
            release: Release::new(fetch.id, format!("rev{}", fetch.id.attempt), None),
            active_is_intact: true,
        })),

        Work::Heal(order) => Output::answering(JobAnswer::Healed(Progress {
            fix: match order.rung {
                Rung::Fix => {
                    Some(FixState::Ready(Patch { head: "a".into(), before: "b".into(), after: "c".into() }))
                }
                Rung::ApplyFix => Some(FixState::Applied { commit: "d".into() }),
                _ => None,
            },
            summary: "done".into(),
            changed: matches!(order.rung, Rung::Stash | Rung::Revert | Rung::ApplyFix),
            ..Progress::default()
        })),
        Work::Profile { profile, .. } if profile.phase == ProfilePhase::Report => {
            Output::answering(JobAnswer::Profiled(Results::default()))
        }
        Work::Root { step: RootStep::Stage, .. } => {
            Output::answering(JobAnswer::Staged(Staged { paths: vec!["hooks".into()], binary: None }))
        }
        Work::Components(job) if job.batch == Batch::Stage => {
            Output::answering(JobAnswer::Components(vec![Component {
                name: name("plugin"),
                version: Version::unknown(),
                home: job.slot,
                bucket: None,
                required: false,
                off: false,
                fault: None,
                set_back: None,
            }]))
        }
        Work::Components(job) => Output::answering(JobAnswer::Components(job.list.clone())),
        Work::CleanUp => Output::silent(Exit::Unknown),
        _ => Output::silent(Exit::Code(0)),
    }
}
