//! `listen`: its rules, and what it changes about a service's command and probes.

use super::Config;
use super::context::ServiceContext;
use super::probe::{Probe, ProbeTarget};
use super::service::Service;
use super::values::Location;
use crate::model::command::{CommandLine, Word};
use crate::model::error::Problem;
use crate::model::name::Name;
use crate::model::socket::{Exposure, SocketAddress, SocketOrder};

/// They start the program as a child, which gets no descriptors.
const PACKAGE_MANAGERS: [&str; 4] = ["npm", "npx", "yarn", "pnpm"];

impl Config {
    /// Makes the paths absolute, and checks what can be checked before there are copies.
    pub(super) fn settle_sockets(&mut self) -> Result<(), Problem> {
        let Config { services, places, .. } = self;
        for service in services.values_mut() {
            if let Some(SocketAddress::Unix(path)) = &mut service.listen
                && let Ok(location) = Location::try_from(Word(path.to_string_lossy().into_owned()))
            {
                *path = location.resolve(places.dir(), &places.home);
            }
        }
        for (name, service) in &self.services {
            let is_unix = matches!(service.listen, Some(SocketAddress::Unix(_)));
            if service.listen_mode.is_some() && !is_unix {
                let key = ["service", name.as_str(), "listen_mode"];
                return Err(self.wrong(&key, "it needs the path of a Unix socket in `listen`"));
            }
            if let Some(cause) = service.listen.as_ref().and_then(|it| self.refusal(name, service, it)) {
                return Err(self.wrong(&["service", name.as_str(), "listen"], cause));
            }
        }
        Ok(())
    }

    fn refusal(&self, name: &Name, service: &Service, address: &SocketAddress) -> Option<String> {
        let has_it_too = |(other, it): &(&Name, &Service)| {
            *other != name && it.listen.as_ref().is_some_and(|it| it.overlaps(address))
        };
        Some(match address {
            _ if service.port.is_some() => "set only one of `listen` and `port`".into(),
            _ if !service.ports().is_empty() => "it needs no second port, so remove `update.ports`".into(),
            _ if service.external.is_some() => {
                "something else starts it, so it cannot be given a socket".into()
            }
            _ if service.task => "a task ends, so it takes no socket".into(),
            _ if service.forking => "the program must stay in the foreground, so remove `forking`".into(),
            _ if let Some((other, _)) = self.services.iter().find(has_it_too) => {
                format!("{other} listens there too")
            }
            SocketAddress::Unix(path) if path.as_os_str().len() > SocketAddress::LONGEST_PATH => {
                format!(
                    "{address} is longer than the {} bytes that a socket's path can have",
                    SocketAddress::LONGEST_PATH
                )
            }
            _ => return None,
        })
    }
}

impl Probe {
    /// Whether it asks the service that listens on `address`. It is then sent to one instance.
    pub fn is_aimed_at(&self, address: &SocketAddress) -> bool {
        if self.command().is_some() || self.uses("{port}") {
            return self.command().is_none();
        }
        let Some(url) = self.as_url() else { return false };
        match address {
            SocketAddress::Tcp(address) => {
                let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
                (address.ip().is_unspecified()
                    || self.local_port().is_some()
                    || host.parse() == Ok(address.ip()))
                    && url.port_or_known_default() == Some(address.port())
            }
            SocketAddress::Unix(_) => {
                matches!(self.target, ProbeTarget::Http(_))
                    && url.host_str() == Some("localhost")
                    && url.port().is_none()
            }
        }
    }
}

impl CommandLine {
    /// Whether it is a string that runs one program, which can then take the shell's place.
    pub fn is_one_program(&self) -> bool {
        const BUILTINS: [&str; 8] = ["exec", "cd", ".", "eval", "command", "time", "!", "{"];
        let (CommandLine::Shell(script), [words]) = (self, &self.commands()[..]) else { return false };
        // Nothing was cut off as an operator, such as a `&` at the end.
        let is_whole = shlex::split(script.trim().trim_end_matches(';')).as_ref() == Some(words);
        is_whole
            && !script.trim().contains('\n')
            && words.first().is_some_and(|it| !it.contains('=') && !BUILTINS.contains(&it.as_str()))
    }

