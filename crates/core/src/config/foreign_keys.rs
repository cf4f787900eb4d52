//! Keys of supervisord, pm2, systemd and Docker Compose. Spelling leads from none of them to the right counterpart.

const ADVICE: [(&[&str], &str); 24] = [
    (&["directory", "dir", "workdir", "working_dir", "working_directory"], "use `cwd`"),
    (&["environment", "env_production"], "use `env`"),
    (
        &["script", "args", "cmd", "exec", "interpreter", "node_args", "entrypoint", "program"],
        "put the program and its arguments in `command`",
    ),
    (&["name", "process_name"], "a service is named by its table, as in [service.web]"),
    (&["autorestart"], "use `restart`: \"always\", \"on-failure\" or \"never\""),
    (&["autostart", "enabled"], "every service starts by itself; `tickwarden stop NAME` keeps one down"),
    (
        &["exitcodes", "stop_exit_codes"],
        "with restart = \"on-failure\", a service that exits with 0 stays down",
    ),
    (&["startretries"], "use `max_restarts`"),
    (&["startsecs", "min_uptime"], "use `stable_after`"),
    (&["restart_delay", "exp_backoff_restart_delay", "restart_sec"], "use `backoff`"),
    (&["stopwaitsecs", "kill_timeout", "stop_grace_period"], "use `stop_timeout`"),
    (&["stopsignal", "kill_signal"], "use `stop_signal`"),
    (&["stopasgroup"], "use stop_target = \"family\""),
    (&["killasgroup", "treekill"], "leave it out: a stop always ends every process of a service"),
    (&["max_memory_restart", "mem_limit"], "use `max` in [service.NAME.memory]"),
    (&["numprocs", "replicas"], "use `instances`"),
    (&["exec_mode"], "there is no cluster mode; `instances` runs copies, each on a port of its own"),
    (&["cron_restart", "cron"], "use `restart_at`, with a time of day"),
    (&["priority", "after", "requires"], "use `depends_on`"),
    (&["uid"], "use `user`"),
    (&["watch", "ignore_watch"], "files are not watched; run `tickwarden restart` after a change"),
    (&["wait_ready", "listen_timeout", "healthcheck", "health_check"], "use `health` and `startup_grace`"),
    (
        &[
            "stdout_logfile",
            "stderr_logfile",
            "redirect_stderr",
            "out_file",
            "error_file",
            "log_file",
            "merge_logs",
        ],
        "leave it out: both streams go to one log, which `tickwarden logs` shows",
    ),
    (&["stdout_logfile_maxbytes", "stderr_logfile_maxbytes"], "use `log_max`"),
];

pub fn advice(key: &str) -> Option<&'static str> {
    ADVICE.iter().find(|(keys, _)| keys.contains(&key)).map(|(_, advice)| *advice)
}
