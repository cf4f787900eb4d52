//! The one machine that stops a family: the signal from the top down, then to all who are left, then SIGKILL.
//!
//! Ticks step it from the stored state. The stops at a shutdown and those of a check's workers step it in a loop.

use serde::{Deserialize, Serialize};

use crate::model::command::Invocation;
use crate::model::mark::Mark;
use crate::model::observation::Family;
use crate::model::process::{ProcessId, Signal};
use crate::model::process_tree::ProcessTree;
use crate::model::time::{Moment, Span};

/// A process that outlasts SIGKILL this long is stuck in the kernel, or belongs to another user.
pub const KILL_TIMEOUT: Span = Span::secs(10);
const MOST_REMEMBERED: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StopRule {
    pub signal: Signal,
    pub timeout: Span,
    #[serde(default, skip_serializing_if = "StopTarget::is_default")]
    pub target: StopTarget,
}

impl StopRule {
    /// How long those that get the signal only at the timeout have to act on it.
    pub const LAST_MOMENT: Span = Span::secs(1);

    /// How long a `stop_command` may take, before the stop proper has its time.
    pub fn command_timeout(self) -> Span {
        self.timeout.max(StopRule::LAST_MOMENT)
    }

    /// From the first signal to SIGKILL.
    pub fn longest(self) -> Span {
        self.timeout + StopRule::LAST_MOMENT
    }
}

/// Which `stop_command` ends an instance.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum StopCommand {
    AsInConfig(Box<Invocation>),
    /// The config has another service by now, or none. The command from this instance's start is on the disk.
    AsAtStart(Mark),
}

/// Who gets the stop signal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StopTarget {
    /// The main process, and the others from the top down as their parents end.
    #[default]
    Main,
    /// All at once.
    Family,
}

display_as_json!(StopTarget);

impl StopTarget {
    fn is_default(&self) -> bool {
        *self == StopTarget::default()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Default)]
pub enum StopPhase {
    /// Decided, but no signal has gone out.
    #[default]
    Queued,
    /// Its `stop_command` has been started. The signal follows if the main process is still there at that time.
    Asked {
        until: Moment,
    },
    Signalled {
        at: Moment,
    },
    /// The time is up, and those that had not had the signal have got it.
    SignalledAll {
        at: Moment,
    },
    Killed {
        at: Moment,
    },
    /// The processes are gone; the port is not free yet.
    Releasing {
        at: Moment,
    },
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct StopProgress {
    pub phase: StopPhase,
    /// The family as last seen. A child whose parent has died may have no other link to it.
    pub members: Vec<ProcessId>,
    /// Those that have had the stop signal.
    pub signalled: Vec<ProcessId>,
    /// Those to which a script passes the signal on. They get it from tickwarden only at the timeout.
    pub left_to_script: Vec<ProcessId>,
    /// When one of these ends, the topmost survivors get the signal.
    pub awaited: Vec<ProcessId>,
}

/// Who gets which signal now, in this order.
pub type Signals = Vec<(Vec<ProcessId>, Signal)>;

impl StopProgress {
    /// `tree` gives `None` until the family has been looked at.
    pub fn advance(
        &mut self,
        rule: StopRule,
        family: &Family,
        now: Moment,
        tree: impl FnOnce() -> Option<ProcessTree>,
    ) -> Signals {
        let (kill, left_out) = (vec![(family.everyone(), Signal::KILL)], self.left_out(rule, family));
        match self.phase {
            StopPhase::Killed { .. } => kill,
            // Only the exit recorder is left, and nobody needs its record any more.
            StopPhase::Queued
            | StopPhase::Asked { .. }
            | StopPhase::Signalled { .. }
            | StopPhase::SignalledAll { .. }
                if family.members.is_empty() =>
            {
                kill
            }
            StopPhase::Asked { until } if now < until && family.leader.is_some() => Vec::new(),
            // The phase moves on only once the signal is out, so a kill in between cannot lose it.
            StopPhase::Queued | StopPhase::Asked { .. } => self.signal_next(rule, family, tree),
            StopPhase::Signalled { at } if now < at + rule.timeout => {
                let is_at_work = |it| family.members.contains(it) && self.signalled.contains(it);
                let waits = !self.awaited.is_empty() && self.awaited.iter().all(is_at_work);
                if waits || left_out.is_empty() { Vec::new() } else { self.signal_next(rule, family, tree) }
            }
            StopPhase::Signalled { .. } if !left_out.is_empty() => {
                self.phase = StopPhase::SignalledAll { at: now };
                vec![(left_out, rule.signal)]
            }
            StopPhase::SignalledAll { at } if now < at + StopRule::LAST_MOMENT => Vec::new(),
            StopPhase::Signalled { .. } | StopPhase::SignalledAll { .. } | StopPhase::Releasing { .. } => {
                self.phase = StopPhase::Killed { at: now };
                kill
            }
        }
    }

    /// A signal has gone out.
    pub fn book_signal(&mut self, rule: StopRule, processes: &[ProcessId], signal: Signal, now: Moment) {
        let is_first = matches!(self.phase, StopPhase::Queued | StopPhase::Asked { .. });
        if is_first && (signal == rule.signal || signal == Signal::KILL) {
            self.phase = StopPhase::Signalled { at: now };
        }
        if signal == rule.signal && signal != Signal::KILL {
            self.signalled.extend(processes);
        }
    }

    /// When the present phase is over.
    pub fn deadline(&self, rule: StopRule) -> Option<Moment> {
        match self.phase {
            StopPhase::Asked { until } => Some(until),
            StopPhase::Signalled { at } => Some(at + rule.timeout),
            StopPhase::SignalledAll { at } => Some(at + StopRule::LAST_MOMENT),
            StopPhase::Killed { at } => Some(at + KILL_TIMEOUT),
            StopPhase::Queued | StopPhase::Releasing { .. } => None,
        }
    }

    /// The stop signal for those whose turn it is.
    fn signal_next(
        &mut self,
        rule: StopRule,
        family: &Family,
        tree: impl FnOnce() -> Option<ProcessTree>,
    ) -> Signals {
        let mut targets = family.members.clone();
        if rule.target == StopTarget::Main && rule.signal != Signal::KILL {
            let Some(tree) = tree() else { return Vec::new() };
            let next = tree.next_to_stop(
                family.leader,
                &[&self.signalled[..], &self.left_to_script].concat(),
                rule.signal,
            );
            self.left_to_script.extend(next.left_to_script);
            self.awaited.retain(|it| family.members.contains(it) && self.signalled.contains(it));
            self.awaited.extend(next.awaited);
            targets = next.signalled;
        }
        if targets.is_empty() {
            return Vec::new();
        }
        self.members = family.members.iter().copied().take(MOST_REMEMBERED).collect();
        // A stopped process handles no signal until it runs again, and its parent would wait for it.
        vec![(targets, rule.signal), (family.members.clone(), Signal::CONT)]
    }

    /// The members that a stop from the top down has yet to signal. With nobody on record as signalled, the stop was begun
    /// by a stop command or by a release that signalled everybody, and none is left out.
    fn left_out(&self, rule: StopRule, family: &Family) -> Vec<ProcessId> {
        let is_top_down = rule.target == StopTarget::Main && !self.signalled.is_empty();
        family
            .members
            .iter()
            .copied()
            .filter(|member| is_top_down && !self.signalled.contains(member))
            .collect()
    }
}
