//! Alerts, against loopback servers that enforce the real services' limits.

use std::time::{Duration, Instant};

use crate::support::*;

const TOKEN: &str = "123456:bot-token-AAAA";
const HOSTILE: &str = "<!channel> @everyone <a&b> ``` *x*\\r\\nTitle: forged";

/// Prints more than any channel takes, with secrets and markup in it, and crashes.
fn looper(name: &str) -> String {
    format!(
        "[service.{name}]\nbackoff = '1ms'\nmax_restarts = 2\nenv = {{ DB_PASSWORD = 'hunter2-db' }}\ncommand = '''\n\
         for i in $(seq 30); do echo {}; done; printf '{HOSTILE} %s {TOKEN}\\n' $DB_PASSWORD; exit 1'''\n",
        "'🔥<&>'".repeat(60)
    )
}

/// Refuses what the real service would refuse. `trouble` answers first.
fn chat(kind: &'static str, trouble: impl Fn(usize) -> Option<Reply> + Send + 'static) -> Server {
    Server::new(move |request, number| {
        let (body, units) =
            (request.json(), |text: &Value| text.as_str().unwrap_or("").encode_utf16().count());
        let acceptable = match kind {
            "telegram" => {
                request.path == format!("/bot{TOKEN}/sendMessage")
                    && (1..=4096).contains(&units(&body["text"]))
                    && body["parse_mode"].is_null()
                    && body["entities"][0]["length"] == units(&body["text"])
            }
            "slack" => {
                (1..=4000).contains(&units(&body["text"]))
                    && !body["text"].as_str().unwrap().contains(['<', '>'])
            }
            "discord" => {
                request.path.ends_with("?wait=true")
                    && (1..=2000).contains(&units(&body["content"]))
                    && body["allowed_mentions"]["parse"] == json!([])
                    && body["content"].as_str().unwrap().matches("```").count() == 2
            }
            "ntfy" => {
                request.body.len() < 4096
                    && request.header("Title").is_some_and(|title| title.len() < 1024 && title != "forged")
            }
            _ => body["text"].is_string(),
        };
        trouble(number).unwrap_or_else(|| {
            if acceptable { Reply::new(200, json!({"ok": true})) } else { Reply::new(400, "refused") }
        })
    })
}

fn channel(kind: &str, server: &Server) -> String {
    let address = match kind {
        "telegram" => format!("token = '{TOKEN}'\nchat_id = -100123"),
        "ntfy" => "topic = 'ops'".into(),
        _ => "url = 'https://chat.invalid/hooks/T0/secret-hook-path'".into(),
    };
    format!(
        "[alert.{kind}]\nkind = '{kind}'\napi_url = '{}'\n{address}\ntimeout = '1s'\nbackoff = '20ms'\n",
        server.url
    )
}

const KINDS: [&str; 5] = ["telegram", "slack", "discord", "ntfy", "webhook"];

#[test]
fn a_crash_loop_is_exactly_one_message_on_each_channel_despite_429_500_and_silence() {
    let servers = KINDS.map(|kind| {
        chat(kind, move |number| match number {
            0 => Some(
                Reply::new(429, json!({"ok": false, "retry_after": 0.2, "parameters": {"retry_after": 1}}))
                    .header("Retry-After: 1"),
            ),
            1 => Some(Reply::new(500, format!("no route for /bot{TOKEN} or secret-hook-path"))),
            2 => Some(Reply::nothing()),
            _ => None,
        })
    });
    let channels: String = KINDS.iter().zip(&servers).map(|(kind, server)| channel(kind, server)).collect();
    let env = Env::new(&format!(
        "{}{channels}[alert.cmd]\nkind = 'command'\ncommand = 'cat >>paged'\n",
        looper("web")
    ));
    let mut printed = String::new();
    wait_until("all have it", || {
        printed += &env.tick().stdout;
        servers.iter().all(|server| !server.delivered().is_empty())
    });
    env.ticks(50);

    assert_eq!(env.read("paged").lines().count(), 1);
    for (kind, server) in KINDS.iter().zip(&servers) {
        assert_eq!(
            server.received().iter().map(|request| request.status).collect::<Vec<_>>(),
            [429, 500, 0, 200],
            "{kind}"
        );
        let body = &server.delivered()[0].body;
        for part in [
            "web is down: gave up after 2 restarts",
            &env.sh("uname -n"),
            "Since: 20",
            "restart (",
            "@everyone",
            "start web",
        ] {
            assert!(body.contains(part), "{kind} lacks {part}: {body}");
        }
        printed += body;
    }
    printed +=
        &env.sh("tickwarden status; tickwarden incidents show 1; tickwarden logs; tickwarden doctor || true");
    printed += &env.sh("find state -type f ! -name last-good.toml ! -path 'state/logs/*' | xargs cat");
    for secret in [TOKEN, "hunter2-db", "secret-hook-path"] {
        assert!(!printed.contains(secret), "{secret} leaked");
    }
}

