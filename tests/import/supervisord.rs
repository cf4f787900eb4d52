use super::*;

#[test]
fn a_supervisord_file_with_includes() {
    let mut env = Env::new("");
    env.variables.extend([("STAGE".into(), "prod".into()), ("API_TOKEN".into(), "hunter2-secret".into())]);
    env.write(
        "supervisord.conf",
        "[supervisord]\nlogfile=/tmp/s.log ; main log\nenvironment=TZ=\"UTC\"\n[inet_http_server]\npassword=hunter2\n\
         [include]\nfiles = conf.d/*.conf none/*.ini\n[group:jobs]\nprograms=worker, queue\n",
    );
    env.write(
        "conf.d/app.conf",
        r#"[program:web app]
command=gunicorn --name %(program_name)s
    --access-logformat '%%(h)s#' "a b"  ; the server
directory: %(here)s/..
environment=
    STAGE="%(ENV_STAGE)s",LIST="a,b",
    API_TOKEN=%(ENV_API_TOKEN)s
autorestart=true
stopsignal=QUIT
stopwaitsecs=30
stopasgroup=true
startsecs=5
stdout_logfile=/var/log/web.log
colour=blue

[program:worker]
command=work --id %(process_num)d
process_name=%(program_name)s_%(process_num)02d
numprocs=2
numprocs_start=1
exitcodes=0,2

[program:queue]
command=queue
process_name=q%(process_num)s
numprocs=3
priority=1
autorestart=false
umask=022

[program:backup]
command=backup
autostart=false
"#,
    );
    let config = import(&env, "supervisord.conf");
    assert!(!config.contains("hunter2"));
    insta::assert_snapshot!(config);
}

#[test]
fn programs_inherit_what_supervisord_passes_on() {
    let env = Env::new("");
    let file = "[supervisord]\nuser=nobody\nminfds=4096\numask=2\ndirectory=/srv\n[program:a]\ncommand=x\n[program:b]\ncommand=x\nuser=bin\n";
    let all = services(&env, "s.conf", file);
    assert_keys(&all["a"], "user = 'nobody'\nopen_files = 4096\numask = '002'\ncwd = '/srv'");
    assert_keys(&all["b"], "user = 'bin'");
    let in_foreground = services(&env, "s.conf", &file.replace("minfds=4096", "nodaemon=true"));
    assert_eq!([in_foreground["a"].get("cwd"), in_foreground["a"].get("umask")], [None, None]);
}

#[test]
fn a_program_whose_user_is_unknown_does_not_run_as_the_caller() {
    let env = Env::new("");
    for user in ["%(ENV_WHO)s", "%(who)s"] {
        let file =
            format!("[supervisord]\nuser={user}\n[program:a]\ncommand=x\n[program:b]\ncommand=x\nuser=bin\n");
        assert_eq!(Vec::from_iter(services(&env, "s.conf", &file).as_table().unwrap().keys()), ["b"]);
    }
}

#[test]
fn restart_settings_pass_doctor() {
    let env = Env::new("");
    for (settings, keys) in [
        ("startretries=3", "max_restarts = 3\nstable_after = '1m'"),
        ("startretries=999999\nstartsecs=120", "max_restarts = 10000\nstable_after = '2m'"),
        ("startretries=0\nautorestart=true", "max_restarts = 1\nplanned_exits = [0]"),
        ("startsecs=0\nautorestart=false", "task = true\nrestart = 'never'"),
        ("startretries=5\nautorestart=false", "restart = 'never'\nrecord_exit = true"),
    ] {
        assert_keys(&services(&env, "s.conf", &format!("[program:a]\ncommand=x\n{settings}"))["a"], keys);
    }
}

#[test]
fn a_clean_exit_of_a_program_that_is_not_restarted_pages_nobody() {
    let (env, hook) = (Env::new(""), Server::ok());
    services(&env, "s.conf", "[program:a]\ncommand=true\nautorestart=false");
    env.configure(&(env.read("tickwarden.toml") + &hook.channel()));
    env.reach("a", "exited");
    env.ticks(2);
    assert_eq!(hook.alerts(), [""; 0]);
}

#[test]
fn logs_become_one_file_with_a_cap() {
    let env = Env::new("");
    for (settings, file, cap) in [
        (
            "stdout_logfile=/l/a.log\nstdout_logfile_maxbytes=1MB\nstdout_logfile_backups=4",
            Some("/l/a.log"),
            Some("5M"),
        ),
        (
            "stdout_logfile=NONE\nstderr_logfile=/l/e.log\nstderr_logfile_maxbytes=2048",
            Some("/l/e.log"),
            Some("2K"),
        ),
        ("stdout_logfile=NONE\nredirect_stderr=true", Some("/dev/null"), None),
        ("stdout_logfile=/dev/stdout\nstdout_logfile_maxbytes=0", None, None),
        ("stdout_logfile=/l/a_%(process_num)02d.log\nnumprocs=2", Some("/l/a.log"), None),
    ] {
        let all = services(&env, "s.conf", &format!("[program:a]\ncommand=x\n{settings}"));
        let text = |key| all["a"].get(key).and_then(toml::Value::as_str);
        assert_eq!((text("log_file"), text("log_max")), (file, cap), "{settings}");
    }
}

#[test]
fn a_secret_comes_from_an_env_file_and_other_text_stays_text() {
    let mut env = Env::new("");
    env.variables.push(("DB_PASSWORD".into(), "hunter2".into()));
    env.script(
        "show",
        r#"echo "$@" "$URL" "$SUPERVISOR_PROCESS_NAME" >"$SUPERVISOR_PROCESS_NAME"; exec sleep 600"#,
    );
    let settings = "command=./show -p%(ENV_DB_PASSWORD)s $HOME {port} \"\\$a\"\nenvironment=URL=\"$x:%(ENV_DB_PASSWORD)s@db\"\n\
                    numprocs=2\nnumprocs_start=9\nprocess_name=a %(process_num)02d";
    assert!(!services(&env, "s.conf", &format!("[program:a]\n{settings}")).to_string().contains("hunter2"));
    env.write("secrets", "DB_PASSWORD='a $b'");
    env.configure(&(env.read("tickwarden.toml") + "env_file = 'secrets'"));
    env.tick();
    for name in ["a 09", "a 10"] {
        assert_eq!(
            written(&env, name).replace('\\', ""),
            format!("-pa $b $HOME {{port}} $a $x:a $b@db {name}\n")
        );
    }
}
