//! The judge's own account of the host and of the operator's wishes.

use std::collections::{BTreeMap, BTreeSet};

use crate::happening::*;

/// The manual lets an update fail that has been interrupted more often than this.
const MOST_INTERRUPTIONS: usize = 3;

/// The simulation's `validate_for`, in milliseconds.
const VALIDATE_FOR: u64 = 20_000;

/// The default `validate_timeout` in milliseconds, less a tick.
const VALIDATE_TIMEOUT: u64 = 170_000;

#[derive(Default)]
pub struct Account {
    pub tries_despite_pause: bool,
    pub now: u64,
    pub programs: Vec<Program>,
    pub histories: BTreeMap<ProgramId, History>,
    pub copies: BTreeMap<CopyId, CopyAccount>,
    pub processes: BTreeMap<ProcessId, Process>,
    /// Each with the time at which it began.
    pub jobs: BTreeMap<JobId, (Job, u64)>,
    /// The jobs that a reboot has ended in the middle of a change to the code.
    pub torn: BTreeMap<JobId, ProgramId>,
    pub signalled: BTreeSet<i32>,
    pub pages: BTreeMap<u64, Vec<CopyId>>,
    /// Those of the pages that say that something is down.
    pub outages: BTreeMap<u64, Vec<CopyId>>,
    /// The command that is being carried out, if it is no tick.
    pub command: Option<Request>,
}

pub struct Process {
    pub launch: Launch,
    pub born: u64,
    pub serves: bool,
    pub has_ailed: bool,
    /// It was started by the warm switch that is under way.
    pub is_candidate: bool,
    pub is_known_to_serve: bool,
    /// Why it is to be stopped.
    pub doom: Option<Why>,
    pub first_signal: Option<u64>,
}

#[derive(Clone, Default)]
pub struct CopyAccount {
    /// `Stop` or `StopItself`.
    pub stop: Option<Request>,
    /// It cannot be told from the requests alone whether it is stopped.
    pub may_be_stopped: bool,
    /// It was dropped and added again, and its process has run all the while.
    pub is_added_again: bool,
    pub is_paused: bool,
    /// It was added while its service, or a copy of that, was paused.
    pub may_be_paused: bool,
    /// Its last run has ended well, in this boot.
    pub is_done: bool,
    pub has_unrecorded_end: bool,
    pub has_given_up: bool,
    /// Since it has last given up.
    pub may_be_revived: bool,
    /// Its group has given up since its last start.
    pub is_down_with_group: bool,
    /// Its last process has ended by itself, and badly.
    pub has_crashed: bool,
    pub last_start: Option<(Why, u64)>,
}

#[derive(Default)]
pub struct History {
    pub obstacles: BTreeSet<Obstacle>,
    pub data: Option<String>,
    /// What has been asked of the service as a whole, with no exception since.
    pub as_a_whole: CopyAccount,
    pub is_built: bool,
    pub has_disposed_components: bool,
    /// From its fetch to its end.
    pub update: Option<Update>,
    pub is_switching: bool,
    pub is_switching_warm: bool,
    /// A process of the app has run since the last snapshot began.
    pub has_run_since_snapshot: bool,
    /// The releases that one process has run for `validate_for`, or that the operator has let through.
    pub tried: BTreeSet<ReleaseId>,
    /// A switch of its mode has been asked for during a pause.
    pub switches_despite_pause: bool,
    /// The ports for which `drain` has run, and `on_switch` has not passed since.
    pub drained: BTreeSet<u16>,
    /// Its shared socket has been opened and not closed.
    pub has_open_socket: bool,
    /// The releases that were being installed when a `smoke` passed.
    pub smoked: BTreeSet<ReleaseId>,
    pub last_validated: Option<ReleaseId>,
    /// The releases that may be blamed.
    pub at_fault: BTreeSet<ReleaseId>,
    /// The updates that were asked for, or released, during a pause.
    pub despite_pause: BTreeSet<ReleaseId>,
    pub awaiting_validate: BTreeSet<ReleaseId>,
    /// An update that a rollback has overtaken follows it under a new number.
    renumbers: bool,
}

pub struct Update {
    pub release: ReleaseId,
    pub interruptions: usize,
    pub has_switched: bool,
    pub is_undone_by_hand: bool,
}

impl Account {
    pub fn copy(&self, id: CopyId) -> CopyAccount {
        self.copies.get(&id).cloned().unwrap_or_default()
    }

    pub fn history(&self, program: ProgramId) -> &History {
        &self.histories[&program]
    }

    /// Where the releases of a program's app are accounted for.
    pub fn releases(&self, program: ProgramId) -> &History {
        self.history(self.app_of(program))
    }

