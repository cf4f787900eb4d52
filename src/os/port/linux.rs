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
        let is_holder = |mark: &&Mark| {
            families.get(mark).is_some_and(|it| it.members.iter().any(|member| holds(member.pid, &socket)))
        };
        let own = expected.iter().find(is_holder).map(|&mark| Listener::Family(mark));
        let Some(listener) = own.or_else(|| is_local(socket.ip).then(|| search(&socket, expected))?) else {
            continue;
        };
        // With two sockets on one port, an unexpected one is the news. It has no rank, and so comes first.
        let rank = |listener: &Listener| expected.iter().position(|&it| *listener == Listener::Family(it));
        if found.get(&socket.port).is_none_or(|earlier| rank(&listener) <= rank(earlier)) {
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

/// Looks for the holder among all processes. `None` if the socket has closed in the meantime.
fn search(socket: &Socket, expected: &[Mark]) -> Option<Listener> {
    let pids = fs::read_dir("/proc").into_iter().flatten().flatten();
    let mut pids = pids.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).map(Pid);
    let still_open =
        || sockets::listening().is_some_and(|open| open.iter().any(|it| it.inode == socket.inode));
    Some(match pids.find(|&pid| holds(pid, socket)) {
        Some(pid) => match mark::of(pid).filter(|mark| expected.contains(mark)) {
            // A child that was born after the table was read.
            Some(mark) => Listener::Family(mark),
            None => Listener::Stranger(table::describe(pid)),
        },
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
