//! Only what tickwarden has written is replaced or removed.

use crate::support::*;

const APP: &str = "[service.a]\ncommand = ['sleep', '600']\nbackoff = '1ms'\nlog_max = '1K'\n";

fn crash_once(env: &Env) {
    env.healthy("a");
    env.replaced("a", env.kill("a"));
}

#[test]
fn a_state_directory_that_is_in_use_keeps_every_file() {
    let precious = "precious\n".repeat(200);
    for file in [
        "run/train.py",
        "logs/a.log",
        "state.json",
        "backlog.md",
        "lock",
        "reserve",
        "journal.ndjson",
        ".notes.tmp",
    ] {
        let (env, path) = (Env::new(APP), format!("state/{file}"));
        env.write(&path, &precious);
        crash_once(&env);
        env.run("doctor --fix");
        assert_eq!(env.read(&path), precious, "{file}");
    }
}

#[test]
fn the_configs_own_folder_gets_a_subfolder_and_keeps_its_mode() {
    let mut env = Env::new(APP);
    env.variables.push(("TICKWARDEN_STATE_DIR".into(), ".".into()));
    env.chmod(".", 0o755);
    crash_once(&env);
    env.write("state.json", "the bot's own");
    env.run("doctor --fix");
    assert_eq!((env.read("state.json"), env.mode(".")), ("the bot's own".into(), 0o755));
    assert!(env.exists(".tickwarden/state.json"));
}

#[test]
fn a_directory_without_the_marker_is_still_ours_and_what_is_added_to_it_stays() {
    let env = Env::new(APP);
    let pid = env.healthy("a");
    env.remove("state/.tickwarden-state");
    for file in ["state/run/train.py", "state/run/exp/4000000000000001.json", "state/backlog.md"] {
        env.write(file, "precious");
    }
    assert_eq!(env.healthy("a"), pid);
    crash_once(&env);
    assert_eq!(
        env.sh("grep -rl precious state | sort | xargs"),
        "state/backlog.md.damaged state/run/exp/4000000000000001.json state/run/train.py"
    );
}

#[test]
fn a_setting_that_names_a_file_of_the_users_overwrites_nothing() {
    let env = Env::new(&format!(
        "backlog = {{ markdown = 'one', database = 'two' }}\nmetrics = {{ textfile = 'three' }}\napi = {{ public_dir = '.' }}\n{APP}\
         [service.d]\nmax_restarts = 0\nstartup_grace = 0\nexternal = {{ pidfile = 'four', restart = 'true' }}\n"
    ));
    let files = ["one", "two", "three", "four", "update-status.json"];
    for file in &files {
        env.write(file, "12 precious");
    }
    crash_once(&env);
    env.tick().says("tickwarden did not write that file");
    assert!(files.iter().all(|file| env.read(file) == "12 precious"));
}

#[test]
fn exported_files_and_their_folders_can_be_read_by_all_whatever_the_umask() {
    let env = Env::new("metrics.textfile = 'out/node/m.prom'\napi.public_dir = 'site'\n");
    env.sh("umask 077; tickwarden tick; chmod 600 site/tickwarden.html; tickwarden tick");
    let modes = ["out", "out/node", "out/node/m.prom", "site", "site/tickwarden.html"].map(|it| env.mode(it));
    assert_eq!(modes, [0o755, 0o755, 0o644, 0o755, 0o644]);
}
