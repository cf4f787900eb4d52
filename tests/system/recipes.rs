//! The configs in `docs/recipes.md`, with the real programs, disturbed while they have work in flight.

use std::thread;

use crate::listen::{assert_none_lost, visitors};
use crate::support::*;

/// The recipes of these services, with a free port in place of `usual`.
fn recipe(services: &[&str], usual: u16) -> (Env, u16) {
    let blocks = include_str!("../../docs/recipes.md").split("```toml\n").skip(1);
    let tables = blocks.flat_map(|block| block.split("```").next().unwrap().split("\n\n"));
    let is_wanted =
        |table: &&str| services.iter().any(|name| table.starts_with(&format!("[service.{name}]")));
    let (config, port) = (Vec::from_iter(tables.filter(is_wanted)).join("\n"), free_port());
    (Env::new(&config.replace(&usual.to_string(), &port.to_string())), port)
}

/// Runs `command` while a request is being held open, and lets the request go once the command has had its effect.
/// The app holds a request while the file `hold` exists, and writes `held` meanwhile.
fn request_survives(env: &Env, port: u16, command: &str, has_begun: impl Fn() -> bool) {
    env.write("hold", "");
    let request = thread::spawn(move || get_path(port, "/slow"));
    wait_until("the request is in flight", || env.exists("held"));
    let mut running = Spawned::quiet(&mut env.command(command));
    wait_until(&format!("`{command}` has reached the program"), has_begun);
    env.remove("hold");
    assert_eq!(request.join().unwrap().as_deref(), Some("done"), "{command}");
    assert!(running.0.wait().unwrap().success(), "{command}");
    env.remove("held");
}

/// Whether `text` has been logged once more than at the time of this call.
fn logged_again<'a>(env: &'a Env, text: &'a str) -> impl Fn() -> bool + 'a {
    let count = move || env.ok("logs -n 10000").stdout.matches(text).count();
    let before = count();
    move || count() > before
}

fn comes_back_from_a_crash(env: &Env, service: &str, title: &str) {
    let (pid, family) = (env.healthy(service), env.processes(title));
    signal(pid, Signal::SIGKILL);
    env.replaced(service, pid);
    assert!(family.contains(&pid) && !family.into_iter().any(is_alive));
}

/// The same, with a request in flight, which a crash may lose.
fn comes_back_from_a_crash_under_load(env: &Env, service: &str, title: &str, port: u16) {
    env.reconfigure("health =", "stop_timeout = '1s'\nhealth =");
    env.write("hold", "");
    let request = thread::spawn(move || get_path(port, "/slow"));
    wait_until("the request is in flight", || env.exists("held"));
    comes_back_from_a_crash(env, service, title);
    env.remove("hold");
    request.join().unwrap();
}

