//! What the campaign disturbs, and the promises that must hold afterwards.

use std::cell::{Cell, RefCell};

use super::faults::Fault;
use super::overlaps::Overlap;
use crate::support::*;
use crate::system::disk::SmallDisk;
use crate::update::{App, Ports};

const GOOD: &str = "exec sleep 603\n";
/// Each service, and the command line of its one process.
const SERVICES: [(&str, &str); 5] = [
    ("plain", "sleep 601"),
    ("doomed", "sleep 602"),
    ("bot", "sleep 603"),
    (DEPENDENCY, "sleep 604"),
    ("web", "puppet"),
];
/// `web` and `bot` depend on it.
pub const DEPENDENCY: &str = "db";
/// It leaves a file behind if `web` is serving meanwhile.
const MIGRATE: &str = "migrate = 'sleep 0.03; ! curl -s 127.0.0.1:$PORT || touch $HOME/served-in-migration'\nmigrate_timeout = '3s'\n";
const CONFIG: &str = "prepare = 'sleep 0.03'
validate = '! test -e invalid'
fetch_timeout = '3s'
prepare_timeout = '3s'
hook_timeout = '3s'
validate_timeout = '5s'
[service.plain]
command = ['sleep', '601']
record_exit = true
backoff = '1ms'
max_restarts = 100
[service.doomed]
command = ['sleep', '602']
max_restarts = 0
[service.db]
command = ['sleep', '604']
backoff = '1ms'
max_restarts = 100
[service.bot]
depends_on = ['db']
command = ['sh', 'app.sh']
cwd = 'bot'
backoff = '1ms'
stable_after = '300ms'
git = { repo = 'bot', change_grace = 0, revert_commits = true, rebuild = 'sleep 0.03', rebuild_timeout = '3s' }
heal = { diagnose_at = 1, revert_at = 2 }
";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Activity {
    Restart,
    Update,
    BadUpdate,
    Revert,
}

impl Activity {
    pub fn service(self) -> &'static str {
        match self {
            Activity::Restart => "plain",
            Activity::Update | Activity::BadUpdate => "web",
            Activity::Revert => "bot",
        }
    }
}

pub const ACTIVITIES: [Activity; 4] =
    [Activity::Restart, Activity::Update, Activity::BadUpdate, Activity::Revert];

pub struct World {
    /// Looks like the service `plain`, in the same folder, and is not ours.
    stranger: RefCell<Spawned>,
    _disk: SmallDisk,
    pub app: App,
    round: Cell<usize>,
    label: RefCell<String>,
}

pub struct Begun {
    activity: Activity,
    alerts: usize,
    attempt: Value,
    /// The git objects of a commit and of an uncommitted file.
    work: Vec<String>,
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let [status, events] = ["status", "events -n 45"].map(|command| self.app.run(command).stdout);
            eprintln!("{}\n{status}{events}", self.label.borrow());
        }
    }
}

impl World {
    pub fn new(dice: &mut Dice) -> World {
        let (ports, migrate) = dice.pick(&[(Ports::One, ""), (Ports::One, MIGRATE), (Ports::Two, "")]);
        let mut app = App::new(ports, &format!("{migrate}{CONFIG}"));
        app.reconfigure("[service.web]\n", "[service.web]\ndepends_on = ['db']\n");
        app.env.binary = std::env::var("BINARY").unwrap_or(BINARY.into()).into();
        app.configure(&format!("tick_timeout = '2s'\n{}", app.read("tickwarden.toml")));
        app.reconfigure("'100ms'", "'20ms'");
        app.reconfigure("'50ms'", "'50ms'\ntimeout = '1s'");
        let _disk = SmallDisk::under_state(&app, "4m");
        if dice.one_in(2) {
            app.install_idle_timer();
        }
        app.write("bot/app.sh", GOOD);
        commit(&app, "bot", "good");
        app.release("r0", &[]);
        app.tick();
        app.ok("update start");
        app.tick_until("the bot is known-good", || !app.events("known_good").is_empty());
        World {
            stranger: RefCell::new(stranger(&app)),
            _disk,
            app,
            round: Cell::new(0),
            label: RefCell::default(),
        }
    }

    pub fn begin(&self, activity: Activity, label: String) -> Begun {
        let (app, round) = (&self.app, self.round.get() + 1);
        self.round.set(round);
        self.label.replace(label);
        let (alerts, attempt, mut work) =
            (app.hook.delivered().len(), app.update()["attempt"]["id"].take(), Vec::new());
        match activity {
            Activity::Restart => {
                app.kill("plain");
                app.kill("doomed");
            }
            Activity::Update | Activity::BadUpdate => {
                app.release(
                    &format!("r{round}"),
                    if activity == Activity::Update { &[] } else { &["invalid"] },
                );
                app.ok("update start --detach");
            }
            Activity::Revert => {
                app.write("bot/app.sh", format!("exit 3 # {round}\n"));
                work.push(commit(app, "bot", "bad"));
                app.write(&format!("bot/notes{round}"), format!("uncommitted {round}"));
                work.push(app.sh(&format!("git hash-object bot/notes{round}")));
                app.kill("bot");
            }
        }
        Begun { activity, alerts, attempt, work }
    }

