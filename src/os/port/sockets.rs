//! The listening TCP sockets on Linux.
//!
//! Each read of `/proc/net/tcp` walks the kernel's whole table of connections, which takes milliseconds even when it
//! is empty. So we ask through netlink, as `ss` does, and read the files only where the kernel lacks `tcp_diag`.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::IpAddr;

use nix::sys::socket::{AddressFamily, SockFlag, SockProtocol, SockType, socket};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Socket {
    pub ip: IpAddr,
    pub port: u16,
    pub uid: u32,
    pub inode: u64,
    /// How many connections have yet to be accepted.
    pub waiting: u32,
}

pub fn listening() -> Option<Vec<Socket>> {
    let v4 = from_netlink(libc::AF_INET).or_else(|| from_file("/proc/net/tcp"))?;
    let v6 = from_netlink(libc::AF_INET6).or_else(|| from_file("/proc/net/tcp6"));
    Some([v4, v6.unwrap_or_default()].concat())
}

const LISTEN: u32 = 10;
const SOCK_DIAG_BY_FAMILY: u16 = 20;
const HEADER: usize = size_of::<libc::nlmsghdr>();

/// The layouts are `inet_diag_req_v2` and `inet_diag_msg`; see `man 7 sock_diag`.
fn from_netlink(family: i32) -> Option<Vec<Socket>> {
    let kernel =
        socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, SockProtocol::NetlinkSockDiag);
    let mut kernel = File::from(kernel.ok()?);
    let mut request = [0; 72];
    request[..4].copy_from_slice(&72u32.to_ne_bytes());
    request[4..6].copy_from_slice(&SOCK_DIAG_BY_FAMILY.to_ne_bytes());
    request[6..8].copy_from_slice(&((libc::NLM_F_REQUEST | libc::NLM_F_DUMP) as u16).to_ne_bytes());
    request[HEADER..][..2].copy_from_slice(&[family as u8, libc::IPPROTO_TCP as u8]);
    request[HEADER..][4..8].copy_from_slice(&(1u32 << LISTEN).to_ne_bytes());
    kernel.write_all(&request).ok()?;

    let (mut found, mut buffer) = (Vec::new(), [0; 8192]);
    loop {
        let received = kernel.read(&mut buffer).ok().filter(|&length| length > 0)?;
        let mut messages = &buffer[..received];
        while !messages.is_empty() {
            let length = u32::from_ne_bytes(bytes(messages, 0)?) as usize;
            let body = messages.get(HEADER..length)?;
            if u16::from_ne_bytes(bytes(messages, 4)?) != SOCK_DIAG_BY_FAMILY {
                // The end of the list and a refusal both begin with an error number.
                return (bytes(body, 0)? == [0; 4]).then_some(found);
            }
            found.push(Socket {
                ip: if family == libc::AF_INET {
                    bytes::<4>(body, 8)?.into()
                } else {
                    bytes::<16>(body, 8)?.into()
                },
                port: u16::from_be_bytes(bytes(body, 4)?),
                waiting: u32::from_ne_bytes(bytes(body, 56)?),
                uid: u32::from_ne_bytes(bytes(body, 64)?),
                inode: u32::from_ne_bytes(bytes(body, 68)?).into(),
            });
            messages = messages.get(length.next_multiple_of(4)..)?;
        }
    }
}

fn bytes<const N: usize>(message: &[u8], at: usize) -> Option<[u8; N]> {
    message.get(at..)?.first_chunk().copied()
}

/// The kernel lists listeners first, so the connections after them are never read.
fn from_file(file: &str) -> Option<Vec<Socket>> {
    let lines = BufReader::new(File::open(file).ok()?).lines().skip(1).map_while(Result::ok);
    let listening = lines.take_while(|line| line.split_whitespace().nth(3) == Some("0A"));
    let parse = |line: String| {
        let fields: Vec<&str> = line.split_whitespace().collect();
        let (address, port) = fields.get(1)?.split_once(':')?;
        Some(Socket {
            ip: ip(address)?,
            port: u16::from_str_radix(port, 16).ok()?,
            waiting: u32::from_str_radix(fields.get(4)?.split_once(':')?.1, 16).ok()?,
            uid: fields.get(7)?.parse().ok()?,
            inode: fields.get(9)?.parse().ok()?,
        })
    };
    Some(listening.filter_map(parse).collect())
}

/// Addresses are printed as 32-bit words in the machine's byte order.
fn ip(hex: &str) -> Option<IpAddr> {
    let word = |at: usize| u32::from_str_radix(hex.get(at..at + 8)?, 16).ok().map(u32::to_ne_bytes);
    let bytes = (0..hex.len()).step_by(8).map(word).collect::<Option<Vec<_>>>()?.concat();
    let v4 = <[u8; 4]>::try_from(bytes.as_slice()).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(bytes.as_slice()).map(IpAddr::from)).ok()
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn netlink_and_the_files_tell_the_same_of_more_sockets_than_fit_one_answer() {
        for (address, file) in [("127.0.0.2:0", "/proc/net/tcp"), ("[::1]:0", "/proc/net/tcp6")] {
            let own = Vec::from_iter((0..150).map_while(|_| TcpListener::bind(address).ok()));
            assert!(own.len() == 150 || file.ends_with('6'), "only IPv6 may be switched off");
            let (all, in_file) = (listening().unwrap(), from_file(file).unwrap_or_default());
            for bound in own.iter().map(|it| it.local_addr().unwrap()) {
                let is_it = |it: &&Socket| (it.ip, it.port) == (bound.ip(), bound.port());
                assert_eq!(all.iter().find(is_it).unwrap(), in_file.iter().find(is_it).unwrap());
            }
        }
    }
}
