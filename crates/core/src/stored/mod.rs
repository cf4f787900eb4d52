//! The state as it is on the disk.
//!
//! Format 1 is converted to format 2 as JSON. A file of either is read record by record if it is damaged.

mod format_1;
mod format_2;
mod salvage;
#[cfg(test)]
mod tests;

use serde_json::Value;

use crate::model::state::{FORMAT, State};
pub use salvage::LostRecord;

pub struct Decoded {
    pub state: State,
    /// The records that could not be read. All others are in the state.
    pub lost: Vec<LostRecord>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Unreadable {
    LaterFormat(u64),
    Damaged(String),
}

pub fn encode(state: &State) -> serde_json::Result<Vec<u8>> {
    if state.format == FORMAT {
        serde_json::to_vec(state)
    } else {
        serde_json::to_vec(&format_1::for_earlier_release(state)?)
    }
}

pub fn decode(bytes: &[u8]) -> Result<Decoded, Unreadable> {
    if let Ok(state) = serde_json::from_slice::<State>(bytes)
        && state.format == FORMAT
    {
        return Ok(salvage::keep_void_stops(state));
    }
    let damaged = |cause: &str| Unreadable::Damaged(cause.into());
    let file: Value = serde_json::from_slice(bytes).map_err(|error| match bytes {
        [] => damaged("it is empty"),
        _ => damaged(&format!("unreadable at byte {}", error.column())),
    })?;
    let file = match file["format"].as_u64() {
        Some(later) if later > FORMAT.into() => return Err(Unreadable::LaterFormat(later)),
        // Format 2 had that layout too before it was released.
        Some(1..) if file["services"].is_object() => format_1::migrate(file),
        Some(1..) if file["copies"].is_object() || file["wishes"].is_object() => file,
        Some(0) => return Err(damaged("there is no format 0")),
        _ => return Err(damaged("it is no state")),
    };
    salvage::read(&file).ok_or_else(|| damaged("it is no state"))
}
