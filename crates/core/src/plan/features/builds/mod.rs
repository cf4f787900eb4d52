//! The one machine that builds: a mode or `git.rebuild` when the code or the settings change, and a mode before a switch to it.
//!
//! The running instance serves during a build, and is restarted only after one that has passed. Nothing starts while its
//! build is being written. A service with `update` builds its mode when a release is prepared.

mod target;

use std::collections::{BTreeMap, BTreeSet};

use target::{Target, rebuild_command, targets};

use crate::config::context::ServiceContext;
use crate::model::build::{Build, BuildNeed, BuildOrder, BuildOutcome, BuildResult, BuildState, ModeBuild};
use crate::model::command::Output;
use crate::model::copy::Run;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::job::{JobAnswer, Work};
use crate::model::name::Name;
use crate::plan::dependencies;
use crate::plan::facts::{BuildFacts, Fact, FactList};
use crate::plan::features::Machine;
use crate::plan::health::PROOF;
use crate::plan::jobs::{JobStatus, Terms};
use crate::plan::lifecycle::{Asker, Claim, Remark};
use crate::plan::notices::Notice;
use crate::plan::turn::Turn;
use crate::plan::view::View;

pub struct BuildMachine<'s>(pub &'s mut BTreeMap<Name, BuildState>);

impl Machine for BuildMachine<'_> {
    fn facts(&self, view: &View<'_>) -> FactList {
        let mut facts = Vec::new();
        for target in targets(view).iter().filter(|it| !it.users.is_empty()) {
            let own = self.of(target).cloned().unwrap_or_default();
            let outcome = own.last.as_ref().map(|it| &it.outcome);
            let code = own.last.as_ref().and_then(Build::code).cloned();
            let about_users = [
                Some(Fact::Built(BuildFacts { code, has_failed: outcome == Some(&BuildOutcome::Failed) })),
                own.job.is_running().then_some(Fact::Claim(Claim::Build)),
                need(target, &own).map(|_| Fact::Claim(Claim::BuildDue)),
                (own.wanted.is_some() || !own.job.is_empty()).then_some(Fact::AtWork),
            ];
            facts.extend(
                target.users.iter().flat_map(|user| {
                    about_users.iter().flatten().map(|fact| (user.name.clone(), fact.clone()))
                }),
            );
        }
        facts
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        let (targets, View { config, scope, .. }) = (targets(turn), turn.view);
        self.drop_unknown(turn, &targets);
        for (name, _) in config.services.iter().filter(|(name, it)| it.git.is_some() && scope.covers(name)) {
            self.rebuild(turn, name);
        }
        for target in
            targets.iter().filter(|it| config.copies_of(it.service).iter().any(|copy| scope.covers(copy)))
        {
            self.adopt(turn, target);
            self.advance(turn, target, &targets);
        }
        for incident in turn.incidents().iter().filter(|it| it.is_open() && it.topic == Topic::Build) {
            let name = &incident.subject;
            match targets.iter().find(|it| it.is_used_by(name)) {
                None => turn.incident(name, Topic::Build).close_by(Remedy::ConfigChange),
                Some(target) if !incident.is_paged() => self.page_unless_mended(turn, target, name),
                Some(_) => {}
            }
        }
    }

    fn hear(&mut self, notice: &Notice, turn: &mut Turn<'_>) {
        let config = turn.config;
        match notice {
            Notice::Renamed { new, old_service, .. } => {
                super::move_entry(self.0, old_service, config.service_of(new))
            }
            Notice::CodeChanged { copy, need } => {
                for target in targets(turn)
                    .iter()
                    .filter(|it| !it.users.is_empty() && config.share_code(copy, it.context.name))
                {
                    let is_own = target.service == config.service_of(copy);
                    self.want(
                        turn,
                        target,
                        if is_own { *need } else { BuildNeed::IfTheTreeDiffers.min(*need) },
                    );
                }
            }
            Notice::Wanted { copy, had_given_up } if *had_given_up || turn.facts.build_has_failed(copy) => {
                for target in targets(turn).iter().filter(|it| it.is_used_by(copy)) {
                    self.want(turn, target, BuildNeed::Always);
                }
            }
            // A HEAD that is newer than the build is built for the next start, once.
            Notice::Started { copy, head: head @ Some(_), .. } if turn.facts.build(copy).is_some() => {
                for target in targets(turn).iter().filter(|it| it.is_used_by(copy)) {
                    let own = self.of_mut(target);
                    let built = own.last.as_ref().and_then(|it| it.code()?.commit.clone());
                    if std::mem::replace(&mut own.noticed, head.clone()) != *head && built != *head {
                        own.wanted = own.wanted.max(Some(BuildNeed::IfTheTreeDiffers));
                    }
                }
            }
            _ => {}
        }
    }
}