    fn releases_mut(&mut self, program: ProgramId) -> &mut History {
        self.history_mut(self.app_of(program))
    }

    /// A program with no releases stands for itself.
    pub fn app_of(&self, program: ProgramId) -> ProgramId {
        self.programs[program].app.unwrap_or(program)
    }

    /// The copies of all programs in a program's app.
    pub fn members(&self, program: ProgramId) -> Vec<CopyId> {
        let programs = (0..self.programs.len()).filter(|&it| self.app_of(it) == self.app_of(program));
        programs.flat_map(|it| self.copies_of(it)).collect()
    }

    pub fn processes_of_app(&self, program: ProgramId) -> impl Iterator<Item = &Process> {
        self.processes.values().filter(move |it| self.app_of(it.launch.copy.program) == self.app_of(program))
    }

    /// The program that owns its releases has been renamed away from its data, and a person has been paged.
    pub fn is_held_with_its_app(&self, program: ProgramId) -> bool {
        let app = self.app_of(program);
        self.programs[app].has_left_its_data && self.pages.values().flatten().any(|it| it.program == app)
    }

    pub fn lacks_release(&self, program: ProgramId) -> bool {
        self.programs[program].app.is_some() && self.releases(program).last_validated.is_none()
    }

    fn history_mut(&mut self, program: ProgramId) -> &mut History {
        self.histories.entry(program).or_default()
    }

    pub fn copies_of(&self, program: ProgramId) -> impl Iterator<Item = CopyId> + use<> {
        (0..self.programs[program].copies).map(move |index| CopyId { program, index })
    }

    pub fn processes_of(&self, copy: CopyId) -> impl Iterator<Item = &Process> {
        self.processes.values().filter(move |it| it.launch.copy == copy)
    }

    pub fn runs_job(&self, program: ProgramId, kind: &JobKind) -> bool {
        self.jobs.values().any(|(job, _)| job.program == program && job.kind == *kind)
    }

    pub fn record(&mut self, happening: Happening) {
        match happening {
            Happening::TimePasses(span) => self.let_pass(span),
            Happening::Configured(programs) => self.configure(programs),
            Happening::Asked(request, copies) => {
                self.command = Some(request);
                copies.iter().for_each(|&copy| self.note_request(request, copy));
                copies.iter().for_each(|&copy| self.note_wish(request, copy.program, &copies));
            }
            Happening::Tick => self.command = None,
            Happening::TickEnded => {}
            Happening::Probed => self.processes.values_mut().for_each(|it| it.is_known_to_serve = it.serves),
            Happening::Launched(id, launch) => {
                let is_candidate = self.history(launch.copy.program).is_switching_warm;
                let shares = self.programs[launch.copy.program].has_listen && !launch.is_private;
                self.history_mut(launch.copy.program).has_open_socket |= shares;
                self.releases_mut(launch.copy.program).has_run_since_snapshot = true;
                let copy = self.copies.entry(launch.copy).or_default();
                (copy.is_done, copy.has_given_up, copy.has_crashed, copy.is_down_with_group) =
                    Default::default();
                self.processes.insert(
                    id,
                    Process {
                        born: self.now,
                        launch,
                        serves: false,
                        has_ailed: false,
                        is_candidate,
                        is_known_to_serve: false,
                        doom: None,
                        first_signal: None,
                    },
                );
            }
            Happening::Serves(id) => self.change_process(id, |it| it.serves = true),
            Happening::Ails(id, ailment) => {
                self.blame_process(id);
                self.change_process(id, |it| {
                    (it.has_ailed, it.serves) = (true, it.serves && ailment == Ailment::Leak)
                });
            }
            Happening::LogsErrors(program, release) => {
                _ = self.releases_mut(program).at_fault.insert(release)
            }
            Happening::Ended(id, end) => self.note_end(id, end),
            Happening::StopSignal { family, targets, .. } => {
                let now = self.now;
                self.signalled.extend(targets);
                self.change_process(family, |it| {
                    (it.serves, it.first_signal) = (false, it.first_signal.or(Some(now)))
                });
            }
            Happening::StopCommand(id) => self.change_process(id, |it| it.serves = false),
            Happening::SocketClosed(program) => self.history_mut(program).has_open_socket = false,
            Happening::JobBegan(id, job) => self.note_job(id, job),
            Happening::JobEnded(id, end) => self.note_job_end(id, end),
            Happening::Obstacle(program, obstacle, true) => {
                _ = self.history_mut(program).obstacles.insert(obstacle)
            }
            Happening::Obstacle(program, obstacle, false) => {
                _ = self.history_mut(program).obstacles.remove(&obstacle)
            }
            Happening::Slept => {
                self.processes.values_mut().for_each(|it| it.first_signal = it.first_signal.and(Some(0)))
            }
            Happening::Reboot => self.reboot(),
            Happening::Killed(jobs) => self.interrupt(&jobs),
            Happening::Journalled(statement) => self.note_statement(statement),
        }
        // No release can be expected to start beside one of these.
        for program in 0..self.programs.len() {
            if self.history(program).obstacles.iter().all(|it| *it == Obstacle::BusyGuard) {
                continue;
            }
            let history = self.releases_mut(program);
            history.at_fault.extend(
                history.update.as_ref().map(|it| it.release).into_iter().chain(history.last_validated),
            );
        }
    }

