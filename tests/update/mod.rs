//! Updates.

mod apps;
mod component_failures;
mod components;
mod data;
mod edits;
mod flow;
mod judging;
mod kept;
mod kills;
mod poll;
mod repositories;
mod requests;
mod rolling;
mod root;
mod snapshots;
mod sources;

use crate::support::*;

/// A puppet that is updated from the repository `app`, and answers with the name of its release.
pub struct App {
    pub env: Env,
    pub ports: [u16; 2],
    pub hook: Server,
}

impl std::ops::Deref for App {
    type Target = Env;

    fn deref(&self) -> &Env {
        &self.env
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ports {
    One,
    Two,
}

impl App {
    pub fn new(ports: Ports, settings: &str) -> App {
        let (hook, [a, b]) = (Server::ok(), [free_port(), free_port()]);
        let (port, slots) = if ports == Ports::Two {
            (String::new(), format!("ports = [{a}, {b}]"))
        } else {
            (format!("port = {a}"), String::new())
        };
        let env = Env::new(&format!(
            "{}\n[service.web]\ncommand = ['puppet']\n{port}\nbackoff = '1ms'\nmax_restarts = 2\nstartup_grace = '20s'\n\
             health = {{ http = 'http://127.0.0.1:{{port}}/', failures = 1 }}\n\
             [service.web.update]\nsource = 'app'\n{slots}\nvalidate_for = '100ms'\nmin_interval = 0\ndrain_for = 0\nreserve = 0\n\
             on_switch = 'echo $PORT >>pointed'\n{settings}\n",
            hook.channel()
        ));
        App { env, ports: [a, b], hook }
    }

    /// With the release `one` installed.
    pub fn installed(ports: Ports, settings: &str) -> App {
        let app = App::new(ports, settings);
        app.release("one", &[]);
        app.ok("update start");
        app
    }

    /// Commits a release that has these control files of the puppet's, and tags it.
    pub fn release(&self, name: &str, files: &[&str]) -> String {
        self.sh("mkdir -p app; rm -f app/*");
        self.write("app/body", name);
        for file in files {
            self.write(&format!("app/{file}"), "");
        }
        let rev = commit(self, "app", name);
        self.sh(&format!("git -C app tag {name}"));
        rev
    }

    pub fn update(&self) -> Value {
        self.ok("update status --json").json()
    }

    /// Ticks until no attempt is under way or queued, and returns the last one's state.
    pub fn settle(&self) -> String {
        eventually("the attempt has ended", || {
            self.tick();
            let status = self.update();
            (status["attempt"]["ended_at"].is_string() && status["queued"].is_null())
                .then(|| status["state"].as_str().unwrap().into())
        })
    }

    /// The release that is reported, runs exactly once, and gets the traffic.
    #[track_caller]
    pub fn serving(&self) -> String {
        let (pid, status) = (self.healthy("web"), self.update());
        wait_until("only it runs", || self.tick().code.is_some() && self.processes("puppet") == [pid]);
        let port = status["active_port"].as_u64().unwrap() as u16;
        let name = get(port).unwrap();
        assert_eq!(status["active_rev"], self.sh(&format!("git -C app rev-parse {name}")));
        assert_eq!(self.read("pointed").lines().last(), Some(&*port.to_string()));
        name
    }
}
