//! Sizes of files and memory.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize};

use super::text;

/// A number of bytes. `K`, `KB` and `KiB` all mean 1024, as they do in the tools that users come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Size(pub u64);

impl Size {
    pub const fn kib(count: u64) -> Size {
        Size(count.saturating_mul(1 << 10))
    }

    pub const fn mib(count: u64) -> Size {
        Size(count.saturating_mul(1 << 20))
    }

    pub fn as_usize(self) -> usize {
        usize::try_from(self.0).unwrap_or(usize::MAX)
    }
}

impl std::ops::Add for Size {
    type Output = Size;
    fn add(self, other: Size) -> Size {
        Size(self.0.saturating_add(other.0))
    }
}

impl std::ops::Sub for Size {
    type Output = Size;
    fn sub(self, other: Size) -> Size {
        Size(self.0.saturating_sub(other.0))
    }
}

impl std::iter::Sum for Size {
    fn sum<I: Iterator<Item = Size>>(sizes: I) -> Size {
        sizes.fold(Size(0), |total, size| total + size)
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (unit, shift) in [("TiB", 40), ("GiB", 30), ("MiB", 20), ("KiB", 10)] {
            if self.0 >> shift > 0 {
                let value = self.0 as f64 / (1u64 << shift) as f64;
                let decimals = usize::from(value < 10.0 && value.fract() > 0.0);
                return write!(f, "{value:.decimals$} {unit}");
            }
        }
        write!(f, "{} B", self.0)
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(spelling: &str) -> Result<Size, String> {
        let parse = |text: &str| parse_size::Config::new().with_binary().parse_size(text);
        parse(spelling)
            .or_else(|_| parse(&text::one_line(spelling)))
            .map(Size)
            .map_err(|_| format!("{spelling:?} is not a size; write it like 512M, 512 MB or 1.5GiB"))
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Size, D::Error> {
        text::scalar(deserializer, "a size such as \"512MiB\"")
    }
}

/// A size, or a share of some whole.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Amount {
    Size(Size),
    Percent(f64),
}

impl Amount {
    pub fn of(self, whole: Size) -> Size {
        match self {
            Amount::Size(size) => size,
            Amount::Percent(percent) => Size((whole.0 as f64 * percent / 100.0) as u64),
        }
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Amount::Size(size) => size.fmt(f),
            Amount::Percent(percent) => write!(f, "{percent}%"),
        }
    }
}

impl FromStr for Amount {
    type Err = String;

    fn from_str(spelling: &str) -> Result<Amount, String> {
        let Some(number) = spelling.trim().strip_suffix('%') else {
            return spelling.parse().map(Amount::Size);
        };
        let percent = number.trim().parse().ok().filter(|percent| (0.0..=100.0).contains(percent));
        percent.map(Amount::Percent).ok_or_else(|| format!("{spelling:?} is not a share from 0% to 100%"))
    }
}

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Amount, D::Error> {
        text::scalar(deserializer, "a size such as \"1GiB\", or a share such as \"10%\"")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_parse_as_people_write_them() {
        for text in ["512M", "512 MB", "512MiB", "512mb", " 0.5 GiB ", "536870912"] {
            assert_eq!(text.parse(), Ok(Size::mib(512)), "{text}");
        }
        for text in ["", "lots", "-1M", "1,5G", "99999999 TB"] {
            assert!(text.parse::<Size>().is_err(), "{text}");
        }
    }
}