#[test]
fn incidents_that_come_due_together_are_one_chat_message_and_one_call_each_for_programs() {
    let servers = KINDS.map(|kind| chat(kind, |_| None));
    let channels: String = KINDS.iter().zip(&servers).map(|(kind, server)| channel(kind, server)).collect();
    let env = Env::new(&((0..12).map(|n| looper(&format!("web{n}"))).collect::<String>() + &channels));
    wait_until("all have given up", || env.ok("recover").code.is_some() && env.events("gave_up").len() == 12);
    wait_until("all are sent", || {
        env.ok("escalate").code.is_some() && env.json("status")["pending_alerts"] == 0
    });
    assert_eq!(servers.each_ref().map(|server| server.received().len()), [1, 1, 1, 1, 12]);
    assert!(servers[..4].iter().all(|server| server.delivered()[0].body.contains("web11 is down")));
}

const FAILS: &str = "[service.web]\ncommand = 'test -e fixed && exec sleep 600'\nmax_restarts = 0\n";

#[test]
fn edits_during_an_outage_send_nothing_until_the_reminder_and_the_end_sends_one() {
    let hook = Server::ok();
    let env = Env::new(&format!("remind = '1h'\n{FAILS}env = {{ N = 0 }}\n{}", hook.channel()));
    for n in 0..5 {
        env.reach("web", "gave_up");
        env.reconfigure(&format!("N = {n}"), &format!("N = {}", n + 1));
    }
    env.reach("web", "gave_up");
    assert_eq!(hook.alerts(), ["opened web"]);
    assert!(hook.last_text().ends_with("state start web"));

    env.reconfigure("'1h'", "'1ms'");
    env.tick();
    env.reconfigure("'1ms'", "'1h'");
    env.write("fixed", "");
    env.ok("start web");
    env.tick_until("it has proven itself", || hook.alerts().len() > 2);
    env.ticks(3);
    assert_eq!(hook.alerts(), ["opened web", "reminder web", "resolved web"]);
}

#[test]
fn a_channel_that_is_down_costs_the_other_no_duplicate_and_is_retried_no_sooner_than_it_asks() {
    let (up, first_try) = (Server::ok(), std::sync::OnceLock::new());
    let down = chat("slack", move |number| match (number, first_try.get_or_init(Instant::now).elapsed()) {
        (0, _) => Some(Reply::new(429, "").header("Retry-After: 1")),
        (_, waited) => (waited < Duration::from_secs(1)).then(|| Reply::new(418, "too soon")),
    });
    let env = Env::new(&format!("{FAILS}{}{}", up.channel(), channel("slack", &down)));
    env.tick_until("it is delivered", || !down.delivered().is_empty());
    assert_eq!((down.received().len(), up.alerts().len()), (2, 1));
}

#[test]
fn a_hanging_channel_does_not_delay_recovery() {
    let hook = Server::new(|_, _| Reply::nothing());
    let env = Env::new(&format!(
        "{FAILS}[service.db]\ncommand = ['sleep', '700']\n{}timeout = '30s'\n",
        hook.channel()
    ));
    wait_until("it has given up", || env.ok("recover").stdout.contains("gave up"));
    let sender = Spawned::quiet(&mut env.command("tick"));
    wait_until("it is sending", || !hook.received().is_empty());
    env.kill("db");
    env.tick().says("db: started as pid");
    assert!(is_alive(sender.pid()) && hook.received().len() == 1);
}

