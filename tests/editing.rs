//! `add` and `remove`.

use crate::support::*;

#[test]
fn add_creates_a_config_starts_the_program_and_shows_it() {
    let (env, port) = (Env::new(""), free_port());
    env.remove("tickwarden.toml");
    env.write("app/.env", "A=1");
    env.ok("add web --dry-run -- puppet");
    assert!(!env.exists("tickwarden.toml"));
    let add =
        format!("-c ../tickwarden.toml add web --port {port} --health / --env-file .env -- puppet \"it's\"");
    let path = format!("{}:/usr/bin", env.path("bin").display());
    Ran::of(env.command(&add).env("PATH", &path).current_dir(env.path("app"))).exits(0).says("healthy");
    assert_eq!(
        env.read("tickwarden.toml").split_once("\n\n").unwrap().1,
        format!(
            "[service.web]\ncommand = [\"puppet\", \"it's\"]\ncwd = \"app\"\nenv = {{ PATH = \"{path}\" }}\n\
             env_file = \"app/.env\"\nport = {port}\nhealth = {{ http = \"http://127.0.0.1:{{port}}/\" }}\nretry_after = \"5m\"\n"
        )
    );
    assert!(get(port).is_some() && env.mode("tickwarden.toml") == 0o600);
    env.ok("remove web");
    env.tick();
    assert!(env.processes("puppet").is_empty());
}

#[test]
fn an_add_and_a_remove_leave_a_persons_file_as_it_was() {
    for config in [
        "# mine\r\n[service.old] # keep\r\ncommand = ['sleep', '600']\r\n# port = 1\r\n",
        "service.old.command = ['sleep', '600']\n",
        "[service]\nold = { command = ['sleep', '600'] }\n",
    ] {
        let env = Env::new("");
        env.write("real/config", config);
        env.sh("chmod 640 real/config; ln -sf real/config tickwarden.toml");
        let old = env.healthy("old");
        env.ok("add new.one -- 'exec sleep 601'");
        assert_eq!(env.processes("sleep 601").len(), 1);
        env.ok("remove new.one");
        assert_eq!(
            (env.read("real/config"), env.mode("real/config"), env.healthy("old")),
            (config.into(), 0o640, old)
        );
        assert!(env.path("tickwarden.toml").is_symlink());
    }
}

#[test]
fn what_cannot_work_is_refused_and_changes_nothing() {
    let config = "[service.db]\ncommand = ['sleep', '600']\nport = 9\n[service.web]\ncommand = ['sleep', '601']\ndepends_on = 'db'\n";
    let env = Env::new(config);
    let db = env.healthy("db");
    for (command, cause) in [
        ("add db -- true", "has that name already"),
        ("add new -- no-such-program", "no-such-program"),
        ("add new --port 9 -- true", "port"),
        ("add new --env-file nope -- true", "nope"),
        ("remove db", "the rest would be wrong"),
        ("remove nope", "there is no service named"),
    ] {
        env.run(command).exits(2).says(cause);
    }
    assert_eq!((env.read("tickwarden.toml"), env.pid("db")), (config.into(), db));
    env.configure("[service.db");
    env.run("add new -- true").exits(2);
    assert_eq!(env.read("tickwarden.toml"), "[service.db");
}

#[test]
fn a_typo_after_an_add_undoes_nothing_and_a_name_that_is_added_again_begins_afresh() {
    let env = Env::new("[service.one]\ncommand = ['sleep', '600']\n");
    env.tick();
    env.ok("pause one");
    env.ok("remove one");
    env.ok("add one -- sleep 601");
    env.ok("add two -- sleep 602");
    assert_eq!(env.status("one")["paused"], false);
    env.configure(&(env.read("tickwarden.toml") + "oops"));
    env.run("tick");
    assert_eq!([env.processes("sleep 601").len(), env.processes("sleep 602").len()], [1, 1]);
}

#[test]
fn a_read_only_config_is_refused_before_anything_is_stopped() {
    let env = Env::new("[service.one]\ncommand = ['sleep', '600']\n");
    let pid = env.healthy("one");
    env.write("app.js", "");
    env.run("add js app.js").exits(2).says("`node app.js`");
    env.chmod("tickwarden.toml", 0o444);
    for command in ["remove one", "add two -- sleep 601"] {
        env.run(command).exits(3).says("read-only");
    }
    assert_eq!(env.healthy("one"), pid);
}

