//! Recognises a lack on tickwarden's side of a question: of descriptors, processes or memory, or of an answer.
//!
//! Such errors arrive as text, from a launcher, a library or a shell.

/// How the error of a call begins that has missed its deadline.
pub const NO_ANSWER: &str = "the system gives no answer";
/// Nothing can be started then, and no service is to blame.
pub const SHUTTING_DOWN: &str = "the system is shutting down";

/// Those, and the system's words for `EMFILE` and `ENFILE`, `ENOMEM`, `EAGAIN` and `ENOBUFS`.
const CAUSES: [&str; 8] = [
    NO_ANSWER,
    SHUTTING_DOWN,
    "too many open files",
    "no file descriptors available",
    "cannot allocate memory",
    "out of memory",
    "resource temporarily unavailable",
    "no buffer space available",
];

/// Whether an error of tickwarden's own system calls names a shortage.
pub fn is_own_error(error: &str) -> bool {
    let error = error.to_lowercase();
    CAUSES.iter().any(|cause| error.contains(cause))
}

/// Whether a command's standard error says that the command itself ran short. The bare words would not
/// do: a client prints them when it is the service that has run short.
pub fn stopped_command(stderr: &str) -> bool {
    const OF_SHELLS: [&str; 6] = [
        "cannot fork",
        "can't fork",
        "fork: retry",
        "pipe call failed",
        "can't start new thread",
        "failed to map segment",
    ];
    const OF_CALLS: [&str; 5] =
        ["fork", "pipe error", "error while loading shared", "oserror: [errno", "ioerror: [errno"];
    stderr.lines().rev().take(3).map(str::to_lowercase).any(|line| {
        line == "memoryerror"
            || OF_SHELLS.iter().any(|words| line.contains(words))
            || (OF_CALLS.iter().any(|words| line.contains(words))
                && (is_own_error(&line) || line.ends_with("error 24")))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_that_cannot_fork_is_told_from_a_server_that_has_run_short() {
        for own in [
            "/bin/sh: 1: Cannot fork",
            "bash: fork: Resource temporarily unavailable",
            "curl: error while loading shared libraries: libz.so.1: cannot open shared object file: Error 24",
            "Traceback\nOSError: [Errno 24] Too many open files",
        ] {
            assert!(stopped_command(own), "{own}");
        }
        for theirs in
            ["psql: FATAL: out of memory", "ERR Too many open files", "curl: (7) Connection refused"]
        {
            assert!(!stopped_command(theirs), "{theirs}");
        }
    }
}
