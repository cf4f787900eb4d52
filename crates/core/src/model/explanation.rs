//! Finds the line of a program's output that says why it failed, and shortens what is around it.
//!
//! The last line seldom does: Node ends with its version, and Go and Java with stack frames.

use super::text;

/// An error that is followed by more lines of other output than this has been survived.
const MOST_LINES_AFTER: usize = 12;
/// After more than this, it may have been. The last line is then named too.
const FEW_LINES_AFTER: usize = 3;
const LONGEST_REPEAT: usize = 60;
const FRAMES_SHOWN: usize = 2;

pub fn of(output: &str) -> Option<String> {
    let output = text::printable(output);
    let lines: Vec<_> = output.lines().map(str::trim_end).filter(|line| !line.is_empty()).collect();
    let is_ordinary = |line: &&&str| !line.starts_with([' ', '\t', '}']) && !is_from_a_launcher(line);
    let of_a_runtime = (0..lines.len()).rev().find_map(|at| {
        let (line, after) = (lines[at], &lines[at + 1..]);
        if line.starts_with("panic: ") || line.starts_with("fatal error: ") {
            return Some(line.to_owned());
        }
        let error = rust_panic(line, after).or_else(|| exception(line, &lines[..at], after))?;
        let later = Vec::from_iter(after.iter().filter(is_ordinary));
        match later[..] {
            _ if later.len() > MOST_LINES_AFTER => None,
            [.., last] if later.len() > FEW_LINES_AFTER && !last.starts_with("- ") => {
                Some(format!("{}; its last line: {last}", text::head(&error, 100)))
            }
            _ => Some(error),
        }
    });
    let of_a_runtime = thrown_value(&lines).or(of_a_runtime);
    let sounds_bad = |line: &&&str| {
        let line = line.to_lowercase();
        ["error", "fatal", "not found", "denied", "refused", "no such file", "already in use", "[emerg]"]
            .iter()
            .any(|it| line.contains(it))
    };
    let complaint =
        || lines.iter().rev().filter(is_ordinary).take(2).find(sounds_bad).map(ToString::to_string);
    of_a_runtime
        .or_else(|| git_failure(&lines))
        .or_else(complaint)
        .map(|line| text::head(&text::one_line(&line), 300))
}

/// The end of a script in which git has failed. git ends with advice.
fn git_failure(lines: &[&str]) -> Option<String> {
    const ADVICE: [&str; 6] =
        ["hint:", "Please make sure", "and the repository exists", "To add an exception", "\t", "fatal: "];
    let advice = lines.iter().rev().take_while(|line| ADVICE.iter().any(|it| line.starts_with(it))).count();
    let at = (lines.len() - advice..lines.len()).find(|&at| lines[at].starts_with("fatal: "))?;
    Some(with_what_git_was_told(lines[at], &lines[..at]))
}

/// If ssh or the server has failed, git's own `error` says little, and the line before it has the cause.
pub fn with_what_git_was_told(error: &str, before: &[&str]) -> String {
    const VAGUE: [&str; 3] = ["Could not read from remote", "the remote end hung up", "early EOF"];
    let last = before.iter().map(|it| it.trim()).rfind(|it| !it.is_empty() && *it != "remote:");
    match last.filter(|line| VAGUE.iter().any(|it| error.contains(it)) || line.starts_with("remote: ")) {
        Some(cause) => format!("{} ({})", cause.trim_end_matches('.'), error.trim_end_matches('.')),
        None => error.to_owned(),
    }
}

/// What npm and its like add after the program's own last words.
fn is_from_a_launcher(line: &str) -> bool {
    ["npm ", "error Command failed", "info Visit ", "Node.js v", "make: ", "exit status "]
        .iter()
        .any(|it| line.starts_with(it))
}

/// What a Node program has thrown or rejected with, if that is no `Error`.
fn thrown_value(lines: &[&str]) -> Option<String> {
    let end = lines.iter().rposition(|line| line.starts_with("Node.js v"))?;
    let caret = lines[..end].iter().rposition(|line| line.trim().chars().all(|c| c == '^'))?;
    let thrown = lines[caret + 1..end].iter().take_while(|line| !line.starts_with("(Use `node"));
    let thrown = Vec::from_iter(thrown.map(|line| line.trim())).join(" ");
    if !lines[end..].iter().all(|line| is_from_a_launcher(line)) {
        return None;
    }
    match thrown.split_once("rejected with the reason ") {
        Some((_, reason)) => Some(format!(
            "unhandled rejection: {}",
            reason.split_inclusive("\".").next()?.trim_end_matches('.')
        )),
        None => {
            (!thrown.contains("Error") && !thrown.contains(" at ")).then(|| format!("uncaught: {thrown}"))
        }
    }
}

