//! A limit on how deeply lists and tables may be nested, for parsers that would otherwise run out of stack.

use std::fmt;

use serde::de::{Deserialize, DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

const DEEPEST: usize = 32;

pub fn too_deep() -> String {
    format!("it is nested too deeply; the limit is {DEEPEST} levels")
}

/// Reading a document as this keeps nothing of it, and fails if it is nested too deeply.
#[derive(Clone, Copy)]
pub struct Shallow {
    depth: usize,
}

impl Shallow {
    fn inside<E: Error>(self) -> Result<Shallow, E> {
        match self.depth < DEEPEST {
            true => Ok(Shallow { depth: self.depth + 1 }),
            false => Err(E::custom(too_deep())),
        }
    }
}

impl<'de> Deserialize<'de> for Shallow {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Shallow, D::Error> {
        DeserializeSeed::deserialize(Shallow { depth: 0 }, deserializer)
    }
}

impl<'de> DeserializeSeed<'de> for Shallow {
    type Value = Shallow;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Shallow, D::Error> {
        deserializer.deserialize_any(self)
    }
}

macro_rules! accept {
    ($($visit:ident($($kind:ty)?)),*) => {
        $(fn $visit<E: Error>(self $(, _: $kind)?) -> Result<Shallow, E> {
            Ok(self)
        })*
    };
}

impl<'de> Visitor<'de> for Shallow {
    type Value = Shallow;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    accept!(visit_unit(), visit_none(), visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64));
    accept!(visit_i128(i128), visit_u128(u128), visit_str(&str), visit_bytes(&[u8]));

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Shallow, A::Error> {
        let inside = self.inside()?;
        while items.next_element_seed(inside)?.is_some() {}
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Shallow, A::Error> {
        let inside = self.inside()?;
        while entries.next_entry_seed(inside, inside)?.is_some() {}
        Ok(self)
    }
}
