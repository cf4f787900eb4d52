use super::*;

#[test]
fn a_procfile() {
    let env = Env::new("");
    env.write("Procfile", "\u{feff}# app\r\nrelease: ./migrate\r\nweb:gunicorn -b :$PORT 'app:make()'\r\nworker: A=1 rq worker\r\nnonsense\r\n");
    env.write(".env", "PORT=8000");
    insta::assert_snapshot!(import(&env, "Procfile"));
}

#[test]
fn only_a_port_that_the_command_names_must_be_free() {
    let env = Env::new("");
    for (command, port) in [
        ("serve -p ${PORT:-3000}", Some(5000)),
        ("gunicorn -b 0.0.0.0:8000 app", Some(8000)),
        ("rails s --port=3000", Some(3000)),
        ("PORT=81 node a.js --url :$PORT", Some(81)),
        ("python -m http.server 82", Some(82)),
        ("python app.py $PORTAL", None),
        ("docker run -p 80 app", None),
    ] {
        let web = &services(&env, "Procfile", &format!("web: {command}"))["web"];
        assert_eq!(web.get("port").and_then(toml::Value::as_integer), port, "{command}");
        assert_eq!(web["env"].get("PORT").is_some(), port.is_none(), "{command}");
    }
}

#[test]
fn foremans_options_give_copies_their_ports_and_names() {
    let env = Env::new("");
    env.write(".foreman", "port: 7000\nformation: b=2\nenv: my.env\ntimeout: 20\n");
    env.write("my.env", "A=a$b\nB=1 # one\n");
    env.script("show", "echo $PORT $A >$PS; exec sleep 600");
    let all = services(&env, "Procfile", "a: ./show\nb: ./show\n");
    assert_keys(&all["a"], "autostart = false\nstop_timeout = '20s'");
    env.ok("import Procfile").says("foreman reads B in my.env differently");
    env.ok("start b");
    assert_eq!([written(&env, "b.1"), written(&env, "b.2")], ["7100 a$b\n", "7101 a$b\n"]);
}
