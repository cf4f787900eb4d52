//! From `kill -9` to the successor's first instruction, and what a quiet hour costs, beside resident supervisors.
//!
//! Each supervisor has its default settings and the same number of services, and each service is killed once.

use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use super::process::{Spawned, command_line, signal};
use super::scratch::{Scratch, median, timed};

const SERVICES: usize = 20;
/// The quiet hour is worked out from this much.
const QUIET: Duration = Duration::from_secs(60);
/// Longer than any of them takes a start for a failed one.
pub const WARM_UP: Duration = Duration::from_secs(3);

/// Each service writes its PID into the file that its argument names.
pub const SERVICE: &str = "#!/bin/sh\necho $$ >>$1\nexec sleep 9999\n";

pub fn pid_file(scratch: &Scratch, number: usize) -> String {
    scratch.path(&format!("s{number}.pids"))
}

/// Waits for a service's `nth` start.
pub fn pid_of(scratch: &Scratch, number: usize, nth: usize) -> i32 {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        let pids = std::fs::read_to_string(pid_file(scratch, number)).unwrap_or_default();
        if let Some(pid) = pids.lines().nth(nth) {
            return pid.parse().unwrap();
        }
        assert!(Instant::now() < deadline, "s{number} was not started");
        std::thread::sleep(Duration::from_micros(500));
    }
}

/// Of everything in the private cgroup, the manager included.
fn cpu_time() -> Duration {
    let counters = std::fs::read_to_string("/sys/fs/cgroup/cpu.stat").unwrap();
    Duration::from_micros(
        counters.lines().find_map(|it| it.strip_prefix("usage_usec ")).unwrap().parse().unwrap(),
    )
}

/// The proportional set size of everything in the private namespace but the services.
fn resident_mib() -> f64 {
    let pids =
        std::fs::read_dir("/proc").unwrap().flatten().filter_map(|it| it.file_name().to_str()?.parse().ok());
    let kib = |pid: i32| {
        let sums = std::fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).ok()?;
        sums.split_once("Pss:")?.1.split_whitespace().next()?.parse::<f64>().ok()
    };
    pids.filter(|&pid| !command_line(pid).starts_with("sleep")).filter_map(kib).sum::<f64>() / 1024.0
}

/// `start` brings the services up. `each_minute` stands in for cron.
fn measure(
    name: &str,
    start: impl FnOnce(&Scratch),
    each_minute: impl Fn(&Scratch),
    end: impl FnOnce(&Scratch),
) {
    let (scratch, memory_before) = (Scratch::new(), resident_mib());
    scratch.write("service", SERVICE);
    timed(scratch.program("chmod").args(["+x", "service"]));
    start(&scratch);
    let pids: Vec<_> = (0..SERVICES).map(|number| pid_of(&scratch, number, 0)).collect();
    std::thread::sleep(WARM_UP);

    let cpu_before = cpu_time();
    each_minute(&scratch);
    std::thread::sleep(QUIET);
    let cpu_in_an_hour = (cpu_time() - cpu_before).mul_f64(3600.0 / QUIET.as_secs_f64());
    let memory = (resident_mib() - memory_before).max(0.0);

    let crash = |(number, pid)| {
        // An odd pause, so that the kills fall on no supervisor's rhythm.
        std::thread::sleep(Duration::from_millis(370));
        let killed = Instant::now();
        signal(pid, Signal::SIGKILL);
        pid_of(&scratch, number, 1);
        killed.elapsed()
    };
    let times: Vec<_> = pids.into_iter().enumerate().map(crash).collect();
    let (longest, median) = (times.iter().copied().max().unwrap(), median(times));
    println!("| {name} | {median:.0?} | {longest:.0?} | {cpu_in_an_hour:.1?} | {memory:.1} MiB |");
    end(&scratch);
}

fn lines(line: impl Fn(usize) -> String) -> String {
    super::lines(SERVICES, line)
}

fn tickwarden_config(scratch: &Scratch, settings: &str) {
    let service =
        |n| format!("[service.s{n}]\ncommand = ['./service', '{}']\n{settings}", pid_file(scratch, n));
    scratch.write("tickwarden.toml", &lines(service));
}

pub fn run() {
    println!("\n| Supervisor | Median | Longest | CPU in a quiet hour | Resident |\n|---|---|---|---|---|");
    let nothing = |_: &Scratch| {};
    let tickwarden = |arguments| {
        move |scratch: &Scratch| {
            timed(&mut scratch.tickwarden(arguments));
        }
    };

    let install = |scratch: &Scratch| {
        tickwarden_config(scratch, "");
        tickwarden("install --systemd")(scratch);
    };
    measure("tickwarden under systemd", install, nothing, tickwarden("uninstall"));

    let install = |scratch: &Scratch| {
        tickwarden_config(scratch, "record_exit = true");
        scratch.write("crontab", "#!/bin/sh\n");
        scratch.shell("chmod +x crontab");
        let path = format!("{}:{}", scratch.path(""), std::env::var("PATH").unwrap());
        timed(scratch.tickwarden("install --cron").env("PATH", path));
        tickwarden("tick")(scratch);
    };
    measure(
        "tickwarden with `record_exit`, a tick a minute",
        install,
        tickwarden("tick"),
        tickwarden("stop"),
    );

    let run = |scratch: &Scratch| {
        let unit = |n| {
            format!(
                "systemd-run --user --unit=peer{n} -p Restart=always $PWD/service {}",
                pid_file(scratch, n)
            )
        };
        scratch.shell(&lines(unit));
    };
    measure("systemd, `Restart=always`", run, nothing, |scratch| {
        scratch.shell("systemctl --user stop 'peer*'")
    });

    let mut supervisord = None;
    let run = |scratch: &Scratch| {
        let program = |n| format!("[program:s{n}]\ncommand=./service {}", pid_file(scratch, n));
        scratch.write("supervisord.conf", &format!("[supervisord]\n{}", lines(program)));
        supervisord =
            Some(Spawned::quiet(scratch.program("supervisord").args(["-n", "-c", "supervisord.conf"])));
    };
    measure("supervisord", run, nothing, nothing);
    drop(supervisord);

    let run = |scratch: &Scratch| {
        let app = |n| serde_json::json!({"name": format!("s{n}"), "script": "./service", "interpreter": "none", "args": [pid_file(scratch, n)]});
        scratch.write(
            "apps.json",
            &serde_json::json!({"apps": Vec::from_iter((0..SERVICES).map(app))}).to_string(),
        );
        scratch.shell("pm2 start apps.json");
    };
    measure("pm2", run, nothing, |scratch| scratch.shell("pm2 kill"));
}
