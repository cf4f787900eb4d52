//! A deadline for a call that has none of its own. The call is made on a thread, which is left behind if it hangs.

use std::io;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::{Builder, JoinHandle};

use crate::model::time::Span;

pub enum NoResult {
    /// None could be started, or it has panicked.
    NoThread(io::Error),
    /// The thread is still at work.
    Overdue(JoinHandle<()>),
}

pub fn on_thread<T: Send + 'static>(
    timeout: Span,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, NoResult> {
    let (sender, receiver) = mpsc::channel();
    let call = Builder::new().spawn(move || drop(sender.send(work()))).map_err(NoResult::NoThread)?;
    let result = match receiver.recv_timeout(timeout.into()) {
        Err(RecvTimeoutError::Timeout) => return Err(NoResult::Overdue(call)),
        result => result.map_err(|_| NoResult::NoThread(io::Error::other("its thread has failed"))),
    };
    let _ = call.join();
    result
}

/// With no thread to be had, the work is done without a deadline.
pub(super) fn on_thread_or_here<T: Send + 'static>(
    timeout: Span,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, NoResult> {
    let work = Arc::new(Mutex::new(Some(work)));
    let run = move || {
        let work = work.lock().ok()?.take();
        work.map(|work| work())
    };
    let result = match on_thread(timeout, run.clone()) {
        Err(NoResult::NoThread(_)) => run(),
        result => result?,
    };
    result.ok_or_else(|| NoResult::NoThread(io::Error::other("its thread has failed")))
}
