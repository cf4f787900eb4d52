//! Users, their groups and host names.
//!
//! The static builds use musl, which reads `/etc/passwd`, `/etc/group`, `/etc/hosts` and DNS, and none of the other
//! sources in `nsswitch.conf`: LDAP, systemd's users, `.local` names. The system's own tools know them all.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use nix::unistd::{Gid, Group, Uid, User, geteuid};

use crate::foreign;
use crate::model::shortage::NO_ANSWER;
use crate::model::time::Span;

/// For a directory server that has gone.
const TIMEOUT: Span = Span::secs(10);
const LACKS_NSSWITCH: bool = cfg!(target_env = "musl");

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Account {
    pub name: String,
    pub uid: Uid,
    pub gid: Gid,
    pub home: std::path::PathBuf,
}

impl From<User> for Account {
    fn from(user: User) -> Account {
        Account { name: user.name, uid: user.uid, gid: user.gid, home: user.dir }
    }
}

/// The caller sets the deadline, as for the C library's lookups. It does not go through `spawn`, which looks up users itself.
fn ask(program: &str, arguments: &[&str]) -> Option<String> {
    let mut command = Command::new(program);
    let output =
        command.env("PATH", super::host::DEFAULT_PATH).args(arguments).stdin(Stdio::null()).output().ok()?;
    String::from_utf8(output.stdout).ok().filter(|_| output.status.success())
}

fn in_time<T: Send + 'static>(name: &str, look_up: impl FnOnce() -> T + Send + 'static) -> Result<T, String> {
    foreign::within(TIMEOUT, look_up).ok_or_else(|| format!("{NO_ANSWER} about the user {name}"))
}

pub fn caller() -> Option<Account> {
    static CALLER: OnceLock<Option<Account>> = OnceLock::new();
    let look_up = || {
        let listed = User::from_uid(geteuid()).ok().flatten().map(Account::from);
        listed.or_else(|| LACKS_NSSWITCH.then(|| user_from_tool(&geteuid().to_string()))?)
    };
    CALLER.get_or_init(|| foreign::within(TIMEOUT, look_up).flatten()).clone()
}

/// By name or by number.
pub fn user(name: &str) -> Result<Account, String> {
    let wanted = name.to_owned();
    let look_up = move || {
        let by_id = || User::from_uid(Uid::from_raw(wanted.parse().ok()?)).ok()?;
        let listed = User::from_name(&wanted).ok().flatten().or_else(by_id).map(Account::from);
        listed.or_else(|| LACKS_NSSWITCH.then(|| user_from_tool(&wanted))?)
    };
    in_time(name, look_up)?.ok_or_else(|| format!("there is no user {name}"))
}

fn user_from_tool(name: &str) -> Option<Account> {
    let entry = ask("getent", &["passwd", name]).filter(|_| !name.starts_with('-'))?;
    let [name, _, uid, gid, _, home, _] = Vec::from_iter(entry.lines().next()?.split(':'))[..] else {
        return None;
    };
    let (uid, gid) = (Uid::from_raw(uid.parse().ok()?), Gid::from_raw(gid.parse().ok()?));
    Some(Account { name: name.into(), uid, gid, home: home.into() })
}

/// The groups that a login would give, the user's own first, and no more than a process can have: 16 on macOS.
pub fn groups(account: &Account) -> Result<Vec<Gid>, String> {
    let owned = account.clone();
    in_time(&account.name, move || groups_of(&owned))
}

fn groups_of(account: &Account) -> Vec<Gid> {
    #[cfg(target_os = "linux")]
    let listed =
        || nix::unistd::getgrouplist(&std::ffi::CString::new(&*account.name).ok()?, account.gid).ok();
    #[cfg(not(target_os = "linux"))]
    let listed = || None;
    let from_tool = (!cfg!(target_env = "gnu")).then(|| groups_from_tool(account)).flatten();
    let others = from_tool.or_else(listed).unwrap_or_default().into_iter().filter(|&it| it != account.gid);
    [account.gid]
        .into_iter()
        .chain(others)
        .take(if cfg!(target_os = "macos") { 16 } else { 65_536 })
        .collect()
}

/// Those of this process, and those that a new login would add.
pub fn callers_groups() -> BTreeSet<u32> {
    let at_login = caller().and_then(|account| groups(&account).ok()).unwrap_or_default();
    #[cfg(target_os = "linux")]
    let at_login = [at_login, nix::unistd::getgroups().unwrap_or_default()].concat();
    at_login.into_iter().map(Gid::as_raw).collect()
}

/// Its number, if it has no name.
pub fn group_name(id: u32) -> String {
    let group = foreign::within(TIMEOUT, move || Group::from_gid(Gid::from_raw(id)).ok()?).flatten();
    group.map_or(id.to_string(), |group| group.name)
}

fn groups_from_tool(account: &Account) -> Option<Vec<Gid>> {
    let numbers = ask("id", &["-G", "--", &account.name])?;
    numbers.split_whitespace().map(|it| it.parse().ok().map(Gid::from_raw)).collect()
}

/// It may block for long, so the caller needs a thread for it.
pub fn addresses(host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
    let host = host.trim_start_matches('[').trim_end_matches(']');
    let from_tool = || LACKS_NSSWITCH.then(|| addresses_from_tool(host, port)).flatten();
    if let Some(addresses) = is_local_name(host).then(from_tool).flatten() {
        return Ok(addresses);
    }
    (host, port).to_socket_addrs().map(Vec::from_iter).or_else(|error| from_tool().ok_or(error))
}

/// musl would ask DNS for such a name, and wait five seconds if the network is down.
fn is_local_name(host: &str) -> bool {
    host.ends_with(".local") || host.ends_with(".localhost")
}

fn addresses_from_tool(host: &str, port: u16) -> Option<Vec<SocketAddr>> {
    let rows = ask("getent", &["ahosts", host]).filter(|_| !host.starts_with('-'))?;
    let ips = rows.lines().filter_map(|row| row.split_whitespace().next()?.parse::<IpAddr>().ok());
    let mut addresses = Vec::from_iter(ips.map(|ip| SocketAddr::new(ip, port)));
    addresses.dedup();
    Some(addresses).filter(|it| !it.is_empty())
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn the_systems_tools_agree_with_the_c_library() {
        let root = user("root").unwrap();
        assert_eq!([user_from_tool("root"), user_from_tool("0")], [Some(root.clone()), Some(root.clone())]);
        assert_eq!([user_from_tool("no such user"), user_from_tool("--help")], [None, None]);
        assert_eq!(groups_from_tool(&root), groups(&root).ok());
        assert!(addresses_from_tool("localhost", 80).unwrap().contains(&([127, 0, 0, 1], 80).into()));
    }
}
