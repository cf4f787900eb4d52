//! Who holds a listening socket, from `/proc`.

use std::collections::BTreeMap;
use std::fs;

use super::sockets::{self, Socket};
use super::{Wanted, is_local};
use crate::model::mark::Mark;
use crate::model::observation::{Family, Listener};
use crate::model::process::Pid;
use crate::os::{host, mark, table};

pub fn listeners(wanted: &Wanted, families: &BTreeMap<Mark, Family>) -> Option<BTreeMap<u16, Listener>> {
    let mut found = BTreeMap::new();
    for socket in sockets::listening()? {
        let Some(expected) = wanted.get(&socket.port) else { continue };
        let is_own = || {
            expected
                .and_then(|it| families.get(&it))
                .is_some_and(|it| it.members.iter().any(|member| holds(member.pid, &socket)))
        };
        if !is_local(socket.ip) && !is_own() {
            continue;
        }
        let Some(listener) = holder(&socket, *expected, families) else { continue };
        // With two sockets on one port, the unexpected one is the news.
        if !found.contains_key(&socket.port) || Some(&listener) != expected.map(Listener::Family).as_ref() {
            found.insert(socket.port, listener);
        }
    }
    Some(found)
}

fn holds(pid: Pid, socket: &Socket) -> bool {
    let Ok(fds) = fs::read_dir(format!("/proc/{pid}/fd")) else { return false };
    let name = format!("socket:[{}]", socket.inode);
    fds.flatten().any(|fd| fs::read_link(fd.path()).is_ok_and(|link| link.as_os_str() == name.as_str()))
}

/// `None` if the socket has closed in the meantime.
fn holder(socket: &Socket, expected: Option<Mark>, families: &BTreeMap<Mark, Family>) -> Option<Listener> {
    if let Some((&mark, family)) = expected.and_then(|mark| families.get_key_value(&mark))
        && family.members.iter().any(|member| holds(member.pid, socket))
    {
        return Some(Listener::Family(mark));
    }
    let pids = fs::read_dir("/proc").into_iter().flatten().flatten();
    let mut pids = pids.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).map(Pid);
    let still_open = || sockets::listening().is_some_and(|open| open.contains(socket));
    Some(match pids.find(|&pid| holds(pid, socket)) {
        // A child that was born after the table was read.
        Some(pid) if mark::of(pid).is_some_and(|mark| Some(mark) == expected) => Listener::Family(expected?),
        Some(pid) => Listener::Stranger(table::describe(pid)),
        None if !still_open() => return None,
        None if host::uid() != 0 && socket.uid != host::uid() => {
            Listener::Stranger(format!("a process of uid {}", socket.uid))
        }
        None => Listener::Unknown,
    })
}

pub fn has_datagram_socket(port: u16) -> bool {
    let ending = format!(":{port:04X}");
    let has_port = |row: &str| row.split_whitespace().nth(1).is_some_and(|local| local.ends_with(&ending));
    ["/proc/net/udp", "/proc/net/udp6"]
        .into_iter()
        .flat_map(fs::read_to_string)
        .any(|rows| rows.lines().any(has_port))
}
