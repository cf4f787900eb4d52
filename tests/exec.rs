//! `exec`.

use crate::support::*;
use crate::update::{App, Ports};

#[test]
fn it_has_the_folder_release_and_variables_and_passes_input_and_its_end_through() {
    let app = App::new(Ports::One, "");
    let worker = "[service.worker]\ncommand = ['sleep', '600']\nrelease_of = 'web'\nenv.A = 'a b'\n";
    app.reconfigure("[service.web]", &format!("{worker}[service.web]"));
    app.run("exec worker -- true").exits(1).says("no release yet");
    app.release("one", &[]);
    app.ok("update start");
    let script = r#"echo input | tickwarden exec worker -- sh -c 'echo "$A $(cat body) $(cat) $0"; exit 7' '$HOME {port}' || echo $?"#;
    assert_eq!(app.sh(script), "a b one input $HOME {port}\n7");
    assert_eq!(app.sh("tickwarden exec web -- sh -c 'kill $$' 2>/dev/null || echo $?"), "143");
    assert_ne!(app.run("exec web -- nothing-of-that-name").says("nothing-of-that-name").code, Some(0));
    app.run("exec wroker -- true").exits(2).says("worker");
}

#[test]
fn it_is_no_part_of_the_service_and_holds_no_lock() {
    let env = Env::new("[service.web]\ncommand = ['sleep', '600']");
    env.healthy("web");
    let command = Spawned::quiet(&mut env.command("exec web -- sleep 700"));
    wait_until("it runs", || command_line(command.pid()).starts_with("sleep"));
    env.ok("restart web");
    env.ok("stop web");
    env.ticks(2);
    assert!(is_alive(command.pid()));
    assert_eq!(env.status("web")["state"], "stopped");
}
