//! A profile: the same release is restarted under a profiler for a window, and then again without.

use crate::config::context::ServiceContext;
use crate::model::command::Output;
use crate::model::copy::Run;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::Topic;
use crate::model::job::{JobAnswer, JobSlot, Work};
use crate::model::memory::Trigger;
use crate::model::observation::Question;
use crate::model::profile::{LeakVerdict, Profile, ProfileMode, ProfilePhase, Publication, Results, Site};
use crate::model::reason::Reason;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::plan::facts::{Fact, FactList};
use crate::plan::features::Machine;
use crate::plan::jobs::Terms;
use crate::plan::lifecycle::{Asker, Claim, Want};
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;
use crate::plan::{health, measure};

const STEP_TIMEOUT: Span = Span::mins(5);
/// Beyond the service's own grace, for waits on dependencies and on slow ticks.
const START_TIMEOUT: Span = Span::mins(5);

/// Oldest first. Only the last can be under way.
pub struct ProfileMachine<'s>(pub &'s mut Vec<Profile>);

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

impl Machine for ProfileMachine<'_> {
    fn facts(&self, _: &View<'_>) -> FactList {
        let Some(profile) = self.0.last().filter(|it| it.phase != ProfilePhase::Done) else {
            return Vec::new();
        };
        let claim = (profile.phase != ProfilePhase::Report).then_some(Fact::Claim(Claim::Profile));
        [Fact::Profile(Box::new(profile.clone())), Fact::AtWork]
            .into_iter()
            .chain(claim)
            .map(|fact| (profile.service.clone(), fact))
            .collect()
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        let Some(mut profile) =
            self.0.pop_if(|it| it.phase != ProfilePhase::Done && turn.scope.covers(&it.service))
        else {
            return;
        };
        match turn.context(&profile.service).filter(|it| it.service.memory.is_some()) {
            Some(context) => {
                if let Some(phase) = self.next_phase(turn, &mut profile, context) {
                    profile.phase = phase;
                    turn.step_again();
                }
            }
            None if return_to_normal(turn, &profile) => {
                profile.job.cancel(turn);
                (profile.phase, profile.trouble) =
                    (ProfilePhase::Done, Some("its memory settings were removed".into()));
            }
            None => {}
        }
        self.0.push(profile);
    }

    fn hear(&mut self, notice: &Notice, turn: &mut Turn<'_>) {
        if let Notice::ProfileWanted { copy, trigger } = notice
            && let Some(context) = turn.context(copy)
        {
            // What stands in the way may be gone at the next look, when it is asked for again.
            self.begin(turn, context, *trigger, &ProfileRequest::default());
        }
        let Some(profile) = self.under_way() else { return };
        let why = match notice {
            Notice::Renamed { old, new, .. } if *old == profile.service => {
                return profile.service = new.clone();
            }
            Notice::Started { instance, reason, .. } if *reason == Reason::Profile { id: profile.id } => {
                return profile.instance = Some(*instance);
            }
            Notice::Cancelled { claim: Claim::Profile, why, .. } => *why,
            Notice::FailedOnTrial { copy, cause } if *copy == profile.service => cause,
            _ => return,
        };
        if profile.trouble.is_none() {
            profile.trouble = Some(why.to_owned());
            turn.linger();
        }
    }
}

