//! The sockets of a service with `listen`.
//!
//! All its instances get one shared socket, which outlives them. Each also gets a socket of its own, so that a probe can
//! reach it and no other. Both listen before the program has started, so only a connection that is accepted says anything.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::mark::Mark;
use super::observation::Listener;
use super::text;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SocketAddress {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl SocketAddress {
    /// macOS allows 103 bytes, and an instance's own socket needs ten more than the shared one.
    pub const LONGEST_PATH: usize = 93;

    pub fn port(&self) -> Option<u16> {
        match self {
            SocketAddress::Tcp(address) => Some(address.port()),
            SocketAddress::Unix(_) => None,
        }
    }

    /// Whether the two cannot both be listened on.
    pub fn overlaps(&self, other: &SocketAddress) -> bool {
        let (SocketAddress::Tcp(a), SocketAddress::Tcp(b)) = (self, other) else { return self == other };
        let covers =
            |wide: IpAddr, other: IpAddr| wide.is_unspecified() && (wide.is_ipv6() || other.is_ipv4());
        a.port() == b.port() && (a.ip() == b.ip() || covers(a.ip(), b.ip()) || covers(b.ip(), a.ip()))
    }

    /// Where an instance's own socket goes. One beside a Unix socket is a Unix socket too, since any user could reach a port.
    pub fn own_for(&self, instance: Mark) -> SocketAddress {
        match self {
            SocketAddress::Tcp(_) => SocketAddress::Tcp((Ipv4Addr::LOCALHOST, 0).into()),
            SocketAddress::Unix(path) => SocketAddress::Unix(
                path.with_added_extension(format!("{OWN_ENDING}{:06x}", instance.serial())),
            ),
        }
    }
}

/// The name of an own Unix socket is that of the shared one, a dot, this, and six hexadecimal digits.
pub const OWN_ENDING: &str = "tw-";

impl FromStr for SocketAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<SocketAddress, &'static str> {
        const FORMS: &str = "write an IP address with a port, such as \"0.0.0.0:8080\" or \"[::]:8080\", \
                             or the path of a Unix socket, such as \"./web.sock\"";
        let numeric = text.trim().replacen("localhost:", "127.0.0.1:", 1);
        match numeric.parse::<SocketAddr>() {
            Ok(address) if address.port() == 0 => Err("the port must be from 1 to 65535"),
            Ok(address) => Ok(SocketAddress::Tcp(address)),
            // `unix:/run/a.sock` and `http://host/` are not meant as folders.
            Err(_) if text.split('/').next().is_some_and(|start| start.contains(':')) => Err(FORMS),
            Err(_) if text.contains('\0') || text.ends_with('/') => Err(FORMS),
            Err(_) if text.contains('/') || text.ends_with(".sock") => Ok(SocketAddress::Unix(text.into())),
            Err(_) => Err(FORMS),
        }
    }
}

impl fmt::Display for SocketAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            SocketAddress::Tcp(address) => address.fmt(f),
            SocketAddress::Unix(path) => path.display().fmt(f),
        }
    }
}

impl Serialize for SocketAddress {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for SocketAddress {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<SocketAddress, D::Error> {
        text::scalar(deserializer, "an address or a path")
    }
}

/// The permission bits of a Unix socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SocketMode(pub u32);

impl Default for SocketMode {
    /// Open to every user, as a port is.
    fn default() -> SocketMode {
        SocketMode(0o666)
    }
}

impl<'de> Deserialize<'de> for SocketMode {
    /// Only from a string: a number does not show whether it was written in octal.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<SocketMode, D::Error> {
        let value = toml::Value::deserialize(deserializer)?;
        let bits =
            value.as_str().and_then(|it| u32::from_str_radix(it.trim().trim_start_matches("0o"), 8).ok());
        match bits.filter(|&bits| bits <= 0o777) {
            None => Err("write a mode in octal and in quotes, such as \"660\""),
            Some(bits) if bits & 0o200 == 0 => {
                Err("the owner must be able to write, or no probe could connect")
            }
            Some(bits) => Ok(SocketMode(bits)),
        }
        .map_err(serde::de::Error::custom)
    }
}

/// What a launch is to give a program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SocketOrder {
    pub address: SocketAddress,
    pub mode: SocketMode,
    pub exposure: Exposure,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exposure {
    /// The shared socket first, and then its own.
    Public,
    /// Only its own socket, so that it takes no traffic.
    Private,
}

/// What an instance was given, and what it has made of that.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sockets {
    /// `None` if it is private.
    pub shared: Option<SocketAddress>,
    /// `None` if the result of its launch was lost.
    pub own: Option<SocketAddress>,
    /// `None` until it has been seen to accept a connection.
    pub accepts_on: Option<AcceptsOn>,
}

impl Sockets {
    /// Where probes and hooks reach it.
    pub fn reached_at(&self) -> Option<&SocketAddress> {
        self.own.as_ref().filter(|_| self.accepts_on != Some(AcceptsOn::SharedOnly)).or(self.shared.as_ref())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AcceptsOn {
    Own,
    /// The program serves only the first socket that it is given, so its answers cannot be told from another copy's.
    SharedOnly,
}

/// Where an empty connection was accepted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Accepted {
    OnOwn,
    /// By any instance.
    OnShared,
    Nowhere,
    /// tickwarden could not make the connection, for this lack of its own.
    Unknown(String),
}

/// Of a shared socket that has been opened and not closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holding {
    Held,
    /// Its holder or its file is gone. It lasts only as long as the instances that have it.
    Lost,
}

/// How an instance's shared socket stands to the one that is at its address now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Separation {
    /// A second socket has been opened on the port, and each gets a part of the clients.
    EarlierPort,
    /// The file of its Unix socket has been removed or replaced, so it gets no client.
    LostFile,
}

/// Why an address cannot be listened on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Obstacle {
    Taken(Listener),
    /// The system's refusal, or a file in the way, in words.
    Other(String),
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_read_or_refused() {
        let read = |text: &str| text.parse::<SocketAddress>().map(|it| it.to_string()).ok();
        for text in ["0.0.0.0:80", "[::1]:8080", "/run/a:b.sock", "./web", "web.sock"] {
            assert_eq!(read(text).as_deref(), Some(text));
        }
        assert_eq!(read("localhost:80").as_deref(), Some("127.0.0.1:80"));
        for text in [
            "",
            "80",
            ":80",
            "1.2.3.4",
            "1.2.3.4:0",
            "1.2.3.4:65536",
            "::1:80",
            "example.org:80",
            "unix:/a",
            "/run/",
        ] {
            assert_eq!(read(text), None, "{text}");
        }
    }

    #[test]
    fn a_wildcard_overlaps_the_addresses_that_it_covers() {
        let overlap = |a: &str, b: &str| a.parse::<SocketAddress>().unwrap().overlaps(&b.parse().unwrap());
        assert!(overlap("0.0.0.0:80", "10.0.0.1:80") && overlap("10.0.0.1:80", "[::]:80"));
        assert!(!overlap("0.0.0.0:80", "[::1]:80") && !overlap("10.0.0.1:80", "10.0.0.2:80"));
        assert!(!overlap("0.0.0.0:80", "0.0.0.0:81") && overlap("/a/b", "/a/b"));
    }
}