    pub fn round(&self) -> usize {
        self.round.get()
    }

    pub fn copies_of(&self, service: &str) -> Vec<i32> {
        self.ours(SERVICES.iter().find(|(name, _)| *name == service).unwrap().1)
    }

    fn ours(&self, command: &str) -> Vec<i32> {
        let mut pids = self.app.processes(command);
        pids.retain(|&pid| pid != self.stranger.borrow().pid() && command_line(pid).trim() == command);
        pids
    }

    /// Under a fault, a tick may fail. It may never panic, or start a second copy.
    pub fn tick(&self) {
        let ran = self.app.run("tick");
        assert!(matches!(ran.code, Some(0 | 3) | None), "{}", ran.stderr);
        for service in ["plain", "bot", DEPENDENCY] {
            assert!(self.copies_of(service).len() <= 1, "a second copy of {service} runs");
        }
    }

    pub fn reboot(&self) {
        self.check_stranger();
        crate::system::host::reboot(&self.app);
        self.stranger.replace(stranger(&self.app));
    }

    fn check_stranger(&self) {
        assert!(
            matches!(state_of(self.stranger.borrow().pid()), Some('S' | 'R' | 'D')),
            "the stranger was signalled"
        );
    }

    /// Ticks until nothing is under way or owed, and each service runs once or has given up.
    fn settle(&self) -> Value {
        eventually("all has settled", || {
            self.tick();
            let status = self.app.json("status");
            let is_settled = |(name, command): (&str, &str)| {
                let row =
                    status["services"].as_array().unwrap().iter().find(|row| row["name"] == name).unwrap();
                let pid = Vec::from_iter(row["pid"].as_i64().map(|pid| pid as i32));
                let is_final = row["state"] == "healthy" || row["state"] == "gave_up";
                is_final && row["healing"].is_null() && self.ours(command) == pid
            };
            let is_closed = || {
                let update = self.app.update();
                (update["attempt"].is_null() || update["attempt"]["ended_at"].is_string())
                    && update["queued"].is_null()
            };
            (status["pending_alerts"] == 0 && is_closed() && SERVICES.into_iter().all(is_settled))
                .then_some(status)
        })
    }

    pub fn check(&self, begun: &Begun, fault: Fault, overlap: Overlap) {
        let (app, status) = (&self.app, self.settle());
        self.check_stranger();
        let alerts: Vec<_> = app.hook.delivered()[begun.alerts..].iter().map(|alert| alert.json()).collect();
        let was_told = |name: &str| alerts.iter().any(|alert| alert["subject"] == name);
        let rows = status["services"].as_array().unwrap().iter();
        let given_up: Vec<_> =
            rows.filter(|row| row["state"] == "gave_up").map(|row| row["name"].as_str().unwrap()).collect();
        // After a reboot's fresh start, it can give up again under a page that still stands.
        let is_still_paged = |name: &str| {
            let last = app.hook.alerts().into_iter().rfind(|alert| alert.ends_with(&format!(" {name}")));
            last.is_some_and(|alert| !alert.starts_with("resolved"))
        };
        assert!(
            given_up.iter().all(|name| was_told(name) || is_still_paged(name)),
            "nobody was told of {given_up:?}"
        );
        if begun.activity == Activity::Restart && fault != Fault::Reboot {
            assert!(given_up.contains(&"doomed"));
        }

        let update = app.update();
        if update["attempt"]["id"] != begun.attempt {
            assert!(update["state"] != "rolled_back" || was_told("web"), "nobody was told of the rollback");
            // An edit's trial is an attempt too, and installs nothing.
            let has_installed = update["state"] == "validated" && update["attempt"]["action"] == "update";
            assert!(!has_installed || begun.activity == Activity::Update, "a bad release was committed");
        }
        assert!(!app.exists("served-in-migration"));
        if begun.activity == Activity::Update && fault == Fault::Nothing && overlap.spares_a_good_release() {
            assert_eq!(update["state"], "validated", "a good release was blamed");
        }
        if begun.activity == Activity::Revert {
            let kept = app
                .sh("cd bot; git rev-list --all --objects; git ls-files -o | git hash-object --stdin-paths");
            assert!(begun.work.iter().all(|object| kept.contains(object)), "work was lost");
        }

        // As the person who was paged would.
        if given_up.contains(&"bot") {
            if fault == Fault::Reboot {
                app.sh("rm -f bot/.git/index.lock");
            }
            app.write("bot/app.sh", GOOD);
            commit(app, "bot", "mended");
        }
        if !given_up.is_empty() || begun.activity == Activity::Revert {
            app.ok(&format!("start bot {}", given_up.join(" ")));
            self.settle();
        }
        if begun.activity != Activity::Restart || fault == Fault::Reboot {
            app.serving();
        }
    }
}

fn stranger(env: &Env) -> Spawned {
    Spawned::new(env.program("sleep").arg("601"))
}
