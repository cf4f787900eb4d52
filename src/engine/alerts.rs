//! Sends what is due. The lock is not held meanwhile, so a slow channel delays no recovery.

use anyhow::Result;
use serde::Serialize;

use crate::config::Config;
use crate::engine::session::{Caller, Report, Session};
use crate::model::finding::{Fault, Kind};
use crate::model::incident::{Escalation, FollowUp, Incident, IncidentId, Topic};
use crate::model::name::Name;
use crate::model::outbox::{Notice, NoticeBatch, NoticeId, Occasion, Receipt, Refusal, SendFailure};
use crate::model::profile::Profile;
use crate::model::state::State;
use crate::model::time::{Clock, Stamp};
use crate::notify;
use crate::os::{clock, parallel};
use crate::workspace::Workspace;

enum Outgoing<'a> {
    Send(&'a NoticeBatch),
    Publish(&'a Profile),
    Ping,
}

enum SendResult<'a> {
    Sent(&'a NoticeBatch, Receipt),
    Published(&'a Profile, Option<SendFailure>),
    Pinged(Result<(), String>),
}

pub(super) fn deliver(session: Session<'_>) -> Result<Report> {
    send_all(session, None)
}

/// Ends a tick.
pub(super) fn deliver_with_ping(mut session: Session<'_>) -> Result<Report> {
    let ping = session.acts() && session.decide(|planner| planner.alerts().claim_ping());
    send_all(session, ping.then_some(Outgoing::Ping))
}

/// The claim is saved before the send and the receipt after it. A kill in between leads to a second
/// send: delivery is at least once.
fn send_all(mut session: Session<'_>, extra: Option<Outgoing<'static>>) -> Result<Report> {
    let (workspace, caller) = (session.workspace, session.caller);
    let config = &workspace.config;
    let batches = session.decide(|planner| {
        planner.alerts().queue_alerts();
        planner.alerts().claim_alerts(|name| {
            config
                .channels
                .get(name)
                .map(|channel| crate::files::secret::fingerprint(channel, config))
                .unwrap_or_default()
        })
    });
    if !session.acts() {
        for batch in &batches {
            let delivered = batch.notices.iter().map(|notice| notice.id).collect();
            session.decide(|planner| {
                planner.alerts().book_receipt(batch, Receipt { delivered, ..Receipt::default() })
            });
        }
        return session.finish();
    }
    let publication = session.decide(|planner| planner.alerts().claim_publication());
    let (now, ping_was_failing) = (session.now(), session.volatile.ping_error.is_some());
    let mut report = session.finish()?;

    let all_outgoing: Vec<_> = batches
        .iter()
        .map(Outgoing::Send)
        .chain(publication.iter().map(Outgoing::Publish))
        .chain(extra)
        .collect();
    let mut results = parallel::map(&all_outgoing, |outgoing| match *outgoing {
        Outgoing::Send(batch) => SendResult::Sent(batch, send(config, batch, now)),
        Outgoing::Publish(profile) => {
            SendResult::Published(profile, notify::publish::send(config, profile).err())
        }
        Outgoing::Ping => SendResult::Pinged(notify::ping::send(config)),
    });
    results.retain(|done| ping_was_failing || !matches!(done, SendResult::Pinged(Ok(()))));
    if !results.is_empty() {
        let mut session = Session::open(workspace, caller)?;
        session.decide(|planner| {
            for done in results {
                match done {
                    SendResult::Sent(batch, receipt) => planner.alerts().book_receipt(batch, receipt),
                    SendResult::Published(profile, failure) => {
                        planner.alerts().book_publication(profile, failure)
                    }
                    SendResult::Pinged(result) => planner.alerts().book_ping(result),
                }
            }
        });
        report.absorb(session.finish()?);
    }
    Ok(report)
}

fn send(config: &Config, batch: &NoticeBatch, now: Stamp) -> Receipt {
    config
        .channels
        .get(&batch.channel)
        .map(|channel| notify::send(config, channel, batch, now))
        .unwrap_or_default()
}

#[derive(Debug, Serialize)]
pub struct Delivery {
    pub name: Name,
    pub ok: bool,
    /// To at least one recipient.
    #[serde(skip)]
    pub is_sent: bool,
    pub detail: String,
}

/// Sends a test message on each channel, past the outbox and any silence.
pub fn test(config: &Config, channels: &[Name]) -> Vec<Delivery> {
    let fault = Fault::new(Kind::Test, "Nothing is wrong. Somebody ran `tickwarden escalate --test`.");
    send_directly(
        config,
        channels,
        fault,
        "this is a test of tickwarden's alerts",
        Clock::start(clock::read()).stamp(),
    )
}

/// A recipient who was refused is no finding any more once a test has reached everybody.
pub fn book_test(workspace: &Workspace, caller: Caller<'_>, deliveries: &[Delivery]) -> Result<()> {
    let passed = Vec::from_iter(deliveries.iter().filter(|it| it.ok && it.is_sent).map(|it| &it.name));
    let has_refusal = |state: State| {
        passed.iter().any(|it| state.outbox.channels.get(*it).is_some_and(|it| it.refusal.is_some()))
    };
    if workspace.store.readable_state().is_some_and(has_refusal) {
        let mut session = Session::open(workspace, caller)?;
        session.decide(|planner| planner.alerts().note_tested(&passed));
        session.finish()?;
    }
    Ok(())
}

/// For a message that has no stored incident. It carries the number 0.
pub(super) fn send_directly(
    config: &Config,
    channels: &[Name],
    fault: Fault,
    headline: &str,
    since: Stamp,
) -> Vec<Delivery> {
    let escalation = Some(Escalation::new(headline.to_owned(), "doctor".into(), FollowUp::Nothing));
    let incident = Incident {
        escalation,
        ..Incident::new(IncidentId(0), Name::tickwarden(), Topic::Storage, fault, since)
    };
    let notice =
        Notice { id: NoticeId(0), occasion: Occasion::Opened, incident, flood: None, deferred: None };
    parallel::map(channels, |name| {
        let batch = NoticeBatch { channel: name.clone(), notices: vec![notice.clone()], moved_to: None };
        let Receipt { failure, refusals, .. } = send(config, &batch, since);
        let (is_sent, refusal) =
            (failure.is_none(), Refusal::sum_up(&refusals).map(|cause| format!("sent, but {cause}")));
        let failure = failure.map(|it| it.cause).or(refusal);
        Delivery {
            name: name.clone(),
            ok: failure.is_none(),
            is_sent,
            detail: failure.unwrap_or("sent".into()),
        }
    })
}
