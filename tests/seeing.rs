//! What a person sees: `status`, `show`, `jobs`, help, hints and the words of an alert.

use crate::support::*;
use crate::update::{App, Ports};

/// Both streams of a command in a terminal of that many columns.
fn in_terminal(env: &Env, columns: u16, command: &str) -> String {
    env.sh(&format!("TERM=xterm script -qec 'stty cols {columns} rows 40; {command}' /dev/null || true"))
}

#[test]
fn status_has_colour_and_fits_only_in_a_terminal() {
    let env = Env::new(
        "[service.spin]\ncommand = 'while :; do :; done'\n[service.a-service-with-a-long-name]\ncommand = 'no-such-program-at-all'\nmax_restarts = 0",
    );
    env.reach("a-service-with-a-long-name", "gave_up");
    wait_until("it uses the CPU", || env.status("spin")["cpu_percent"].as_u64() > Some(10));
    assert!(
        !env.ok("ps").stdout.contains('\x1b')
            && in_terminal(&env, 80, "tickwarden list").contains("\x1b[32mhealthy")
    );
    for columns in [20, 50, 80, 120] {
        let shown = in_terminal(&env, columns, "NO_COLOR=1 tickwarden status all");
        assert!(shown.lines().all(|line| line.trim_end().chars().count() <= columns.into()), "{shown}");
        assert!(!shown.contains('\x1b') && shown.contains("found"), "{shown}");
    }
    assert_eq!(env.sh("tickwarden status --watch --json | head -2 | wc -l"), "2");
}

#[test]
fn show_has_names_and_no_secret() {
    let port = free_port();
    let env = Env::new(&format!(
        "[service.web]\ncommand = 'puppet --password hunter2-pass; true'\nport = {port}\nenv_file = '.env'\nrecord_exit = true\nhealth.tcp = '{{port}}'"
    ));
    env.write(".env", "API_KEY=hunter2-key");
    let pid = env.healthy("web");
    signal(env.status("web")["main_process"].as_i64().unwrap() as i32, Signal::SIGSEGV);
    let pid = env.replaced("web", pid);
    let shown = env
        .ok("show web")
        .says("API_KEY, PORT")
        .says(&format!("  {pid} puppet"))
        .says("(listening)")
        .says("SIGSEGV");
    assert!(!(shown.stdout + &env.ok("show web --json").stdout).contains("hunter2"));
}

#[test]
fn a_jobs_output_is_shown_as_it_comes_and_kept_within_a_cap() {
    let app = App::new(
        Ports::One,
        "prepare = 'echo step $API_KEY; until test -e $HOME/go; do sleep 0.02; done; seq $(cat $HOME/go)'",
    );
    app.reconfigure("max_restarts", "env.API_KEY = 'hunter2-key'\nmax_restarts");
    app.release("one", &[]);
    let mut update = Spawned::quiet(
        app.program("script").args(["-qefc", "tickwarden update start", "screen"]).env("TERM", "xterm"),
    );
    wait_until("the first line is on the screen", || app.read("screen").contains("| step [redacted]"));
    app.ok("jobs").says("running");
    app.sh("echo 1 >next; mv next go");
    assert!(update.0.wait().unwrap().success());
    app.write("go", "600000");
    assert!(!app.ok("update start --force").stderr.contains("step"));
    let kept = app.ok("jobs show").says("\n600000\n-- web, prepare for update 2: done --").stdout;
    assert!(kept.len() < 1_100_000);
    app.ok("jobs show 1").says("step [redacted]");
}

#[test]
fn a_tick_gives_the_reason_for_a_restart_once() {
    let env = Env::new(&format!(
        "[service.web]\ncommand = ['puppet']\nport = {}\nhealth = {{ http = 'http://127.0.0.1:{{port}}/', failures = 1 }}",
        free_port()
    ));
    env.healthy("web");
    env.write("sick", "");
    let said = env.tick().stdout;
    assert_eq!((said.matches("500").count(), said.lines().count()), (1, 3), "{said}");
}