/// Since Rust 1.73 the message is on the line after the place.
fn rust_panic(line: &str, after: &[&str]) -> Option<String> {
    let (_, place) = line.strip_prefix("thread '")?.split_once(" panicked at ")?;
    Some(match place.strip_suffix(':').zip(after.first()) {
        Some((place, message)) => format!("{message} (panicked at {place})"),
        None => format!("panicked at {place}"),
    })
}

/// Python's, Node's or Java's, or the error that a Rust program returns from `main`. The last one is the innermost for Java
/// and the outermost for Python, and in both cases the one that a person looks for.
fn exception(line: &str, before: &[&str], after: &[&str]) -> Option<String> {
    let bare = line.strip_prefix("Exception in thread ").and_then(|rest| Some(rest.split_once("\" ")?.1));
    let bare = bare.or(line.strip_prefix("Caused by: ")).or(line.strip_prefix("Uncaught ")).unwrap_or(line);
    let class = bare
        .split([':', ' '])
        .next()
        .filter(|it| it.chars().all(|c| c.is_alphanumeric() || "._$".contains(c)))?;
    let rest = &bare[class.len()..];
    let has_usual_name = ["Error", "Exception"].iter().any(|it| class.ends_with(it))
        && (rest.is_empty() || rest.starts_with(':') || rest.starts_with(" ["));
    let ends_traceback = !class.is_empty()
        && before
            .iter()
            .rfind(|it| !it.starts_with(' '))
            .is_some_and(|it| it.ends_with("(most recent call last):"));
    if !(has_usual_name || ends_traceback || line.starts_with("FATAL ERROR: ")) {
        return None;
    }
    let causes =
        after.iter().skip(1).take_while(|it| it.starts_with(' ')).filter(|_| after[0] == "Caused by:");
    let of_node = after.iter().rev().find_map(|it| it.trim_start().strip_prefix("[cause]: "));
    // pydantic names the field, and then what is wrong with it, on lines of their own.
    let of_pydantic = after
        .get(..2)
        .filter(|_| bare.contains(" validation error"))
        .map(|it| format!("{}: {}", it[0], it[1].trim()));
    Some(match causes.last().copied().or(of_node).or(of_pydantic.as_deref()) {
        Some(root) => format!(
            "{bare}: {}",
            root.trim_start().trim_start_matches(|c: char| c.is_ascii_digit() || c == ':')
        ),
        None => bare.to_owned(),
    })
}

