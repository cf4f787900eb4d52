use super::*;

#[test]
fn a_users_crontab() {
    let env = Env::new("");
    env.write(
        "my.cron",
        r#"PATH=/usr/bin:/bin
MAILTO=me@example.org
# Nightly backup
30 2 * * Monday flock -n /tmp/lock nice -n 5 /opt/backup.sh --to "/b/$(date +\%F)" >>/l/b.log 2>&1
# 0 0 * * * /opt/old.sh
 GREETING = " $HOME "
*/5	* * * *	cd /srv && /usr/bin/php8.2 artisan schedule:run
SHELL=/bin/bash
HOME=/srv
@weekly /opt/backup.sh
@reboot sleep 9 && nohup /opt/bot &
CRON_TZ=Asia/Tokyo
0 0 30 2 * /opt/never
* * * * * PATH=/bin /usr/bin/tickwarden tick
* * * * * /bin/sh /h/timer.sh >/dev/null 2>&1 # tickwarden-app-1234
nonsense
"#,
    );
    insta::assert_snapshot!(import(&env, "my.cron"));
}

#[test]
fn a_line_with_a_user_is_told_from_one_without_or_refused() {
    let env = Env::new("");
    let user =
        |file, line| services(&env, file, line)["a"].get("user").map(|it| it.as_str().unwrap().to_owned());
    assert_eq!(user("jobs", "@daily root /bin/a").unwrap(), "root");
    assert_eq!(user("jobs", "@daily /bin/a\n@daily nobody -s x"), None);
    assert_eq!(user("jobs", "@daily nice /bin/a"), None);
    assert_eq!(user("cron.d/jobs", "@daily somebody /bin/a").unwrap(), "somebody");
    assert_eq!(user("spool/cron/crontabs/nobody", "@daily /bin/a").unwrap(), "nobody");
    assert_keys(&services(&env, "jobs", "@daily nobody /bin/a")["a"], "user = 'nobody'");

    env.script("bin/root", "");
    env.write("jobs", "@daily root /bin/a");
    env.run("import jobs").exits(2).says("could be a user or a command").says("--format");
    assert!(import(&env, "jobs --format system-crontab").contains("user = \"root\""));
    assert!(import(&env, "jobs --format crontab").contains("command = \"root /bin/a\""));
}

#[test]
fn a_command_gets_its_input_and_what_it_puts_in_the_background_finishes() {
    let env = Env::new("");
    let lines = [
        r"@reboot cat >input%it's 5\% $off%%bye",
        "@reboot (sleep 0.3; echo late >late) &>/dev/null",
        r#"@reboot echo "a & b" \& 100\% >text && (sleep 0.3; echo last >last) &"#,
    ];
    services(&env, "crontab", &lines.join("\n"));
    env.tick_until("all have ended", || env.ok("status").stdout.matches("exited with status 0").count() == 3);
    let expected = ["it's 5% $off\n\nbye\n", "late\n", "a & b & 100%\n", "last\n"];
    assert_eq!(["input", "late", "text", "last"].map(|file| env.read(file)), expected);
}

#[test]
fn daemons_that_a_job_starts_are_spared_or_named() {
    let env = Env::new("");
    let all = services(
        &env,
        "crontab",
        "@reboot tmux new -d bot\n@daily /opt/ctl restart\n@daily systemctl restart a",
    );
    assert!(all["tmux"]["spare"].as_array().unwrap().contains(&"tmux".into()));
    env.ok("import crontab").says("warning: ctl: a daemon that it starts is stopped when the run ends");
}