    fn change_process(&mut self, id: ProcessId, change: impl FnOnce(&mut Process)) {
        self.processes.get_mut(&id).map(change);
    }

    fn blame_process(&mut self, id: ProcessId) {
        if let Some(Launch { copy, release: Some(release), .. }) =
            self.processes.get(&id).map(|it| it.launch.clone())
        {
            self.releases_mut(copy.program).at_fault.insert(release);
        }
    }

    /// A preflight that fails counts like a crash of the release that it is for.
    fn blame_job(&mut self, job: &Job) {
        let history = self.releases_mut(job.program);
        let of_preflight = history.last_validated.filter(|_| job.kind == JobKind::Preflight);
        history.at_fault.extend(history.update.as_ref().map(|it| it.release).into_iter().chain(of_preflight));
    }

    fn let_pass(&mut self, span: u64) {
        self.now += span;
        let lasting = self.processes.values().filter(|it| self.now - it.born >= VALIDATE_FOR);
        for (program, release) in
            Vec::from_iter(lasting.map(|it| (it.launch.copy.program, it.launch.release)))
        {
            self.releases_mut(program).tried.extend(release);
        }
        let hung = self.processes.iter().filter(|(_, it)| {
            self.programs[it.launch.copy.program].is_task && self.now - it.born >= VALIDATE_TIMEOUT
        });
        Vec::from_iter(hung.map(|(id, _)| *id)).into_iter().for_each(|id| self.blame_process(id));
        let overdue = self.jobs.values().filter(|(job, began)| self.now - began >= job.timeout);
        Vec::from_iter(overdue.map(|(job, _)| job.clone())).iter().for_each(|job| self.blame_job(job));
    }

    /// What holds for all copies of a service holds for its new ones.
    fn configure(&mut self, programs: Vec<Program>) {
        for (program, new) in programs.iter().enumerate() {
            self.history_mut(program);
            let count = self.programs.get(program).map_or(0, |it| it.copies);
            if new.awaits_start && count == 0 && new.copies > 0 {
                let is_first = self.programs.is_empty();
                let whole = &mut self.history_mut(program).as_a_whole;
                (whole.stop, whole.may_be_stopped) = (is_first.then_some(Request::Stop), true);
            }
            for index in count..new.copies {
                let id = CopyId { program, index };
                let is_added_again = self.processes_of(id).next().is_some();
                let whole = self.history(program).as_a_whole.clone();
                let may_be_paused = whole.may_be_paused
                    || self
                        .copies
                        .iter()
                        .any(|(other, it)| other.program == program && (it.is_paused || it.may_be_paused));
                self.copies.insert(id, CopyAccount { is_added_again, may_be_paused, ..whole });
            }
        }
        self.programs = programs;
        self.copies.values_mut().for_each(|it| it.has_given_up = false);
    }

