//! One app: its name, variables, copies and logs.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use super::super::draft::{self, Counter, Draft};
use super::super::{Imported, Source};
use super::command::{self, Runtime, Script};
use super::settings::Settings;
use super::{as_text, restarts};
use crate::model::command::CommandLine;

pub struct App<'a> {
    pub source: &'a Source<'a>,
    pub settings: Settings,
    pub name: Option<String>,
    pub script: Option<Script>,
    /// Tables of variables with the names of their settings. A later one wins.
    pub variables: Vec<(String, Value)>,
    pub warnings: Vec<String>,
}

impl<'a> App<'a> {
    /// From an ecosystem file. `of_deployment` is the `env` of the chosen entry of `deploy`.
    pub fn written(
        source: &'a Source<'a>,
        table: Map<String, Value>,
        env: Option<&str>,
        of_deployment: Option<Value>,
    ) -> App<'a> {
        let mut settings = Settings::new(table);
        let script = settings.text("script");
        let stem =
            script.as_ref().and_then(|it| Some(Path::new(it).file_stem()?.to_string_lossy().into_owned()));
        let mut name = settings.text("name").or(stem);
        if let (true, Some(name), Some(env)) = (settings.is_on("append_env_to_name"), &mut name, env) {
            *name = format!("{name}-{env}");
        }
        let port = settings.take("port").map(|port| serde_json::json!({ "PORT": port }));
        let mut tables = vec![
            ("deploy".into(), of_deployment),
            ("env".into(), settings.take("env")),
            ("port".into(), port),
        ];
        if let Some(key) = env.map(|name| format!("env_{name}")) {
            tables.push((key.clone(), settings.take(&key)));
            settings.drop_other_envs();
        }
        App {
            source,
            settings,
            name,
            script: script.map(|it| if it.contains(' ') { Script::Shell(it) } else { Script::Program(it) }),
            variables: tables.into_iter().filter_map(|(key, table)| Some((key, table?))).collect(),
            warnings: Vec::new(),
        }
    }

    /// `next_id` is the `pm_id` that a new pm2 would give its next process.
    pub fn add_to(mut self, imported: &mut Imported, next_id: &mut u32) -> Result<(), String> {
        let Some(name) = self.name.take() else {
            imported.notes.changed("an app with neither `script` nor `name` is left out");
            return Ok(());
        };
        let mut draft = imported.draft(&name);
        for warning in &self.warnings {
            draft.notes.changed(warning);
        }
        let folder = resolve(self.source.dir, &self.settings.text("cwd").unwrap_or_default());
        let runtime = self
            .script
            .take()
            .map(|it| command::fill(self.source, &mut self.settings, &mut draft, it, &folder));
        draft.set_path("cwd", "cwd", &folder);
        if let Some(user) = self.settings.text("uid") {
            draft.set("user", "user", user);
        }
        self.fill_variables(&mut draft);
        restarts::fill(&mut self.settings, &mut draft);
        let count = self.fill_copies(&mut draft, runtime.unwrap_or(Runtime::Other));
        draft.offer_variable("name", name);
        // Counting on from the apps before it would take a shell around each cluster.
        draft.set_counter("pm_id", Counter::from(if draft.has("instances") { 0 } else { *next_id }));
        *next_id = next_id.saturating_add(count);
        self.fill_logs(&mut draft, &folder);
        self.settings.note_the_rest(&mut draft.notes);
        imported.add(draft)
    }

    fn fill_variables(&mut self, draft: &mut Draft) {
        for (key, table) in std::mem::take(&mut self.variables) {
            let Value::Object(variables) = table else {
                draft.notes.leave_out(&key, "it is not a table of variables");
                continue;
            };
            variables.into_iter().for_each(|(name, value)| draft.set_variable(&name, as_text(value)));
        }
    }

    /// Returns how many processes pm2 runs.
    fn fill_copies(&mut self, draft: &mut Draft, runtime: Runtime) -> u32 {
        let forks = self.settings.is_on("execute_command");
        let mode = self.settings.text("exec_mode");
        let written = self.settings.text("instances").map(|it| it.parse::<f64>().map_or(0, |it| it as i64));
        let is_implied = written.is_some_and(|it| it > 1 || it == 0 || it == -1) && runtime == Runtime::Node;
        let is_cluster = !forks && mode.map_or(is_implied, |mode| mode.starts_with("cluster"));
        let count = count_of(written.unwrap_or(1), draft);
        let counted = self.settings.text("increment_var");
        let first =
            |draft: &Draft, name: &str| draft.env.get(name).and_then(|it| it.parse().ok()).unwrap_or(0);
        let has_own_ports = counted.as_deref() == Some("PORT") && first(draft, "PORT") > 0;
        let can_be_copied = if !is_cluster || has_own_ports || draft.has("task") || draft.has("schedule") {
            // In fork mode an app's input is a pipe that pm2 keeps open.
            draft.put("stdin", "open");
            true
        } else if runtime == Runtime::Node {
            share_port(draft, count)
        } else {
            if count > 1 {
                draft.notes.leave_out(
                    "exec_mode",
                    "only a script that node runs can be a cluster, so one process runs",
                );
            }
            false
        };
        if can_be_copied && written.is_some_and(|it| it != 1) {
            draft.set("instances", "instances", i64::from(count));
        }
        match counted {
            Some(name) if has_own_ports => {
                draft.set("increment_var", "port", i64::from(first(draft, &name)));
                draft.env.shift_remove(&name);
            }
            Some(name) => draft.set_counter(&name, Counter::from(first(draft, &name))),
            None => {}
        }
        let index = self.settings.text("instance_var").unwrap_or("NODE_APP_INSTANCE".into());
        if !draft.env.contains_key(&index) {
            draft.set_counter(&index, Counter::from(0));
        }
        count
    }

    fn fill_logs(&mut self, draft: &mut Draft, folder: &Path) {
        let [both, out, err] = ["log_file", "out_file", "error_file"].map(|key| {
            let path = self.settings.take(key).filter(Value::is_string).map(as_text)?;
            Some(if path == "NULL" { "/dev/null".into() } else { resolve(folder, &path) })
        });
        let is_null = |it: &Option<PathBuf>| it.as_ref().is_some_and(|it| it == Path::new("/dev/null"));
        let is_file = |it: &&PathBuf| !it.starts_with("/dev") && !it.starts_with("/proc");
        let mut files = [&both, &out, &err].into_iter().flatten().filter(is_file);
        draft.log_file = files.next().cloned();
        if self.settings.is_on("disable_logs") || (draft.log_file.is_none() && is_null(&out) && is_null(&err))
        {
            draft.log_file = Some("/dev/null".into());
        } else if files.any(|it| Some(it) != draft.log_file.as_ref()) {
            draft.log_losses.push("both streams go to `log_file`, and `error_file` gets nothing".into());
        }
        self.settings.take("merge_logs");
        if self.settings.is_on("time") | self.settings.is_on("log_date_format") {
            draft.notes.comment("for `time` and `log_date_format`, use `tickwarden logs --timestamps`");
        }
        if self.settings.text("log_type").is_some_and(|it| it == "json") {
            draft.log_losses.push("for `log_type`, use `tickwarden logs --json`".into());
        }
    }
}

