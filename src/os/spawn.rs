//! Turns an `Invocation` into a process that inherits nothing by accident.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::sys::stat::Mode;

use super::limits::Limits;
use super::lookup::{self, Account};
use super::{host, mark};
use crate::files::{file, variables};
use crate::foreign;
use crate::model::command::{CommandLine, Inherit, Invocation, Prefix};
use crate::model::mark::Mark;
use crate::model::surroundings::is_pinned_variable;

type Environment = BTreeMap<OsString, OsString>;

const BASICS: [&str; 8] = ["PATH", "HOME", "USER", "LOGNAME", "LANG", "TZ", "TMPDIR", "XDG_RUNTIME_DIR"];

/// Ours, systemd's for a hook, and those by which a git hook that runs tickwarden would aim our `git` at its own repository.
const NEVER_INHERITED: [&str; 13] = [
    super::socket::passing::VARIABLE,
    mark::INSTANCE,
    mark::JOB,
    "TICKWARDEN_DIE_AT",
    "NOTIFY_SOCKET",
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_INDEX_FILE",
    "GIT_COMMON_DIR",
    "GIT_OBJECT_DIRECTORY",
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_QUARANTINE_PATH",
    "GIT_PREFIX",
];

/// A command that will run in a session of its own, wearing `mark`, with no input.
/// The error names what is missing, which the system's own "no such file" does not.
pub fn prepare(invocation: &Invocation, mark: Mark) -> Result<Command, String> {
    let (mut command, limits, account) = command(invocation)?;
    if invocation.env.get(mark::INSTANCE).is_none_or(|id| *id != mark.to_string()) {
        command.env(mark::JOB, mark.to_string());
    }
    command.stdin(Stdio::null());
    if let Some(path) = &invocation.log {
        // A log that cannot be opened, as on a full disk, is no reason to stay down. Whoever starts a service reports it.
        let log = || open_log_for(path, account.as_ref()).map_or(Stdio::null(), Stdio::from);
        command.stdout(log()).stderr(log());
    }
    // SAFETY: the closure runs between `fork` and `exec`, and makes only async-signal-safe calls on
    // data that was allocated before the fork.
    unsafe { command.pre_exec(move || isolate(mark, limits, account.as_ref())) };
    Ok(command)
}

/// Becomes the command, and so returns only with the reason why that has failed. It keeps the caller's session, terminal
/// and streams, and wears no mark.
pub fn replace_self(invocation: &Invocation) -> String {
    let (mut command, limits, account) = match command(invocation) {
        Ok(parts) => parts,
        Err(cause) => return cause,
    };
    let take_settings = move || {
        limits.apply();
        account.as_ref().map_or(Ok(()), Identity::assume)
    };
    // SAFETY: the closure runs just before `exec`, and makes only async-signal-safe calls.
    explain(invocation, &unsafe { command.pre_exec(take_settings) }.exec())
}

/// With its arguments, folder and variables. The limits and the user are for the caller to apply.
fn command(invocation: &Invocation) -> Result<(Command, Limits, Option<Identity>), String> {
    let account = invocation.user.as_deref().map(account).transpose()?.flatten();
    let path = host::search_path();
    let environment = environment(invocation, account.as_ref().map(|account| &account.user), &path)?;
    let mut command = Command::new(locate(invocation, &environment, &path)?);
    command.args(invocation.argv.iter().skip(1)).current_dir(&invocation.cwd);
    command.arg0(invocation.argv.first().map_or("", String::as_str)).env_clear().envs(environment);
    Ok((command, Limits::new(invocation.umask, invocation.open_files)?, account))
}

/// Appending lets a tick truncate the file under the writer.
pub fn open_log(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).mode(0o600).custom_flags(libc::O_NONBLOCK).open(path)
}

fn open_log_for(path: &Path, account: Option<&Identity>) -> io::Result<File> {
    let file = open_log(path)?;
    // A file that the user has named keeps its owner, unless it is a new one.
    if file
        .metadata()
        .is_ok_and(|it| it.is_file() && (!path.is_symlink() || (it.len() == 0 && it.uid() == host::uid())))
    {
        // Opening `/dev/stdout` opens the file anew. The folder still keeps that user from reaching it by name.
        let owner = account.map_or(host::uid(), |account| account.user.uid.as_raw());
        let _ = std::os::unix::fs::fchown(&file, Some(owner), None);
    }
    Ok(file)
}

