//! What a service is started with: variables, limits, `[defaults]`, and the warnings about them.

use crate::support::*;

/// What the service has written to `seen` at its next start.
fn seen(env: &Env, start: impl FnOnce()) -> String {
    env.write("seen", "");
    start();
    eventually("it has started", || Some(env.read("seen")).filter(|text| text.ends_with('\n')))
}

#[test]
fn an_env_file_of_assignments_gives_what_a_shell_gets() {
    const FILE: &str = r#"set -a
export	A=1 B='two words'
C="it"\''s'"" ; D=a\ b;E=\$HOME
F=one\
two
readonly G="a \"b\" \`c\` \\ \q"   # why
H= I=#not-a-comment
J=~/bin:~/lib K='~'
declare -x L="line
break"
M=$'tab\there \303\251 \x41\''
N=gone
unset N
O=1; export O
O+=2 && H=3
"#;
    let show = "printf '[%s]' \"$A\" \"$B\" \"$C\" \"$D\" \"$E\" \"$F\" \"$G\" \"$H\" \"$I\" \"$J\" \"$K\" \"$L\" \"$M\" \"${N-unset}\" \"$O\"; echo .";
    let env = Env::new("[service.a]\ncommand = './show >new; mv new seen; sleep 600'\nenv_file = '.env'\n");
    env.script("show", show);
    env.write(".env", FILE);
    assert_eq!(seen(&env, || drop(env.tick())).trim(), env.sh("bash -c '. ./.env; ./show'"));
}

#[test]
fn variables_expand_only_when_asked_and_otherwise_warn() {
    let env = Env::new(
        "[service.a]\ncommand = 'echo \"$URL $PW $P\" >seen; exec /bin/sleep 600'\nenv_file = '.env'\nport = 1\n\
         env = { P = 'venv:$Q:$$', Q = '${HOME}' }\n",
    );
    env.write(".env", "HOST=db\nURL=\"${HOST}:$PORT/${NAME:-\"app\"}\"\nPW='a$HOST'\n");
    env.chmod(".env", 0o600);
    let literal = seen(&env, || drop(env.tick().says("warning: $HOST in the value of URL is not expanded")));
    assert_eq!(literal, "${HOST}:$PORT/${NAME:-\"app\"} a$HOST venv:$Q:$$\n");
    assert!(!env.ok("doctor a").says("warn").says("$Q in the value of P").stdout.contains("PW"));
    env.reconfigure("port", "env_expand = true\nport");
    assert_eq!(seen(&env, || drop(env.tick())), format!("db:1/app a$HOST venv:{}:$\n", env.root.display()));

    assert!(!env.ok("status").stdout.contains("env file"));
    env.sh("echo MORE=1 >>.env");
    env.ok("status").says("an env file has changed since the start");
}

#[test]
fn slips_in_commands_are_warned_of() {
    let env = Env::new(
        "[service.a]\ncommand = 'sleep 600 {port}'\nhealth.command = 'pgrep -f worker >/dev/null'\n\
         [service.b]\ncommand = ['sleep', '600', '$PORT']\nhealth.command = \"pgrep -f '[w]orker'\"\n",
    );
    env.ok("doctor a")
        .says("{port} in `command` is not replaced")
        .says("`pgrep -f` in `health` matches the shell");
    env.ok("doctor b").says("$PORT in `command` is not expanded").says("with 1 warning");
}

