//! A pm2 ecosystem file. The meanings are those of pm2's own schema and of how it starts an app.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use serde_json::{Map, Value};
use toml_edit::Array;

use super::nesting::{self, Shallow};
use super::{Draft, Imported, Source};
use crate::config::foreign_keys;
use crate::model::command::CommandLine;
use crate::model::credentials;
use crate::model::time::Span;

/// By a script's ending. A script with no ending here is run by node, and a binary by itself.
const INTERPRETERS: [(&str, &str); 11] = [
    ("js", "node"),
    ("cjs", "node"),
    ("mjs", "node"),
    ("sh", "bash"),
    ("py", "python3"),
    ("rb", "ruby"),
    ("php", "php"),
    ("pl", "perl"),
    ("coffee", "coffee"),
    ("ts", "bun"),
    ("tsx", "bun"),
];

const INDEX_NOTE: &str = "a copy finds its number in TICKWARDEN_INDEX, and not in NODE_APP_INSTANCE";

pub fn interpreter_of(script: &str) -> Option<&'static str> {
    let ending = Path::new(script).extension()?;
    INTERPRETERS.iter().find(|(it, _)| *it == ending).map(|(_, program)| *program)
}

/// pm2 reads it as JavaScript, so comments and bare keys are common.
pub fn from_json(text: &str) -> Result<Value, String> {
    json5::from_str(text).and_then(|_: Shallow| json5::from_str(text)).map_err(|error| error.to_string())
}

pub fn from_yaml(text: &str) -> Result<Value, String> {
    let mut options = serde_saphyr::Options::default();
    // `yes` and `007` reach a program as they are written.
    (options.strict_booleans, options.leading_zero_numbers_as_strings) = (true, true);
    // The lines after the first quote the file, which may hold secrets.
    serde_saphyr::from_str_with_options(text, options.clone())
        .and_then(|_: Shallow| serde_saphyr::from_str_with_options(text, options))
        .map_err(|error| match error.to_string().lines().next().unwrap_or_default() {
            // The scanner reads ahead, and has a higher limit of its own.
            cause if cause.ends_with("recursion limit exceeded") => nesting::too_deep(),
            cause => cause.to_owned(),
        })
}

pub fn translate(source: &Source<'_>, mut file: Value, env: Option<&str>) -> Result<Imported, String> {
    let mut imported = Imported::default();
    if let Some(top) = file.as_object_mut()
        && let Some(apps) = top.shift_remove("apps").or_else(|| top.shift_remove("pm2"))
    {
        for key in top.keys() {
            let why = if key == "deploy" { "see [service.NAME.update]" } else { "it is not about an app" };
            imported.notes.push(format!("`{key}` is not translated: {why}"));
        }
        file = apps;
    }
    let apps = if let Value::Array(apps) = file { apps } else { vec![file] };
    if apps.iter().any(|app| app.get("pm_exec_path").is_some()) {
        return Err(
            "`pm2 save` wrote it, and it holds all of a shell's variables; import the ecosystem file, \
                    or use `tickwarden add` for each app"
                .into(),
        );
    }
    if let Some(name) = env.filter(|name| apps.iter().all(|app| app.get(format!("env_{name}")).is_none())) {
        imported.notes.push(format!("no app has `env_{name}`"));
    }
    for app in apps {
        let Value::Object(settings) = app else { return Err("an app is not a table of settings".into()) };
        let mut app = App { source, settings };
        let script = app.take_text(&["script", "exec", "cmd", "command"]).unwrap_or_default();
        let stem = Path::new(&script).file_stem().unwrap_or_default().to_string_lossy().into_owned();
        if script.is_empty() && !app.settings.contains_key("name") {
            imported.notes.push("an app with neither `script` nor `name` is left out".into());
            continue;
        }
        let mut draft = imported.draft(&app.take_text(&["name"]).unwrap_or(stem));
        let runs_on_node = app.fill_command(&mut draft, &script);
        app.fill_variables(&mut draft, env);
        app.fill_copies(&mut draft, runs_on_node);
        app.fill_restarts(&mut draft);
        app.fill_rest(&mut draft);
        imported.add(draft);
    }
    Ok(imported)
}

/// Each setting is taken out as it is translated, so that none can be overlooked.
struct App<'a> {
    source: &'a Source<'a>,
    settings: Map<String, Value>,
}

