//! `log_file`: a log at a path of the user's.

use crate::support::*;

const SERVICE: &str = "[service.a]\ncommand = 'echo new; until [ -e go ]; do sleep 0.02; done; seq 100000; exec sleep 600'\n\
                       log_file = 'var/app.log'\nlog_max = '64KiB'\n";

fn length(env: &Env, name: &str) -> usize {
    env.read(name).len()
}

#[test]
fn an_existing_file_is_appended_to_and_is_cut_only_once_it_has_a_copy() {
    let env = Env::new(SERVICE);
    env.write("var/app.log", "old\n");
    env.write("var/app.log.1", "older\n");
    env.chmod("var/app.log", 0o640);
    env.ok("start").says("app.log.before-tickwarden");
    wait_until("it has printed", || env.read("var/app.log") == "old\nnew\n");
    env.ok("restart");
    wait_until("it has printed again", || env.read("var/app.log") == "old\nnew\nnew\n");
    env.write("go", "");
    wait_until("it has flooded", || env.read("var/app.log").ends_with("100000\n"));
    env.tick();
    assert!(length(&env, "var/app.log") + length(&env, "state/logs/a.log.1") <= 64 << 10);
    env.ok("logs -n 2").says("99999\n100000");
    env.ok("show a").says("var/app.log");
    assert_eq!(
        env.sh("cd var; ls; cat app.log.1 app.log.before*"),
        "app.log\napp.log.1\napp.log.before-tickwarden\nolder\nold"
    );
    assert_eq!((env.mode("var/app.log"), env.mode("var/app.log.before-tickwarden") & !0o640), (0o640, 0));
}

#[test]
fn a_file_over_the_cap_and_one_that_takes_the_logs_place_are_kept_whole() {
    let (env, large) = (Env::new(SERVICE), "precious\n".repeat(20_000));
    env.write("var/app.log", &large);
    env.healthy("a");
    wait_until("it has printed", || env.read("var/app.log") == "new\n");
    env.write("other", &large);
    env.sh("mv other var/app.log");
    env.ticks(2);
    assert!(
        env.read("var/app.log.before-tickwarden") == large
            && env.read("var/app.log.before-tickwarden-2") == large
    );
}

#[test]
fn without_the_key_or_with_a_path_that_cannot_be_written_the_log_is_in_the_state_directory() {
    let env = Env::new(SERVICE);
    env.tick_until("it has printed", || env.read("var/app.log") == "new\n");
    env.reconfigure("log_file = 'var/app.log'", "");
    env.tick_until("it logs at home", || {
        !env.path("state/logs/a.log").is_symlink() && env.read("state/logs/a.log") == "new\n"
    });
    env.configure(&SERVICE.replace("var/app.log", "var/app.log/below"));
    env.tick_until("that is reported", || env.transcript("status").contains("cannot use"));
    wait_until("nothing is lost", || env.read("state/logs/a.log") == "new\n");
    assert_eq!(env.read("var/app.log"), "new\n");
}

#[test]
fn each_copy_has_a_file_of_its_own_and_no_two_services_share_one() {
    let env = Env::new(&format!("{SERVICE}instances = 2\n"));
    env.tick_until("both have printed", || {
        env.read("var/app-0.log") + &env.read("var/app-1.log") == "new\nnew\n"
    });
    for (path, cause) in [
        ("var/app.log", "a has its log there too"),
        ("tickwarden.toml", "that is the config"),
        ("/dev/stdout", "name a file"),
    ] {
        env.configure(&format!("{SERVICE}[service.b]\ncommand = 'x'\nlog_file = '{path}'\n"));
        env.run("tick").exits(2).says(cause);
    }
}

#[test]
fn a_file_that_the_config_names_no_more_is_not_cut() {
    let env = Env::new(SERVICE);
    env.tick_until("it has printed", || env.read("var/app.log") == "new\n");
    env.ok("stop");
    env.reconfigure("log_file = 'var/app.log'", "");
    env.sh("seq 100000 >>var/app.log");
    env.ticks(2);
    assert!(env.read("var/app.log").starts_with("new\n1\n"));
}

#[test]
fn a_file_whose_record_is_lost_gets_a_copy_again() {
    let env = Env::new(SERVICE);
    env.tick_until("it has printed", || env.read("var/app.log") == "new\n");
    env.sh("rm -r state/log-files");
    env.ok("restart");
    wait_until("it has printed again", || env.read("var/app.log") == "new\nnew\n");
    assert_eq!(env.read("var/app.log.before-tickwarden"), "new\n");
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_that_logrotate_has_renamed_gets_its_name_back_whatever_path_leads_to_it() {
    let env = Env::new(&SERVICE.replace("var/app.log", "./link/app.log"));
    env.sh("mkdir var; ln -s var link");
    env.tick_until("it has printed", || env.read("var/app.log") == "new\n");
    env.sh("mv var/app.log var/app.log.1; touch var/app.log");
    env.tick();
    assert_eq!(env.sh("ls var; cat var/*"), "app.log\nnew");
}
