//! 100 copies of a shell script: how long they take to start, and to come back when all are killed at once.

use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use super::latency::{SERVICE, WARM_UP, pid_file, pid_of};
use super::process::signal;
use super::scratch::{Scratch, median, timed};

const COPIES: usize = 100;
const RUNS: usize = 5;

/// Each time ends at the first instruction of the last copy.
fn start_and_kill(scratch: &Scratch, start: impl Fn(), stop: impl Fn()) -> [Duration; 2] {
    // The processes of the run before have ended by then.
    std::thread::sleep(WARM_UP);
    scratch.write("s0.pids", "");
    let began = Instant::now();
    start();
    pid_of(scratch, 0, COPIES - 1);
    let to_start = began.elapsed();

    std::thread::sleep(WARM_UP);
    let pids: Vec<_> = (0..COPIES).map(|nth| pid_of(scratch, 0, nth)).collect();
    let began = Instant::now();
    pids.into_iter().for_each(|pid| signal(pid, Signal::SIGKILL));
    pid_of(scratch, 0, 2 * COPIES - 1);
    let to_return = began.elapsed();
    stop();
    [to_start, to_return]
}

pub fn run() {
    let scratch = Scratch::new();
    let (program, pids) = (scratch.path("service"), pid_file(&scratch, 0));
    scratch.write("service", SERVICE);
    scratch.write(
        "tickwarden.toml",
        &format!("interval = '1h'\n[service.s]\ncommand = {:?}\ninstances = {COPIES}", [&program, &pids]),
    );
    scratch.write("peer@.service", &format!("[Service]\nExecStart={program} {pids}\nRestart=always\n"));
    let app = serde_json::json!({
        "script": program, "args": [pids], "interpreter": "none", "exec_mode": "fork", "instances": COPIES
    });
    scratch.write("apps.json", &app.to_string());
    scratch.shell("chmod +x service; systemctl --user link $PWD/peer@.service; pm2 ping");
    let tickwarden = |arguments| _ = timed(&mut scratch.tickwarden(arguments));
    tickwarden("stop");
    tickwarden("install --systemd");

    let units = String::from_iter((0..COPIES).map(|number| format!(" peer@{number}")));
    let by_shell =
        |start: &str, stop: &str| start_and_kill(&scratch, || scratch.shell(start), || scratch.shell(stop));
    let each = |_| {
        [
            start_and_kill(&scratch, || tickwarden("start"), || tickwarden("stop")),
            by_shell(&format!("systemctl --user start {units}"), "systemctl --user stop 'peer@*'"),
            by_shell("pm2 start apps.json", "pm2 delete all"),
        ]
    };
    let runs: Vec<_> = (0..RUNS).map(each).collect();
    scratch.shell("pm2 kill");

    println!("\n| Supervisor | Start {COPIES} copies | Bring them back |\n|---|---|---|");
    for (row, name) in ["tickwarden under systemd", "systemd, `Restart=always`", "pm2"].iter().enumerate() {
        let [start, back] = [0, 1].map(|column| median(runs.iter().map(|run| run[row][column]).collect()));
        println!("| {name} | {start:.2?} | {back:.2?} |");
    }
}
