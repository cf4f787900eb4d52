//! From a series to a suspicion, and from a confirmed leak to `on_leak`.

use super::Watched;
use crate::config::memory::{MaxOf, Memory, OnLeak};
use crate::model::copy::Instance;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::leak;
use crate::model::leak::Trend;
use crate::model::memory::{MemoryTally, Sample, Suspicion, SuspicionStage, Trigger};
use crate::model::observation::Question;
use crate::model::profile::{LeakVerdict, Profile, Site};
use crate::model::reason::Reason;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::model::wishes::Stopper;
use crate::plan::lifecycle::{Asker, Want};
use crate::plan::notices::Notice;
use crate::plan::view::View;

/// "Well above" the previous release is this many hundredths of its level, and `leak_growth` more.
const REGRESSION_PERCENT: u64 = 150;

/// `is_fresh` says that a sample was taken in this round, so that the series has news.
pub(super) fn judge(
    watched: &mut Watched<'_, '_>,
    instance: &Instance,
    tally: &mut MemoryTally,
    is_fresh: bool,
) {
    let (view, rules, name, id) = (watched.turn.view, watched.rules, watched.context.name, instance.id);
    let (now, earlier) = (view.now, watched.watch.suspicion);
    if view.facts.release(name).is_some_and(|it| it.is_rolling_back) {
        return;
    }
    let used = view.seen.families.get(&id).map(|family| family.resident).unwrap_or_default();
    let has_grown = tally.baseline.is_some_and(|baseline| used - baseline >= rules.rule().growth);
    let is_uncompared = tally.baseline.is_some() && !tally.compared && watched.context.slot.is_some();
    let mut fault = view.open_incident(name, &Topic::Memory).map(|incident| incident.latest.clone());
    // Reading the series is the costly part, and a quiet service never gets this far.
    if (has_grown || is_uncompared)
        && !view.facts.is_profiled(name, id)
        && (is_fresh || view.seen.answers.series.contains_key(&id))
    {
        let Some(series) = watched.turn.ask(Question::Series(id), |answers| answers.series.get(&id).cloned())
        else {
            return;
        };
        let warm = &series[series.partition_point(|sample| sample.at - instance.started < rules.warmup)..];
        let regression = is_uncompared.then(|| compare_releases(watched, tally, warm)).flatten();
        let growth = tally
            .baseline
            .and_then(|baseline| rules.rule().judge(warm, baseline))
            .map(|trend| (Trigger::Growth, describe(&view, rules, trend, warm)));
        if let Some((trigger, detail)) = growth.or(regression.map(|detail| (Trigger::Regression, detail))) {
            let new = Fault::new(Kind::MemoryLeak, detail);
            watched.turn.incident(name, Topic::Memory).report_finding(new.clone());
            fault.get_or_insert(new);
            let stage = earlier
                .filter(|it| it.instance == id || it.stage == SuspicionStage::Confirmed)
                .map_or(SuspicionStage::Suspected(trigger), |it| it.stage);
            if earlier.is_none_or(|it| it.instance != id || now - it.at >= rules.rule().window) {
                let took =
                    earlier.filter(|it| it.instance == id).map_or(now - instance.started, |it| it.took);
                watched.watch.suspicion = Some(Suspicion { instance: id, at: now, took, stage });
            }
            // A leak that has been confirmed once needs no second profile.
            if stage == SuspicionStage::Confirmed && earlier.is_some_and(|it| it.instance != id) {
                return confirm(watched, fault);
            }
        }
    }
    match watched.watch.suspicion {
        Some(Suspicion { stage: SuspicionStage::Suspected(trigger), instance, .. }) if instance == id => {
            investigate(watched, trigger, fault)
        }
        Some(it)
            if it.stage != SuspicionStage::Profiling
                && now - it.at > it.took.max(rules.rule().window).times(2) =>
        {
            clear(watched)
        }
        _ => {}
    }
}

fn clear(watched: &mut Watched<'_, '_>) {
    watched.watch.suspicion = None;
    watched.turn.incident(watched.context.name, Topic::Memory).close();
}

/// Notes this release's level, once, and says if it is well above that of the one before.
fn compare_releases(
    watched: &mut Watched<'_, '_>,
    tally: &mut MemoryTally,
    warm: &[Sample],
) -> Option<String> {
    let (name, rule) = (watched.context.name, watched.rules.rule());
    let level = leak::floor(rule.last_window(warm)?.1)?.bytes;
    tally.compared = true;
    watched.turn.announce(Notice::MemorySettled { copy: name.clone(), level });
    let before = watched.turn.facts.release(name)?.level_to_compare?;
    let is_well_above =
        level.0 >= before.0.saturating_mul(REGRESSION_PERCENT) / 100 && level - before >= rule.growth;
    is_well_above.then(|| format!("it has settled at {level}, and the previous release did at {before}"))
}

