//! The release binary beside other supervisors: `cargo bench [-- WORD...]`. `BINARY` names another build to measure.
//!
//! `quiet`, `dead` and `hung` need `monit`. `requests`, `latency` and `copies` need root, systemd and `pm2`,
//! `requests` also `monit`, and `latency` also `supervisord`. `schedules` needs root and systemd.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::print_stdout)]

mod copies;
mod latency;
#[allow(dead_code)]
#[path = "../../tests/support/process.rs"]
mod process;
mod requests;
mod schedules;
mod scratch;
#[allow(dead_code)]
#[path = "../../tests/support/traffic.rs"]
mod traffic;

use std::net::TcpListener;
use std::process::Command;
use std::time::Duration;

use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};
use nix::sys::signal::Signal;
use scratch::{Scratch, median, timed};

const QUIET_RUNS: usize = 101;

fn row(work: &str, monit: Duration, ours: Duration) {
    println!("| {work} | {monit:.1?} | {ours:.1?} | {:.1} |", monit.as_secs_f64() / ours.as_secs_f64());
}

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|number| line(number) + "\n").collect()
}

fn sleepers(scratch: &Scratch, count: usize, more: &str) {
    scratch.write(
        "tickwarden.toml",
        &lines(count, |n| format!("[service.s{n}]\ncommand = ['sleep', '9999']\n{more}")),
    );
    timed(&mut scratch.tickwarden("tick"));
    let status = scratch.status();
    for (n, service) in status.iter().enumerate() {
        scratch.write(&format!("s{n}.pid"), &service["pid"].as_u64().unwrap().to_string());
    }
}

fn quiet(count: usize) {
    let scratch = Scratch::new();
    // With so short a window, each tick takes a sample, as it does at the usual interval.
    sleepers(&scratch, count, "memory = { max = '1GiB', leak_window = '40ms' }");
    let check = |n| {
        let pidfile = scratch.path(&format!("s{n}.pid"));
        format!("check process s{n} with pidfile {pidfile}\n  if total memory > 1 GB then alert")
    };
    scratch.monitrc(&lines(count, check));
    let alternate = || {
        // The kernel's own work after a thousand starts is over within this.
        std::thread::sleep(Duration::from_secs(2));
        let pairs =
            (0..QUIET_RUNS).map(|_| (timed(&mut scratch.monit()), timed(&mut scratch.tickwarden("tick"))));
        let (monit, ours) = pairs.unzip();
        (median(monit), median(ours))
    };
    let (monit, ours) = alternate();
    row(&format!("quiet tick, {count} services"), monit, ours);
    if count == 100 {
        let [monit, ours] =
            [scratch.monit(), scratch.tickwarden("tick")].map(|command| scratch.private_mib(&command));
        println!(
            "| private memory, {count} services | {monit:.1} MiB | {ours:.1} MiB | {:.1} |",
            monit / ours
        );
        let journal = std::fs::read_to_string(scratch.path("state/journal.ndjson")).unwrap();
        scratch.write(
            "state/journal.ndjson",
            &journal.split_inclusive('\n').cycle().take(100_000).collect::<String>(),
        );
        let (monit, ours) = alternate();
        row("the same tick, 100000 journal entries", monit, ours);
    }
    assert!(scratch.status().iter().all(|row| row["state"] == "healthy" && row["total_restarts"] == 0));
}

/// Children inherit the choice of cores from the thread that starts them.
fn on_one_core(work: impl FnOnce() + Send) {
    let pinned = || {
        let mut cores = CpuSet::new();
        cores.set(sched_getcpu().unwrap()).unwrap();
        sched_setaffinity(nix::unistd::Pid::from_raw(0), &cores).unwrap();
        work();
    };
    std::thread::scope(|scope| drop(scope.spawn(pinned)));
}

fn dead() {
    let once = || {
        let scratch = Scratch::new();
        sleepers(&scratch, 20, "");
        scratch.write("start", "sleep 9999 >/dev/null 2>&1 & echo $! >$1");
        let check = |n| {
            let pidfile = scratch.path(&format!("s{n}.pid"));
            let start = format!("/usr/bin/env -C {} /bin/sh start {pidfile}", scratch.path(""));
            format!("check process s{n} with pidfile {pidfile}\n  start program = \"{start}\"")
        };
        scratch.monitrc(&lines(20, check));
        [scratch.monit(), scratch.tickwarden("tick")].map(|mut command| {
            let pids = scratch.processes();
            for &pid in &pids {
                process::signal(pid, Signal::SIGKILL);
            }
            while pids.iter().any(|&pid| process::state_of(pid).is_some()) {
                std::thread::sleep(Duration::from_millis(5));
            }
            let took = timed(&mut command);
            assert_eq!(scratch.processes().len(), 20);
            took
        })
    };
    let (monit, ours) = (0..3).map(|_| once().into()).unzip();
    row("restart 20 dead services", median(monit), median(ours));
}

fn hung() {
    let (scratch, listener) = (Scratch::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let port = listener.local_addr().unwrap().port();
    sleepers(&scratch, 20, &format!("health = {{ http = 'http://127.0.0.1:{port}/', timeout = '1s' }}"));
    let test = format!("if failed port {port} protocol http timeout 1 seconds then alert");
    scratch.monitrc(&lines(20, |n| format!("check host s{n} with address 127.0.0.1\n  {test}")));
    row(
        "20 hung HTTP probes, 1 s timeout",
        timed(&mut scratch.monit()),
        timed(&mut scratch.tickwarden("tick")),
    );
}

/// Runs a part of the benchmark in a process that has a private systemd.
fn beside_systemd(name: &str, part: fn()) {
    if std::env::var_os("PRIVATE_SYSTEMD").is_some() {
        return part();
    }
    let mut inside = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/private-systemd"));
    assert!(inside.arg(std::env::current_exe().unwrap()).arg(name).status().unwrap().success());
}

fn main() {
    let words: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let is_wanted = |(name, _): &(&str, fn())| words.is_empty() || words.iter().any(|word| word == name);
    // These come first, since each config that the user has had lately adds to a quiet tick.
    let with_monit: [(&str, fn()); 3] = [
        ("quiet", || on_one_core(|| [100, 1000].into_iter().for_each(quiet))),
        ("dead", dead),
        ("hung", hung),
    ];
    if with_monit.iter().any(is_wanted) {
        println!("\n| Work | Monit | tickwarden | Ratio |\n|---|---|---|---|");
    }
    with_monit.into_iter().filter(is_wanted).for_each(|(_, part)| part());
    let with_systemd: [(&str, fn()); 4] = [
        ("schedules", schedules::run),
        ("requests", requests::run),
        ("latency", latency::run),
        ("copies", copies::run),
    ];
    for (name, part) in with_systemd.into_iter().filter(is_wanted) {
        beside_systemd(name, part);
    }
}
