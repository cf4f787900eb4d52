//! Recognises a lack on tickwarden's side of a question: of descriptors, processes or memory, or of an answer.
//!
//! Such errors arrive as text, from a launcher or a library. What a program prints is never taken for one.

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