fn need(target: &Target<'_>, own: &ModeBuild) -> Option<BuildNeed> {
    match &own.last {
        Some(last) if last.settings == target.context.build_settings() => own.wanted,
        _ => Some(BuildNeed::Always),
    }
}

impl BuildMachine<'_> {
    fn of(&self, target: &Target<'_>) -> Option<&ModeBuild> {
        let state = self.0.get(target.service)?;
        target.mode.map_or(state.by_rebuild.as_ref(), |mode| state.modes.get(mode))
    }

    fn of_mut(&mut self, target: &Target<'_>) -> &mut ModeBuild {
        let state = self.0.entry(target.service.clone()).or_default();
        match target.mode {
            Some(mode) => state.modes.entry(mode.clone()).or_default(),
            None => state.by_rebuild.get_or_insert_default(),
        }
    }

    fn page_unless_mended(&self, turn: &mut Turn<'_>, target: &Target<'_>, name: &Name) {
        let is_building = self.of(target).is_some_and(|it| !it.job.is_empty());
        if !is_building && !turn.facts.has(name, &Fact::MendingBuild) {
            let headline = format!("the build of {name} has failed, so it does not run its newest code");
            let next = target.mode.map_or(format!("changed {name}"), |mode| format!("mode {mode} {name}"));
            turn.incident(name, Topic::Build).page(headline, next, FollowUp::Resolve);
        }
    }

    fn want(&mut self, view: &View<'_>, target: &Target<'_>, need: BuildNeed) {
        self.adopt(view, target);
        let own = self.of_mut(target);
        own.wanted = own.wanted.max(Some(need));
    }

    /// A service that runs with no build on record has one all the same, and is not restarted to get another.
    fn adopt(&mut self, view: &View<'_>, target: &Target<'_>) {
        let is_running =
            |user: &ServiceContext<'_>| view.instance(user.name).is_some_and(|it| it.spec == user.spec());
        if self.of(target).is_none() {
            let settings = target.context.build_settings();
            self.of_mut(target).last = target
                .users
                .iter()
                .any(is_running)
                .then_some(Build { settings, outcome: BuildOutcome::OfUnknownCode });
        }
    }

    fn drop_unknown(&mut self, turn: &mut Turn<'_>, targets: &[Target<'_>]) {
        let known = BTreeSet::from_iter(targets.iter().map(|it| (it.service, it.mode)));
        for (service, state) in self.0.iter_mut() {
            let modes = state.modes.extract_if(.., |mode, _| !known.contains(&(service, Some(mode))));
            let rebuild = state.by_rebuild.take_if(|_| !known.contains(&(service, None)));
            for mut gone in modes.map(|(_, it)| it).chain(rebuild) {
                gone.job.cancel(turn);
            }
            if !turn.config.copies_of(service).iter().any(|copy| turn.facts.has(copy, &Fact::NeedsRebuild)) {
                state.rebuild.cancel(turn);
            }
        }
        self.0.retain(|_, state| *state != BuildState::default());
    }

    fn rebuild(&mut self, turn: &mut Turn<'_>, name: &Name) {
        let context = turn.config.context(None, name).filter(|_| turn.facts.has(name, &Fact::NeedsRebuild));
        let Some((command, timeout)) = context.and_then(rebuild_command) else { return };
        let work = || Work::Build(BuildOrder { service: name.clone(), command, unless_tree: None });
        let job = &mut self.0.entry(turn.config.service_of(name).clone()).or_default().rebuild;
        if let Some(output) = job.run(turn, Terms::REPEATABLE, timeout, work) {
            let failure = (!output.exit.is_success()).then(|| format!("rebuild {}", output.summary()));
            turn.announce(Notice::Rebuilt { service: name.clone(), failure });
        }
    }

    fn advance(&mut self, turn: &mut Turn<'_>, target: &Target<'_>, all: &[Target<'_>]) {
        let (context, mut own) = (target.context, self.of(target).cloned().unwrap_or_default());
        let terms = Terms::REPEATABLE.about(context.build_settings());
        let is_unwanted = !target.is_awaited && target.users.iter().all(|it| turn.is_stopped(it.name));
        let status = match own.job.is_empty()
            || (!is_unwanted && turn.may(context.name, Asker::RequestedBuild).is_ok())
        {
            true => own.job.poll(turn, terms),
            false => {
                own.job.cancel(turn);
                own.distrust();
                JobStatus::Due
            }
        };
        match status {
            JobStatus::Running => {}
            JobStatus::Done(output) => book(turn, target, &mut own, &output),
            JobStatus::Failed(output) => fail(turn, target, &mut own, output),
            JobStatus::Due | JobStatus::Outdated => {
                if let JobStatus::Outdated = status {
                    turn.emit(context.name, EventKind::Outdated { what: "build".into() });
                }
                if own.job.is_cut_short() || matches!(status, JobStatus::Outdated) {
                    own.distrust();
                }
                let is_in_the_way = |other: &Target<'_>| {
                    self.of(other).is_some_and(|it| it.job.is_running())
                        && (other.service, other.mode) != (target.service, target.mode)
                        && (other.context.cwd() == context.cwd()
                            || turn.config.share_code(other.context.name, context.name))
                };
                let for_switch =
                    if target.users.is_empty() { BuildNeed::Always } else { BuildNeed::IfTheTreeDiffers };
                let need = need(target, &own)
                    .filter(|_| !target.users.is_empty())
                    .max(target.is_for_switch.then_some(for_switch));
                if let Some(need) = need
                    && !all.iter().any(is_in_the_way)
                    && may_begin(turn, target, &own)
                {
                    begin(turn, target, &mut own, need, terms);
                }
            }
        }
        *self.of_mut(target) = own;
    }
}