#[test]
fn what_install_pins_reaches_a_service_from_any_caller_and_no_password_is_shown() {
    let (proxy, env) = (Server::ok(), Env::new(""));
    env.configure(
        "[service.a]\ncommand = 'echo $(umask) $(ulimit -n) $LANG/$LC_ALL $http_proxy $PYTHONUNBUFFERED | tee seen; sleep 600'\n\
         max_restarts = 0\n[alert.ops]\nkind = 'webhook'\nurl = 'http://alerts.invalid/'\n",
    );
    crate::install::fake_crontab(&env);
    let address = proxy.url.replace("//", "//me:hunter2@");
    let said = env.sh(&format!(
        "umask 007; ulimit -Sn 700; LANG=C.UTF-8 http_proxy={address} tickwarden install --cron --json"
    ));
    let by_timer = seen(&env, || drop(env.sh("umask 077; ulimit -Sn 300; LC_ALL=POSIX tickwarden tick")));
    assert_eq!(by_timer, format!("0007 700 C.UTF-8/ {address} 1\n"));
    for text in [said, env.read("crontab"), env.ok("logs").stdout] {
        assert!(!text.contains("hunter2"), "{text}");
    }
    env.ok("escalate --test");
    assert_eq!(proxy.received().len(), 1);

    env.reconfigure(
        "max_restarts",
        "umask = '027'\nopen_files = 800\nenv.PYTHONUNBUFFERED = ''\nmax_restarts",
    );
    assert_eq!(seen(&env, || drop(env.tick())), format!("0027 800 C.UTF-8/ {address}\n"));
    let pid = env.pid("a");
    env.reconfigure("800", "99999999999");
    env.tick();
    assert_eq!(env.ok("status --json").says("`open_files` is 99999999999").json()["services"][0]["pid"], pid);
}

#[test]
fn defaults_fill_in_and_their_errors_name_their_own_line() {
    let env = Env::new(
        "[defaults]\nenv = { A = 'shared', B = 'shared' }\nhealth = { timeout = '9s' }\nmax_restarts = 9\nrestart = 'always'\n\
         [service.a]\ncommand = 'echo $A $B >seen'\nenv.B = 'own'\ntask = true\n",
    );
    assert_eq!(seen(&env, || drop(env.tick())), "shared own\n");
    assert_eq!(env.status("a")["max_restarts"], 9);
    for (setting, error) in [
        ("log_max = 1", "tickwarden.toml:2: service.a.log_max: must be at least"),
        ("bakoff = 1", "tickwarden.toml:2: unknown key `bakoff`"),
        ("port = 80", "tickwarden.toml:2: defaults.port: services cannot share this key"),
        ("restart_at = 04:00:00", "a time of day in quotes"),
        ("umask = 22", "write a umask in octal and in quotes"),
        ("restart_at = '25:00'", "is not a time of day"),
    ] {
        let env = Env::new(&format!("[defaults]\n{setting}\n[service.a]\ncommand = 'x'\n"));
        env.run("tick").exits(2).says(error);
    }
}

#[test]
fn copies_that_cannot_work_are_config_errors() {
    for (settings, error) in [
        ("update = { source = 'app', ports = [1, 2] }", "set `port` or `listen` in place of `update.ports`"),
        ("update = { source = 'app', components = {} }", "together with `update.components`"),
        ("port = 65535", "above 65535"),
        ("port = 8000\nhealth.tcp = 8000", "write {port}"),
        ("[service.'a.1']\ncommand = 'x'", "that name is taken"),
        ("[service.b]\ncommand = 'x'\ndepends_on = 'a.0'", "name a, and not one of its copies"),
        ("task = true\nrestart = 'always'", "a task runs to its end"),
    ] {
        Env::new(&format!("[service.a]\ncommand = 'x'\ninstances = 2\n{settings}\n"))
            .run("tick")
            .exits(2)
            .says(error);
    }
}

#[test]
fn secrets_are_hidden_as_they_are_expanded_and_when_their_file_has_a_bad_line() {
    let env = Env::new(
        "[service.a]\ncommand = 'echo \"$API_TOKEN $PRIVATE_KEY\" | tee seen; sleep 600'\nenv_file = '.env'\nenv_expand = true\n",
    );
    env.write(
        ".env",
        "API_TOKEN=${UNSET:-marzipan}$$tower\nPRIVATE_KEY=\"first-part-of-it\nsecond-part-of-it\"\n",
    );
    assert!(seen(&env, || drop(env.tick())).starts_with("marzipan$tower first"));
    assert!(!env.ok("logs").stdout.contains("marzipan"));
    env.sh("echo oops >>.env");
    assert!(!env.ok("logs").stdout.contains("part-of-it"));
}

#[test]
fn a_heartbeat_file_that_services_share_is_warned_of() {
    let env = Env::new(
        "[service]\na = { command = 'true', heartbeat.file = 'beat' }\nb = { command = 'true', heartbeat.file = 'beat' }\n",
    );
    env.run("doctor a").says("b has the same heartbeat file");
}
