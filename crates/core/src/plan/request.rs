//! What an operator asks for.
//!
//! A request that is refused has changed nothing.

use super::Planner;
use crate::config::external::Verb;
use crate::model::build::BuildNeed;
use crate::model::error::Problem;
use crate::model::event::EventKind;
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{FollowUp, Remedy, Topic};
use crate::model::intent::{Stopper, Until};
use crate::model::name::Name;
use crate::model::reason::Reason;
use crate::model::service::Run;
use crate::model::time::Span;
use crate::plan::lifecycle::{Asker, Want};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    Start,
    Stop,
    Restart,
    Pause(Option<Span>),
    Resume,
    Silence(Span),
    Unsilence,
}

impl std::fmt::Display for Request {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Request::Start => f.write_str("start"),
            Request::Stop => f.write_str("stop"),
            Request::Restart => f.write_str("restart"),
            Request::Pause(None) => f.write_str("pause"),
            Request::Pause(Some(span)) => write!(f, "pause for {span}"),
            Request::Resume => f.write_str("resume"),
            Request::Silence(span) => write!(f, "silence for {span}"),
            Request::Unsilence => f.write_str("end the silence"),
        }
    }
}

impl Planner<'_> {
    /// For a hold, no names means everything.
    pub fn request(&mut self, request: Request, names: &[Name]) -> Result<(), Problem> {
        let now = self.now.at;
        for name in if names.is_empty() { vec![Name::tickwarden()] } else { names.to_vec() } {
            self.emit(&name, EventKind::Request { command: request.to_string() });
        }
        let intent = self.state.edit();
        let all_held = |what: &str, lift: &str| {
            Err(Problem::bad(format!("everything is {what}, not just these"))
                .hint(format!("run `tickwarden {lift}`")))
        };
        match request {
            Request::Start => {
                for name in names {
                    self.start(name);
                }
            }
            Request::Stop => {
                for name in names {
                    self.stop(
                        name,
                        if self.is_called_by(name) { Stopper::Itself } else { Stopper::Operator },
                    );
                }
            }
            Request::Restart => {
                for name in names {
                    self.restart(name);
                }
            }
            Request::Pause(span) => {
                intent.paused.place(names, span.map_or(Until::Lifted, |span| Until::Time(now + span)))
            }
            Request::Silence(span) => intent.silenced.place(names, Until::Time(now + span)),
            Request::Resume if !names.is_empty() && intent.paused.on_all(now).is_some() => {
                return all_held("paused", "resume");
            }
            Request::Unsilence if !names.is_empty() && intent.silenced.on_all(now).is_some() => {
                return all_held("silenced", "silence --end");
            }
            Request::Resume => intent.paused.lift(names),
            Request::Unsilence => intent.silenced.lift(names),
        }
        Ok(())
    }

    /// Fails if the request may not be made now for `name`, which is one of `all`. `None` until the guard has answered.
    pub fn vet(
        &mut self,
        request: Request,
        name: &Name,
        all: &[Name],
        force: bool,
    ) -> Option<Result<(), Problem>> {
        let context = self.context(name)?;
        if !self.recall_releases(context) {
            // A stop needs no release.
            return self
                .unreadable_releases(name)
                .map(|problem| if request == Request::Stop { Ok(()) } else { Err(problem) });
        }
        if let Some(external) = &context.service.external {
            // An external service must be found before it can be stopped, or left running.
            let asked = self.plan.questions.len();
            self.track_external(context);
            (self.plan.questions.len() == asked).then_some(())?;
            if request == Request::Stop
                && external.control(Verb::Stop).is_none()
                && external.matching.is_none()
            {
                return Some(Err(Problem::bad(format!("cannot stop {name}: it has no `stop` command"))
                    .hint("`tickwarden pause` keeps ticks off it")));
            }
        }
        let refuse = |why: &str, hint: String| {
            Some(Err(Problem::bad(format!("cannot {request} {name}: {why}")).hint(hint)))
        };
        match request {
            Request::Restart if let Err(denial) = self.may(name, Asker::Operator) => {
                Some(Err(denial.problem(format!("restart {name}"))))
            }
            Request::Restart if self.has_lost_release(context) && self.record(name).instance().is_some() => {
                refuse(
                    "it has no release to start from",
                    format!("it was left running; run `tickwarden update start {name}`"),
                )
            }
            Request::Restart if !force && self.is_busy(context)? => {
                refuse("its guard says that it is busy", "try later, or use --force".into())
            }
            Request::Restart if !force && self.record(name).instance().is_some() => {
                if let Some(other) = self.stuck_dependencies(name).find(|other| !all.contains(other)) {
                    let hint = format!("it was left running; run `tickwarden start {other}` first");
                    return refuse(&format!("{other}, which it depends on, is down"), hint);
                }
                match self.can_start_as_it_is(context)? {
                    Err(cause) => refuse(&cause, "it was left running".into()),
                    Ok(()) => Some(Ok(())),
                }
            }
            _ => Some(Ok(())),
        }
    }

    /// A service that runs is left alone. One that does not gets a fresh budget.
    fn start(&mut self, name: &Name) {
        if let Some(context) = self.context(name) {
            self.claim_unknown(context);
        }
        let running = self.state.instance(name).is_some_and(|instance| self.is_alive(instance));
        let has_given_up = matches!(self.record(name).run, Run::GaveUp { .. });
        if let Some(context) =
            self.context(name).filter(|&it| has_given_up || (!running && self.build_has_failed(it)))
        {
            self.want_build(context, BuildNeed::Always);
        }
        if running {
            let _ = self.take_over(name, Asker::Operator);
        } else if self.request_change(name, Asker::Operator, Want::FreshStart, Reason::Operator).is_err() {
            // The update that is on its way back starts it, now that it is wanted again.
            self.lift_stop(name);
        }
    }

    fn restart(&mut self, name: &Name) {
        self.start(name);
        let _ = self.request_change(name, Asker::Operator, Want::Restart, Reason::Operator);
    }

    fn is_called_by(&self, service: &Name) -> bool {
        self.state
            .services
            .get(service)
            .is_some_and(|it| it.instances().any(|it| self.seen.caller == Some(it.id)))
    }

    fn stop(&mut self, name: &Name, by: Stopper) {
        if let Some(context) = self.context(name) {
            self.claim_unknown(context);
        }
        let _ = self.request_change(name, Asker::Stop, Want::Stop(by), Reason::Operator);
        match self.state.intent.stopped_by(name) {
            // The `start` that was meant to follow dies with the service.
            Stopper::Itself => {
                let fault = Fault::new(
                    Kind::StoppedItself,
                    "one of its own processes ran `tickwarden stop`; to come back, it must run `tickwarden restart` instead",
                );
                self.raise(name, Topic::OwnStop, fault);
                let headline = format!("{name} has stopped itself, and stays down");
                self.page(name, &Topic::OwnStop, headline, format!("start {name}"), FollowUp::Resolve);
            }
            Stopper::Operator | Stopper::Leak => self.close_by(name, &Topic::OwnStop, Remedy::Stop),
        }
        self.close_by(name, &Topic::Outage, Remedy::Stop);
        self.close_by(name, &Topic::Config, Remedy::Stop);
        self.close_by(name, &Topic::Build, Remedy::Stop);
        self.close_by(name, &Topic::Release, Remedy::Stop);
        self.close_by(name, &Topic::Memory, Remedy::Stop);
        if let Some(watch) = &mut self.state.edit_service(name).memory {
            watch.suspicion = None;
        }
    }
}