/// Writes lines that repeat only once, and cuts stacks down to their first frames.
pub fn shortened(output: &str) -> String {
    let lines: Vec<_> = output.lines().collect();
    let is_frame = |line: &&&str| line.starts_with([' ', '\t']) && line.trim_start().starts_with("at ");
    let (mut short, mut rest) = (Vec::new(), &lines[..]);
    while let Some(first) = rest.first() {
        let times = |length: usize| rest.chunks(length).take_while(|block| *block == &rest[..length]).count();
        let repeat = (1..=LONGEST_REPEAT.min(rest.len() / 2))
            .map(|length| (length, times(length)))
            .find(|(_, times)| *times > 1);
        let frames = rest.iter().take_while(is_frame).count();
        let used = match repeat {
            _ if frames > FRAMES_SHOWN + 1 => {
                short.extend(rest[..FRAMES_SHOWN].iter().map(ToString::to_string));
                short.push(format!("    ({} more frames)", frames - FRAMES_SHOWN));
                frames
            }
            Some((1, times)) => {
                short.push(if first.trim().is_empty() {
                    String::new()
                } else {
                    format!("{first} ({times} times)")
                });
                times
            }
            Some((length, times)) => {
                short.push(shortened(&rest[..length].join("\n")));
                short.push(format!("(all this {times} times)"));
                length * times
            }
            None => {
                short.push(first.to_string());
                1
            }
        };
        rest = &rest[used..];
    }
    short.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_runtimes_explanation_is_found() {
        for (output, expected) in [
            (
                "Traceback (most recent call last):\n  File \"a.py\", line 1\n    x\nKeyError: 'a'\n\nDuring handling of the above exception, another exception occurred:\n\nTraceback (most recent call last):\n  File \"a.py\", line 3\ntelegram.Conflict: another bot runs\nshutting down",
                "telegram.Conflict: another bot runs",
            ),
            (
                "  File \"a.py\", line 1\n    def\n       ^\nSyntaxError: invalid syntax",
                "SyntaxError: invalid syntax",
            ),
            (
                "node:internal/modules/cjs/loader:1228\n  throw err;\n  ^\n\nError: Cannot find module 'x'\nRequire stack:\n- /a.js\n    at Module._load (node:1) {\n  code: 'MODULE_NOT_FOUND'\n}\n\nNode.js v20.1.0\nnpm error code 1",
                "Error: Cannot find module 'x'",
            ),
            (
                "Error [ERR_MODULE_NOT_FOUND]: Cannot find package 'x'\n    at a (b)\nNode.js v22.0.0",
                "Error [ERR_MODULE_NOT_FOUND]: Cannot find package 'x'",
            ),
            (
                "panic: runtime error: index out of range [5]\n\ngoroutine 1 [running]:\nmain.main()\n\t/a.go:8 +0x1d\nexit status 2",
                "panic: runtime error: index out of range [5]",
            ),
            (
                "thread 'main' (41) panicked at src/main.rs:2:5:\nno config\nnote: run with `RUST_BACKTRACE=1`",
                "no config (panicked at src/main.rs:2:5)",
            ),
            (
                "Error: cannot start\n\nCaused by:\n    0: cannot read a\n    1: No such file",
                "Error: cannot start: No such file",
            ),
            (
                "Exception in thread \"main\" java.lang.IllegalStateException: boot\n\tat A.main(A.java:3)\nCaused by: java.net.BindException: Address in use\n\tat B.b(B.java:9)\n\t... 1 more",
                "java.net.BindException: Address in use",
            ),
            (
                "TypeError: fetch failed\n    at a (b) {\n  [cause]: Error: connect ECONNREFUSED\n      at c\n}\nNode.js v20.1.0",
                "TypeError: fetch failed: Error: connect ECONNREFUSED",
            ),
            (
                "      throw error;\n      ^\n\nUnhandledPromiseRejection: This error originated either by throwing. The promise rejected with the reason \"db is down\".\n    at a (b)\nNode.js v20.1.0",
                "unhandled rejection: \"db is down\"",
            ),
            ("/a.js:1\nthrow {code:42}\n^\n{ code: 42 }\n\nNode.js v20.1.0", "uncaught: { code: 42 }"),
            (
                "pydantic.ValidationError: 1 validation error for Settings\ntoken\n  Field required",
                "pydantic.ValidationError: 1 validation error for Settings: token: Field required",
            ),
            ("KeyError: 'a'\n1\n2\n3\nURL is not set", "KeyError: 'a'; its last line: URL is not set"),
            (
                "ssh: Could not resolve hostname x\nfatal: Could not read from remote repository.\n\nPlease make sure you have the correct access rights\nand the repository exists.",
                "ssh: Could not resolve hostname x (fatal: Could not read from remote repository)",
            ),
            (
                "fatal: detected dubious ownership in repository at '/a'\nTo add an exception for this directory, call:\n\n\tgit config",
                "fatal: detected dubious ownership in repository at '/a'",
            ),
            (
                "nginx: [emerg] unknown directive\nnginx: configuration file test failed",
                "nginx: [emerg] unknown directive",
            ),
            ("starting\n./run: 3: exec: node: not found", "./run: 3: exec: node: not found"),
        ] {
            assert_eq!(of(output).as_deref(), Some(expected));
        }
    }

    #[test]
    fn an_error_that_was_survived_explains_nothing() {
        assert_eq!(of(&format!("ValueError: once\n{}", "GET / 200\n".repeat(20))), None);
    }

    #[test]
    fn repeats_and_long_stacks_are_folded() {
        let run = "Error: x\n    at a\n    at b\n    at c\n    at d\n";
        assert_eq!(
            shortened(&format!("wait\nwait\nwait\n{}", run.repeat(3))),
            "wait (3 times)\nError: x\n    at a\n    at b\n    (2 more frames)\n(all this 3 times)"
        );
    }
}
