//! From a job's time to its first command.

use std::time::{Duration, Instant};

use super::scratch::{Scratch, median, timed};

/// In seconds.
const PERIOD: u64 = 3;
const RUNS: usize = 15;

fn measure(timer: &str, jobs: usize) {
    let scratch = Scratch::new();
    let job =
        |n| format!("[service.j{n}]\ncommand = 'date +%s.%N >>times'\nschedule = '*/{PERIOD} * * * * *'");
    scratch.write("tickwarden.toml", &super::lines(jobs, job));
    // This cron ticks only once.
    scratch.write("crontab", "#!/bin/sh\n");
    scratch.shell("chmod +x crontab");
    let path = format!("{}:{}", scratch.path(""), std::env::var("PATH").unwrap());
    timed(scratch.tickwarden(&format!("install --{timer}")).env("PATH", &path));
    timed(&mut scratch.tickwarden("tick"));

    let deadline = Instant::now() + Duration::from_secs(PERIOD * (RUNS as u64 + 3));
    let times = loop {
        let times = std::fs::read_to_string(scratch.path("times")).unwrap_or_default();
        if times.lines().count() >= jobs * RUNS {
            break times;
        }
        assert!(Instant::now() < deadline, "runs are missing");
        std::thread::sleep(Duration::from_millis(500));
    };
    let lateness = |line: &str| Duration::from_secs_f64(line.parse::<f64>().unwrap() % PERIOD as f64);
    let all = Vec::from_iter(times.lines().map(lateness));
    let (longest, median) = (all.iter().copied().max().unwrap(), median(all));
    println!("| {timer} | {jobs} | {median:.0?} | {longest:.0?} |");
    timed(&mut scratch.tickwarden("stop"));
    timed(scratch.tickwarden("uninstall").env("PATH", path));
}

pub fn run() {
    println!("\n| Timer | Jobs due at once | Median | Longest |\n|---|---|---|---|");
    for (timer, jobs) in [("systemd", 1), ("systemd", 30), ("cron", 1), ("cron", 30)] {
        measure(timer, jobs);
    }
}
