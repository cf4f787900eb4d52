//! Keys of supervisord, pm2, Monit, cron, systemd and Docker Compose. Spelling leads from none of them to the right counterpart.

/// The keys are in lower case and without `_`, so that one entry serves `ExecStop` and `exec_stop`.
const ADVICE: &[(&str, &str)] = &[
    ("directory dir workdir workingdir workingdirectory", "use `cwd`"),
    ("environment envproduction", "use `env`"),
    ("environmentfile", "use `env_file`"),
    (
        "script args cmd exec interpreter nodeargs entrypoint program execstart startprogram",
        "put the program and its arguments in `command`",
    ),
    ("name processname", "a service is named by its table, as in [service.web]"),
    ("autorestart", "use `restart`: \"always\", \"on-failure\" or \"never\""),
    (
        "enabled disabled manual onreboot profiles wantedby",
        "with `autostart = false`, only `tickwarden start NAME` starts it",
    ),
    ("exitcodes stopexitcodes", "with restart = \"on-failure\", a service that exits with 0 stays down"),
    ("startretries", "use `max_restarts`"),
    ("startsecs minuptime", "use `stable_after`"),
    ("restartdelay expbackoffrestartdelay restartsec", "use `backoff`"),
    ("stopwaitsecs killtimeout stopgraceperiod timeoutstopsec", "use `stop_timeout`"),
    ("stopsignal killsignal", "use `stop_signal`"),
    ("stop stopprogram execstop prestop", "use `stop_command`"),
    ("stopasgroup", "use stop_target = \"family\""),
    (
        "killasgroup treekill killmode",
        "a stop ends every process of a service, except those that `spare` names",
    ),
    (
        "maxmemoryrestart",
        "use `max` in [service.NAME.memory], with max_of = \"main\" to count one process as pm2 does",
    ),
    ("memlimit totalmemory totalmem", "use `max` in [service.NAME.memory]"),
    ("totalcpu cpuusage maxcpu cpulimit", "use cpu = { max = \"90%\", max_for = \"5m\" }"),
    (
        "cpus cpuquota cpupercent",
        "`cpu` restarts a service that uses too much; to hold it back, use systemd = { CPUQuota = \"50%\" }",
    ),
    (
        "memorymax memoryhigh tasksmax pidslimit privatetmp protectsystem protecthome nonewprivileges readonly capdrop",
        "systemd's limits and sandboxing go in `systemd`, as in systemd = { MemoryMax = \"1G\", PrivateTmp = true }",
    ),
    ("numprocs replicas scale", "use `instances`"),
    ("execmode", "use `instances`, and `listen` for a port that the copies share"),
    ("instancevar incrementvar", "a copy finds its number in TICKWARDEN_INDEX, and `port` counts up"),
    ("cronrestart", "use `restart_at`, which takes a cron pattern; for a job, use `schedule`"),
    (
        "cron crontab every oncalendar onunitactivesec timer",
        "use `schedule` to run a job, or `restart_at` to restart a service; each takes a cron pattern",
    ),
    ("runtimemaxsec timeoutstartsec timeoutsec", "`timeout` limits a run of a job or a task"),
    ("oneshot reboot", "use `task = true`"),
    ("mailto onfailure", "a failure pages you through an [alert.NAME] channel"),
    ("priority after requires", "use `depends_on`"),
    ("uid", "use `user`"),
    ("watch ignorewatch", "files are not watched; run `tickwarden restart` after a change"),
    ("waitready listentimeout healthcheck", "use `health` and `startup_grace`"),
    ("httpheaders hostheader", "use `headers` in [service.NAME.health]"),
    (
        "stdoutlogfile stderrlogfile outfile errorfile logfile log logging standardoutput standarderror",
        "use `log_file`, which gets both streams",
    ),
    ("redirectstderr mergelogs", "leave it out: both streams go to one log, and each copy has its own"),
    (
        "stdoutlogfilemaxbytes stderrlogfilemaxbytes stdoutlogfilebackups stderrlogfilebackups",
        "use `log_max`",
    ),
    ("logdateformat time", "`tickwarden logs --timestamps` shows the times"),
];

pub fn advice(key: &str) -> Option<&'static str> {
    let key = key.to_lowercase().replace(['_', '-', ' '], "");
    ADVICE.iter().find(|(keys, _)| keys.split(' ').any(|it| it == key)).map(|(_, advice)| *advice)
}