impl ProfileMachine<'_> {
    fn under_way(&mut self) -> Option<&mut Profile> {
        self.0.last_mut().filter(|profile| profile.phase != ProfilePhase::Done)
    }

    /// Returns the profile's id, or what stands in the way. `None` until its questions are answered.
    pub fn begin(
        &mut self,
        turn: &mut Turn<'_>,
        context: ServiceContext<'_>,
        trigger: Trigger,
        request: &ProfileRequest,
    ) -> Option<Result<u64, String>> {
        let (name, memory) = (context.name, context.service.memory.as_deref()?);
        if let Some(other) = self.under_way() {
            return Some(Err(format!("profile {} of {} is under way", other.id, other.service)));
        }
        let Some(running) =
            turn.instance(name).map(|it| it.id).filter(|id| turn.seen.families.contains_key(id))
        else {
            return Some(Err("it is not running".into()));
        };
        if let Err(denial) = turn.may(name, asker_for(trigger)) {
            return Some(Err(format!("it {}", denial.condition())));
        }
        if !request.force && health::is_busy(turn, context)? {
            return Some(Err("its guard says that it is busy (--force overrides)".into()));
        }
        let mut id = self.0.last().map_or(1, |last| last.id.saturating_add(1));
        // A folder that is there already is not this profile's to empty.
        let dir = loop {
            let dir = memory.profile_dir(turn.config, id);
            if !turn.ask(Question::Exists(dir.clone()), |answers| answers.exists.get(&dir).copied())?
                || id == u64::MAX
            {
                break dir;
            }
            id += 1;
        };
        let (host, used) = (measure::host_memory(turn), measure::family_memory(turn, running));
        let disk =
            turn.ask(Question::FreeSpace(dir.clone()), |answers| answers.free_space.get(&dir).copied());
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
            retry_chain: request.retry_chain.clone(),
            dir,
            window: request.window.unwrap_or(memory.profile_for),
            summary_only: host.is_none_or(|host| host.available < needed) || disk < needed,
            phase: ProfilePhase::Setup,
            job: JobSlot::default(),
            requested: turn.clock.stamp(),
            started: None,
            ended: None,
            trouble: None,
            results: None,
            publication: Publication::Unpublished,
        };
        say(turn, &profile, format!("{} for {}, on {trigger}", profile.mode, profile.window));
        self.0.push(profile);
        turn.announce(Notice::ProfileBegun { copy: name.clone(), trigger });
        turn.linger();
        Some(Ok(id))
    }

    /// Ends the window now. What has been seen so far is still reported.
    pub fn stop(&mut self, turn: &mut Turn<'_>, id: Option<u64>) -> Result<&Profile, Problem> {
        let profile = self.under_way().ok_or_else(|| Problem::bad("no profile is under way"))?;
        if let Some(other) = id.filter(|id| *id != profile.id) {
            return Err(Problem::bad(format!("profile {other} is not under way")));
        }
        match profile.started {
            Some(started) => profile.window = profile.window.min(turn.now - started.at),
            None => profile.trouble = Some("it was stopped before its window began".into()),
        }
        turn.incident(&profile.service, Topic::Memory)
            .emit(EventKind::Request { command: format!("stop profile {}", profile.id) });
        Ok(profile)
    }

    /// Runs the phase's job. `None` until it has ended.
    fn run_job(
        &mut self,
        turn: &mut Turn<'_>,
        profile: &mut Profile,
        context: ServiceContext<'_>,
    ) -> Option<Output> {
        let (mut job, main) =
            (profile.job, turn.instance(context.name).and_then(|it| it.leader).map(|leader| leader.pid));
        let output = job.run(turn, Terms::REPEATABLE, STEP_TIMEOUT, || {
            let excess = if profile.phase == ProfilePhase::Setup {
                (self.0.len() + 1).saturating_sub(Profile::MOST_KEPT)
            } else {
                0
            };
            Work::Profile {
                profile: Box::new(profile.clone()),
                slot: context.slot,
                port: context.placeholders().port,
                main,
                discard: self.0.drain(..excess).collect(),
            }
        });
        profile.job = job;
        output.inspect(|output| {
            if !output.exit.is_success() {
                profile.trouble.get_or_insert(format!("its {} step {}", profile.phase, output.summary()));
            }
        })
    }

    /// The next phase, if this one is over.
    fn next_phase(
        &mut self,
        turn: &mut Turn<'_>,
        profile: &mut Profile,
        context: ServiceContext<'_>,
    ) -> Option<ProfilePhase> {
        use ProfilePhase::*;
        let (name, now, reason) = (context.name, turn.clock.stamp(), Reason::Profile { id: profile.id });
        let own = turn.instance(name).filter(|it| Some(it.id) == profile.instance);
        let is_there = own.is_some_and(|it| turn.is_alive(it) || turn.is_newborn(it));
        let permit = turn.may(name, asker_for(profile.trigger));
        // Each of these phases ends in a restart.
        if permit.as_ref().is_err_and(|it| it.may_wait)
            && matches!(profile.phase, Setup | Collect)
            && profile.trouble.is_none()
        {
            return None;
        }
        match profile.phase {
            Setup => {
                self.run_job(turn, profile, context)?;
                let obstacle = match permit {
                    _ if profile.trouble.is_some() || turn.instance(name).is_none() => {
                        "the service is not running".into()
                    }
                    Err(denial) => format!("the service {}", denial.condition()),
                    Ok(permit) => {
                        turn.request(permit, Want::Restart, reason);
                        return Some(Starting);
                    }
                };
                profile.trouble.get_or_insert(obstacle);
                Some(Report)
            }
            Starting => {
                let is_in_time = now.at - profile.requested.at
                    < context.service.startup_grace + STEP_TIMEOUT + START_TIMEOUT;
                if profile.trouble.is_none() && (is_due_for(turn, profile) || is_there) && is_in_time {
                    return own.filter(|it| turn.is_alive(it) && turn.was_healthy(it)).map(|_| Begin);
                }
                profile.trouble.get_or_insert("the service did not get ready under the profiler".into());
                Some(Report)
            }
            Begin => {
                self.run_job(turn, profile, context)?;
                profile.started = Some(now);
                say(turn, profile, "the window has begun".into());
                Some(Running)
            }
            Running => {
                let end = profile.started.map_or(now.at, |started| started.at + profile.window);
                turn.wake_at(end);
                profile.ended = (now.at >= end || !is_there || profile.trouble.is_some()).then_some(now);
                profile.ended.map(|_| Collect)
            }
            Collect => {
                if is_there || profile.job.is_running() {
                    self.run_job(turn, profile, context)?;
                } else {
                    profile.job.cancel(turn);
                    profile.trouble.get_or_insert("the instance ended before the window did".into());
                }
                Some(Report)
            }
            Report => {
                if !return_to_normal(turn, profile) {
                    return None;
                }
                // Some profilers write their file as the program exits.
                if turn.copy(name).instances().any(|it| Some(it.id) == profile.instance)
                    && now.at - profile.ended.unwrap_or(profile.requested).at < STEP_TIMEOUT
                {
                    return None;
                }
                let results = match self.run_job(turn, profile, context)?.answer() {
                    Some(JobAnswer::Profiled(results)) => results.clone(),
                    _ => Results::default(),
                };
                conclude(turn, profile, results, context);
                Some(Done)
            }
            Done => None,
        }
    }
}