#[test]
fn a_program_that_dies_at_once_shows_its_last_lines() {
    for copies in ["", "--set instances=2"] {
        let add = format!("add bot {copies} -- sh -c 'echo no token >&2; exit 1'");
        Env::new("# empty").run(&add).exits(1).says("| no token");
    }
}

#[test]
fn a_service_that_runs_from_releases_waits_for_the_first_and_needs_its_program_in_the_active_one() {
    let env = Env::new("# empty");
    env.script("src/run", "exec sleep 600");
    env.sh("cd src; git init -q -b main; git add .; git -c user.name=a -c user.email=a@b commit -qm one");
    env.ok("add web --set update.source=src --set update.validate_for=0 -- ./run").says("update start web");
    env.ok("update start web");
    env.run("add typo --set release_of=web -- ./rnu").exits(2).says("nothing was changed");
}

#[test]
fn adds_at_the_same_moment_all_count() {
    let env = Env::new("# empty");
    let adds: Vec<_> =
        (0..5).map(|n| Spawned::quiet(&mut env.command(&format!("add s{n} -- sleep 600")))).collect();
    assert!(adds.into_iter().all(|mut add| add.0.wait().unwrap().success()));
    assert_eq!(env.processes("sleep 600").len(), 5);
    env.ok("remove all");
    assert!(env.processes("sleep 600").is_empty() && env.json("ls")["services"] == json!([]));
}

