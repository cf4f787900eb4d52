//! Who listens on a TCP port.
//!
//! A stranger counts only if a connection to localhost could reach it. A proxy may well use the same
//! number on another address.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(any(test, not(target_os = "linux")))]
mod portable;
#[cfg(target_os = "linux")]
mod sockets;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::time::Duration;

use crate::model::mark::Mark;
use crate::model::observation::{Family, Listener};

/// The ports of interest, each with the families that may hold it. If several do, the first of them is named.
pub type Wanted = BTreeMap<u16, Vec<Mark>>;

/// The listeners on the wanted ports. A free port is absent.
pub fn listeners(wanted: &Wanted, families: &BTreeMap<Mark, Family>) -> BTreeMap<u16, Listener> {
    if wanted.is_empty() {
        return BTreeMap::new();
    }
    #[cfg(target_os = "linux")]
    let found = linux::listeners(wanted, families);
    #[cfg(not(target_os = "linux"))]
    let found = portable::listeners(wanted, families);
    found.unwrap_or_else(|| wanted.keys().filter_map(|&port| Some((port, by_connecting(port)?))).collect())
}

/// For each socket that listens on exactly this address, how many connections it has yet to accept. `None` where the
/// system does not say.
pub fn queues(address: SocketAddr) -> Option<Vec<u32>> {
    #[cfg(target_os = "linux")]
    let all = sockets::listening()?.into_iter().map(|it| ((it.ip, it.port), it.waiting));
    #[cfg(not(target_os = "linux"))]
    let all = None::<std::iter::Empty<((IpAddr, u16), u32)>>?;
    Some(all.filter(|(it, _)| *it == (address.ip(), address.port())).map(|(_, waiting)| waiting).collect())
}

/// Whether any process has a UDP socket on the port.
pub fn has_datagram_socket(port: u16) -> bool {
    #[cfg(target_os = "linux")]
    return linux::has_datagram_socket(port);
    #[cfg(not(target_os = "linux"))]
    portable::has_datagram_socket(port)
}

/// Whether a connection to localhost could reach a socket with this address.
fn is_local(ip: IpAddr) -> bool {
    let ip = ip.to_canonical();
    ip.is_unspecified() || ip == Ipv4Addr::LOCALHOST || ip == Ipv6Addr::LOCALHOST
}

/// The last resort, which cannot name the listener. Connecting is harmless; binding could make a service
/// that is just starting find its port taken.
fn by_connecting(port: u16) -> Option<Listener> {
    let connects = |ip: IpAddr| {
        // A port that cannot be tried is not known to be free.
        TcpStream::connect_timeout(&SocketAddr::new(ip, port), Duration::from_millis(200))
            .err()
            .is_none_or(|error| crate::model::shortage::is_own_error(&error.to_string()))
    };
    (connects(Ipv4Addr::LOCALHOST.into()) || connects(Ipv6Addr::LOCALHOST.into()))
        .then_some(Listener::Unknown)
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;
    use crate::model::mark::{MarkOwner, Purpose};
    use crate::model::time::Span;
    use crate::os::clock::Deadline;
    use crate::os::table;

    #[test]
    fn each_way_tells_the_expected_family_from_a_stranger() {
        let socket = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = socket.local_addr().unwrap().port();
        let [other, mark] =
            [1, 2].map(|serial| MarkOwner::new("/nowhere".as_ref(), Purpose::Job).mark(serial));
        let own = Family { members: vec![table::identify(table::own_pid()).unwrap()], ..Family::default() };
        let wanted = Wanted::from([(port, vec![other, mark])]);
        let families = BTreeMap::from([(other, Family::default()), (mark, own)]);
        let none = BTreeMap::new();
        let portable = |wanted: &Wanted, families: &_| portable::listeners(wanted, families).unwrap();
        for read in [listeners, portable] {
            // A child that another test forks has the socket until its `exec`, and on Linux the portable way names one holder.
            let finds = |families, is_right: &dyn Fn(&Listener) -> bool| {
                Deadline::after(Span::secs(30))
                    .poll(|| read(&wanted, families).remove(&port).filter(is_right))
                    .is_some()
            };
            assert!(finds(&families, &|it| *it == Listener::Family(mark)));
            assert!(finds(&none, &|it| matches!(it, Listener::Stranger(who) if who.contains("(pid "))));
        }
        assert_eq!(by_connecting(port), Some(Listener::Unknown));
    }

    #[test]
    fn each_way_finds_a_datagram_socket() {
        let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        let port = socket.local_addr().unwrap().port();
        assert!(has_datagram_socket(port) && portable::has_datagram_socket(port) && !has_datagram_socket(1));
    }
}