    /// Whether the preload is sure to reach its program.
    pub fn is_node(&self) -> bool {
        let commands = self.commands();
        let program = commands.last().and_then(|words| words.iter().find(|it| *it != "exec"));
        program.is_some_and(|it| matches!(it.rsplit('/').next(), Some("node" | "nodejs")))
    }

    /// Why its program would not get a socket, and what to write instead. `None` if nothing is known against it.
    pub fn socket_advice(&self) -> Option<String> {
        let commands = self.commands();
        let mut words = commands.last()?.iter().map(|it| it.rsplit('/').next().unwrap_or(it));
        if let Some(manager) = words.clone().take(2).find(|it| PACKAGE_MANAGERS.contains(it)) {
            return Some(format!(
                "{manager} does not pass a socket on, so name the program itself, as in command = [\"node\", \"server.js\"]"
            ));
        }
        let has_exec = |words: &Vec<String>| words.iter().any(|it| it == "exec");
        let stays = match self {
            CommandLine::Shell(_) => !self.is_one_program() && !commands.iter().any(has_exec),
            CommandLine::Argv(argv) => {
                words.next().is_some_and(|it| ["sh", "bash", "dash", "zsh"].contains(&it))
                    && argv.get(1).is_some_and(|it| it.starts_with('-') && it.ends_with('c'))
                    && argv
                        .get(2)
                        .is_some_and(|it| !CommandLine::Shell(it.clone()).commands().iter().any(has_exec))
            }
        };
        stays.then(|| {
            "the socket goes to the shell, so write `exec` in front of the program that is to serve it".into()
        })
    }
}

impl ServiceContext<'_> {
    pub fn socket_order(&self, exposure: Exposure) -> Option<SocketOrder> {
        let address = self.service.listen.clone()?;
        Some(SocketOrder { address, mode: self.service.listen_mode.unwrap_or_default(), exposure })
    }

    /// The address of its one instance, if it has one, and otherwise that of the service.
    pub fn socket_address(&self) -> Option<&SocketAddress> {
        match self.sockets {
            Some(sockets) => sockets.reached_at(),
            // An instance from before an edit has a port of its own.
            None => self.service.listen.as_ref().filter(|_| self.port.is_none()),
        }
    }

    /// `command`, as the main process. Only that process may take the socket, so a shell must not stay above it.
    pub(super) fn as_main(&self, command: &CommandLine) -> CommandLine {
        match command {
            CommandLine::Shell(script) if self.service.listen.is_some() && command.is_one_program() => {
                CommandLine::Shell(format!("exec {}", script.trim_start()))
            }
            _ => command.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_that_would_keep_the_socket_from_its_program_gets_advice() {
        let shell = |script: &str| CommandLine::Shell(script.into());
        let argv = |words: &[&str]| CommandLine::Argv(words.iter().map(|it| it.to_string()).collect());
        for fine in [
            shell("node app.js >log 2>&1"),
            shell("gunicorn 'app:create_app()'"),
            shell("cd a && exec node app.js"),
            argv(&["./run"]),
            argv(&["sh", "-c", "exec a"]),
        ] {
            assert_eq!(fine.socket_advice(), None, "{fine:?}");
        }
        for staying in [
            shell("cd a && node app.js"),
            shell("A=1 node app.js"),
            shell("a | b"),
            shell("a &"),
            shell("(a)"),
            argv(&["/bin/sh", "-c", "a"]),
        ] {
            assert!(staying.socket_advice().unwrap().contains("`exec`"), "{staying:?}");
        }
        for managed in [shell("exec npm start"), argv(&["/usr/bin/yarn", "start"])] {
            assert!(managed.socket_advice().unwrap().contains("name the program itself"), "{managed:?}");
        }
    }
}