    fn note_request(&mut self, request: Request, id: CopyId) {
        // What is down already may be taken along by it.
        if request == Request::Stop {
            self.copies.values_mut().for_each(|it| it.has_crashed = false);
        }
        let is_any_paused = self
            .members(id.program)
            .into_iter()
            .any(|it| self.copy(it).is_paused || self.copy(it).may_be_paused);
        // Programs may share a repository.
        self.tries_despite_pause |=
            request == Request::Try && self.copies.values().any(|it| it.is_paused || it.may_be_paused);
        let program = if request == Request::Mode { id.program } else { self.app_of(id.program) };
        let (copy, history) =
            (self.copies.entry(id).or_default(), self.histories.entry(program).or_default());
        copy.has_given_up = false;
        match request {
            Request::Start | Request::Restart => (copy.stop, copy.may_be_stopped) = (None, false),
            // It may halt before it gets there.
            Request::RollingRestart => copy.may_be_stopped |= copy.stop.take().is_some(),
            Request::Stop => copy.stop = Some(request),
            Request::StopItself => _ = copy.stop.get_or_insert(request),
            Request::Pause | Request::Resume => {
                (copy.is_paused, copy.may_be_paused) = (request == Request::Pause, false)
            }
            Request::Update { release, waits_for_validate } => {
                history.despite_pause.extend(is_any_paused.then_some(release));
                history.awaiting_validate.extend(waits_for_validate.then_some(release));
                // Nobody may come to validate it, and no candidate may fit beside the old release.
                history.at_fault.extend(waits_for_validate.then_some(release));
            }
            Request::Validate => {
                let release = history.update.as_ref().map(|it| it.release);
                history.despite_pause.extend(release.filter(|_| is_any_paused));
                history.tried.extend(release);
                history.awaiting_validate.retain(|it| Some(*it) != release);
            }
            Request::Rollback => history.update.iter_mut().for_each(|it| it.is_undone_by_hand = true),
            Request::Mode => history.switches_despite_pause |= copy.is_paused,
            Request::Try | Request::Other => {}
        }
    }

    fn note_wish(&mut self, request: Request, program: ProgramId, named: &[CopyId]) {
        let is_for_all = self.copies_of(program).all(|it| named.contains(&it));
        let whole = &mut self.history_mut(program).as_a_whole;
        match request {
            Request::Stop | Request::StopItself => {
                (whole.stop, whole.may_be_stopped) =
                    (whole.stop.or((is_for_all && request == Request::Stop).then_some(request)), true)
            }
            Request::Start | Request::Restart | Request::RollingRestart => whole.stop = None,
            Request::Pause | Request::Resume => {
                whole.is_paused = request == Request::Pause && (is_for_all || whole.is_paused);
                whole.may_be_paused = if is_for_all { whole.is_paused } else { whole.may_be_paused };
            }
            _ => {}
        }
    }

    fn note_end(&mut self, id: ProcessId, end: End) {
        if matches!(end, End::Crash | End::Success) {
            self.blame_process(id);
        }
        let Some(process) = self.processes.remove(&id) else { return };
        let copy = self.copies.entry(process.launch.copy).or_default();
        copy.has_crashed = end == End::Crash && process.doom.is_none();
        (copy.is_done, copy.has_unrecorded_end) =
            (copy.is_done || end == End::Success, end == End::Unrecorded);
    }

    fn note_job(&mut self, id: JobId, job: Job) {
        // It comes before a start, so somebody has asked for a copy that had given up.
        if matches!(job.kind, JobKind::Preflight | JobKind::Build) {
            let copies = self.copies.iter_mut().filter(|(id, _)| id.program == job.program);
            copies.for_each(|(_, it)| it.may_be_revived = true);
        }
        let runs = self.processes_of_app(job.program).next().is_some();
        let history = self.history_mut(job.program);
        match &job.kind {
            JobKind::Snapshot => history.has_run_since_snapshot = runs,
            JobKind::Fetch { release, data } => {
                history.data = Some(data.clone());
                if std::mem::take(&mut history.renumbers) {
                    let is_overtaken = |it: &ReleaseId| Some(*it) > history.last_validated && it < release;
                    history
                        .at_fault
                        .extend(history.awaiting_validate.iter().any(is_overtaken).then_some(release));
                    history
                        .despite_pause
                        .extend(history.despite_pause.iter().any(is_overtaken).then_some(release));
                }
                if history.update.as_ref().is_none_or(|it| it.release != *release) {
                    history.update = Some(Update {
                        release: *release,
                        interruptions: 0,
                        has_switched: false,
                        is_undone_by_hand: false,
                    });
                }
            }
            JobKind::DisposeComponents => history.has_disposed_components = true,
            JobKind::ActivateComponents => history.has_disposed_components = false,
            _ => {}
        }
        self.jobs.insert(id, (job, self.now));
    }

    fn note_job_end(&mut self, id: JobId, end: JobEnd) {
        self.torn.remove(&id);
        let Some((job, _)) = self.jobs.remove(&id) else { return };
        let drained = &mut self.history_mut(job.program).drained;
        match (&job.kind, end) {
            (JobKind::Drain(ports), _) => drained.extend(ports),
            (JobKind::Point(ports), JobEnd::Passed) => drained.retain(|it| !ports.contains(it)),
            _ => {}
        }
        match end {
            // After a build that has failed, what is there is tried.
            JobEnd::Passed | JobEnd::Failed if job.kind == JobKind::Build => {
                self.history_mut(job.program).is_built = true
            }
            JobEnd::Passed if job.kind == JobKind::Smoke => {
                let history = self.history_mut(job.program);
                history.smoked.extend(history.update.as_ref().map(|it| it.release));
            }
            JobEnd::Failed if job.kind != JobKind::StopCommand => self.blame_job(&job),
            JobEnd::Failed | JobEnd::Passed | JobEnd::Starved | JobEnd::Killed => {}
        }
    }