/// As `prepare` opens it.
pub fn open_service_log(invocation: &Invocation) -> Option<File> {
    let account = invocation.user.as_deref().map(account).transpose().ok()?.flatten();
    open_log_for(invocation.log.as_ref()?, account.as_ref()).ok()
}

pub struct OtherProgram {
    pub pinned: PathBuf,
    pub callers: PathBuf,
}

/// The first program of a command for which the pinned `PATH` and the caller's lead to different files.
pub fn other_program(invocation: &Invocation) -> Option<OtherProgram> {
    let path = host::search_path();
    invocation.base_env.get("PATH").filter(|pinned| **pinned != path)?;
    let mut unpinned = invocation.clone();
    unpinned.base_env.remove("PATH");
    let (with_pin, without) =
        (environment(invocation, None, &path).ok()?, environment(&unpinned, None, &path).ok()?);
    let find = |program: &str, environment| {
        find_program(&Invocation { argv: vec![program.into()], ..invocation.clone() }, environment, &path)
            .ok()
    };
    let line = match &invocation.argv[..] {
        [shell, flag, script] if shell.ends_with("sh") && flag == "-c" => CommandLine::Shell(script.clone()),
        words => CommandLine::Argv(words.to_vec()),
    };
    let is_program =
        |word: &String| !word.contains('=') && !["exec", "env", "nohup"].contains(&word.as_str());
    let programs = line.commands().into_iter().filter_map(|words| words.into_iter().find(is_program));
    let behind_env = |program: &str| {
        let words = interpreter_line(&find(program, &with_pin)?).ok()?;
        words
            .first()
            .filter(|it| it.ends_with("/env"))
            .and(words.iter().skip(1).find(|it| !it.starts_with('-')).cloned())
    };
    let folder = |file: &Path| host::real_path(file.parent()?).ok();
    programs.take(16).flat_map(|it| [behind_env(&it), Some(it)]).flatten().find_map(|program| {
        let (pinned, callers) = (find(&program, &with_pin)?, find(&program, &without)?);
        // A virtual environment's Python is a link to the system's, and another program all the same.
        (folder(&pinned) != folder(&callers)).then_some(OtherProgram { pinned, callers })
    })
}

/// The file that `invocation` would run if the caller's `PATH` were `path`.
pub fn program_under(invocation: &Invocation, path: &str) -> Result<PathBuf, String> {
    Limits::new(None, invocation.open_files)?;
    let user = invocation
        .user
        .as_deref()
        .and_then(|name| lookup::user(name).ok())
        .filter(|it| it.uid.as_raw() != host::uid());
    let environment = environment(invocation, user.as_ref(), path)?;
    let program = locate(invocation, &environment, path)?;
    check_interpreter(invocation, &program, &environment, path).map(|()| program)
}

/// Looks for the program in a script's `#!` line, also behind `env`.
fn check_interpreter(
    invocation: &Invocation,
    script: &Path,
    environment: &Environment,
    path: &str,
) -> Result<(), String> {
    let words = interpreter_line(script).unwrap_or_default();
    let Some((interpreter, arguments)) = words.split_first() else { return Ok(()) };
    // Any other option of `env` may change where it looks.
    let behind_env = arguments.iter().find(|it| *it != "-S").filter(|it| {
        interpreter.ends_with("/env") && !it.starts_with('-') && !it.contains(['=', '$', '"', '\''])
    });
    let direct = invocation.cwd.join(interpreter).to_string_lossy().into_owned();
    for program in [&direct].into_iter().chain(behind_env) {
        let cause = find_program(
            &Invocation { argv: vec![program.clone()], ..invocation.clone() },
            environment,
            path,
        )
        .err();
        let cause = cause
            .map(|cause| if program.ends_with('\r') { "its #! line ends in CRLF".into() } else { cause });
        cause.map_or(Ok(()), |cause| {
            Err(format!("the interpreter of {} is missing: {cause}", script.display()))
        })?;
    }
    Ok(())
}

