//! The words of an alert, as plain text, shortened until the channel takes them.

use std::fmt::Write;

use crate::config::Config;
use crate::model::incident::{Incident, Remedy};
use crate::model::outbox::{Notice, Occasion};
use crate::model::text;
use crate::model::time::{self, Stamp};

pub struct Writer<'a> {
    pub config: &'a Config,
    pub host: String,
    pub now: Stamp,
}

/// How much of each part a message has room for.
#[derive(Clone, Copy)]
struct Room {
    detail: usize,
    steps: usize,
    notes: usize,
    log: usize,
}

const ROOMS: [Room; 5] = [
    Room { detail: 1000, steps: 24, notes: 1500, log: 2048 },
    Room { detail: 400, steps: 6, notes: 700, log: 900 },
    Room { detail: 200, steps: 3, notes: 350, log: 400 },
    Room { detail: 120, steps: 1, notes: 150, log: 150 },
    Room { detail: 80, steps: 0, notes: 0, log: 0 },
];

impl Writer<'_> {
    pub fn whole(&self, notice: &Notice) -> String {
        self.fitted(std::slice::from_ref(notice), |_| true)
    }

    /// One message about all the notices: the fullest one that `fits`.
    pub fn fitted(&self, notices: &[Notice], fits: impl Fn(&str) -> bool) -> String {
        let full = ROOMS.into_iter().map(|room| {
            notices.iter().map(|notice| self.section(notice, room)).collect::<Vec<_>>().join("\n\n")
        });
        let titles = (0..=notices.len()).rev().map(|shown| {
            let mut lines: Vec<_> = notices[..shown].iter().map(|notice| self.title(notice)).collect();
            if shown < notices.len() {
                lines.push(format!("[{}] and {} more", self.host, notices.len() - shown));
            }
            format!("{}\nNext: {}", lines.join("\n"), self.command("incidents"))
        });
        let mut messages =
            full.chain(titles).map(|message| self.config.redactor().clean(&text::printable(&message)));
        messages
            .find(|message| fits(message))
            .unwrap_or_else(|| format!("[{}] run tickwarden incidents", self.host))
    }

    pub fn title(&self, notice: &Notice) -> String {
        let Notice { incident, occasion, .. } = notice;
        let (host, subject) = (&self.host, &incident.subject);
        match (occasion, &incident.escalation) {
            (Occasion::Opened, Some(escalation)) => format!("[{host}] {}", escalation.headline),
            (Occasion::Reminder, Some(escalation)) => format!("[{host}] Reminder: {}", escalation.headline),
            (Occasion::Resolved, Some(_)) => {
                format!("[{host}] Resolved: {subject} ({})", incident.cause.kind)
            }
            (_, None) => format!("[{host}] Healed: {subject} ({})", incident.cause.kind),
        }
    }

    fn command(&self, arguments: &str) -> String {
        let places = &self.config.places;
        let word = |path: &std::path::Path| text::shell_word(&path.to_string_lossy());
        let state = if places.state_dir_is_implied {
            String::new()
        } else {
            format!(" --state-dir {}", word(&places.state_dir))
        };
        format!("tickwarden --config {}{state} {arguments}", word(&places.config))
    }

    fn section(&self, notice: &Notice, room: Room) -> String {
        let incident = &notice.incident;
        let mut out = self.title(notice);
        let _ = write!(out, "\nWhat: {}", text::head(&text::one_line(&incident.latest.detail), room.detail));
        let _ = write!(out, "\nSince: {} (incident {})", time::local(incident.opened.wall), incident.id);
        if notice.occasion == Occasion::Resolved {
            let ended = match incident.remedy {
                Remedy::Itself => "it went away by itself".to_owned(),
                Remedy::Stop => "it was stopped on purpose, and stays down".to_owned(),
                remedy => format!("ended by: {remedy}"),
            };
            let _ = write!(out, "\nLasted: {}; {ended}", incident.downtime(self.now.at).rough());
            if incident.escalation.is_some() {
                return out;
            }
        }
        evidence(&mut out, incident, room);
        let next = incident.escalation.as_ref().map(|escalation| escalation.next.clone());
        let _ = write!(
            out,
            "\nNext: {}",
            self.command(&next.unwrap_or_else(|| format!("incidents show {}", incident.id)))
        );
        out
    }
}

fn evidence(out: &mut String, incident: &Incident, room: Room) {
    let steps = &incident.tried[incident.tried.len().saturating_sub(room.steps)..];
    if !steps.is_empty() {
        out.push_str("\nTried:");
    }
    for step in steps {
        let _ =
            write!(out, "\n  {} {}", time::local_time_of_day(step.at), text::head(&step.text, room.detail));
    }
    // Text from outside is indented behind a bar, so that it cannot pose as a line of ours.
    let mut quote = |title: &str, body: &str| {
        let _ = write!(out, "\n{title}:");
        body.lines().for_each(|line| _ = write!(out, "\n  | {line}"));
    };
    for note in incident.notes.iter().filter(|_| room.notes > 0) {
        quote(&note.title, &text::head(&note.body, room.notes));
    }
    if room.log > 0 && !incident.log.is_empty() {
        quote("Last log lines", &text::tail(&incident.log, room.log));
    }
}
