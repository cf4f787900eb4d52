//! From a series to a suspicion, and from a confirmed leak to `on_leak`.

use crate::config::context::ServiceContext;
use crate::config::memory::{Memory, OnLeak};
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::intent::Stopper;
use crate::model::leak::{self, Trend};
use crate::model::memory::{Sample, Suspicion, SuspicionStage, Trigger};
use crate::model::name::Name;
use crate::model::observation::Question;
use crate::model::reason::Reason;
use crate::model::service::Instance;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::plan::Planner;
use crate::plan::lifecycle::{Asker, Want};

/// "Well above" the previous release is this many hundredths of its level, and `leak_growth` more.
const REGRESSION_PERCENT: u64 = 150;

impl Planner<'_> {
    /// `fresh` says that a sample was taken in this round, so that the series has news.
    pub(super) fn suspect(&mut self, context: ServiceContext<'_>, memory: &Memory, fresh: bool) {
        let (name, now) = (context.name, self.now.at);
        if self.is_rolling_back(name) {
            return;
        }
        let record = self.record(name);
        let (Some(instance), earlier) =
            (record.instance(), record.memory.as_ref().and_then(|watch| watch.suspicion))
        else {
            return;
        };
        let id = instance.id;
        let gauge = self.health_of(id).memory;
        let used = self.seen.families.get(&id).map(|family| family.resident).unwrap_or_default();
        let has_grown = gauge.baseline.is_some_and(|baseline| used - baseline >= memory.rule().growth);
        let uncompared = gauge.baseline.is_some() && !gauge.compared && context.slot.is_some();
        let is_profiled = self.state.profiles.last().is_some_and(|profile| profile.instance == Some(id));

        // Reading the series is the costly part, and a quiet service never gets this far.
        if (has_grown || uncompared) && !is_profiled && (fresh || self.seen.answers.series.contains_key(&id))
        {
            let Some(series) = self.ask(Question::Series(id), |answers| answers.series.get(&id).cloned())
            else {
                return;
            };
            let Some(instance) = self.record(name).instance().cloned() else { return };
            let warm =
                &series[series.partition_point(|sample| sample.at - instance.started < memory.warmup)..];
            let regression =
                uncompared.then(|| self.compare_releases(name, memory, &instance, warm)).flatten();
            let trend = gauge.baseline.and_then(|baseline| memory.rule().judge(warm, baseline));
            let growth = trend.map(|trend| (Trigger::Growth, self.describe(memory, trend, warm)));
            if let Some((trigger, detail)) = growth.or(regression.map(|detail| (Trigger::Regression, detail)))
            {
                self.raise(name, Topic::Memory, Fault::new(Kind::MemoryLeak, detail));
                let stage = earlier
                    .filter(|it| it.instance == id || it.stage == SuspicionStage::Confirmed)
                    .map_or(SuspicionStage::Suspected(trigger), |it| it.stage);
                if earlier.is_none_or(|it| it.instance != id || now - it.at >= memory.rule().window) {
                    let took =
                        earlier.filter(|it| it.instance == id).map_or(now - instance.started, |it| it.took);
                    self.watch_of(name).suspicion = Some(Suspicion { instance: id, at: now, took, stage });
                }
                // A leak that has been confirmed once needs no second profile.
                if stage == SuspicionStage::Confirmed && earlier.is_some_and(|it| it.instance != id) {
                    return self.leak_confirmed(context, memory);
                }
            }
        }
        match self.record(name).memory.as_ref().and_then(|watch| watch.suspicion) {
            Some(Suspicion { stage: SuspicionStage::Suspected(trigger), instance, .. }) if instance == id => {
                self.investigate(context, memory, trigger)
            }
            Some(it)
                if it.stage != SuspicionStage::Profiling
                    && now - it.at > it.took.max(memory.rule().window).times(2) =>
            {
                self.clear_suspicion(name)
            }
            _ => {}
        }
    }

    pub(super) fn clear_suspicion(&mut self, name: &Name) {
        self.watch_of(name).suspicion = None;
        self.close(name, &Topic::Memory);
    }

    /// Notes this release's level, once, and says if it is well above that of the one before.
    fn compare_releases(
        &mut self,
        name: &Name,
        memory: &Memory,
        instance: &Instance,
        warm: &[Sample],
    ) -> Option<String> {
        let level = leak::floor(memory.rule().last_window(warm)?.1)?.bytes;
        self.health_of(instance.id).memory.compared = true;
        let updates = self.updates(name);
        let is_first = updates.active.as_mut()?.memory.replace(level).is_none();
        let before = updates.previous.as_ref()?.memory.filter(|_| is_first && updates.updated.is_some())?;
        let well_above = level.0 >= before.0.saturating_mul(REGRESSION_PERCENT) / 100
            && level - before >= memory.rule().growth;
        well_above.then(|| format!("it has settled at {level}, and the previous release did at {before}"))
    }

    fn describe(&self, memory: &Memory, trend: Trend, warm: &[Sample]) -> String {
        let used = warm.last().map(|sample| sample.bytes).unwrap_or_default();
        let host = self
            .seen
            .answers
            .host_memory
            .flatten()
            .map(|host| (host.available - memory.host_low(host.total), "the host runs low".to_owned()));
        let room = memory
            .max
            .map(|max| (max - used, format!("it reaches its max of {max}")))
            .into_iter()
            .chain(host)
            .min();
        let outlook = room.map(|(room, then): (Size, _)| {
            format!(
                "; in about {} {then}",
                Span::millis(room.0.saturating_mul(60_000) / trend.slope.0.max(1)).rough()
            )
        });
        format!(
            "it uses {used}, {} over its baseline, and grows by {} a minute{}",
            trend.growth,
            trend.slope,
            outlook.unwrap_or_default()
        )
    }

    /// With no profiler, or none that may run, the series is all the evidence that there will be.
    fn investigate(&mut self, context: ServiceContext<'_>, memory: &Memory, trigger: Trigger) {
        let (name, now) = (context.name, self.now.at);
        if self.is_paused(name) {
            return;
        }
        let watch = self.watch_of(name).clone();
        let rested = watch.last_profile.is_none_or(|last| now - last >= memory.profile_cooldown);
        let may_profile =
            rested && watch.profiles.count(memory.profile_budget(), now) < memory.profile_budget().attempts;
        // A profile that cannot begin, as behind a busy guard or a long build, must not hide the leak for good.
        let since = self.incident(name, &Topic::Memory).map_or(now, |incident| incident.opened.at);
        let has_waited = now - since > memory.rule().window.times(3) + memory.profile_for;
        if memory.profiler.is_none() || !may_profile || has_waited {
            let why = memory.profiler.map(|_| match (may_profile, rested) {
                (true, _) => "something else was in the way for too long",
                (false, true) => "max_profiles has been reached for today",
                (false, false) => "profile_cooldown has not passed",
            });
            self.note_down(name, &Topic::Memory, "Not profiled", why.unwrap_or_default());
            return self.leak_confirmed(context, memory);
        }
        if let Some(Ok(_)) = self.begin_profile(context, memory, trigger, None) {
            self.watch_of(name).profiles.spend_rate(memory.profile_budget(), now);
        }
    }

    pub(super) fn leak_confirmed(&mut self, context: ServiceContext<'_>, memory: &Memory) {
        let (name, topic) = (context.name, Topic::Memory);
        let suspect = self
            .watch_of(name)
            .suspicion
            .as_mut()
            .map(|it| (it.stage = SuspicionStage::Confirmed, it.instance).1);
        let Some(fault) = self.incident(name, &topic).map(|incident| incident.latest.clone()) else { return };
        let outcome = match memory.on_leak {
            _ if self.may(name, Asker::Memory).is_err() => "",
            OnLeak::Alert => "",
            OnLeak::Restart => {
                self.credit(name, &topic, Remedy::Restart);
                // A profile has ended in a restart already.
                if self.record(name).instance().is_some_and(|instance| Some(instance.id) == suspect) {
                    self.restart_for_memory(context, fault);
                }
                return;
            }
            OnLeak::Rollback
                if self.roll_back_automatically(name, format!("the release leaks memory: {fault}")) =>
            {
                self.credit(name, &topic, Remedy::Rollback);
                return self.clear_suspicion(name);
            }
            OnLeak::Rollback => ", and there is no release to roll back to",
            OnLeak::Stop => {
                let _ =
                    self.request_change(name, Asker::Stop, Want::Stop(Stopper::Leak), Reason::Failure(fault));
                ", and has been stopped"
            }
        };
        let next = if self.state.profiles.iter().any(|profile| profile.service == *name) {
            "memory show".into()
        } else {
            format!("memory status {name}")
        };
        self.page(name, &topic, format!("{name} leaks memory{outcome}"), next, FollowUp::Remind);
    }
}