/// A standard input that never ends: one descriptor for both ends of a pipe, so that no other process has to hold it open.
pub fn endless_input(scratch: &Path) -> io::Result<File> {
    let open = |path: &Path| File::options().read(true).write(true).open(path);
    if let Err(error) = nix::unistd::mkfifo(scratch, Mode::S_IRUSR | Mode::S_IWUSR) {
        // A sandbox may hide that folder. Linux can open an unnamed pipe for both ends too.
        let (reader, _writer) = io::pipe()?;
        return open(format!("/proc/self/fd/{}", reader.as_raw_fd()).as_ref()).map_err(|_| error.into());
    }
    let pipe = open(scratch);
    std::fs::remove_file(scratch)?;
    pipe
}

fn environment(
    invocation: &Invocation,
    other_user: Option<&Account>,
    path: &str,
) -> Result<Environment, String> {
    let inherited = |name: &str| match invocation.inherit {
        Inherit::Basics => BASICS.contains(&name) || name.starts_with("LC_"),
        Inherit::BasicsButLocale => BASICS.contains(&name) && !is_pinned_variable(name),
        Inherit::Everything => !NEVER_INHERITED.contains(&name),
    };
    let mut environment: Environment =
        std::env::vars_os().filter(|(name, _)| name.to_str().is_some_and(inherited)).collect();
    if other_user.is_some() {
        environment.retain(|name, _| {
            !["HOME", "USER", "LOGNAME", "XDG_RUNTIME_DIR", "TMPDIR"].iter().any(|own| name == own)
        });
    }
    environment.insert("PATH".into(), path.into());
    let lacks = |name: &&str| !environment.contains_key(&OsString::from(name));
    if ["HOME", "USER", "LOGNAME"].iter().any(lacks)
        && let Some(user) = other_user.cloned().or_else(lookup::caller)
    {
        for (name, value) in
            [("HOME", user.home.into()), ("USER", user.name.clone().into()), ("LOGNAME", user.name.into())]
        {
            environment.entry(name.into()).or_insert(value);
        }
    }
    environment.extend(invocation.base_env.iter().map(|(name, value)| (name.into(), value.into())));
    let inherited = |name: &str| match name {
        "PWD" => Some(invocation.cwd.to_string_lossy().into_owned()),
        _ => Some(environment.get(&OsString::from(name))?.to_string_lossy().into_owned()),
    };
    let configured = variables::configured(invocation, &inherited)?;
    environment.extend(configured.into_iter().map(|(name, value)| (name.into(), value.into())));
    for Prefix { variable, value, separator } in &invocation.prefixes {
        let rest =
            environment.get(&OsString::from(variable)).map(|old| format!("{separator}{}", old.display()));
        environment.insert(variable.into(), format!("{value}{}", rest.unwrap_or_default()).into());
    }
    Ok(environment)
}

/// Also fails if the program's interpreter does not answer, or the first program of a shell's command.
fn locate(invocation: &Invocation, environment: &Environment, common_path: &str) -> Result<PathBuf, String> {
    let program = find_program(invocation, environment, common_path)?;
    let of_shell = match &invocation.argv[..] {
        [shell, flag, script, ..] if shell.ends_with("sh") && flag == "-c" => {
            script.split_whitespace().find(|word| *word != "exec")
        }
        _ => None,
    };
    let of_shell = of_shell.filter(|word| word.contains('/')).map(|word| invocation.cwd.join(word));
    for file in [&program].into_iter().chain(&of_shell) {
        let answer = interpreter_line(file)
            .and_then(|it| it.first().map_or(Ok(()), |path| foreign::check(path.as_ref())));
        answer.err().filter(foreign::is_no_answer).map_or(Ok(()), |error| Err(error.to_string()))?;
    }
    Ok(program)
}

/// The words of a script's `#!` line. As for the kernel, a carriage return is part of the last.
fn interpreter_line(program: &Path) -> io::Result<Vec<String>> {
    foreign::access(program, |program| {
        let mut start = Vec::new();
        file::open_own(program)?.0.take(256).read_to_end(&mut start)?;
        let line = start
            .strip_prefix(b"#!")
            .and_then(|rest| rest.split(|&byte| byte == b'\n').next())
            .unwrap_or_default();
        Ok(String::from_utf8_lossy(line)
            .split([' ', '\t'])
            .filter(|it| !it.is_empty())
            .map(String::from)
            .collect())
    })
}

