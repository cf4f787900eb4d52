//! What a visitor loses while one Node process crashes, is restarted and is updated, three times each.

use std::net::TcpListener;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use super::latency::WARM_UP;
use super::process::{Spawned, signal};
use super::scratch::{Scratch, timed};
use super::traffic::{Tally, Traffic, get_path};

const TIMES: usize = 3;
const BETWEEN_REQUESTS: Duration = Duration::from_millis(10);

/// It knows nothing of its supervisor, and finishes its open requests at either usual stop signal.
fn app(version: usize) -> String {
    format!(
        "const server = require('http').createServer((_, reply) => reply.end(`${{process.pid}} {version}`));
         server.listen(process.env.PORT);
         for (const name of ['SIGTERM', 'SIGINT']) process.on(name, () => server.close(() => process.exit()));"
    )
}

struct Site {
    scratch: Scratch,
    port: u16,
}

impl Site {
    fn new() -> Site {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let scratch = Scratch::new();
        scratch.shell("mkdir app");
        scratch.write("app/app.js", &app(0));
        Site { scratch, port }
    }

    /// Waits until a process answers whose PID and version are as wanted.
    fn served_by(&self, is_wanted: impl Fn(i32, usize) -> bool) -> i32 {
        let deadline = Instant::now() + Duration::from_secs(60);
        loop {
            if let Some((pid, version)) = get_path(self.port, "/").as_ref().and_then(|it| it.split_once(' '))
                && let (pid, version) = (pid.parse().unwrap(), version.parse().unwrap())
                && is_wanted(pid, version)
            {
                return pid;
            }
            assert!(Instant::now() < deadline, "the app does not serve");
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// `replace` gets the PID that serves and the number of the time, and has that process replaced.
    fn visit_during(&self, replace: impl Fn(i32, usize)) -> Tally {
        self.served_by(|_, _| true);
        let traffic = Traffic::to(self.port, BETWEEN_REQUESTS);
        for time in 1..=TIMES {
            std::thread::sleep(WARM_UP);
            let old = self.served_by(|_, _| true);
            replace(old, time);
            self.served_by(|pid, _| pid != old);
        }
        std::thread::sleep(WARM_UP);
        traffic.end()
    }

    fn measure(&self, name: &str, restart: impl Fn(), update: impl Fn()) {
        let crashes = self.visit_during(|pid, _| signal(pid, Signal::SIGKILL));
        let restarts = self.visit_during(|_, _| restart());
        let updates = self.visit_during(|_, version| {
            self.scratch.write("app/app.js", &app(version));
            update();
            self.served_by(|_, serving| serving == version);
        });
        let all = [crashes, restarts, updates];
        let cell = |it: &Tally| format!("{}, {} ms", it.refused + it.failed, it.longest_wait.as_millis());
        let sum = |count: fn(&Tally) -> usize| all.iter().map(count).sum::<usize>();
        println!(
            "| {name} | {} of {} | {} |",
            sum(|it| it.refused + it.failed),
            sum(|it| it.requests),
            Vec::from_iter(all.iter().map(cell)).join(" | ")
        );
    }
}

fn tickwarden(name: &str, settings: impl Fn(u16) -> String) {
    let site = Site::new();
    let run = |arguments| _ = timed(&mut site.scratch.tickwarden(arguments));
    let service = format!("[service.web]\ncommand = ['node', 'app.js']\n{}\n", settings(site.port));
    site.scratch
        .write("tickwarden.toml", &format!("{service}update = {{ source = 'app', validate_for = '1s' }}"));
    run("install --systemd");
    run("update start --now");
    site.measure(name, || run("restart --rolling"), || run("update start --now"));
    run("stop");
    run("uninstall");
}

fn pm2() {
    let site = Site::new();
    let reload = || site.scratch.shell("pm2 reload app");
    site.scratch.shell(&format!("PORT={} pm2 start app/app.js -i 1", site.port));
    site.measure("pm2, cluster mode", reload, reload);
    site.scratch.shell("pm2 kill");
}

fn systemd() {
    let site = Site::new();
    let restart = || site.scratch.shell("systemctl --user restart peer");
    let unit = "systemd-run --user --unit=peer -p Restart=always";
    site.scratch.shell(&format!("{unit} -E PORT={} $(command -v node) $PWD/app/app.js", site.port));
    site.measure("systemd, `Restart=always`", restart, restart);
    site.scratch.shell("systemctl --user stop peer");
}

fn monit() {
    let site = Site::new();
    let (scratch, path) = (&site.scratch, std::env::var("PATH").unwrap());
    scratch.write(
        "start",
        &format!("PATH='{path}' PORT={} node app/app.js >/dev/null 2>&1 & echo $! >pid", site.port),
    );
    scratch.write("stop", "kill $(cat pid)");
    let program =
        |script| format!("{script} program = \"/usr/bin/env -C {} /bin/sh {script}\"", scratch.path(""));
    scratch.monitrc(&format!(
        "set daemon 1\nset httpd unixsocket /run/monit.sock allow bench:mark\n\
         check process app with pidfile {}\n{}\n{}\n",
        scratch.path("pid"),
        program("start"),
        program("stop"),
    ));
    let _daemon = Spawned::quiet(scratch.monit().arg("-I"));
    let restart = || _ = timed(scratch.monit().args(["restart", "app"]));
    site.measure("Monit, a cycle a second", restart, restart);
}

pub fn run() {
    println!("\nEach cell has the requests lost and the longest wait.\n");
    println!("| Supervisor | Lost in all | Crashes | Restarts | Updates |\n|---|---|---|---|---|");
    tickwarden("tickwarden with `listen`", |port| format!("listen = '127.0.0.1:{port}'"));
    tickwarden("the same, with `backoff = \"1ms\"`", |port| {
        format!("listen = '127.0.0.1:{port}'\nbackoff = '1ms'")
    });
    tickwarden("tickwarden with `port`", |port| format!("port = {port}"));
    pm2();
    systemd();
    monit();
}
