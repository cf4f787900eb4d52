//! `examples/django-app` under load, with a systemd timer.

use std::io::{Read, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use super::systemd::inside_systemd;
use crate::support::*;

/// The number of the order, or else what went wrong.
fn buy(port: u16) -> Result<u64, String> {
    let request = "POST /checkout HTTP/1.0\r\nHost: localhost\r\nContent-Type: application/x-www-form-urlencoded\r\n\
                   Content-Length: 8\r\n\r\nitem=tea";
    let mut answer = String::new();
    std::net::TcpStream::connect(("127.0.0.1", port))
        .and_then(|mut stream| {
            stream.write_all(request.as_bytes()).and_then(|()| stream.read_to_string(&mut answer))
        })
        .map_err(|error| error.to_string())?;
    let number = answer.split_once("\r\n\r\norder ").and_then(|(_, it)| it.strip_suffix(" at localhost\n"));
    number.and_then(|it| it.parse().ok()).ok_or(answer)
}

/// A script that changes the app, and what the update must say.
const BAD_RELEASES: [(&str, &str); 4] = [
    ("sed -i 's/request.method/request.methd/' shop/urls.py", "smoke"),
    ("echo 'import nothing' >>shop/management/commands/send_receipts.py", "worker: "),
    ("echo 'raise SystemExit(1)' >shop/migrations/0003_broken.py", "migrate exited"),
    (
        r#"sed -i 's/^    order = /    __import__("logging").error("no stock")\n&/' shop/urls.py"#,
        "one is: ERROR no stock",
    ),
];

/// A new column that the old release can do without.
const GOOD_RELEASE: &str = r"sed -i 's/^    item = .*/&\n    note = models.TextField(null=True)/' shop/models.py
    mkdir data; ../state/slots/web/current/.venv/bin/python -B manage.py makemigrations; rm -r data";

fn deploy_good_and_bad_releases(env: &Env) {
    env.sh(&format!("cd app; {GOOD_RELEASE}"));
    commit(env, "app", "Add a note");
    env.ok("update start --now").says("warm switch");
    for (script, cause) in BAD_RELEASES {
        env.sh(&format!("cd app; {script}"));
        commit(env, "app", "Break it");
        env.run("update start --now").exits(1).says(cause);
        env.sh("git -C app reset -q --hard HEAD~1");
    }
    // This one is the timer's work alone.
    env.ok("update rollback --detach");
    wait_until("it is rolled back", || {
        let attempt = env.json("update status")["attempt"].take();
        attempt["action"] == "rollback" && attempt["ended_at"].is_string()
    });
}

/// Tells the clients to end, also when the test fails.
struct EndOfLoad<'a>(&'a AtomicBool);

impl Drop for EndOfLoad<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
#[ignore = "needs root, systemd, nginx and Django's wheels"]
fn no_request_job_or_row_is_lost_to_good_releases_bad_ones_or_a_rollback() {
    let Some(mut systemd) = inside_systemd() else { return };
    let (mut env, [proxy, ..]) = example("django-app", [8080, 8777, 8778]);
    env.variables = std::mem::take(&mut systemd.variables);
    env.keep_pip_offline();
    env.reconfigure("[service.web]", "interval = '1s'\nstate_dir = 'state'\n[service.web]");
    let first = commit(&env, "app", "Open the shop");
    env.ok("install");
    env.ok("update start");
    wait_until("the proxy answers", || get(proxy).is_some());

    let is_over = AtomicBool::new(false);
    let answers = std::thread::scope(|scope| {
        let shop = || {
            let pace = || std::thread::sleep(std::time::Duration::from_millis(50));
            let answers = std::iter::repeat_with(|| buy(proxy)).inspect(|_| pace());
            Vec::from_iter(answers.take_while(|_| !is_over.load(Ordering::Relaxed)))
        };
        let (clients, end) = ([(); 3].map(|()| scope.spawn(shop)), EndOfLoad(&is_over));
        deploy_good_and_bad_releases(&env);
        drop(end);
        clients.map(|client| client.join().unwrap()).concat()
    });
    let mut orders = Vec::from_iter(answers.into_iter().map(Result::unwrap));
    eprintln!("{} orders", orders.len());
    assert!(orders.len() > 100);
    assert!(env.json("update status")["members"].as_array().unwrap().iter().all(|it| it["rev"] == *first));

    let database = rusqlite::Connection::open(env.path("state/slots/web/shared/data/shop.db")).unwrap();
    let numbers = |query: &str| -> Vec<u64> {
        let mut statement = database.prepare(query).unwrap();
        statement.query_map([], |row| row.get::<_, u32>(0)).unwrap().map(|it| it.unwrap().into()).collect()
    };
    let stored = numbers("select id from shop_order where note is null order by id");
    // Each client drops its last answer.
    orders.sort_unstable();
    assert!(orders.iter().all(|it| stored.binary_search(it).is_ok()) && stored.len() == orders.len() + 3);
    wait_until("each order has one receipt", || {
        numbers("select order_id from shop_receipt order by order_id") == stored
    });
    env.ok("uninstall");
}
