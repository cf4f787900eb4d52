//! Listening sockets from `/proc`.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::net::IpAddr;

use super::{Wanted, is_local};
use crate::model::mark::Mark;
use crate::model::observation::{Family, Listener};
use crate::model::process::Pid;
use crate::os::{host, mark, table};

struct Socket {
    port: u16,
    uid: u32,
    /// A connection to localhost could reach it.
    is_local: bool,
    /// As it appears in `/proc/PID/fd`.
    link: String,
}

pub fn listeners(wanted: &Wanted, families: &BTreeMap<Mark, Family>) -> Option<BTreeMap<u16, Listener>> {
    let mut found = BTreeMap::new();
    for socket in sockets("/proc/net/tcp")?.chain(sockets("/proc/net/tcp6").into_iter().flatten()) {
        let Some(expected) = wanted.get(&socket.port) else { continue };
        let is_own = || {
            expected
                .and_then(|it| families.get(&it))
                .is_some_and(|it| it.members.iter().any(|member| holds(member.pid, &socket)))
        };
        if !socket.is_local && !is_own() {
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

/// The kernel lists listeners first, so the connections after them are never read.
fn sockets(file: &str) -> Option<impl Iterator<Item = Socket>> {
    let lines = BufReader::new(File::open(file).ok()?).lines().skip(1).map_while(Result::ok);
    let listening = lines.take_while(|line| line.split_whitespace().nth(3) == Some("0A"));
    Some(listening.filter_map(|line| {
        let fields: Vec<&str> = line.split_whitespace().collect();
        let (address, port) = fields.get(1)?.split_once(':')?;
        let is_local = is_local(ip(address)?);
        let (port, uid) = (u16::from_str_radix(port, 16).ok()?, fields.get(7)?.parse().ok()?);
        Some(Socket { port, uid, is_local, link: format!("socket:[{}]", fields.get(9)?) })
    }))
}

/// Addresses are printed as 32-bit words in the machine's byte order.
fn ip(hex: &str) -> Option<IpAddr> {
    let word = |at: usize| u32::from_str_radix(hex.get(at..at + 8)?, 16).ok().map(u32::to_ne_bytes);
    let bytes = (0..hex.len()).step_by(8).map(word).collect::<Option<Vec<_>>>()?.concat();
    let v4 = <[u8; 4]>::try_from(bytes.as_slice()).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(bytes.as_slice()).map(IpAddr::from)).ok()
}

fn holds(pid: Pid, socket: &Socket) -> bool {
    let Ok(fds) = fs::read_dir(format!("/proc/{pid}/fd")) else { return false };
    fds.flatten()
        .any(|fd| fs::read_link(fd.path()).is_ok_and(|link| link.as_os_str() == socket.link.as_str()))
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
    let still_open = || {
        ["/proc/net/tcp", "/proc/net/tcp6"]
            .into_iter()
            .filter_map(sockets)
            .flatten()
            .any(|s| s.link == socket.link)
    };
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
