//! A profile: the same release is restarted under a profiler for a window, and then again without.

use crate::config::context::ServiceContext;
use crate::config::memory::Memory;
use crate::model::command::Output;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::Topic;
use crate::model::job::{JobAnswer, Work};
use crate::model::mark::{Mark, Purpose};
use crate::model::memory::{Suspicion, SuspicionStage, Trigger};
use crate::model::name::Name;
use crate::model::observation::Question;
use crate::model::profile::{LeakVerdict, Profile, ProfileMode, ProfilePhase, Publication, Results};
use crate::model::reason::Reason;
use crate::model::service::Run;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::plan::lifecycle::{Asker, Loser, Want};
use crate::plan::{Planner, Scope};

const STEP_TIMEOUT: Span = Span::mins(5);
/// Beyond the service's own grace, for waits on dependencies and on slow ticks.
const START_TIMEOUT: Span = Span::mins(5);

/// What the operator may choose for a profile.
#[derive(Clone, Debug, Default)]
pub struct ProfileRequest {
    pub mode: Option<ProfileMode>,
    pub window: Option<Span>,
    pub retry_chain: Vec<u64>,
    /// Ignores the guard.
    pub force: bool,
}

fn asker_for(trigger: Trigger) -> Asker {
    if trigger == Trigger::Manual { Asker::ManualProfile } else { Asker::Profile }
}

