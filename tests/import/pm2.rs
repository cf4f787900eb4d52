use super::*;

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
    env.ok("start a --wait");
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
fn settings_are_read_as_pm2_reads_them() {
    let env = Env::new("");
    for (settings, keys) in [
        (
            "autorestart: false, cron: '*/5 * * * *'",
            "task = true\nrestart = 'never'\nrestart_at = '*/5 * * * *'",
        ),
        (
            "stop_exit_codes: [0], cron: '0 0 1 * 1'",
            "task = true\nrestart = 'on-failure'\nrestart_at = '0 0 1 * +1'",
        ),
        ("autorestart: false, autostart: false, cron: '0 4 * * *'", "schedule = '0 4 * * *'"),
        ("autorestart: false, cron: '0 4 * * *', exec_mode: 'cluster', port: 80", "task = true"),
        ("autostart: false, kill_signal: 'SIGTERM'", "autostart = false\nstop_signal = 'INT'"),
        ("maxMemoryRestart: 1048576", "memory = { max = '1M', max_of = 'main', host_low = [] }"),
        ("max_restarts: 0, minUptime: 100", "max_restarts = 16\nstable_after = '1m'"),
        ("max_restarts: 3, restart_delay: 90000", "max_restarts = 3\nbackoff = '1m 30s'"),
        ("log: '/l/all.log', out: '/l/out.log'", "log_file = '/l/all.log'"),
        ("out_file: 'NULL', err: '/dev/null'", "log_file = '/dev/null'"),
        (
            "exec_mode: 'cluster', instances: 2, increment_var: 'PORT', env: { PORT: 81 }",
            "port = 81\ninstances = 2",
        ),
    ] {
        assert_keys(&services(&env, "a.json", &format!("{{ script: 'a.js', {settings} }}"))["a"], keys);
    }
}

#[test]
fn copies_get_pm2s_variables() {
    let env = Env::new("");
    env.write("a.sh", "echo $name $SHARD $PRICE $FROM_DEPLOY >seen$ID; exec sleep 600");
    env.write(
        "a.json",
        "{ apps: { script: 'a.sh', instances: 2, instance_var: 'ID', increment_var: 'SHARD', env: { SHARD: 7, PRICE: '$a' } },
           deploy: { live: { env: { FROM_DEPLOY: 1, SHARD: 0 } } } }",
    );
    import(&env, "a.json --env live");
    env.tick();
    assert_eq!([written(&env, "seen0"), written(&env, "seen1")], ["a 7 $a 1\n", "a 8 $a 1\n"]);
}

#[test]
fn a_memory_limit_counts_the_main_process() {
    let env = Env::new("");
    env.write("a.sh", "held=$(head -c 30000000 /dev/zero | tr '\\0' x); sleep 600");
    services(&env, "a.json", "{ script: 'a.sh', max_memory_restart: '20M' }");
    env.configure(&format!("interval = '100ms'\n{}", env.read("tickwarden.toml")));
    env.tick_until("it is over its limit", || env.ok("events").stdout.contains("and max is 20 MiB"));
}

#[test]
fn a_dump_gives_the_apps_without_the_shells_variables() {
    let env = Env::new("");
    let entry = |index: usize, variables: &str| {
        format!(
            "{{ name: 'a', pm_exec_path: '/my app/a.js', pm_cwd: '/my app', exec_interpreter: 'node', exec_mode: 'cluster_mode',
                args: ['--key=hunter2'], username: 'nobody', instance_var: 'I', I: {index}, status: 'stopped', node_args: [],
                pm_out_log_path: '/l/a-{index}.log', pm_err_log_path: '/h/.pm2/logs/e.log', env: {{ {variables} }} }}"
        )
    };
    let variables = [
        "PATH: '/x'",
        "PORT: 81",
        "FAVOURITE: 'tea'",
        "AWS_SECRET: 'hunter2'",
        "PM2_USAGE: 'CLI'",
        "MODE: 'a'",
        "DB_PASSWORD: 'swordfish'",
        "a: '{}'",
        "unique_id: '1'",
    ];
    let dump = |variables: &str| format!("[{}, {}]", entry(1, variables), entry(0, variables));
    env.write("dump.pm2", dump(&variables.join(", ")));
    let config = import(&env, "dump.pm2");
    insta::assert_snapshot!(config);
    let of_api = "PM2_USAGE: 'CLI', AWS_SECRET: 'hunter2', FAVOURITE: 'tea', PORT: 81, PATH: '/x', MODE: 'a', PM2_HOME: '/h', unique_id: '1'";
    let expected = config.parse::<toml::Table>().unwrap()["service"].clone();
    assert_eq!(services(&env, "dump.pm2", &dump(of_api)), expected);
    assert!(
        services(&env, "dump.pm2", &dump("PM2_SERVE_PATH: 'dist', PM2_USAGE: 'CLI'"))
            .to_string()
            .contains("dist")
    );
    let reversed = Vec::from_iter(variables.into_iter().rev()).join(", ");
    assert_eq!(services(&env, "dump.pm2", &dump(&reversed)), expected);
}

#[test]
#[ignore = "needs node"]
fn no_secret_that_javascript_reads_from_its_environment_is_printed() {
    let mut env = Env::new("");
    let variables =
        [("DB_PASSWORD", "hunter/2"), ("SK", "hunter2abcdef0123456789"), ("STAGE", "live"), ("OTHER", "tea")];
    env.variables.extend(variables.map(|(name, value)| (name.into(), value.into())));
    let output = |start: &str, settings: &str| {
        let file = format!(
            "const e = process.env; {start}; module.exports = {{ name: 'a', script: 'a.js', {settings} }}"
        );
        env.write("a.config.js", file);
        let Ran { stdout, stderr, .. } = env.run("import a.config.js");
        let both = stdout + &stderr;
        assert!(!both.contains("hunter") && !both.contains("aHVudGVy"), "{both}");
        both
    };
    for (start, settings, expected) in [
        ("", "args: ['--key', e.SK]", r#"--key "${SK?}""#),
        (
            "",
            "env: { URL: `db://me:${e.DB_PASSWORD}@${e.STAGE}` }",
            r#"env.URL = "db://me:${DB_PASSWORD}@live""#,
        ),
        ("", "env: { URL: encodeURIComponent(e.DB_PASSWORD) }", "put URL in an `env_file`"),
        ("", "env: { BASIC: btoa(e.DB_PASSWORD) }", "put BASIC in an `env_file`"),
        ("e.FROM_DOTENV_TOKEN = 'hun' + 'ter3'", "env: { A: e.FROM_DOTENV_TOKEN }", "${FROM_DOTENV_TOKEN}"),
        ("if (e.SK[0] != 'h') throw 1", "env: { A: e.SK }", r#"env.A = "${SK}""#),
        ("", "cwd: '/srv/' + e.SK", "it is commented out"),
        ("throw new Error(e.SK)", "", "Error: ${SK}"),
        ("", "env: { A: e.MISSING }", "are not set here: MISSING"),
    ] {
        let output = output(start, settings);
        assert!(output.contains(expected), "{output}");
    }
    let spread = output("", "env: { ...e, A: 1 }");
    assert!(
        spread.contains("env.A = ") && !spread.contains("tea") && !spread.contains("env.PATH"),
        "{spread}"
    );
}