#[test]
#[ignore = "needs npm and express"]
fn express_under_npm() {
    let (env, port) = recipe(&["express"], 3000);
    env.sh(concat!("ln -s '", env!("CARGO_MANIFEST_DIR"), "/target/tools/node_modules'"));
    env.write("package.json", r#"{"scripts": {"start": "node app.js"}}"#);
    env.write(".npmrc", "update-notifier=false\n");
    env.write(
        "app.js",
        r#"const fs = require("fs"), app = require("express")();
        app.get("/", (_, reply) => reply.send("up"));
        app.get("/slow", (_, reply) => {
          fs.writeFileSync("held", "");
          const timer = setInterval(() => fs.existsSync("hold") || (clearInterval(timer), reply.send("done")), 10);
        });
        const server = app.listen(process.env.PORT, "127.0.0.1");
        process.on("SIGHUP", () => console.log("got HUP"));
        process.on("SIGTERM", () => { console.log("got TERM"); server.close(); });"#,
    );
    assert!(command_line(env.healthy("express")).starts_with("node app.js"));
    for (command, text) in [("reload", "got HUP"), ("restart --wait", "got TERM"), ("stop", "got TERM")] {
        request_survives(&env, port, command, logged_again(&env, text));
    }
    assert_eq!(env.ok("logs").stdout.matches("got TERM").count(), 2);
    assert_eq!((env.processes("app.js"), env.events("kill")), (vec![], vec![]));
    env.ok("start --wait");
    comes_back_from_a_crash_under_load(&env, "express", "app.js", port);
}

const WSGI_APP: &str = "\
import os, time
def app(request, start):
    if request['PATH_INFO'] == '/slow':
        open('held', 'w').close()
        while os.path.exists('hold'): time.sleep(0.01)
    start('200 OK', [('Content-Length', '4')])
    return [b'done']
";

#[test]
#[ignore = "needs gunicorn"]
fn gunicorn() {
    let (env, port) = recipe(&["gunicorn"], 8000);
    env.write("app.py", WSGI_APP);
    env.healthy("gunicorn");
    for (command, text) in
        [("reload", "signal: hup"), ("restart --wait", "signal: term"), ("stop", "signal: term")]
    {
        request_survives(&env, port, command, logged_again(&env, text));
    }
    assert_eq!((env.processes("app:app"), env.events("kill")), (vec![], vec![]));
    env.ok("start --wait");
    env.reconfigure("stop_timeout = \"35s\"", "");
    comes_back_from_a_crash_under_load(&env, "gunicorn", "app:app", port);
}

const ASGI_APP: &str = "\
async def app(scope, receive, send):
    if scope['type'] == 'http':
        await send({'type': 'http.response.start', 'status': 200})
        await send({'type': 'http.response.body', 'body': b'done'})
";

#[test]
#[ignore = "needs gunicorn and uvicorn"]
fn gunicorn_and_uvicorn_refuse_no_connection() {
    let recipes = [
        ("gunicorn", WSGI_APP, "gunicorn", "(accepting)"),
        ("uvicorn", ASGI_APP, "uvicorn", "probes go to the shared one"),
        ("asgi", ASGI_APP, "asgi.0", "(accepting)"),
    ];
    for (service, app, copy, own_socket) in recipes {
        let (env, port) = recipe(&[service], 8000);
        env.write("app.py", app);
        env.ok("start --wait");
        env.ok(&format!("show {copy}")).says(own_socket);
        let traffic = visitors(port);
        env.replaced(copy, env.kill(copy));
        env.ok("restart --rolling");
        env.ok("restart --wait");
        assert_none_lost(traffic, 1);
        env.ok("stop");
        assert!(!listens(port));
    }
}

#[test]
#[ignore = "needs nginx and gunicorn"]
fn nginx() {
    let ((env, port), app) = (recipe(&["nginx"], 8080), Env::new(""));
    let backend = free_port();
    app.write("app.py", WSGI_APP);
    let _app = Spawned::quiet(app.program("gunicorn").args([
        "--workers=2",
        "--chdir",
        env.root.to_str().unwrap(),
        "--pythonpath",
        app.root.to_str().unwrap(),
        &format!("--bind=127.0.0.1:{backend}"),
        "app:app",
    ]));
    wait_until("the app answers", || get(backend).is_some());
    let temporaries = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path tmp;"))
        .concat();
    env.write(
        "nginx.conf",
        format!(
            "error_log stderr notice; pid nginx.pid; worker_processes 2; events {{}} http {{ access_log off; {temporaries} \
             server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass http://127.0.0.1:{backend}; }} }} }}"
        ),
    );
    env.healthy("nginx");
    for (command, text) in [
        ("reload", "reconfiguring"),
        ("restart --wait", "(SIGQUIT) received"),
        ("stop", "(SIGQUIT) received"),
    ] {
        request_survives(&env, port, command, logged_again(&env, text));
    }
    assert_eq!((env.processes("nginx:"), env.events("kill")), (vec![], vec![]));
    env.ok("start --wait");
    env.reconfigure("stop_timeout = \"1m\"", "");
    comes_back_from_a_crash_under_load(&env, "nginx", "nginx:", port);
}

const JOB: &str = "\
import os, time
def work(name):
    open('began-' + name, 'w').close()
    while os.path.exists('hold'): time.sleep(0.01)
    open('done-' + name, 'w').close()
";

/// Runs `command` while a job is being held, and lets the job go once the worker has logged `text`.
fn job_survives(env: &Env, enqueue: &str, command: &str, text: &str) {
    let name = command.split(' ').next().unwrap();
    env.write("hold", "");
    env.sh(&enqueue.replace("NAME", name));
    wait_until("the job has begun", || env.exists(&format!("began-{name}")));
    let has_begun = logged_again(env, text);
    let mut running = Spawned::quiet(&mut env.command(command));
    wait_until(&format!("`{command}` has reached the worker"), has_begun);
    env.remove("hold");
    assert!(running.0.wait().unwrap().success(), "{command}");
    wait_until("the job is done", || env.exists(&format!("done-{name}")));
}

#[test]
#[ignore = "needs celery and redis-server"]
fn celery_on_redis() {
    let (env, port) = recipe(&["redis", "celery"], 6379);
    env.write(
        "tasks.py",
        format!("{JOB}import celery\napp = celery.Celery('tasks')\nwork = app.task(work)\n"),
    );
    let enqueue = format!(
        "CELERY_BROKER_URL=redis://127.0.0.1:{port} python3 -c 'import tasks; tasks.work.delay(\"NAME\")'"
    );
    env.healthy("celery");
    for (command, text) in [
        ("reload celery", "Restarting celery"),
        ("restart celery", "Warm shutdown"),
        ("stop", "Warm shutdown"),
    ] {
        job_survives(&env, &enqueue, command, text);
    }
    assert_eq!((env.processes("celery"), env.events("kill")), (vec![], vec![]));
    env.ok("start --wait");
    env.write("hold", "");
    env.sh(&enqueue.replace("NAME", "crash"));
    wait_until("the job has begun", || env.exists("began-crash"));
    comes_back_from_a_crash(&env, "celery", "celery");
    env.remove("hold");
    env.sh(&enqueue.replace("NAME", "after"));
    wait_until("it works again", || env.exists("done-after"));
}

#[test]
#[ignore = "needs rq and redis-server"]
fn rq_on_redis() {
    let (env, port) = recipe(&["redis", "rq"], 6379);
    env.write("tasks.py", JOB);
    env.healthy("rq");
    for command in ["restart rq", "stop"] {
        job_survives(
            &env,
            &format!("rq enqueue --url redis://127.0.0.1:{port} tasks.work NAME"),
            command,
            "warm shut down",
        );
    }
    assert_eq!((env.processes("rq"), env.events("kill")), (vec![], vec![]));
}

#[test]
#[ignore = "needs root and postgresql"]
fn postgresql() {
    let (env, port) = recipe(&["postgres"], 5432);
    env.chmod(".", 0o755);
    env.sh("ln -s $(ls -d /usr/lib/postgresql/*/bin | tail -1)/* bin/; install -d -o postgres data; \
            setpriv --reuid postgres --regid postgres --clear-groups initdb --no-sync -A trust -D data >/dev/null");
    env.healthy("postgres");
    let sql = format!("psql -h 127.0.0.1 -p {port} -U postgres -qAtc");
    env.sh(&format!("{sql} 'create table rows (n int)'"));
    // It writes down each row that the server has confirmed.
    let writer = format!(
        "n=0; while ! test -e enough; do n=$((n+1)); {sql} \"insert into rows values ($n)\" && echo $n >>confirmed; done"
    );
    let mut writer = Spawned::quiet(env.program("sh").args(["-c", &writer]));
    let confirms_more = || {
        let before = env.read("confirmed").len();
        wait_until("more rows are confirmed", || env.read("confirmed").len() > before);
    };
    confirms_more();
    let has_reloaded = logged_again(&env, "reloading configuration");
    env.ok("reload");
    wait_until("it has reloaded", has_reloaded);
    for commands in [&["restart --wait"][..], &["stop", "start --wait"]] {
        for command in commands {
            env.ok(command);
        }
        confirms_more();
    }
    assert!(!env.ok("logs -n 1000").stdout.contains("automatic recovery") && env.events("kill").is_empty());
    let pid = env.kill("postgres");
    env.replaced("postgres", pid);
    confirms_more();
    env.write("enough", "");
    writer.0.wait().unwrap();
    let stored = env.sh(&format!("{sql} 'select n from rows'"));
    assert!(env.read("confirmed").lines().all(|row| stored.lines().any(|it| it == row)));
    env.ok("stop");
}

#[test]
#[ignore = "needs python3"]
fn a_chat_bot_answers_status_and_doctor_in_its_own_chat() {
    let telegram = Server::new(|request, _| {
        let message =
            |id, chat, text| json!({"update_id": id, "message": {"chat": {"id": chat}, "text": text}});
        let updates = match request.json()["offset"].as_u64() {
            Some(0) => {
                json!([message(1, 666, "/status"), message(2, 42, "/status"), message(3, 42, "/doctor@bot")])
            }
            _ => json!([]),
        };
        Reply::new(200, json!({"ok": true, "result": updates}))
    });
    let (env, _) = recipe(&["chat"], 1);
    env.write("bot.py", include_str!("../../examples/chat-bot/bot.py"));
    env.write("chat.env", format!("BOT_TOKEN=123:token\nCHAT_ID=42\nAPI_URL={}", telegram.url));
    env.healthy("chat");
    let sent = telegram.received().into_iter().filter(|it| it.path.ends_with("/sendMessage"));
    let texts: Vec<_> = sent.map(|it| it.json()["text"].as_str().unwrap().to_owned()).collect();
    assert!(
        matches!(&texts[..], [status, doctor] if status.starts_with("chat: ") && doctor.contains("chat.env_file")),
        "{texts:?}"
    );
}

/// The stand-in keeps what matters: a container is a child of the daemon, and outlives its client.
#[test]
#[ignore = "belongs with the other recipes"]
fn docker() {
    let (env, port) = recipe(&["box"], 8080);
    env.script(
        "daemon",
        "while :; do for wish in *.wanted; do [ -e $wish ] || continue; name=${wish%.*}\n\
         (port=$(cat $wish); PORT=$port puppet & echo $! >$name.pid; rm $wish; wait; rm $name.pid) & while [ -e $wish ]; do sleep 0.02; done\n\
         done; sleep 0.02; done",
    );
    env.script(
        "bin/docker",
        "case $1 in\n\
         run) trap '' TERM; echo ${6%:*} >$4.new; mv $4.new $4.wanted; while [ -e $4.wanted ] || [ -e $4.pid ]; do sleep 0.02; done;;\n\
         stop) kill $(cat $4.pid); while [ -e $4.pid ]; do sleep 0.02; done;;\n\
         esac",
    );
    let _daemon = Spawned::quiet(&mut env.program(env.path("daemon")));
    let container = || env.sh("cat *.pid");
    env.healthy("box");
    let first = container();
    env.replaced("box", env.kill("box"));
    assert!(!is_alive(first.parse().unwrap()) && is_alive(container().parse().unwrap()));
    env.ok("stop");
    assert!(!listens(port));
}
