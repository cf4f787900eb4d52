//! `import`.

use crate::support::*;

/// The config and the warnings. Each warning is a comment too, and the config is valid.
fn import(env: &Env, arguments: &str) -> String {
    let Ran { stdout, stderr, .. } = env.ok(&format!("import {arguments}"));
    for warning in stderr.lines() {
        let end = warning.rsplit(": ").next().unwrap();
        assert!(stdout.lines().any(|line| line.starts_with('#') && line.ends_with(end)), "{warning}");
    }
    assert!(!env.exists("state"));
    env.write("imported.toml", &stdout);
    env.ok("-c imported.toml status");
    stdout.replace(env.root.to_str().unwrap(), "~")
}

#[test]
fn a_procfile() {
    let env = Env::new("");
    env.write("Procfile", "\u{feff}# app\r\nrelease: ./migrate\r\nweb:gunicorn -b :$PORT 'app:make()'\r\nworker: A=1 rq worker\r\nnonsense\r\n");
    env.write(".env", "PORT=8000");
    insta::assert_snapshot!(import(&env, "Procfile"));
}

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

const APPS: &str = r#"{ // as pm2 reads it
  apps: [
    { name: 'api', script: 'server.js', args: '--name "a b" -v', node_args: ['--max-old-space-size=200'], cwd: './api',
      instances: 3, max_memory_restart: '300M', cron_restart: '30 4,16 * * *', kill_timeout: 5000, watch: true,
      env: { PORT: 3000, DEBUG: false }, env_production: { DEBUG: true }, error_file: 'e.log' },
    { script: 'bot.py', interpreter: 'python3', instances: 2, increment_var: 'PORT', env: { PORT: 4000 },
      stop_exit_codes: [0], min_uptime: '10s', restart_delay: 3000, cron: '0 0 * * 1', },
    { name: 'site', script: 'npm run start', autorestart: false, watch: false },
  ],
  deploy: { production: {} },
}"#;

#[test]
fn a_pm2_file_in_json_or_yaml() {
    let env = Env::new("");
    env.write("apps.json", APPS);
    insta::assert_snapshot!(import(&env, "apps.json"));
    assert!(import(&env, "apps.json --env production").contains("env.DEBUG = \"true\""));
    env.write("apps.yml", "apps:\n  - name: a\n    script: sleep\n    args: 600\n    env: &shared\n      A: 1\n  - script: ./b.sh\n    env:\n      <<: *shared\n");
    assert_eq!(import(&env, "apps.yml").matches("env.A = \"1\"").count(), 2);
    env.ok("-c imported.toml start a --wait");
}

#[test]
fn cluster_mode_becomes_listen_wherever_the_port_is_known() {
    let env = Env::new("");
    let cpus = std::thread::available_parallelism().unwrap();
    let cases = [
        ("instances: 'max', env: { PORT: 3000 }", format!("listen = \"0.0.0.0:3000\"\ninstances = {cpus}\n")),
        ("exec_mode: 'cluster', port: 81, env: { HOST: 'localhost' }", "listen = \"127.0.0.1:81\"\n".into()),
        (
            "exec_mode: 'cluster_mode', instances: -9999, args: '--port=82'",
            "listen = \"0.0.0.0:82\"\ninstances = 1\n".into(),
        ),
        ("instances: 2, args: 'start -p 83'", "listen = \"0.0.0.0:83\"\ninstances = 2\n".into()),
        ("instances: 2", "needs the app's port".into()),
    ];
    for (settings, expected) in cases {
        env.write("apps.json", format!("{{ script: 'app.js', {settings} }}"));
        let config = import(&env, "apps.json");
        assert!(config.contains(&expected) && !config.contains("env.PORT"), "{config}");
    }
}

#[test]
#[ignore = "needs node"]
fn a_pm2_file_in_javascript() {
    let env = Env::new("");
    env.write("apps.json", APPS);
    env.write(
        "ecosystem.config.js",
        format!("console.log('hello'); setInterval(() => 0, 1000); module.exports = {APPS}"),
    );
    env.write("ecosystem.config.mjs", format!("export default {APPS}"));
    for file in ["ecosystem.config.js", "ecosystem.config.mjs"] {
        assert_eq!(import(&env, file), import(&env, "apps.json"));
    }
    env.write("broken.js", "require('left-pad')");
    env.run("import broken.js").exits(2).says("Cannot find module 'left-pad'");
}

#[test]
fn a_file_that_is_none_of_them_is_an_error() {
    let env = Env::new("");
    for (file, content) in
        [("a.txt", "hello"), ("a.json", "{apps: ["), ("a.yml", "a: [1"), ("a.conf", "x=1"), ("b.json", "[1]")]
    {
        env.write(file, content);
        assert_eq!(env.run(&format!("import {file}")).exits(2).says("cannot import").stdout, "");
    }
}

#[test]
fn deep_nesting_is_refused_with_the_limit() {
    let env = Env::new("");
    for (file, depth) in [("a.json", 33), ("b.json", 100_000), ("c.yaml", 33), ("d.yaml", 100_000)] {
        env.write(file, format!("{}{}", "[".repeat(depth), "]".repeat(depth)));
        env.run(&format!("import {file}")).exits(2).says("the limit is 32 levels");
    }
}
