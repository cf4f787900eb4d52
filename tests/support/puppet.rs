//! A service for the tests: an HTTP server on `PORT`, or on the sockets that it is given, that is steered through files in its folder.
//!
//! | File | Effect |
//! |---|---|
//! | `booting` | it does not listen until the file is gone |
//! | `first-only` | it serves only the first of the sockets that it is given |
//! | `sick` | it answers 500 |
//! | `hang` | it does not answer |
//! | `crash` | it exits with 1 |
//! | `body` | the text of its answers |
//! | `memory` | it holds that many MiB |
//!
//! `puppet reaper COMMAND…` instead runs a command and adopts its orphans, and never reaps them.
#![allow(clippy::unwrap_used)]

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::time::Duration;
use std::{env, fs, process, thread};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{SigSet, Signal};
use socket2::Socket;

fn exists(file: &str) -> bool {
    Path::new(file).exists()
}

fn pause() {
    thread::sleep(Duration::from_millis(10));
}

fn answer(mut stream: impl Read + Write) {
    BufReader::new(&mut stream)
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .for_each(drop);
    while exists("hang") {
        pause();
    }
    let (status, body) =
        (if exists("sick") { 500 } else { 200 }, fs::read_to_string("body").unwrap_or("ok".into()));
    let _ = write!(
        stream,
        "HTTP/1.1 {status} X\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}",
        body.len()
    );
}

fn serve(port: &str) {
    while exists("booting") {
        pause();
    }
    let listener = TcpListener::bind(format!("127.0.0.1:{port}")).unwrap_or_else(|_| process::exit(98));
    for stream in listener.incoming().flatten() {
        drop(thread::spawn(|| answer(stream)));
    }
}

fn given_sockets() -> Vec<Socket> {
    let mut given = listenfd::ListenFd::from_env();
    let take = |index| match given.take_tcp_listener(index) {
        Ok(socket) => socket.map(OwnedFd::from),
        Err(_) => given.take_unix_listener(index).unwrap().map(OwnedFd::from),
    };
    (0..if exists("first-only") { 1 } else { 2 }).filter_map(take).map(Socket::from).collect()
}

/// One request at a time, so that at a stop it has answered all that it has accepted.
fn serve_given(sockets: &[Socket], stop: SigSet) {
    let waiter = thread::spawn(move || stop.wait());
    while !waiter.is_finished() {
        if exists("booting") || exists("hang") {
            pause();
            continue;
        }
        let _ = poll(
            &mut Vec::from_iter(sockets.iter().map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN))),
            10u8,
        );
        for socket in sockets {
            socket.set_nonblocking(true).unwrap();
            socket.accept().into_iter().for_each(|(stream, _)| answer(stream));
        }
    }
    process::exit(0);
}

fn main() {
    let sockets = given_sockets();
    let arguments: Vec<String> = env::args().skip(1).collect();
    if let [role, program, rest @ ..] = arguments.as_slice()
        && role == "reaper"
    {
        #[cfg(target_os = "linux")]
        nix::sys::prctl::set_child_subreaper(true).unwrap();
        process::Command::new(program).args(rest).status().unwrap();
    } else if !sockets.is_empty() {
        let stop = SigSet::from(Signal::SIGTERM);
        stop.thread_block().unwrap();
        thread::spawn(move || serve_given(&sockets, stop));
    } else if let Ok(port) = env::var("PORT") {
        thread::spawn(move || serve(&port));
    }
    let mut held: Vec<Vec<u8>> = Vec::new();
    while !exists("crash") {
        if let Some(mebibytes) = fs::read_to_string("memory").ok().and_then(|text| text.trim().parse().ok()) {
            held.resize_with(mebibytes, || vec![1; 1 << 20]);
        }
        pause();
    }
    process::exit(1);
}