#[test]
fn an_edit_keeps_the_configs_mode_and_acl_whatever_the_umask() {
    const ACL: &str = "system.posix_acl_access";
    let env = Env::new("[service.a]\ncommand = 'sleep 600'\n");
    // Version 2, and then a tag, the rights and an id each: owner, the user 54321, group, mask, others.
    let entries: [(u16, u16, u32); 5] = [(1, 6, !0), (2, 6, 54321), (4, 4, !0), (16, 6, !0), (32, 4, !0)];
    let entries = entries
        .map(|(tag, rights, id)| [&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat());
    let (config, acl) =
        (env.path("tickwarden.toml"), [2_u32.to_le_bytes().to_vec(), entries.concat()].concat());
    rustix::fs::setxattr(&config, ACL, &acl, rustix::fs::XattrFlags::empty()).unwrap();
    for command in ["add b -- sleep 700", "remove b"] {
        env.sh(&format!("umask 077; tickwarden {command}"));
        let mut kept = [0; 64];
        let length = rustix::fs::getxattr(&config, ACL, &mut kept[..]).unwrap();
        assert_eq!((env.mode("tickwarden.toml"), &kept[..length]), (0o664, &acl[..]));
    }
}

/// The keys of the last service in the config.
fn last_table(env: &Env) -> String {
    env.read("tickwarden.toml").rsplit_once("]\ncommand").unwrap().1.split_once('\n').unwrap().1.to_owned()
}

#[test]
fn set_writes_a_value_as_the_kind_that_its_key_takes() {
    let env = Env::new("# empty");
    for (index, (settings, written)) in [
        (
            "--set env.V=3.10 --set env.ZIP=007 --set env.L=[1] --set env.E= --set env.Q=a=b",
            r#"env = { V = "3.10", ZIP = "007", L = "[1]", E = "", Q = "a=b" }"#,
        ),
        (
            "--set umask=022 --set max_restarts=3 --set forking=false",
            "umask = \"022\"\nmax_restarts = 3\nforking = false",
        ),
        ("--set umask=77 --set preflight=true", "umask = \"77\"\npreflight = \"true\""),
        (r#"--set 'depends_on=["s0","s1"]'"#, r#"depends_on = ["s0","s1"]"#),
        (
            "--set memory.max=300M --set 'memory={max_for=\"1m\"}'",
            r#"memory = { max = "300M", max_for = "1m" }"#,
        ),
        (
            "--set health.body=200 --set health.status=200 --set health.http=http://127.0.0.1:1/",
            r#"health = { body = "200", status = 200, http = "http://127.0.0.1:1/" }"#,
        ),
        ("--health /up --set port=1 --set health.timeout=5s", r#"/up", timeout = "5s" }"#),
        ("--set retry_after=1h", r#"retry_after = "1h""#),
    ]
    .into_iter()
    .enumerate()
    {
        env.ok(&format!("add s{index} {settings} --set autostart=false -- sleep 600"));
        assert!(last_table(&env).contains(written), "{}", last_table(&env));
    }
    env.ok("add job --set 'schedule=0 4 1 1 *' -- sleep 600").says("SERVICE");
    assert_eq!(last_table(&env), "schedule = \"0 4 1 1 *\"\n");
    assert!(env.processes("sleep 600").is_empty());
}

#[test]
fn a_wrong_setting_changes_nothing_and_shows_no_secret() {
    let env = Env::new("# empty");
    for (settings, cause) in [
        ("--set umask=77 --set stop_timout=1m", "`stop_timeout`"),
        ("--set max_restarts=many", "service.a.max_restarts"),
        ("--set env.TOKEN:hunter2", "it has no `=`"),
        ("--set 'a b=hunter2'", "is not a key"),
        ("--set API_TOKEN=hunter2", "unknown key `API_TOKEN`"),
        ("--set env.TOKEN.x=hunter2", "service.a.env.TOKEN"),
        ("--set env=TOKEN=hunter2", "expected a table"),
        ("--set env.TOKEN=hunter2 --set env.TOKEN=hunter2", "`env.TOKEN` is given twice"),
        ("--port 1 --set port=2", "`port` is given twice"),
    ] {
        let ran = env.run(&format!("add a {settings} -- sleep 600")).exits(2).says(cause);
        assert!(!ran.stderr.contains("hunter2"), "{ran:?}");
    }
    assert_eq!(env.read("tickwarden.toml"), "# empty");
}

#[test]
fn a_program_from_a_venv_comes_back_in_it_whoever_ticks() {
    let env = Env::new("# empty");
    env.script("venv/bin/python3", "echo $TICKWARDEN_SERVICE >>ran; exec sleep 600");
    env.script("run.sh", "exec python3 bot.py");
    env.script("outer.sh", "exec \"$(dirname $0)/run.sh\"");
    env.sh("echo '#!/usr/bin/env python3' >bot.py; chmod +x bot.py");
    let commands = [
        "python3 bot.py",
        "'cd . && python3 bot.py'",
        "./run.sh",
        "sh outer.sh",
        "./bot.py",
        "nice python3 bot.py",
    ];
    for (index, command) in commands.iter().enumerate() {
        env.sh(&format!("PATH=$PWD/venv/bin:/missing:$PATH tickwarden add s{index} -- {command}"));
        assert!(
            last_table(&env).contains("/venv/bin:") && !last_table(&env).contains("/missing"),
            "{command}"
        );
    }
    env.ok("restart");
    wait_until("each has run twice in the venv", || env.read("ran").lines().count() == 2 * commands.len());

    env.write(".env", "PATH=/usr/bin:/bin");
    for rest in [
        "-- sleep 600",
        "-- 'exec sleep 600'",
        "--env-file .env -- ./run.sh",
        "--set env.PATH=/bin -- ./run.sh",
    ] {
        env.sh(&format!("PATH=$PWD/venv/bin:$PATH tickwarden add plain --set autostart=false {rest}"));
        assert!(!last_table(&env).contains("venv"), "{rest}");
        env.ok("remove plain");
    }
}

#[test]
fn after_install_the_path_is_recorded_where_the_pinned_one_would_find_another_program() {
    let env = Env::new("# empty");
    env.script("bin/bot", "exec sleep 600");
    env.script("venv/bin/bot", "exec sleep 601");
    env.install_idle_timer();
    env.ok("add pinned -- bot");
    assert!(!last_table(&env).contains("PATH"));
    assert!(env.sh("PATH=$PWD/venv/bin:$PATH tickwarden add own -- bot 2>&1").contains("venv/bin/bot"));
    env.ok("restart");
    wait_until("each runs its own", || {
        ["sleep 600", "sleep 601"].map(|it| env.processes(it).len()) == [1, 1]
    });
    let warnings = env.sh("PATH=$PWD/venv/bin:$PATH tickwarden install --cron 2>&1");
    assert!(warnings.contains("no longer leads pinned to") && !warnings.contains("leads own"), "{warnings}");
    env.sh("VIRTUAL_ENV=$PWD/venv PATH=$PWD/venv/bin:$PATH tickwarden add late -- bot");
    assert!(last_table(&env).contains("/venv/bin:"));
}