impl Planner<'_> {
    fn profile_under_way(&mut self) -> Option<&mut Profile> {
        self.state.edit().profiles.last_mut().filter(|profile| profile.phase != ProfilePhase::Done)
    }

    /// Returns the profile's id. `None` until its questions are answered.
    pub fn request_profile(&mut self, name: &Name, request: &ProfileRequest) -> Option<Result<u64, Problem>> {
        let context = self.context(name)?;
        let Some(memory) = context.service.memory.as_deref().filter(|memory| memory.profiler.is_some())
        else {
            return Some(Err(Problem::usage(format!("{name} has no profiler"))
                .hint(format!("set `profiler` in [service.{name}.memory]"))));
        };
        let begun = self.begin_profile(context, memory, Trigger::Manual, Some(request))?;
        Some(begun.map_err(|why| Problem::bad(format!("cannot profile {name} now: {why}"))))
    }

    /// The error is what stands in the way.
    pub(super) fn begin_profile(
        &mut self,
        context: ServiceContext<'_>,
        memory: &Memory,
        trigger: Trigger,
        request: Option<&ProfileRequest>,
    ) -> Option<Result<u64, String>> {
        let (name, now, request) = (context.name, self.now, request.cloned().unwrap_or_default());
        if let Some(other) = self.profile_under_way() {
            return Some(Err(format!("profile {} of {} is under way", other.id, other.service)));
        }
        let Some(running) =
            self.record(name).instance().map(|it| it.id).filter(|id| self.seen.families.contains_key(id))
        else {
            return Some(Err("it is not running".into()));
        };
        if let Err(denial) = self.may(name, asker_for(trigger)) {
            return Some(Err(format!("it {}", denial.condition())));
        }
        if !request.force && self.is_busy(context)? {
            return Some(Err("its guard says that it is busy (--force overrides)".into()));
        }
        let mut id = self.state.profiles.last().map_or(1, |last| last.id.saturating_add(1));
        // A folder that is there already is not this profile's to empty.
        let dir = loop {
            let dir = memory.profile_dir(self.config, id);
            if !self.ask(Question::Exists(dir.clone()), |answers| answers.exists.get(&dir).copied())?
                || id == u64::MAX
            {
                break dir;
            }
            id += 1;
        };
        let (host, used) = (self.host_memory(), self.family_memory(running));
        let disk =
            self.ask(Question::FreeSpace(dir.clone()), |answers| answers.free_space.get(&dir).copied());
        // A heap snapshot takes about twice the heap, in memory and on disk.
        let (host, needed, disk) = (host?, used? + used? + Size::mib(256), disk?);
        let profile = Profile {
            id,
            service: name.clone(),
            slot: context.slot.map(|slot| slot.slot),
            spec: Some(context.spec()),
            instance: None,
            mode: request.mode.unwrap_or(memory.profile_mode),
            trigger,
            retry_chain: request.retry_chain,
            dir,
            window: request.window.unwrap_or(memory.profile_for),
            summary_only: host.is_none_or(|host| host.available < needed) || disk < needed,
            phase: ProfilePhase::Setup,
            job: None,
            requested: now,
            started: None,
            ended: None,
            trouble: None,
            results: None,
            publication: Publication::Unpublished,
        };
        self.say_of_profile(&profile, format!("{} for {}, on {trigger}", profile.mode, profile.window));
        self.state.edit().profiles.push(profile);
        let watch = self.watch_of(name);
        watch.last_profile = Some(now.at);
        if let Some(suspicion) = &mut watch.suspicion
            && suspicion.stage != SuspicionStage::Confirmed
        {
            suspicion.stage = SuspicionStage::Profiling;
        }
        self.plan.linger = true;
        Some(Ok(id))
    }

    /// Ends the window now. What has been seen so far is still reported.
    pub fn stop_profile(&mut self, id: Option<u64>) -> Result<u64, Problem> {
        let now = self.now.at;
        let profile = self.profile_under_way().ok_or_else(|| Problem::bad("no profile is under way"))?;
        if let Some(other) = id.filter(|id| *id != profile.id) {
            return Err(Problem::bad(format!("profile {other} is not under way")));
        }
        match profile.started {
            Some(started) => profile.window = profile.window.min(now - started.at),
            None => profile.trouble = Some("it was stopped before its window began".into()),
        }
        let (id, name) = (profile.id, profile.service.clone());
        self.emit_on(&name, &Topic::Memory, EventKind::Request { command: format!("stop profile {id}") });
        Ok(id)
    }

    /// Something that wins over a profile needs its service.
    pub(in crate::plan) fn cancel_profile(&mut self, why: &str) {
        if let Some(profile) = self.profile_under_way() {
            profile.trouble.get_or_insert(why.to_owned());
        }
    }

    /// If this is the profiled instance, ends its window instead of letting it fail.
    pub(in crate::plan) fn cut_profile_short(&mut self, instance: Mark, why: &str) -> bool {
        let Some(profile) = self.profile_under_way().filter(|profile| profile.instance == Some(instance))
        else {
            return false;
        };
        if profile.trouble.is_none() {
            profile.trouble = Some(why.to_owned());
            self.plan.linger = true;
        }
        true
    }

    /// The profile that a start for `reason` is part of.
    pub(in crate::plan) fn profile_of(&self, reason: &Reason) -> Option<&Profile> {
        self.state.profiles.last().filter(|profile| *reason == Reason::Profile { id: profile.id })
    }

    pub(in crate::plan) fn profile_for(&mut self, reason: &Reason, instance: Mark) -> Option<Profile> {
        let profile =
            self.profile_under_way().filter(|profile| *reason == Reason::Profile { id: profile.id })?;
        profile.instance = Some(instance);
        Some(profile.clone())
    }

    fn say_of_profile(&mut self, profile: &Profile, note: String) {
        self.emit_on(&profile.service, &Topic::Memory, EventKind::Profile { id: profile.id, note });
    }

    pub(in crate::plan) fn advance_profile(&mut self, scope: &Scope) {
        let Some(mut profile) =
            self.profile_under_way().filter(|profile| scope.covers(&profile.service)).cloned()
        else {
            return;
        };
        let watched = self.context(&profile.service).and_then(|it| Some((it, it.service.memory.as_deref()?)));
        match watched {
            Some((context, memory)) => {
                while let Some(phase) = self.profile_step(&mut profile, context, memory) {
                    profile.phase = phase;
                }
            }
            None => {
                self.return_to_normal(&profile);
                if let Some(job) = profile.job.take() {
                    self.cancel_job(job);
                }
                profile.phase = ProfilePhase::Done;
                profile.trouble = Some("its memory settings were removed".into());
            }
        }
        self.state.edit().profiles.pop();
        self.state.edit().profiles.push(profile);
    }

    /// Runs the phase's job. The outer `None` is until it has ended.
    fn profile_job(&mut self, profile: &mut Profile) -> Option<Output> {
        let Some(job) = profile.job else {
            let excess = if profile.phase == ProfilePhase::Setup {
                self.state.profiles.len().saturating_sub(Profile::MOST_KEPT)
            } else {
                0
            };
            let discard = self.state.edit().profiles.drain(..excess).collect();
            let context = self.context(&profile.service);
            let (slot, port) = context.map_or((None, None), |it| (it.slot, it.port));
            let main =
                self.record(&profile.service).instance().and_then(|it| it.leader).map(|leader| leader.pid);
            profile.job = Some(self.start_job(
                Work::Profile { profile: Box::new(profile.clone()), slot, port, main, discard },
                STEP_TIMEOUT,
            ));
            return None;
        };
        let output = self.collect(job)?;
        profile.job = None;
        if !output.exit.is_success() {
            profile.trouble.get_or_insert(format!("its {} step {}", profile.phase, output.summary()));
        }
        Some(output)
    }

    /// The next phase, if this one is over.
    fn profile_step(
        &mut self,
        profile: &mut Profile,
        context: ServiceContext<'_>,
        memory: &Memory,
    ) -> Option<ProfilePhase> {
        use ProfilePhase::*;
        let (name, now, reason) = (context.name, self.now, Reason::Profile { id: profile.id });
        let run = self.record(name).run.clone();
        let own = if let Run::Running(it) = &run {
            Some(it).filter(|it| Some(it.id) == profile.instance)
        } else {
            None
        };
        let is_there = own.is_some_and(|it| self.is_alive(it) || self.seen.newborn.contains(&it.id));
        // Each of these phases ends in a restart.
        let must_wait = self.may(name, asker_for(profile.trigger)).is_err_and(|it| it.loser == Loser::Queued);
        if must_wait && matches!(profile.phase, Setup | Collect) && profile.trouble.is_none() {
            return None;
        }
        match profile.phase {
            Setup => {
                self.profile_job(profile)?;
                if !matches!(run, Run::Running(_)) {
                    profile.trouble.get_or_insert("the service is not running".into());
                }
                if profile.trouble.is_none() {
                    let _ = self.request_change(name, asker_for(profile.trigger), Want::Restart, reason);
                    profile.phase = Starting;
                    return None;
                }
                Some(Report)
            }
            Starting => {
                let is_coming = matches!(&run, Run::Due { reason: due, .. } | Run::Preflight { reason: due, .. } if *due == reason);
                let in_time = now.at - profile.requested.at
                    < context.service.startup_grace + STEP_TIMEOUT + START_TIMEOUT;
                if profile.trouble.is_none() && (is_coming || is_there) && in_time {
                    return own
                        .filter(|it| self.is_alive(it) && self.volatile.was_healthy(it))
                        .map(|_| Begin);
                }
                profile.trouble.get_or_insert("the service did not get ready under the profiler".into());
                self.return_to_normal(profile);
                Some(Report)
            }
            Begin => {
                self.profile_job(profile)?;
                profile.started = Some(now);
                self.say_of_profile(profile, "the window has begun".into());
                Some(Running)
            }
            Running => {
                let is_over = profile.started.is_none_or(|started| now.at - started.at >= profile.window);
                (is_over || !is_there || profile.trouble.is_some()).then(|| {
                    profile.ended = Some(now);
                    Collect
                })
            }
            Collect => {
                if is_there || profile.job.is_some() {
                    self.profile_job(profile)?;
                } else {
                    profile.trouble.get_or_insert("the instance ended before the window did".into());
                }
                self.return_to_normal(profile);
                Some(Report)
            }
            Report => {
                // Some profilers write their file as the program exits.
                if self.record(name).instances().any(|it| Some(it.id) == profile.instance)
                    && now.at - profile.ended.unwrap_or(now).at < STEP_TIMEOUT
                {
                    return None;
                }
                let results = match self.profile_job(profile)?.answer() {
                    Some(JobAnswer::Profiled(results)) => results.clone(),
                    _ => Results::default(),
                };
                self.conclude_profile(profile, results, context, memory);
                Some(Done)
            }
            Done => None,
        }
    }

    fn return_to_normal(&mut self, profile: &Profile) {
        let Some(record) = self.state.services.get(&profile.service) else { return };
        let is_ours = match &record.run {
            Run::Running(instance) => Some(instance.id) == profile.instance,
            Run::Due { reason, .. } | Run::Preflight { reason, .. } | Run::Blocked { reason, .. } => {
                *reason == Reason::Profile { id: profile.id }
            }
            _ => false,
        };
        if is_ours {
            self.end_profiled_run(&profile.service, profile.id);
        }
    }

    fn conclude_profile(
        &mut self,
        profile: &mut Profile,
        results: Results,
        context: ServiceContext<'_>,
        memory: &Memory,
    ) {
        let (name, now, topic) = (context.name, self.now.at, Topic::Memory);
        let verdict = results.verdict.unwrap_or(LeakVerdict::Inconclusive);
        let sites: Vec<_> =
            results.sites.iter().take(5).map(|site| format!("+{} at {site}", site.bytes)).collect();
        let told =
            format!("it grew by {}, {} a minute", results.growth_bytes, results.slope_bytes_per_minute);
        // Another release or other settings have come meanwhile, and this says nothing about them.
        let is_outdated = profile.spec.is_some_and(|spec| spec != context.spec());
        if verdict == LeakVerdict::Leak && !is_outdated {
            self.raise(
                name,
                topic.clone(),
                Fault::new(Kind::MemoryLeak, format!("under the profiler {told}")),
            );
            let took = profile.window + memory.warmup;
            let instance = profile.instance.unwrap_or(self.new_mark(Purpose::Job));
            self.watch_of(name)
                .suspicion
                .get_or_insert(Suspicion { instance, at: now, took, stage: SuspicionStage::Profiling })
                .at = now;
        }
        let remark = sites
            .first()
            .cloned()
            .or(profile.trouble.clone())
            .map(|it| format!("; {it}"))
            .unwrap_or_default();
        self.say_of_profile(profile, format!("{verdict}: {told}{remark}"));
        self.note_down(name, &topic, &format!("Where it grows (profile {})", profile.id), &sites.join("\n"));
        profile.results = Some(Results { verdict: Some(verdict), ..results });
        match (verdict, profile.trigger) {
            _ if is_outdated => self.clear_suspicion(name),
            // A high level is no growth, so a profile can show where it is but cannot refute it.
            (LeakVerdict::Leak, _)
            | (_, Trigger::Regression)
            | (LeakVerdict::Inconclusive, Trigger::Growth) => self.leak_confirmed(context, memory),
            (LeakVerdict::NoLeak, Trigger::Growth) => self.clear_suspicion(name),
            (_, Trigger::Manual)
                if self.watch_of(name).suspicion.is_some_and(|it| it.stage == SuspicionStage::Profiling) =>
            {
                self.clear_suspicion(name)
            }
            (_, Trigger::Manual) => {}
        }
    }
}
