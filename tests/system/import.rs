//! A program sees the same under the real tool as under the config that `import` makes of that tool's file.

use nix::sys::signal::Signal;

use crate::import::{import, services, written};
use crate::support::*;

/// Writes its surroundings, and the variables that are named in `$SHOW`, to `seen/NAME`, and stays.
fn with_witness(name: &str) -> Env {
    let env = Env::new("");
    env.chmod(".", 0o755);
    env.sh("mkdir -m 777 seen work");
    let script = format!(
        r#"out={}/seen/{name}
{{ id -un; pwd; printf '<%s>' "$@"; for it in $SHOW; do echo "$it=$(printenv $it)"; done; echo; }} >"$out.new"
mv "$out.new" "$out"
exec sleep 600"#,
        env.root.display()
    );
    env.script("witness.sh", &script);
    env
}

/// What the programs have written. It is removed for the next run.
fn take(env: &Env, names: &[&str]) -> Vec<String> {
    let seen = names.iter().map(|name| written(env, &format!("seen/{name}"))).collect();
    env.sh("rm seen/*");
    seen
}

fn under_tickwarden(env: &Env, file: &str, names: &[&str]) -> Vec<String> {
    import(env, file);
    env.tick();
    let seen = take(env, names);
    env.ok("stop");
    seen
}

/// Runs a tool that stays in the foreground, and that ends its programs when it is told to end.
fn under_tool(env: &Env, words: &[&str], names: &[&str]) -> Vec<String> {
    let mut tool = Spawned::quiet(env.program(words[0]).args(&words[1..]));
    let seen = take(env, names);
    signal(tool.pid(), Signal::SIGTERM);
    tool.0.wait().unwrap();
    seen
}

#[test]
#[ignore = "needs root and supervisor"]
fn supervisord() {
    let env = with_witness("$SUPERVISOR_PROCESS_NAME");
    env.write(
        "s.conf",
        r#"[supervisord]
nodaemon=true
user=nobody
logfile=/dev/null
logfile_maxbytes=0
pidfile=%(here)s/seen/pid
environment=SHOW="A B C SUPERVISOR_ENABLED SUPERVISOR_GROUP_NAME",A=1
[group:all]
programs=one
[program:one]
command=%(here)s/witness.sh "a\$b \"c\"" d#e '' $HOME %(ENV_A)s {port} ; comment
directory=%(here)s/work
environment=A="'x,y'",B=a:b/c-d,
  C='$A 5%%'
[program:many]
command=%(here)s/witness.sh
directory=/
numprocs=2
numprocs_start=9
process_name=%(program_name)s_%(process_num)02d
"#,
    );
    let names = ["one", "many_09", "many_10"];
    let theirs = under_tool(&env, &["supervisord", "-c", "s.conf"], &names);
    assert!(theirs[0].starts_with("nobody\n"));
    assert_eq!(under_tickwarden(&env, "s.conf", &names), theirs);
}

#[test]
#[ignore = "needs foreman"]
fn foreman() {
    let env = with_witness("$PS");
    env.write(".env", format!("SHOW=\"PORT A\"\nA='$b c'\nPORT={}\n", free_port()));
    env.write(".foreman", "formation: all=1,worker=2\n");
    env.write(
        "Procfile",
        "web: ./witness.sh -p $PORT\n# a comment\nworker:./witness.sh 'a b'\nclock: A=1 ./witness.sh\n",
    );
    let names = ["web.1", "worker.1", "worker.2", "clock.1"];
    let theirs = under_tool(&env, &["foreman", "start"], &names);
    assert_eq!(under_tickwarden(&env, "Procfile", &names), theirs);
}

/// Its daemon has the test's folder as its home, and is ended with this.
struct Pm2<'a>(&'a Env);

impl Pm2<'_> {
    fn run(&self, arguments: &str) -> Ran {
        let mut pm2 =
            self.0.program(concat!(env!("CARGO_MANIFEST_DIR"), "/target/tools/node_modules/.bin/pm2"));
        pm2.env("PM2_HOME", self.0.path(".pm2")).env("PM2_DISABLE_VERSION_CHECK", "true");
        Ran::of(pm2.env("OF_THE_SHELL", "tea").env("SHELL_TOKEN", "hunter2").args(arguments.split(' ')))
    }
}