#[test]
fn telegram_follows_a_moved_chat_and_discord_stops_after_404() {
    let telegram = chat("telegram", |number| {
        (number == 0).then(|| Reply::new(400, json!({"parameters": {"migrate_to_chat_id": -77}})))
    });
    let discord = chat("discord", |_| Some(Reply::new(404, "Unknown Webhook")));
    let env = Env::new(&format!("{FAILS}{}{}", channel("telegram", &telegram), channel("discord", &discord)));
    env.reach("web", "gave_up");
    env.ok("stop");
    env.ticks(10);
    assert_eq!(
        telegram.delivered().iter().map(|request| request.json()["chat_id"].take()).collect::<Vec<_>>(),
        ["-77", "-77"]
    );
    assert_eq!(discord.received().len(), 1);
    env.ok("status").says("2 alerts for discord could not be sent");
    env.reconfigure("secret-hook-path", "another-hook-path");
    env.tick();
    assert_eq!(discord.received().len(), 2);
}

#[test]
fn a_silence_holds_new_failures_until_it_ends() {
    let hook = Server::ok();
    let env = Env::new(&format!("{FAILS}{}{}", FAILS.replace("web", "db"), hook.channel()));
    env.ok("silence web --for 1h");
    env.reach("web", "gave_up");
    env.reach("db", "gave_up");
    assert_eq!(hook.alerts(), ["opened db"]);
    env.ok("silence web --for 200ms");
    env.tick_until("it is told", || hook.alerts() == ["opened db", "opened web"]);
}

#[test]
fn only_channels_that_ask_get_self_healed_incidents() {
    let (quiet, curious) = (Server::ok(), Server::ok());
    let extra = curious.channel().replace("alert.hook", "alert.curious");
    let env = Env::new(&format!(
        "[service.web]\ncommand = ['sleep', '600']\n{}{extra}self_healed = true\n",
        quiet.channel()
    ));
    env.tick();
    env.kill("web");
    env.ticks(4);
    assert_eq!((quiet.alerts(), curious.alerts()), (vec![], vec!["resolved web".to_owned()]));
}

#[test]
fn a_test_message_says_which_channels_work() {
    let hook = Server::ok();
    let env = Env::new(&format!(
        "{}[alert.cmd]\nkind = 'command'\ncommand = 'echo no mailer >&2; exit 1'\n",
        hook.channel()
    ));
    env.ok("escalate --test --dry-run");
    insta::assert_snapshot!(env.transcript("escalate --test"));
    assert_eq!(hook.alerts(), ["opened tickwarden"]);
}

#[test]
fn ticks_ping_at_a_limited_rate_and_an_unknown_check_is_noticed() {
    let switch = Server::new(|_, number| Reply::new(200, if number == 0 { "OK" } else { "OK (not found)" }));
    let env = Env::new(&format!("ping_url = '{}/0f3c-secret-uuid'\nping_every = '1h'\n", switch.url));
    env.ticks(5);
    assert_eq!(switch.received().len(), 1);
    env.reconfigure("'1h'", "'1ms'");
    env.tick().says("the ping to ping_url failed");
    assert!(!env.ok("status").says("OK (not found)").stdout.contains("secret-uuid"));
}

#[test]
fn a_ping_that_creates_its_check_has_arrived() {
    let switch = Server::new(|_, _| Reply::new(201, "Created"));
    let env = Env::new(&format!("ping_url = '{}/key/web?create=1'\n", switch.url));
    assert_eq!((env.tick().stderr.as_str(), switch.received().len()), ("", 1));
    env.ok("detect");
}

#[test]
fn an_ntfy_title_keeps_its_letters() {
    let ntfy = Server::ok();
    let env = Env::new(&format!(
        "[service.web]\ncommand = 'echo Error: Größe; exit 1'\nmax_restarts = 0\n{}",
        channel("ntfy", &ntfy)
    ));
    env.reach("web", "gave_up");
    let title = ntfy.received()[0].header("title").unwrap().to_owned();
    let decode = "import sys, email.header as h; print(h.make_header(h.decode_header(sys.argv[1])))";
    Ran::of(env.program("python3").args(["-X", "utf8", "-c", decode, &title])).says("Error: Größe");
}
