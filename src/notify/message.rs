//! The words of an alert, as plain text, shortened until the channel takes them.

use std::fmt::Write;

use indexmap::IndexMap;

use crate::config::Config;
use crate::files::{Secrets, zone};
use crate::model::incident::{Incident, Remedy, Topic};
use crate::model::name::Name;
use crate::model::outbox::{Mention, Notice, Occasion};
use crate::model::text;
use crate::model::time::Stamp;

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
    names: usize,
}

const ROOMS: [Room; 5] = [
    Room { detail: 1000, steps: 24, notes: 1500, log: 2048, names: 32 << 10 },
    Room { detail: 400, steps: 6, notes: 700, log: 900, names: 3000 },
    Room { detail: 200, steps: 3, notes: 350, log: 400, names: MOST_NAMES },
    Room { detail: 120, steps: 1, notes: 150, log: 150, names: MOST_NAMES },
    Room { detail: 80, steps: 0, notes: 0, log: 0, names: 500 },
];

/// In bytes: what the shortest channel has room for, beside the rest of a message.
const MOST_NAMES: usize = 1500;

/// `web, stuck ×200`, and how many more there are past `limit` bytes.
fn subjects(notices: &[Notice], limit: usize) -> String {
    let mut counts = IndexMap::<Name, usize>::new();
    for (subject, count) in notices.iter().flat_map(Notice::counts) {
        let total = counts.entry(subject).or_default();
        *total = total.saturating_add(count);
    }
    let mut list = String::new();
    for (index, (subject, count)) in counts.iter().enumerate() {
        if list.len() >= limit {
            return format!("{list} and {} more", counts.len() - index);
        }
        let times = if *count > 1 { format!(" ×{count}") } else { String::new() };
        let _ = write!(list, "{}{subject}{times}", if index > 0 { ", " } else { "" });
    }
    list
}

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
                let rest = subjects(&notices[shown..], MOST_NAMES);
                lines.push(format!("[{}] and {} more: {rest}", self.host, notices.len() - shown));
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
        if let Some(flood) = &notice.flood {
            let (total, whose) = (flood.total(), subjects(std::slice::from_ref(notice), 100));
            return match occasion {
                Occasion::Opened => format!("[{host}] {total} incidents need a person: {whose}"),
                Occasion::Reminder => format!("[{host}] Reminder: {total} incidents are open: {whose}"),
                Occasion::Resolved => format!("[{host}] Resolved: {total} incidents: {whose}"),
            };
        }
        let cause = incident
            .explanation
            .as_ref()
            .map(|line| format!(" - {}", text::head(line, 200)))
            .unwrap_or_default();
        match (occasion, &incident.escalation) {
            (Occasion::Opened, Some(escalation)) => format!("[{host}] {}{cause}", escalation.headline),
            (Occasion::Reminder, Some(escalation)) => {
                format!("[{host}] Reminder: {}{cause}", escalation.headline)
            }
            (Occasion::Resolved, Some(_)) => {
                format!("[{host}] Resolved: {subject} ({})", incident.cause.kind)
            }
            (_, None) => format!("[{host}] Healed: {subject} ({})", incident.cause.kind),
        }
    }

    /// For a subject or a title, where several messages go out as one.
    pub fn heading(&self, notices: &[Notice]) -> String {
        match notices {
            [notice] => self.config.redactor().line(&self.title(notice), 250),
            _ => format!("[{}] {} alerts", self.host, notices.len()),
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
        format!("tickwarden --config {}{state} {arguments}", word(&places.config_link))
    }

    /// Those that go down for an outage get no page of their own.
    fn others_concerned(&self, out: &mut String, subject: &Name, room: Room) {
        if let dependents @ [_, ..] = self.config.dependents(subject) {
            let _ = write!(
                out,
                "\nNeeded by: {}",
                text::head(&crate::model::name::list(dependents), room.detail)
            );
        }
        if let Some((root, _)) = self.config.ancestors(subject).last() {
            let _ = write!(out, "\nIn the group: {root}, all of which is stopped when its restarts run out");
        }
    }

    fn section(&self, notice: &Notice, room: Room) -> String {
        let incident = &notice.incident;
        let mut out = self.title(notice);
        if let Some(flood) = &notice.flood {
            let shown = &flood.first[..flood.first.len().min(room.steps).min(10)];
            for Mention { id, subject, detail } in shown {
                let _ = write!(out, "\n  {subject}: {detail} (incident {id})");
            }
            let _ = write!(out, "\n  and {} more", flood.total().saturating_sub(shown.len()));
            if flood.counts.len() > 1 {
                let _ = write!(out, "\nAll: {}", subjects(std::slice::from_ref(notice), room.names));
            }
            let open = if notice.occasion == Occasion::Resolved { "incidents" } else { "incidents --open" };
            return format!("{out}\nNext: {}", self.command(open));
        }
        let _ = write!(out, "\nWhat: {}", text::head(&text::one_line(&incident.latest.detail), room.detail));
        if let Some(change) = incident.change.as_ref().filter(|_| notice.occasion != Occasion::Resolved) {
            let _ = write!(out, "\nAfter: {}, at {}", change.text, zone::local(change.at));
        }
        let _ = write!(out, "\nSince: {} (incident {})", zone::local(incident.opened.wall), incident.id);
        if notice.occasion == Occasion::Resolved {
            let ended = match incident.remedy {
                Remedy::Itself => "it went away by itself".to_owned(),
                Remedy::Stop => "it was stopped on purpose, and stays down".to_owned(),
                remedy => format!("ended by: {remedy}"),
            };
            let _ = write!(out, "\nLasted: {}; {ended}", incident.downtime(self.now.at).rough());
            if incident.escalation.is_some() {
                for note in incident.notes.iter().filter(|it| it.title == Incident::UPDATE_NOTE) {
                    let _ = write!(
                        out,
                        "\n{}: {}",
                        note.title,
                        text::head(&text::one_line(&note.body), room.detail)
                    );
                }
                return out;
            }
        } else if incident.topic == Topic::Outage {
            self.others_concerned(&mut out, &incident.subject, room);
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
    let steps: Vec<_> = incident.tried.chunk_by(|one, next| one.text == next.text).collect();
    let steps = &steps[steps.len().saturating_sub(room.steps)..];
    if !steps.is_empty() {
        out.push_str("\nTried:");
    }
    for (step, times) in steps.iter().filter_map(|same| Some((same.first()?, same.len()))) {
        let times = if times > 1 { format!(", {times} times") } else { String::new() };
        let _ = write!(
            out,
            "\n  {} {}{times}",
            zone::local_time_of_day(step.at),
            text::head(&step.text, room.detail)
        );
    }
    // Text from outside is indented behind a bar, so that it cannot pose as a line of ours.
    let mut quote = |title: &str, body: &str| {
        let _ = write!(out, "\n{title}:");
        for line in body.lines() {
            let _ = write!(out, "\n  | {line}");
        }
    };
    for note in incident.notes.iter().filter(|_| room.notes > 0) {
        quote(&note.title, &text::head(&note.body, room.notes));
    }
    if room.log > 0 && !incident.log.is_empty() {
        quote("Last log lines", &text::tail(&incident.log, room.log));
    }
}