impl Drop for Pm2<'_> {
    fn drop(&mut self) {
        self.run("kill");
    }
}

#[test]
#[ignore = "needs pm2"]
fn pm2_and_its_dump() {
    let env = with_witness("$name$NODE_APP_INSTANCE$ID");
    env.write(
        "a.config.js",
        r#"module.exports = { apps: [
          { name: 'one', script: '../witness.sh', cwd: 'work', args: `a "b c" --d='e f' g=h="i j" "" $HOME`, port: 81,
            maxMemoryRestart: '100M', max_restarts: 0, stop_exit_codes: 0, kill_signal: 'SIGTERM', out: 'one.log',
            env: { SHOW: 'A B C PORT pm_id', A: { a: 1 }, B: null, C: '$A', PORT: 80 } },
          { name: 'many', script: './witness.sh a | cat', args: 'lost', instances: 2, instance_var: 'ID', increment_var: 'A',
            minUptime: '2m', treekill: false, log_file: 'many.log', env: { SHOW: 'A', A: 5 } },
        ] }"#,
    );
    let names = ["one0", "many0", "many1"];
    let pm2 = Pm2(&env);
    pm2.run("start a.config.js").exits(0);
    let theirs = take(&env, &names);
    for command in ["save", "kill", "resurrect"] {
        pm2.run(command).exits(0);
    }
    env.write("first.pm2", env.read(".pm2/dump.pm2"));
    take(&env, &names);
    pm2.run("restart all").exits(0);
    take(&env, &names);
    pm2.run("save").exits(0);
    env.write("restarted.pm2", env.read(".pm2/dump.pm2"));
    drop(pm2);

    // The dump has the settings as pm2's parser has read them.
    let without_commands = |file: &str| {
        let mut all = services(&env, file, &env.read(file));
        all.as_table_mut()
            .unwrap()
            .iter_mut()
            .for_each(|(_, it)| _ = it.as_table_mut().unwrap().remove("command"));
        all
    };
    let of_file = without_commands("a.config.js");
    assert_eq!(without_commands("first.pm2"), of_file);
    // A restart makes pm2 itself forget an `instance_var`.
    assert_eq!(without_commands("restarted.pm2")["one"], of_file["one"]);
    assert_eq!(without_commands("restarted.pm2")["many"]["log_file"], of_file["many"]["log_file"]);
    assert_eq!(under_tickwarden(&env, "a.config.js", &names), theirs);
    env.sh("rm -r state");
    assert_eq!(under_tickwarden(&env, "first.pm2", &names), theirs);
}

#[test]
#[ignore = "needs root and cron"]
fn debians_cron() {
    /// cron gets PID and mount namespaces of its own, with no other crontab.
    const SCRIPT: &str = r#"
set -eu
for folder in /etc/cron.d /var/spool/cron/crontabs /run; do mount -t tmpfs -o mode=755 none $folder; done
mount --bind crontab /etc/crontab
printf '%s required pam_permit.so\n' auth account session >pam
mount --bind pam /etc/pam.d/cron
env -i /usr/sbin/cron -f &
for _ in $(seq 600); do [ -e seen/a -a -e seen/b -a -e seen/c ] && break; sleep 0.1; done
"#;
    let env = with_witness("$1");
    let crontab = r#"MAILTO=""
SHOW = A B SHELL PATH HOME LOGNAME
A = " $HOME"
@reboot root ROOT/witness.sh a 5\% 'b\\c' 'd\e' ~ # comment
B=x 'y'
SHELL=/bin/bash
HOME=ROOT/work
@reboot nobody ROOT/witness.sh b {1,2}
@reboot root ROOT/witness.sh c "$(cat; echo .)"%it's 5\% a\b\\c%%end
"#;
    env.write("crontab", crontab.replace("ROOT", env.root.to_str().unwrap()));
    env.chmod("crontab", 0o644);
    let mut unshare = env.program("unshare");
    Ran::of(unshare.args(["--mount", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-c", SCRIPT]))
        .exits(0);
    let theirs = take(&env, &["a", "b", "c"]);
    assert_eq!(under_tickwarden(&env, "crontab --format system-crontab", &["a", "b", "c"]), theirs);
}
