//! A visitor who asks again and again, and counts what is lost.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// The body of a 200 answer.
pub fn get_path(port: u16, path: &str) -> Option<String> {
    ask(TcpStream::connect(("127.0.0.1", port)).ok()?, path)
}

fn ask(mut stream: TcpStream, path: &str) -> Option<String> {
    let mut answer = String::new();
    stream.set_read_timeout(Some(Duration::from_secs(20))).ok()?;
    stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).ok()?;
    stream.read_to_string(&mut answer).ok()?;
    let (head, body) = answer.split_once("\r\n\r\n")?;
    (head.split(' ').nth(1) == Some("200")).then(|| body.trim().to_owned())
}

#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub requests: usize,
    pub refused: usize,
    /// The connection was made, and no good answer came.
    pub failed: usize,
    /// Each different answer, in the order in which they first came.
    pub bodies: Vec<String>,
    pub longest_wait: Duration,
}

pub struct Traffic {
    tally: Arc<Mutex<Tally>>,
    is_over: Arc<AtomicBool>,
    visitor: Option<JoinHandle<()>>,
}

impl Traffic {
    /// One request at a time, each on a new connection, with a pause after each.
    pub fn to(port: u16, pause: Duration) -> Traffic {
        let (tally, is_over) = (Arc::new(Mutex::new(Tally::default())), Arc::new(AtomicBool::new(false)));
        let (shared, ends) = (tally.clone(), is_over.clone());
        let visit = move || {
            while !ends.load(Ordering::Relaxed) {
                let began = Instant::now();
                let answer = TcpStream::connect(("127.0.0.1", port)).map(|stream| ask(stream, "/"));
                let mut tally = shared.lock().unwrap();
                (tally.requests, tally.longest_wait) =
                    (tally.requests + 1, tally.longest_wait.max(began.elapsed()));
                match answer {
                    Err(_) => tally.refused += 1,
                    Ok(None) => tally.failed += 1,
                    Ok(Some(body)) if !tally.bodies.contains(&body) => tally.bodies.push(body),
                    Ok(Some(_)) => {}
                }
                drop(tally);
                std::thread::sleep(pause);
            }
        };
        Traffic { tally, is_over, visitor: Some(std::thread::spawn(visit)) }
    }

    pub fn so_far(&self) -> Tally {
        self.tally.lock().unwrap().clone()
    }

    pub fn end(mut self) -> Tally {
        self.is_over.store(true, Ordering::Relaxed);
        self.visitor.take().map(JoinHandle::join);
        self.so_far()
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        self.is_over.store(true, Ordering::Relaxed);
    }
}
