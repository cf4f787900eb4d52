//! Listening sockets on macOS, through libproc. Only root is shown those of other users.

use std::collections::BTreeMap;

use listeners::{Protocol, SocketState};

use super::{Wanted, by_connecting, is_local};
use crate::model::mark::Mark;
use crate::model::observation::{Family, Listener};
use crate::model::process::Pid;
use crate::os::table;

pub fn listeners(wanted: &Wanted, families: &BTreeMap<Mark, Family>) -> Option<BTreeMap<u16, Listener>> {
    let mut sockets = Vec::from_iter(listeners::get_all().ok()?);
    sockets.retain(|it| it.protocol == Protocol::TCP && it.state == SocketState::Listen);
    sockets.sort_by_key(|it| it.process.pid);
    let holder = |port: u16, expected: &[Mark]| {
        let on_port = sockets.iter().filter(|it| it.socket.port() == port);
        let mut holders = on_port.map(|it| (Pid(it.process.pid.cast_signed()), it.socket.ip()));
        let is_own = |&mark: &Mark| {
            families.get(&mark).is_some_and(|family| holders.clone().any(|(pid, _)| is_in(pid, mark, family)))
        };
        if let Some(mark) = expected.iter().copied().find(is_own) {
            return Some(Listener::Family(mark));
        }
        let stranger = holders.find(|&(_, ip)| is_local(ip));
        stranger.map(|(pid, _)| Listener::Stranger(table::describe(pid))).or_else(|| by_connecting(port))
    };
    Some(wanted.iter().filter_map(|(&port, expected)| Some((port, holder(port, expected)?))).collect())
}

/// It may be a child that was born after the table was read.
fn is_in(pid: Pid, mark: Mark, family: &Family) -> bool {
    let is_member = |pid| family.members.iter().any(|member| member.pid == pid);
    is_member(pid)
        || table::one(pid)
            .is_some_and(|it| it.mark == Some(mark) || is_member(it.parent) || is_member(it.session))
}

pub fn has_datagram_socket(port: u16) -> bool {
    listeners::get_all()
        .into_iter()
        .flatten()
        .any(|it| it.protocol == Protocol::UDP && it.socket.port() == port)
}
