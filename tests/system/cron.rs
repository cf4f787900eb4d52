//! Debian's cron and busybox's, with a `PATH` that is too long for a crontab line.
//!
//! Each runs in PID and mount namespaces of its own, with empty crontabs and a scratch copy of `/etc`.

use crate::support::*;

const SCRIPT: &str = r#"
set -eux
mkdir upper work
mount -t overlay -o lowerdir=/etc,upperdir=upper,workdir=work none /etc
for folder in /etc/cron.d /var/spool/cron/crontabs /run; do mount -t tmpfs -o mode=755 none $folder; done
: >/etc/crontab
sed -i "s|:/root:|:$PWD:|" /etc/passwd
printf '%s required pam_permit.so\n' auth account session >/etc/pam.d/cron
PATH=$PATH$(seq -f ':/opt/some/long/folder/%g/bin' -s '' 60)
doctor() { tickwarden doctor >report || true; cat report; }

tickwarden install --cron $LEVEL 2>&1 | grep 'cron is not running'
doctor | grep 'cron is not running'
$DAEMON &
for _ in $(seq 1000); do [ -s seen ] && break; sleep 0.2; done
grep folder/60/bin seen
doctor | grep 'cron fires it'
for file in $(find /etc/cron.d -type f); do
    chmod g+w $file
    doctor | grep 'not what `install` would write'
    tickwarden install
    [ "$(stat -c %a $file)" = 644 ]
    rm $file.edited
done

tickwarden uninstall
if crontab -l | grep tickwarden; then exit 1; fi
if find /etc/cron.d /etc/tickwarden .local/share -name 'tickwarden-*' | grep .; then exit 1; fi
"#;

fn a_tick_comes_with_the_whole_path(env: &Env, daemon: &str, level: &str) {
    env.configure("interval = '1m'\n[service.web]\ncommand = 'echo $PATH >seen; exec sleep 600'\n");
    let mut unshare = env.program("unshare");
    unshare.args(["--mount", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-c", SCRIPT]);
    Ran::of(unshare.env("DAEMON", daemon).env("LEVEL", level)).exits(0);
}

#[test]
#[ignore = "needs root and cron"]
fn debians_cron_runs_a_users_timer() {
    a_tick_comes_with_the_whole_path(&Env::new(""), "cron -f", "");
}

#[test]
#[ignore = "needs root and cron"]
fn debians_cron_runs_a_system_timer() {
    a_tick_comes_with_the_whole_path(&Env::new(""), "cron -f", "--system");
}

#[test]
#[ignore = "needs root and busybox"]
fn busyboxs_cron_runs_a_system_timer_without_cron_d() {
    let env = Env::new("");
    env.sh("for name in crontab crond; do ln -s $(command -v busybox) bin/$name; done");
    a_tick_comes_with_the_whole_path(&env, "crond -f", "--system");
}
