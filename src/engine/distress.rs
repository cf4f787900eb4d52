//! The one alert that cannot go through the outbox: that the state cannot be written.

use anyhow::Result;

use crate::engine::alerts;
use crate::engine::session::Session;
use crate::files::Secrets;
use crate::model::budget::Backoff;
use crate::model::finding::{Fault, Kind};
use crate::model::text;
use crate::model::time::{Clock, Span};
use crate::os::clock;
use crate::plan::own_trouble::{self, Mishap};
use crate::store::distress::Distress;
use crate::workspace::Workspace;

const RETRY: Backoff = Backoff { first: Span::secs(2), max: Span::mins(15) };

/// Tells each channel once for as long as the trouble lasts. Returns whether the trouble is new.
pub fn report(workspace: &Workspace, cause: &str) -> bool {
    let Workspace { config, store, .. } = workspace;
    let (reading, known) = (clock::read(), store.distress());
    let is_new = known.is_none();
    let mut distress = known.unwrap_or_else(|| Distress {
        since: Clock::start(reading),
        cause: text::head(&config.redactor().clean(cause), 600),
        told: Default::default(),
        tries: 0,
        last_try: None,
    });
    let untold: Vec<_> =
        config.channels.keys().filter(|name| !distress.told.contains(*name)).cloned().collect();
    let waited = distress
        .last_try
        .is_none_or(|last| last.advance(reading).at - last.at >= RETRY.after(distress.tries));
    if !is_new && (untold.is_empty() || !waited) {
        return false;
    }
    distress.tries = distress.tries.saturating_add(1);
    distress.last_try = Some(Clock::start(reading));
    // If not even this can be remembered, a message at every tick would be worse than none.
    if store.save_distress(&distress) {
        let (fault, headline) = (
            Fault::new(Kind::StateUnwritable, &distress.cause),
            "tickwarden cannot keep its state, or cannot look at its services",
        );
        let sent = alerts::send_directly(config, &untold, fault, headline, distress.since.stamp());
        distress.told.extend(sent.into_iter().filter(|sent| sent.is_sent).map(|sent| sent.name));
        store.save_distress(&distress);
    }
    is_new
}

/// After a tick that could write: raises the alarm if that took the reserve, or else ends it.
pub fn review(session: &mut Session<'_>) -> Result<()> {
    let (workspace, store) = (session.workspace, &session.workspace.store);
    if !store.is_ready_for_distress() && store.distress().is_none() {
        store.clear_distress();
    }
    if let Err(error) = store.renew_reserve() {
        if report(workspace, &format!("{error:#}")) {
            session.report.warnings.push(format!("{error:#}"));
        }
    } else if let Some(Distress { since, cause, told, .. }) = store.distress() {
        let now = session.now();
        let lasted = since.advance(session.state.clock.reading).at - since.at;
        let since = crate::model::time::Stamp { at: now.at - lasted, wall: since.reading.wall };
        session.decide(|planner| {
            own_trouble::book(planner, Mishap::StateWasUnwritable { since, cause: &cause, told })
        });
        session.commit()?;
        store.clear_distress();
    }
    Ok(())
}
