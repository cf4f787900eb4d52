//! A family's memory, and the limits that it may be over.

use crate::config::memory::Memory;
use crate::model::finding::{Fault, Kind};
use crate::model::mark::Mark;
use crate::model::observation::{HostMemory, Question};
use crate::model::size::Size;
use crate::plan::turn::Turn;

pub(super) fn host_memory(turn: &mut Turn<'_>) -> Option<Option<HostMemory>> {
    turn.ask(Question::HostMemory, |answers| answers.host_memory)
}

/// With shared pages counted once. `None` until it has been measured.
pub(super) fn family_memory(turn: &mut Turn<'_>, id: Mark) -> Option<Size> {
    let family = turn.seen.families.get(&id)?;
    if family.members.len() == 1 {
        return Some(family.resident);
    }
    turn.ask(Question::FamilyMemory(id), |answers| answers.family_memory.get(&id).copied())?
}

/// What limit the instance is over. The outer `None` is until that is known.
pub(super) fn excess(turn: &mut Turn<'_>, memory: &Memory, id: Mark) -> Option<Option<Fault>> {
    let family = turn.seen.families.get(&id)?;
    // The sum of resident sizes is an upper bound, and far cheaper than the true figure.
    if let Some(max) = memory.max.filter(|&max| memory.counted(family, family.resident) > max) {
        let used = memory.counted(family, family_memory(turn, id)?);
        if used > max {
            return Some(Some(Fault::new(Kind::MemoryLimit, format!("it uses {used}, and max is {max}"))));
        }
    }
    let Some(host) = host_memory(turn)?.filter(|host| host.available < memory.host_low(host.total)) else {
        return Some(None);
    };
    let used = family_memory(turn, id)?;
    let largest_other =
        turn.ask(Question::LargestBeside(id), |answers| answers.largest_beside.get(&id).copied())??;
    let detail = format!(
        "the host has only {} available, and with {used} this service is its largest user",
        host.available
    );
    Some((used >= largest_other).then(|| Fault::new(Kind::HostMemoryLow, detail)))
}

/// What a second instance would need beside a running one, and what the host has.
pub(super) struct Room {
    pub available: Size,
    pub used: Size,
    pub needed: Size,
}

impl Room {
    pub fn is_enough(&self) -> bool {
        self.available >= self.needed
    }
}

/// The outer `None` is until it has been measured. The inner one means that it cannot be.
pub(super) fn room_for_second(turn: &mut Turn<'_>, running: Mark, reserve: Size) -> Option<Option<Room>> {
    /// The second one is taken to need this many hundredths of what the running family uses.
    const HEADROOM_PERCENT: u64 = 115;
    let (host, used) = (host_memory(turn), family_memory(turn, running)?);
    let needed = Size(used.0.saturating_mul(HEADROOM_PERCENT) / 100) + reserve;
    Some(host?.map(|host| Room { available: host.available, used, needed }))
}