fn describe(view: &View<'_>, rules: &Memory, trend: Trend, warm: &[Sample]) -> String {
    let used = warm.last().map(|sample| sample.bytes).unwrap_or_default();
    let host = view
        .seen
        .answers
        .host_memory
        .flatten()
        .map(|host| (host.available - rules.host_low(host.total), "the host runs low".to_owned()));
    let room = rules
        .max
        // The trend is the whole family's.
        .filter(|_| rules.max_of == MaxOf::Family)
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
fn investigate(watched: &mut Watched<'_, '_>, trigger: Trigger, fault: Option<Fault>) {
    let Watched { turn, rules, watch, context } = watched;
    let (name, now) = (context.name, turn.now);
    if turn.may(name, Asker::Upkeep).is_err() {
        return;
    }
    let is_rested = watch.last_profile.is_none_or(|last| now - last >= rules.profile_cooldown);
    let may_profile =
        is_rested && watch.profiles.count(rules.profile_budget(), now) < rules.profile_budget().attempts;
    // A profile that cannot begin, as behind a busy guard or a long build, must not hide the leak for good.
    let since = turn.open_incident(name, &Topic::Memory).map_or(now, |incident| incident.opened.at);
    if rules.profiler.is_some()
        && may_profile
        && now - since <= rules.rule().window.times(3) + rules.profile_for
    {
        return turn.announce(Notice::ProfileWanted { copy: name.clone(), trigger });
    }
    let why = rules.profiler.map(|_| match (may_profile, is_rested) {
        (true, _) => "something else was in the way for too long",
        (false, true) => "max_profiles has been reached for today",
        (false, false) => "profile_cooldown has not passed",
    });
    turn.incident(name, Topic::Memory).attach_evidence("Not profiled", why.unwrap_or_default());
    confirm(watched, fault);
}

pub(super) fn profile_has_begun(Watched { turn, rules, watch, .. }: &mut Watched<'_, '_>, trigger: Trigger) {
    watch.last_profile = Some(turn.now);
    if trigger != Trigger::Manual {
        watch.profiles.spend_rate(rules.profile_budget(), turn.now);
    }
    if let Some(suspicion) = watch.suspicion.as_mut().filter(|it| it.stage != SuspicionStage::Confirmed) {
        suspicion.stage = SuspicionStage::Profiling;
    }
}

pub(super) fn profile_has_ended(watched: &mut Watched<'_, '_>, profile: &Profile, is_outdated: bool) {
    let (now, verdict) = (
        watched.turn.now,
        profile.results.as_ref().and_then(|it| it.verdict).unwrap_or(LeakVerdict::Inconclusive),
    );
    let fault =
        watched.turn.open_incident(&profile.service, &Topic::Memory).map(|incident| incident.latest.clone());
    if let Some(instance) = profile.instance.filter(|_| verdict == LeakVerdict::Leak && !is_outdated) {
        let took = profile.window + watched.rules.warmup;
        watched
            .watch
            .suspicion
            .get_or_insert(Suspicion { instance, at: now, took, stage: SuspicionStage::Profiling })
            .at = now;
    }
    match (verdict, profile.trigger) {
        // Its page stays open for as long as it is down.
        _ if watched.turn.stopper(&profile.service) == Some(Stopper::Leak) => {}
        _ if is_outdated => clear(watched),
        // A high level is no growth, so a profile can show where it is but cannot refute it.
        (LeakVerdict::Leak, _) | (_, Trigger::Regression) | (LeakVerdict::Inconclusive, Trigger::Growth) => {
            confirm(watched, fault)
        }
        (LeakVerdict::NoLeak, Trigger::Growth) => clear(watched),
        (_, Trigger::Manual)
            if watched.watch.suspicion.is_some_and(|it| it.stage == SuspicionStage::Profiling) =>
        {
            clear(watched)
        }
        (_, Trigger::Manual) => {}
    }
}

/// `fault` is that of the open incident.
fn confirm(watched: &mut Watched<'_, '_>, fault: Option<Fault>) {
    let (view, name) = (watched.turn.view, watched.context.name);
    let suspect =
        watched.watch.suspicion.as_mut().map(|it| (it.stage = SuspicionStage::Confirmed, it.instance).1);
    let Some(fault) = fault else { return };
    let can_roll_back = view.facts.release(name).is_some_and(|it| {
        it.is_rolling_back || (it.can_roll_back && view.may(name, Asker::AutomaticRollback).is_ok())
    });
    let outcome = match (
        view.may(name, Asker::Memory).and_then(|permit| Ok((permit, view.may(name, Asker::Stop)?))),
        watched.rules.on_leak,
    ) {
        // A person is told instead.
        (Err(_), _) | (_, OnLeak::Alert) => "",
        (Ok((permit, _)), OnLeak::Restart) => {
            watched.turn.incident(name, Topic::Memory).credit(Remedy::Restart);
            // A profile has ended in a restart already.
            if view.instance(name).is_some_and(|instance| Some(instance.id) == suspect) {
                super::restart(watched, permit, fault);
            }
            return;
        }
        (_, OnLeak::Rollback) if can_roll_back => {
            watched.turn.announce(Notice::RollBack {
                copy: name.clone(),
                reason: format!("the release leaks memory: {fault}"),
            });
            watched.turn.incident(name, Topic::Memory).credit(Remedy::Rollback);
            return clear(watched);
        }
        (_, OnLeak::Rollback) => ", and there is no release to roll back to",
        (Ok((_, permit)), OnLeak::Stop) => {
            watched.turn.request(permit, Want::Stop(Stopper::Leak), Reason::Failure(fault));
            ", and has been stopped"
        }
    };
    let next = if watched.watch.last_profile.is_some() {
        "memory show".into()
    } else {
        format!("memory status {name}")
    };
    let site =
        view.open_incident(name, &Topic::Memory).and_then(|it| it.latest.detail.split_once(Site::IN_A_FAULT));
    let site = site.map(|(_, site)| format!(" at {site}")).unwrap_or_default();
    watched.turn.incident(name, Topic::Memory).page(
        format!("{name} leaks memory{site}{outcome}"),
        next,
        FollowUp::Remind,
    );
}
