//! Sums many due messages up into few. Nothing is dropped: a summary names every subject, with its count.

use std::collections::{BTreeMap, VecDeque};

use crate::model::budget::Budget;
use crate::model::incident::Topic;
use crate::model::name::Name;
use crate::model::outbox::{Flood, Notice, NoticeId, Occasion, Queue};
use crate::model::time::{Moment, Span};

/// More messages than this of one occasion about one subject become a summary. A check also sends no
/// more than this about its findings within one `remind`.
const MOST_PER_SUBJECT: usize = 10;
/// The same for all subjects together.
const MOST_IN_ALL: usize = 25;

/// A check's findings come in numbers, and are kept apart so that they bury no service's page.
pub(super) fn is_finding(notice: &Notice) -> bool {
    matches!(notice.incident.topic, Topic::Finding(_))
}

/// The messages that may be summed up together.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Category {
    occasion: Occasion,
    is_finding: bool,
    subject: Option<Name>,
}

impl Category {
    fn of(notice: &Notice, subject: Option<&Name>) -> Category {
        Category { occasion: notice.occasion, is_finding: is_finding(notice), subject: subject.cloned() }
    }
}

impl Queue {
    /// Keeps the queue short. A message that a silence holds is not mixed with those that can go.
    pub(super) fn sum_up(&mut self, last_id: &mut NoticeId, is_silenced: impl Fn(&Name) -> bool) {
        let is_mixed = |notice: &Notice| notice.flood.as_ref().is_some_and(|flood| flood.counts.len() > 1);
        self.merge(MOST_PER_SUBJECT, last_id, |notice| {
            (!is_mixed(notice)).then(|| Category::of(notice, Some(&notice.incident.subject)))
        });
        self.merge(MOST_IN_ALL, last_id, |notice| {
            (!is_silenced(&notice.incident.subject)).then(|| Category::of(notice, None))
        });
    }

    /// Whether a message may go now. A steady trickle of findings waits, and is summed up meanwhile.
    pub(super) fn has_room_for(&self, notice: &Notice, remind: Span, now: Moment) -> bool {
        let sent = self.of_checks.get(&notice.incident.subject).filter(|_| is_finding(notice));
        sent.is_none_or(|sent| sent.count(Budget::rate(MOST_PER_SUBJECT, remind), now) < MOST_PER_SUBJECT)
    }

    pub(super) fn count_as_sent(&mut self, notice: &Notice, remind: Span, now: Moment) {
        let budget = Budget::rate(MOST_PER_SUBJECT, remind);
        self.of_checks.retain(|_, sent| sent.count(budget, now) > 0);
        if is_finding(notice) {
            self.of_checks.entry(notice.incident.subject.clone()).or_default().spend_rate(budget, now);
        }
    }

    fn merge(
        &mut self,
        most: usize,
        last_id: &mut NoticeId,
        category_of: impl Fn(&Notice) -> Option<Category>,
    ) {
        if self.notices.len() <= most {
            return;
        }
        let mut groups = BTreeMap::<Category, Vec<usize>>::new();
        for (index, notice) in self.notices.iter().enumerate() {
            if let Some(category) = category_of(notice) {
                groups.entry(category).or_default().push(index);
            }
        }
        let mut places: Vec<_> = self.notices.drain(..).map(Some).collect();
        for (category, group) in groups.into_iter().filter(|(_, group)| group.len() > most) {
            let notices: Vec<_> = group.iter().filter_map(|&index| places[index].take()).collect();
            // No end is told before its beginning.
            let place = if category.occasion == Occasion::Opened { group[0] } else { group[group.len() - 1] };
            // A new id, so that the receipt for a send that is under way does not take all of it away.
            *last_id = NoticeId(last_id.0.wrapping_add(1));
            places[place] = summary(notices, *last_id);
        }
        self.notices = places.into_iter().flatten().collect::<VecDeque<_>>();
    }
}

fn summary(notices: Vec<Notice>, id: NoticeId) -> Option<Notice> {
    let mut flood = Flood::default();
    for notice in &notices {
        for (subject, count) in notice.counts() {
            let total = flood.counts.entry(subject).or_default();
            *total = total.saturating_add(count);
        }
        let room = Flood::MOST_MENTIONS.saturating_sub(flood.first.len());
        flood.first.extend(notice.incidents().into_iter().take(room));
    }
    Some(Notice { id, flood: Some(flood), deferred: None, ..notices.into_iter().next()? })
}