fn may_begin(turn: &mut Turn<'_>, target: &Target<'_>, own: &ModeBuild) -> bool {
    // An instance that is this new may still be reading the files which a build would rewrite.
    let loads_until = |user: &ServiceContext<'_>| {
        let instance = turn.instance(user.name)?;
        Some(
            instance.started
                + if instance.ready.is_none() { user.service.startup_grace.max(PROOF) } else { PROOF },
        )
    };
    if let Some(end) = target.users.iter().filter_map(loads_until).max().filter(|&end| end > turn.now) {
        turn.wake_at(end);
        return false;
    }
    let needs_it = |user: &ServiceContext<'_>| {
        let asker = match &turn.copy(user.name).run {
            Run::Due { reason, .. } | Run::Blocked { reason, .. } | Run::Preflight { reason, .. }
                if reason.is_asked_for() =>
            {
                Asker::RequestedBuild
            }
            Run::Due { .. } | Run::Blocked { .. } | Run::Preflight { .. } | Run::Running(_) => Asker::Build,
            // Its next time would otherwise wait for a build that waits for a start.
            Run::Idle | Run::Exited { .. } | Run::GaveUp { .. } if user.service.task => Asker::Build,
            Run::GaveUp { .. } if own.wanted > Some(BuildNeed::AfterUndo) => Asker::Build,
            Run::GaveUp { .. }
            | Run::AwaitingExternalStart { .. }
            | Run::Held
            | Run::Idle
            | Run::Stopped
            | Run::Exited { .. } => return false,
        };
        turn.may(user.name, asker).is_ok()
            && !turn.is_stopped(user.name)
            && dependencies::missing(turn, user.name).is_none()
    };
    (target.is_awaited && turn.may(target.context.name, Asker::RequestedBuild).is_ok())
        || target.users.iter().any(needs_it)
}

/// A build that starts now answers every wish for one so far.
fn begin(turn: &mut Turn<'_>, target: &Target<'_>, own: &mut ModeBuild, need: BuildNeed, terms: Terms) {
    let (context, Some((command, timeout))) = (target.context, target.command()) else { return };
    // The files of a service that is down may be what is wrong with it.
    let may_be_current = need != BuildNeed::Always
        && target.users.iter().any(|it| turn.copy(it.name).instances().next().is_some());
    let unless_tree =
        own.last.as_ref().and_then(Build::code).filter(|_| may_be_current).map(|code| code.tree.clone());
    own.follows_undo = own.wanted == Some(BuildNeed::AfterUndo);
    own.was_announced |= own.wanted.take().is_some();
    own.job.start(
        turn,
        terms,
        Work::Build(BuildOrder { service: context.name.clone(), command, unless_tree }),
        timeout,
    );
    if !target.is_for_switch {
        turn.emit(context.name, EventKind::Build { mode: target.mode.cloned() });
    }
}