    fn reboot(&mut self) {
        let jobs = std::mem::take(&mut self.jobs);
        self.torn.extend(
            jobs.iter()
                .filter(|(_, (job, _))| job.kind == JobKind::ChangeCode)
                .map(|(id, (job, _))| (*id, job.program)),
        );
        self.interrupt(&Vec::from_iter(jobs.into_values().map(|(job, _)| job)));
        self.processes.clear();
        for (id, copy) in &mut self.copies {
            (copy.is_done, copy.has_given_up, copy.has_crashed) = (false, false, false);
            copy.stop =
                copy.stop.filter(|it| *it == Request::Stop || self.programs[id.program].keeps_at_reboot);
            copy.last_start = None;
            copy.may_be_stopped |= self.programs[id.program].awaits_start;
        }
        for (program, history) in &mut self.histories {
            history.as_a_whole.may_be_stopped |= self.programs[*program].awaits_start;
        }
    }

    fn interrupt(&mut self, jobs: &[Job]) {
        // Half a migration cannot be repeated.
        jobs.iter()
            .filter(|it| matches!(it.kind, JobKind::Migrate | JobKind::MigrateLive))
            .for_each(|job| self.blame_job(job));
        for History { update, at_fault, .. } in self.histories.values_mut() {
            let Some(update) = update else { continue };
            update.interruptions += 1;
            at_fault.extend((update.interruptions > MOST_INTERRUPTIONS).then_some(update.release));
        }
    }

    fn note_statement(&mut self, statement: Statement) {
        match statement {
            Statement::Starts(copy, why) => {
                let copy = self.copies.entry(copy).or_default();
                (copy.has_unrecorded_end, copy.has_given_up, copy.last_start) =
                    (false, false, Some((why, self.now)));
            }
            Statement::Stops(id, why) => self.change_process(id, |it| it.doom = Some(why)),
            // That of a handover has doomed only the new process.
            Statement::KeepsRunning(copy) if self.processes_of(copy).any(|it| it.doom.is_none()) => {}
            Statement::KeepsRunning(copy) => self
                .processes
                .values_mut()
                .filter(|it| it.launch.copy == copy && it.first_signal.is_none() && it.doom.is_some())
                .rev()
                // The end of a warm switch or of a trial may have doomed another beside it.
                .min_by_key(|it| {
                    it.launch.is_private || matches!(it.doom, Some(Why::Update | Why::OtherSwitch))
                })
                .into_iter()
                .for_each(|it| it.doom = None),

            Statement::GaveUp(copy) => {
                let copy = self.copies.entry(copy).or_default();
                (copy.has_given_up, copy.may_be_revived) = (true, false);
            }
            Statement::GroupGaveUp(members) => {
                self.processes
                    .values_mut()
                    .filter(|it| members.contains(&it.launch.copy))
                    .for_each(|it| it.doom = it.doom.and(Some(Why::Neighbour)));
                members.iter().for_each(|&id| self.copies.entry(id).or_default().is_down_with_group = true);
            }
            Statement::Switches { program, is_warm } => {
                self.members(program)
                    .into_iter()
                    .for_each(|it| self.copies.entry(it).or_default().has_given_up = false);
                let history = self.history_mut(program);
                (history.is_switching, history.is_switching_warm) = (true, is_warm);
                history.update.iter_mut().for_each(|it| it.has_switched = true);
            }
            Statement::UpdateEnded { program, release, end } => {
                self.processes
                    .values_mut()
                    .for_each(|it| it.is_candidate &= it.launch.copy.program != program);
                let history = self.history_mut(program);
                (history.is_switching, history.is_switching_warm) = (false, false);
                if history.update.take_if(|it| it.release == release).is_some() && end == UpdateEnd::Validated
                {
                    history.last_validated = Some(release);
                }
                history.data.take_if(|_| history.last_validated.is_none());
            }
            Statement::RollsBackByItself(program) => self.history_mut(program).renumbers = true,
            Statement::Paged { incident, about, is_outage } => {
                self.outages.extend(is_outage.then(|| (incident, about.clone())));
                self.pages.insert(incident, about);
            }
            Statement::Resolved { incident, .. } => {
                self.pages.remove(&incident);
                self.outages.remove(&incident);
            }
        }
    }
}
