//! `import`. `system::import` compares it with the real tools.

mod crontab;
mod pm2;
mod procfile;
mod supervisord;

use crate::support::*;

/// The config, which becomes the test's own. Each warning is a comment too, and `doctor` accepts the settings.
pub fn import(env: &Env, arguments: &str) -> String {
    let Ran { stdout, stderr, .. } = env.ok(&format!("import {arguments}"));
    for warning in stderr.lines() {
        let end = warning.rsplit(": ").next().unwrap();
        assert!(stdout.lines().any(|line| line.starts_with('#') && line.ends_with(end)), "{warning}");
    }
    // That is how often cron ticks.
    env.configure(&format!("interval = '1m'\n{stdout}"));
    env.run("doctor").says("they work together");
    env.configure(&stdout);
    stdout.replace(env.root.to_str().unwrap(), "~")
}

/// The services that a file becomes.
pub fn services(env: &Env, file: &str, content: &str) -> toml::Value {
    env.write(file, content);
    import(env, file).parse::<toml::Table>().unwrap()["service"].clone()
}

#[track_caller]
fn assert_keys(service: &toml::Value, expected: &str) {
    for (key, value) in expected.parse::<toml::Table>().unwrap() {
        assert_eq!(service.get(&key), Some(&value), "{key} in {service}");
    }
}

/// What a program has written to a file, once it has ended its last line.
pub fn written(env: &Env, file: &str) -> String {
    eventually(file, || std::fs::read_to_string(env.path(file)).ok().filter(|it| it.ends_with('\n')))
}

#[test]
fn changes_of_meaning_come_first_and_logs_take_one_warning() {
    let env = Env::new("");
    let logs =
        |name| format!("[program:{name}]\ncommand=x\ncolour=1\nstdout_logfile=a.log\nstderr_logfile=b.log\n");
    env.write("s.conf", format!("[supervisord]\nlogfile=s.log\n{}{}exitcodes=2\n", logs("a"), logs("b")));
    assert_eq!(
        env.json("import s.conf")["warnings"],
        serde_json::json!([
            "b: `exitcodes` is not translated: only an exit with 0 keeps it down",
            "a, b: `colour` is not translated: supervisord ignores it too",
            "logs: what went to `stderr_logfile` goes to `log_file` with the rest; programs that shared a file get one each",
        ])
    );
}

#[test]
fn a_service_that_clashes_with_another_is_commented_out() {
    let env = Env::new("");
    let app = |name| format!("{{ name: '{name}', script: 'a.sh', increment_var: 'PORT', port: 81 }}");
    let all = services(&env, "a.json", &format!("[{}, {}]", app("a"), app("b")));
    assert_eq!(Vec::from_iter(all.as_table().unwrap().keys()), ["a"]);
    env.ok("import a.json").says("b: it is commented out, because service.b.port: a has port 81 too");
}

#[test]
fn standard_input_is_read_and_a_format_can_be_named() {
    let env = Env::new("");
    for text in
        ["@daily /bin/a", "a: sleep 1", "[program:a]\ncommand=x", "{script: \"a.js\"}", "script: a.js"]
    {
        assert!(
            env.sh(&format!("echo '{text}' | tickwarden import -")).contains("\n[service.a]\n"),
            "{text}"
        );
    }
    env.write("list", "a: sleep 1\nnonsense\n");
    env.run("import list").exits(2).says("hint: name the format with `--format`");
    assert!(import(&env, "list --format procfile").contains("[service.a]"));
    env.run("import -").exits(2).says("cannot import standard input: it names no program");
}

#[test]
fn hints_for_other_tools_keys_name_ours() {
    for (theirs, ours) in [
        ("OnCalendar", "`schedule`"),
        ("cron_restart", "`restart_at`"),
        ("stop_program", "`stop_command`"),
        ("ExecStop", "`stop_command`"),
        ("KillMode", "`spare`"),
        ("out_file", "`log_file`"),
        ("MemoryMax", "`systemd`"),
        ("total_cpu", "cpu = {"),
        ("enabled", "`autostart = false`"),
    ] {
        Env::new(&format!("[service.a]\ncommand = 'x'\n{theirs} = 1")).run("status").exits(2).says(ours);
    }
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