fn book(turn: &mut Turn<'_>, target: &Target<'_>, own: &mut ModeBuild, output: &Output) {
    let BuildResult { code, was_up_to_date } = match output.answer() {
        Some(JobAnswer::Built { built }) => built.values().next().cloned().unwrap_or_default(),
        _ => BuildResult::default(),
    };
    let result = match code.as_ref().and_then(|code| code.commit.as_ref()) {
        _ if was_up_to_date => "the build is up to date".to_owned(),
        Some(commit) => format!("built {commit:.12}"),
        None => "built".to_owned(),
    };
    turn.emit(target.context.name, EventKind::BuildEnded { result });
    let outcome = code.map_or(BuildOutcome::OfUnknownCode, BuildOutcome::Of);
    let earlier = own.last.replace(Build { settings: target.context.build_settings(), outcome });
    // With no repository to ask, the word of whoever announced the change has to do.
    let is_new = match target.context.service.git {
        Some(_) => !was_up_to_date,
        None => own.was_announced || earlier.is_some_and(|it| it.outcome == BuildOutcome::Failed),
    };
    for name in target.users.iter().map(|it| it.name) {
        let is_fixed = turn.is_claimed(name, Claim::Repair) && turn.facts.has(name, &Fact::MendingBuild);
        turn.incident(name, Topic::Build).close_by(if is_fixed { Remedy::Fix } else { Remedy::Itself });
        let stays_down = own.follows_undo && turn.instance(name).is_none();
        // `try` restarts them itself.
        if is_new && !stays_down && !turn.facts.has(name, &Fact::AwaitsBuild) {
            turn.announce(Notice::NewBuild(name.clone()));
        }
    }
    announce_end(turn, target, own, None);
}

fn announce_end(turn: &mut Turn<'_>, target: &Target<'_>, own: &mut ModeBuild, failure: Option<Output>) {
    own.was_announced = false;
    turn.announce(Notice::BuildEnded {
        service: target.service.clone(),
        mode: target.mode.cloned(),
        failure: failure.map(Box::new),
        is_news: !std::mem::take(&mut own.follows_undo) && own.wanted.is_none(),
    });
    // Whoever has waited for it has had their turn already.
    turn.linger();
}

fn fail(turn: &mut Turn<'_>, target: &Target<'_>, own: &mut ModeBuild, output: Output) {
    let (fault, tail) =
        (Fault::new(Kind::BuildFailed, format!("the build {}", output.summary())), output.tail());
    announce_end(turn, target, own, Some(output));
    // What `git.rebuild` makes may have been put there by hand.
    let has_older_build = own.last.is_some()
        || target.mode.is_none()
        || target.users.iter().any(|it| turn.copy(it.name).instances().any(|it| turn.is_alive(it)));
    if has_older_build && !target.users.is_empty() {
        own.last = Some(Build { settings: target.context.build_settings(), outcome: BuildOutcome::Failed });
    }
    for name in target.users.iter().map(|it| it.name) {
        turn.tell(name, Remark::CancelRestart(fault.detail.clone()));
        if !has_older_build
            && !target.is_awaited
            && !matches!(
                turn.copy(name).run,
                Run::GaveUp { .. } | Run::Held | Run::Idle | Run::Stopped | Run::Exited { .. }
            )
        {
            turn.tell(name, Remark::StartFailed(fault.clone()));
            turn.incident(name, Topic::Outage).attach_evidence("The build's output", &tail);
        }
    }
    let Some(name) = target.users.first().map(|it| it.name).filter(|_| has_older_build && !target.is_awaited)
    else {
        return;
    };
    turn.emit(name, EventKind::BuildEnded { result: fault.detail.clone() });
    // A check's fix is reverted for it, and the page at the end of healing says it all.
    if turn.is_claimed(name, Claim::UnconfirmedFix) {
        return;
    }
    if turn.open_incident(name, &Topic::Outage).is_some() {
        turn.incident(name, Topic::Outage).attach_evidence("The build's output", &tail);
        return;
    }
    turn.incident(name, Topic::Build).open(fault).attach_evidence("The build's output", &tail);
    // The page waits for that step, by which healing has heard of the failure.
    turn.step_again();
}