fn as_text(value: Value) -> String {
    if let Value::String(text) = value { text } else { value.to_string() }
}

impl App<'_> {
    /// `names` are a setting's name and its aliases.
    fn take(&mut self, names: &[&str]) -> Option<Value> {
        names.iter().find_map(|name| self.settings.shift_remove(*name)).filter(|value| !value.is_null())
    }

    fn take_text(&mut self, names: &[&str]) -> Option<String> {
        self.take(names).map(as_text)
    }

    fn take_words(&mut self, names: &[&str]) -> Vec<String> {
        match self.take(names) {
            Some(Value::Array(words)) => words.into_iter().map(as_text).collect(),
            line => line.map(|line| split(&as_text(line))).unwrap_or_default(),
        }
    }

    /// A bare number is in milliseconds.
    fn take_span(&mut self, draft: &mut Draft, name: &str) -> Option<Span> {
        let text = self.take_text(&[name])?;
        let span = text.parse().map(Span::millis).ok().or_else(|| text.parse().ok());
        if span.is_none() {
            draft.leave_out(name, "it is not a duration");
        }
        span
    }

    /// Returns whether node runs it.
    fn fill_command(&mut self, draft: &mut Draft, script: &str) -> bool {
        let folder = self.source.dir.join(self.take_text(&["cwd"]).unwrap_or_default());
        let is_shell = script.contains(' ') && !folder.join(script).is_file();
        let mut interpreter = None;
        if is_shell {
            draft.set_command("script", &CommandLine::Argv(vec!["bash".into(), "-c".into(), script.into()]));
        } else if !script.is_empty() {
            let by_ending = interpreter_of(script).map(String::from);
            // The packages may not be installed yet.
            let is_of_npm = script.contains("node_modules/") && !folder.join(script).exists();
            let by_content =
                || (is_of_npm || is_plain_script(&folder.join(script))).then(|| "node".to_owned());
            interpreter = self
                .take_text(&["interpreter", "exec_interpreter"])
                .or(by_ending)
                .or_else(by_content)
                .filter(|it| it != "none");
            if interpreter.take_if(|it| it.starts_with("node@")).is_some() {
                draft.leave_out("interpreter", "it runs on the node on your PATH, and not on one of nvm's");
                interpreter = Some("node".into());
            }
            let mut words = Vec::from_iter(interpreter.clone());
            if interpreter.is_some() {
                words.extend(self.take_words(&["node_args", "interpreter_args", "interpreterArgs"]));
            }
            let is_here = interpreter.is_none() && !script.contains('/') && folder.join(script).is_file();
            let on_path = || {
                std::env::split_paths(&(self.source.variable)("PATH")?)
                    .map(|dir| dir.join(script))
                    .find(|it| it.is_file())
            };
            words.push(
                match interpreter.as_ref().filter(|_| !folder.join(script).exists()).and_then(|_| on_path()) {
                    Some(path) => path.to_string_lossy().into_owned(),
                    None if is_here => format!("./{script}"),
                    None => script.to_owned(),
                },
            );
            words.extend(self.take_words(&["args"]));
            draft.set_command("script", &CommandLine::Argv(words));
        }
        draft.set_folder("cwd", &folder);
        interpreter.is_some_and(|it| it.ends_with("node") || it.ends_with("bun"))
    }

    fn fill_variables(&mut self, draft: &mut Draft, chosen: Option<&str>) {
        let chosen = chosen.map(|name| format!("env_{name}"));
        for key in ["env"].into_iter().chain(chosen.as_deref()) {
            let variables = match self.take(&[key]) {
                Some(Value::Object(variables)) => variables,
                None => continue,
                _ => {
                    draft.leave_out(key, "it is not a table of variables");
                    continue;
                }
            };
            for (name, value) in variables {
                let is_callers_secret = |value: &String| {
                    (self.source.variable)(&name).as_ref() == Some(value)
                        && !credentials::in_variable(&name, value).is_empty()
                };
                match Some(value).filter(|it| !it.is_null()).map(as_text).filter(|it| !is_callers_secret(it))
                {
                    Some(value) => draft.set_variable(&name, value),
                    None => draft.leave_out(
                        &name,
                        "it has no value, or is a secret of this shell; put it in an `env_file`",
                    ),
                }
            }
        }
        if let Some(port) = self.take_text(&["port"]) {
            draft.set_variable("PORT", port);
        }
    }

    fn fill_copies(&mut self, draft: &mut Draft, runs_on_node: bool) {
        let (mode, instances) = (self.take_text(&["exec_mode"]), self.take_text(&["instances"]));
        let is_cluster =
            mode.as_ref().map_or(instances.is_some() && runs_on_node, |mode| mode.starts_with("cluster"));
        match instances.map(|it| it.parse::<i64>().unwrap_or(0)).unwrap_or(1) {
            1 if mode.is_none() || !is_cluster => {}
            count if is_cluster && runs_on_node => self.fill_cluster(draft, count),
            _ if is_cluster => draft
                .leave_out("exec_mode", "only a script that node runs can be a cluster, so one process runs"),
            ..1 => {
                draft.leave_out("instances", "it depends on the number of CPUs; set `instances` to a number")
            }
            count => {
                draft.set("instances", "instances", count);
                draft.note(INDEX_NOTE);
                if self.settings.get("increment_var").is_some_and(|it| it == "PORT")
                    && let Some(port) = draft.env.get("PORT").and_then(|port| port.parse::<i64>().ok())
                {
                    self.take(&["increment_var"]);
                    draft.env.shift_remove("PORT");
                    draft.set("increment_var", "port", port);
                }
            }
        }
    }

    /// pm2 runs one for each CPU if `count` is 0, and so many fewer if it is negative.
    fn fill_cluster(&mut self, draft: &mut Draft, count: i64) {
        let Some(port) =
            draft.env.get("PORT").and_then(|it| it.parse::<u16>().ok()).or_else(|| draft.port_in_command())
        else {
            return draft.note(
                "the cluster `exec_mode` needs the app's port, which the file does not give, so one process runs; \
                 for more, set `instances`, and `listen = \"0.0.0.0:PORT\"` if it listens",
            );
        };
        let host = ["HOST", "HOSTNAME"]
            .iter()
            .find_map(|it| draft.env.get(*it)?.replace("localhost", "127.0.0.1").parse().ok());
        if host.is_none() {
            draft.note("`listen` opens the port on all IPv4 addresses, whatever host the app names; \"127.0.0.1\" keeps it to this machine, and \"[::]\" adds IPv6");
        }
        draft.set(
            "exec_mode",
            "listen",
            SocketAddr::new(host.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), port).to_string(),
        );
        draft.env.shift_remove("PORT");
        let cpus = std::thread::available_parallelism().map_or(1, |it| it.get().try_into().unwrap_or(1));
        if count < 1 {
            draft.note("`instances` is worked out from the number of this machine's CPUs");
        }
        if count != 1 {
            draft.set(
                "instances",
                "instances",
                if count < 1 { count.saturating_add(cpus).max(1) } else { count },
            );
            draft.note(INDEX_NOTE);
        }
    }

    fn fill_restarts(&mut self, draft: &mut Draft) {
        match self.take_words(&["stop_exit_codes"]).as_slice() {
            [] => {}
            [code] if code == "0" => draft.set("stop_exit_codes", "restart", "on-failure"),
            _ => draft.leave_out(
                "stop_exit_codes",
                "with restart = \"on-failure\", only an exit with 0 keeps it down",
            ),
        }
        if self.take_text(&["autorestart"]).is_some_and(|it| it == "false") {
            draft.set("autorestart", "restart", "never");
        }
        let most = self.take_text(&["max_restarts"]).map(|it| it.parse().unwrap_or(-1));
        let short = self.take_span(draft, "min_uptime");
        if most.is_some() || short.is_some() {
            draft.set_patience("max_restarts", most.unwrap_or(16), short.unwrap_or(Span::secs(1)));
        }
        for (name, longest) in [("restart_delay", None), ("exp_backoff_restart_delay", Some(Span::secs(15)))]
        {
            if let Some(wait) = self.take_span(draft, name).filter(|wait| !wait.is_zero()) {
                draft.set(name, "backoff", wait.to_string());
                draft.set(name, "max_backoff", longest.unwrap_or(wait).max(wait).to_string());
                draft.note(format!("`{name}` holds from the second restart on; the first is at once"));
            }
        }
        match self.take_text(&["cron_restart", "cron"]).filter(|it| it != "0").map(|it| times_of_day(&it)) {
            Some(Some(times)) => draft.set("cron_restart", "restart_at", Array::from_iter(times)),
            Some(None) => {
                draft.leave_out("cron_restart", "`restart_at` takes only times that come every day")
            }
            None => {}
        }
        if let Some(size) = self.take_text(&["max_memory_restart"]) {
            let is_bare = size.bytes().all(|byte| byte.is_ascii_digit());
            draft.set("max_memory_restart", "memory.max", if is_bare { format!("{size}B") } else { size });
        }
    }

    fn fill_rest(&mut self, draft: &mut Draft) {
        let signal = self.take_text(&["kill_signal"]).unwrap_or("INT".into());
        draft.set("kill_signal", "stop_signal", signal);
        if let Some(timeout) = self.take_span(draft, "kill_timeout") {
            draft.set("kill_timeout", "stop_timeout", timeout.to_string());
        }
        if let Some(user) = self.take_text(&["user", "uid"]) {
            draft.set("user", "user", user);
        }
        if self.take_text(&["autostart"]).is_some_and(|it| it == "false") {
            draft.disable("of `autostart`: every service in the config is started");
        }
        for (key, value) in std::mem::take(&mut self.settings) {
            let is_about_logs =
                ["log", "out", "err", "time"].iter().any(|it| key.starts_with(it)) || key.ends_with("_logs");
            let why = match key.strip_prefix("env_") {
                _ if value == false && ["watch", "wait_ready", "time", "vizion"].contains(&key.as_str()) => {
                    continue;
                }
                Some(name) => &format!("import with `--env {name}` to take these variables"),
                None if is_about_logs => "both streams go to one log; see `tickwarden logs --timestamps`",
                None if key == "args" || key.contains("interpreter") || key == "node_args" => {
                    "pm2 does not use it for this script either"
                }
                None => foreign_keys::advice(&key).unwrap_or("tickwarden has nothing like it"),
            };
            draft.leave_out(&key, why);
        }
    }
}

