//! The time from a crash to the successor's first instruction, under a real timer and under supervisord.

use std::process::Command;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use super::process::{Spawned, signal};
use super::scratch::{Scratch, median, timed};

const CRASHES: u32 = 5;
const SERVICE: &str = "echo $$ >pid.new; mv pid.new pid; exec sleep 9999";

/// The crashes are spread evenly over the supervisor's period.
fn measure(name: &str, scratch: &Scratch, period: Duration) {
    let successor_of = |old: i32| {
        let deadline = Instant::now() + Duration::from_secs(60);
        loop {
            match std::fs::read_to_string(scratch.path("pid")).map(|text| text.trim().parse()) {
                Ok(Ok(pid)) if pid != old => return pid,
                _ => assert!(Instant::now() < deadline, "{name} started nothing"),
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    };
    let mut pid = successor_of(0);
    let crash = |number| {
        std::thread::sleep(period * (2 * number + 1) / (2 * CRASHES));
        let crashed = Instant::now();
        signal(pid, Signal::SIGKILL);
        pid = successor_of(pid);
        crashed.elapsed()
    };
    let times: Vec<_> = (0..CRASHES).map(crash).collect();
    println!("| {name} | {:.2?} | {:.2?} |", median(times.clone()), times.iter().max().unwrap());
}

pub fn run() {
    if std::env::var_os("PRIVATE_SYSTEMD").is_none() {
        let mut inside = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/private-systemd"));
        return assert!(
            inside.arg(std::env::current_exe().unwrap()).arg("latency").status().unwrap().success()
        );
    }
    println!("\n| Crash to restart | Median | Longest |\n|---|---|---|");
    let scratch = Scratch::new();
    scratch.write("service", SERVICE);
    scratch.write(
        "supervisord.conf",
        "[supervisord]\n[program:s]\ncommand=sh service\nautorestart=true\nstartsecs=0\n",
    );
    let supervisord = Spawned::quiet(scratch.program("supervisord").args(["-n", "-c", "supervisord.conf"]));
    measure("supervisord", &scratch, Duration::from_secs(1));
    drop((supervisord, scratch));

    for seconds in [1, 10] {
        let scratch = Scratch::new();
        scratch.write("service", SERVICE);
        // With no backoff, each crash is dealt with as a first one is.
        let service = "[service.s]\ncommand = ['sh', 'service']\nbackoff = 0\nmax_restarts = 100";
        scratch.write("tickwarden.toml", &format!("interval = '{seconds}s'\n{service}"));
        timed(&mut scratch.tickwarden("install"));
        measure(&format!("tickwarden, a tick every {seconds} s"), &scratch, Duration::from_secs(seconds));
        timed(&mut scratch.tickwarden("uninstall"));
    }
}