fn find_program(
    invocation: &Invocation,
    environment: &Environment,
    common_path: &str,
) -> Result<PathBuf, String> {
    let (program, cwd) = (invocation.argv.first().ok_or("the command is empty")?, &invocation.cwd);
    let unreachable = |error: io::Error| error.to_string();
    match foreign::metadata(cwd) {
        Ok(folder) if folder.is_dir() => {}
        Err(error) if foreign::is_no_answer(&error) => return Err(unreachable(error)),
        _ => return Err(format!("the working folder {} does not exist", cwd.display())),
    }
    if program.contains('/') {
        let path: PathBuf = cwd.join(program).components().collect();
        return match host::is_executable(&path).map_err(unreachable)? {
            true => Ok(path),
            false if foreign::metadata(&path).is_ok() => Err(format!("{} is not executable", path.display())),
            false => Err(format!("{} does not exist", path.display())),
        };
    }
    if program.contains(' ') {
        return Err(
            "the program's name has a space in it; in an array, each word is a string of its own".into()
        );
    }
    let search = environment.get(&OsString::from("PATH")).cloned().unwrap_or_default();
    let (mut unanswered, common_path) =
        (None, invocation.base_env.get("PATH").map_or(common_path, String::as_str));
    for folder in std::env::split_paths(&search) {
        let path = cwd.join(&folder).join(program);
        match host::is_executable(&path) {
            Ok(true) => return Ok(path),
            Ok(false) => {}
            // A dead folder in everybody's PATH must not stop everything. One in this command's own, such as
            // a virtual environment, must not be passed over for another program of that name.
            Err(error) if std::env::split_paths(common_path).any(|common| common == folder) => {
                unanswered = Some(error)
            }
            Err(error) => return Err(unreachable(error)),
        }
    }
    Err(unanswered.map(unreachable).unwrap_or_else(|| {
        format!("`{program}` is not on PATH ({})", crate::model::text::head(&search.to_string_lossy(), 80))
    }))
}

/// Explains a failed `exec` of a file that is known to be there.
pub fn explain(invocation: &Invocation, error: &io::Error) -> String {
    let program = invocation.argv.first().map_or("", String::as_str);
    match error.kind() {
        io::ErrorKind::NotFound => {
            format!("the interpreter of {program} is missing (check its #! line, and for CRLF)")
        }
        _ => format!("{program}: {error}"),
    }
}

/// Whom a command is to run as.
struct Identity {
    user: Account,
    groups: Vec<libc::gid_t>,
}

impl Identity {
    fn assume(&self) -> io::Result<()> {
        // SAFETY: the pointer and the length describe a live slice.
        nix::errno::Errno::result(unsafe { libc::setgroups(self.groups.len() as _, self.groups.as_ptr()) })?;
        nix::unistd::setgid(self.user.gid)?;
        Ok(nix::unistd::setuid(self.user.uid)?)
    }
}

/// `None` if the caller is that user already.
fn account(name: &str) -> Result<Option<Identity>, String> {
    let user = lookup::user(name)?;
    if user.uid.as_raw() == host::uid() {
        return Ok(None);
    }
    if host::uid() != 0 {
        return Err(format!("only root can run a command as {name}"));
    }
    let groups = lookup::groups(&user)?.iter().map(|group| group.as_raw()).collect();
    Ok(Some(Identity { user, groups }))
}

/// Runs in the child, before `exec`. Until then it shares the parent's state lock, so no other
/// command can look for the process before it wears its mark.
fn isolate(mark: Mark, limits: Limits, account: Option<&Identity>) -> io::Result<()> {
    // It fails only in a process that leads its session already.
    let _ = nix::unistd::setsid();
    mark::wear(mark);
    close_on_exec_above_stderr();
    limits.apply();
    for signal in 1..32 {
        // SAFETY: the default disposition involves no handler. `nohup` and `&` leave signals ignored.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    nix::sys::signal::SigSet::empty().thread_set_mask()?;
    account.map_or(Ok(()), Identity::assume)
}

/// Whoever ran tickwarden may have left it pipes and locks, as `flock` and cron do.
fn close_on_exec_above_stderr() {
    #[cfg(target_os = "linux")]
    // SAFETY: `close_range` takes integers; with this flag it closes nothing before `exec`.
    if unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, libc::CLOSE_RANGE_CLOEXEC) } == 0 {
        return;
    }
    for fd in 3..1024 {
        // SAFETY: setting a flag on a descriptor is harmless, and on a closed one merely fails.
        unsafe { libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) };
    }
}