fn resolve(folder: &Path, path: &str) -> PathBuf {
    if Path::new(path).starts_with("~") { path.into() } else { folder.join(path) }
}

/// pm2 runs one for each CPU if `instances` is 0, and so many fewer if it is negative.
fn count_of(instances: i64, draft: &mut Draft) -> u32 {
    if instances >= 1 {
        return instances.try_into().unwrap_or(u32::MAX);
    }
    draft.notes.minor("`instances` is worked out from the number of this machine's CPUs");
    let cpus = std::thread::available_parallelism().map_or(1, |it| it.get().try_into().unwrap_or(1));
    instances.saturating_add(cpus).try_into().unwrap_or(1).max(1)
}

/// Returns whether the port is known.
fn share_port(draft: &mut Draft, count: u32) -> bool {
    let in_command = || match &draft.command {
        Some(CommandLine::Argv(words)) => draft::port_among(words),
        Some(CommandLine::Shell(_)) | None => None,
    };
    let Some(port) = draft.env.get("PORT").and_then(|it| it.parse::<u16>().ok()).or_else(in_command) else {
        if count > 1 {
            draft.notes.changed(
                "the cluster `exec_mode` needs the app's port, which the file does not give, so one process runs; \
                 for more, set `instances`, and `listen = \"0.0.0.0:PORT\"` if it listens",
            );
        }
        return false;
    };
    let host = ["HOST", "HOSTNAME"]
        .iter()
        .find_map(|it| draft.env.get(*it)?.replace("localhost", "127.0.0.1").parse().ok());
    if host.is_none() {
        draft.notes.changed("`listen` opens the port on all IPv4 addresses, whatever host the app names; \"127.0.0.1\" keeps it to this machine, and \"[::]\" adds IPv6");
    }
    draft.set(
        "exec_mode",
        "listen",
        SocketAddr::new(host.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), port).to_string(),
    );
    draft.env.shift_remove("PORT");
    true
}