#[test]
fn an_alert_leads_with_the_cause_and_names_the_release() {
    let app = App::installed(Ports::One, "");
    app.reconfigure("['puppet']", "'if test -e bad; then echo Error: Cannot find module x; seq -f \"    at frame%g\" 30; echo Node.js v20; exit 1; fi; exec puppet'");
    app.healthy("web");
    let rev = app.release("two", &["bad"]);
    app.run("update start").exits(1);
    let alert = app.hook.last_text();
    assert!(
        alert.lines().next().unwrap().ends_with("was rolled back - Error: Cannot find module x"),
        "{alert}"
    );
    assert!(
        alert.contains(&format!("After: the update to {}", &rev[..12])) && alert.contains("(28 more frames)"),
        "{alert}"
    );

    app.reconfigure("test -e bad", "true");
    app.reach("web", "gave_up");
    assert!(app.hook.last_text().contains("After: an edit of its config"));
    app.ok("status").says("; Error: Cannot find module x");
}

#[test]
fn hints_about_other_tools_words_are_right_or_absent() {
    let env =
        Env::new("[service.all]\ncommand = ['sleep', '600']\n[service.web]\ncommand = ['sleep', '601']");
    env.run("delete web").exits(2).says("tickwarden remove");
    env.run("stauts").exits(2).says("did you mean `status`");
    assert!(!env.run("reset").exits(2).stderr.contains("mean"));
    env.ok("start all");
    assert!(env.processes("sleep 601").is_empty());
    for (key, hint) in
        [("enabled", "`autostart = false`"), ("cmd", "in `command`"), ("restart_policy_x", "lists the keys")]
    {
        Env::new(&format!("[service.a]\n{key} = 1")).run("status").exits(2).says(hint);
    }
}

#[test]
fn bash_completes_the_names_of_services() {
    let env = Env::new("[service.web]\ncommand = 'x'\n[service.worker]\ncommand = 'x'");
    env.write("other.toml", "[service.wide]\ncommand = 'x'");
    for (line, offered) in [
        ("restart w", "web worker"),
        ("update start we", "web"),
        ("-c other.toml logs -n 5 w", "wide"),
        ("--config = '~/other.toml' logs w", "wide"),
        ("resu", "resume"),
    ] {
        let script = format!(
            "source <(tickwarden completions bash); COMP_WORDS=(tickwarden {line}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
             _tickwarden_with_names tickwarden ${{COMP_WORDS[-1]}} ${{COMP_WORDS[-2]}}; echo ${{COMPREPLY[*]}}"
        );
        assert_eq!(Ran::of(env.program("bash").args(["-c", &script])).stdout.trim(), offered);
    }
}

#[test]
fn a_secret_is_hidden_before_a_line_is_cut() {
    let env = Env::new(
        r#"[service.a]
        command = ["sleep", "600"]
        env.DB_PASSWORD = "Sup3r^Secret-pass!word99"
        update = { source = "app", verify = "printf %0380d%s 0 $DB_PASSWORD; exit 1" }
        [service.b]
        command = 'test -e beat || tickwarden heartbeat write --restart=$(printf %0180d%s 0 $DB_PASSWORD); exec sleep 700'
        env.DB_PASSWORD = "Sup3r^Secret-pass!word99"
        heartbeat.file = "beat""#,
    );
    env.write("app/file", "");
    env.run("update start a").exits(1).says("did not accept");
    env.tick_until("it has asked for its restart", || env.ok("events b").stdout.contains("000"));
    assert!(!env.read("state/journal.ndjson").contains("Sup3r"));
}

#[test]
fn a_secret_is_found_in_a_command_line_that_is_another_ones_argument() {
    let env = Env::new(
        r#"[service.a]
        command = ["sh", "-c", "true --password 'first w0rd'; sleep 600"]
        preflight = "sh -c \"sh -c 'echo --token second-w0rd'\""
        health.command = "true --password 'third\nand w0rd'""#,
    );
    env.healthy("a");
    for command in ["show a", "jobs"] {
        assert!(!env.ok(command).says("[redacted]").stdout.contains("w0rd"), "{command}");
    }
}

#[test]
fn a_secret_is_hidden_before_a_command_is_quoted() {
    let env = Env::new(
        r#"[service.a]
        command = ["sh", "-c", "sleep 600; :", "postgres://me:it's^pass!w0rd@db/app"]
        preflight = ["echo", "--password", "it's^pass!w0rd"]
        health.command = ["true", "--password", "it's^pass!w0rd"]"#,
    );
    env.healthy("a");
    for command in ["show a", "jobs", "jobs --json"] {
        assert!(!env.ok(command).says("[redacted]").stdout.contains("w0rd"), "{command}");
    }
}