/// Whether a file is text that does not say what runs it.
fn is_plain_script(path: &Path) -> bool {
    let text = crate::files::file::read_text(path, crate::model::size::Size::mib(16));
    text.is_ok_and(|text| {
        !text.starts_with("#!") || text.lines().next().is_some_and(|line| line.ends_with("node"))
    })
}

/// pm2 takes the quotes off a word that begins with one, and leaves those in `--name="a b"` where they are.
fn split(line: &str) -> Vec<String> {
    let (mut words, mut rest) = (Vec::new(), line.trim_start());
    while !rest.is_empty() {
        let bare = &rest[..rest.find(char::is_whitespace).unwrap_or(rest.len())];
        let opening = bare.find(['"', '\'']).filter(|&at| at == 0 || bare[..at].ends_with('='));
        let closing = opening.and_then(|at| Some(at + 1 + rest[at + 1..].find(&rest[at..=at])?));
        let (word, after) = rest.split_at(closing.map_or(bare.len(), |at| at + 1));
        words.push(
            if opening == Some(0) && closing.is_some() { &word[1..word.len() - 1] } else { word }.to_owned(),
        );
        rest = after.trim_start();
    }
    words
}

/// The times of a cron pattern that is the same on every day. It may begin with a field for the second.
fn times_of_day(pattern: &str) -> Option<Vec<String>> {
    let fields: Vec<_> = pattern.split_whitespace().collect();
    let ([minutes, hours, "*", "*", "*"] | ["0", minutes, hours, "*", "*", "*"]) = fields[..] else {
        return None;
    };
    let values = |field: &str, count: usize| -> Option<Vec<usize>> {
        match field.strip_prefix("*/").or((field == "*").then_some("1")) {
            Some(step) => Some((0..count).step_by(step.parse().ok().filter(|&step| step > 0)?).collect()),
            None => field.split(',').map(|value| value.parse().ok().filter(|&value| value < count)).collect(),
        }
    };
    let (minutes, hours) = (values(minutes, 60)?, values(hours, 24)?);
    let times =
        hours.iter().flat_map(|hour| minutes.iter().map(move |minute| format!("{hour:02}:{minute:02}")));
    Some(times.collect()).filter(|times: &Vec<_>| times.len() <= 48)
}
