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
    Ran::of(env.command(&add).current_dir(env.path("app"))).exits(0).says("healthy");
    assert_eq!(
        env.read("tickwarden.toml").split_once("\n\n").unwrap().1,
        format!(
            "[service.web]\ncommand = [\"puppet\", \"it's\"]\ncwd = \"app\"\nenv_file = \"app/.env\"\nport = {port}\n\
             health = {{ http = \"http://127.0.0.1:{{port}}/\" }}\nretry_after = \"5m\"\n"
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
    Env::new("# empty").run("add bot -- sh -c 'echo no token >&2; exit 1'").exits(1).says("| no token");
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