fn is_due_for(view: &View<'_>, profile: &Profile) -> bool {
    let run = &view.copy(&profile.service).run;
    matches!(run, Run::Due { reason, .. } | Run::Preflight { reason, .. } | Run::Blocked { reason, .. } if *reason == Reason::Profile { id: profile.id })
}

/// No service stays under a profiler. Returns false while that has to wait.
fn return_to_normal(turn: &mut Turn<'_>, profile: &Profile) -> bool {
    let name = &profile.service;
    if !is_due_for(turn, profile) && turn.instance(name).is_none_or(|it| Some(it.id) != profile.instance) {
        return true;
    }
    match turn.may(name, Asker::EndOfProfile) {
        Ok(permit) => turn.request(permit, Want::Restart, Reason::ProfileEnded { id: profile.id }),
        // Whoever refuses it replaces the instance by itself.
        Err(denial) => return !denial.may_wait,
    }
    true
}

fn say(turn: &mut Turn<'_>, profile: &Profile, note: String) {
    turn.incident(&profile.service, Topic::Memory).emit(EventKind::Profile { id: profile.id, note });
}

fn conclude(turn: &mut Turn<'_>, profile: &mut Profile, results: Results, context: ServiceContext<'_>) {
    let verdict = results.verdict.unwrap_or(LeakVerdict::Inconclusive);
    let sites = Vec::from_iter(results.sites.iter().take(5).map(|site| format!("+{} at {site}", site.bytes)));
    let told = format!("it grew by {}, {} a minute", results.growth_bytes, results.slope_bytes_per_minute);
    // Another release or other settings have come meanwhile, and this says nothing about them.
    let is_outdated = profile.spec.is_some_and(|spec| spec != context.spec());
    if verdict == LeakVerdict::Leak && !is_outdated {
        turn.incident(context.name, Topic::Memory)
            .report_finding(Fault::new(Kind::MemoryLeak, format!("under the profiler {told}")));
    }
    let remark = sites.first().or(profile.trouble.as_ref()).map(|it| format!("; {it}")).unwrap_or_default();
    say(turn, profile, format!("{verdict}: {told}{remark}"));
    turn.incident(context.name, Topic::Memory)
        .attach_evidence(&format!("Where it grows (profile {})", profile.id), &sites.join("\n"));
    if let Some(site) = results.sites.first().filter(|_| !is_outdated) {
        // A restart or a rollback for the leak gives this as its reason.
        let place = format!("{}{site}", Site::IN_A_FAULT);
        turn.incident(context.name, Topic::Memory).amend(move |it| {
            let growth = it.latest.detail.split(Site::IN_A_FAULT).next().unwrap_or_default();
            it.latest = Fault::new(it.latest.kind, format!("{growth}{place}"));
        });
    }
    profile.results = Some(Results { verdict: Some(verdict), ..results });
    turn.announce(Notice::ProfileEnded { profile: Box::new(profile.clone()), is_outdated });
}
