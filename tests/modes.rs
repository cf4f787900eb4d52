//! Modes.

use crate::support::*;

fn site(dev: &str) -> Env {
    let env = Env::new(&format!(
        "[service.other]\ncommand = ['sleep', '700']\n[service.web]\nport = {}\nhealth = {{ tcp = '{{port}}' }}\nmax_restarts = 0\n\
         mode.dev = {{ command = '{dev} exec puppet dev' }}\nmode.build = {{ build = 'sh build', command = '. ./start' }}\n",
        free_port()
    ));
    env.write("build", "tickwarden status web | grep -q healthy");
    env.write("start", "exec puppet built");
    env
}

fn running(env: &Env) -> String {
    let (pid, status) = (env.healthy("web"), env.status("web"));
    assert_eq!(
        (env.processes("puppet"), &status["restarts"], env.incidents()),
        (vec![pid], &json!(0), vec![])
    );
    format!("{} {}", status["mode"].as_str().unwrap(), env.processes("puppet built").len())
}

#[test]
fn a_switch_builds_while_the_old_mode_serves_and_persists() {
    let env = site("");
    let other = env.healthy("other");
    assert_eq!(running(&env), "dev 0");
    env.run("mode biuld").exits(2).says("the nearest is `build`");
    env.ok("mode build");
    env.ok("restart web");
    let pid = env.pid("web");
    env.ok("mode build");
    assert_eq!((running(&env), env.pid("web"), env.pid("other")), ("build 1".into(), pid, other));
}

#[test]
fn a_failed_build_or_start_leaves_the_previous_mode_running() {
    let env = site("");
    let pid = env.healthy("web");
    env.write("build", "echo compiling; echo 'syntax error' >&2; exit 2");
    env.run("mode build").exits(1).says("compiling\nsyntax error");
    assert_eq!(env.pid("web"), pid);
    env.write("build", "");
    env.write("start", "exit 1");
    env.run("mode build").exits(1).says("did not start in that mode");
    assert!(env.status("web")["pid"].is_i64());
    assert_eq!(running(&env), "dev 0");
}

#[test]
fn ticks_finish_a_switch_that_was_killed_at_any_step() {
    for step in 1.. {
        let env = site("");
        env.healthy("web");
        let ran = Ran::of(env.command("mode build").env("TICKWARDEN_DIE_AT", step.to_string()));
        let was_saved = env.read("state/state.json").contains("\"to\":\"build\"");
        env.tick_until("it has ended", || {
            !was_saved || env.read("state/state.json").contains("\"phase\":\"ended\"")
        });
        assert_eq!(running(&env), if was_saved { "build 1" } else { "dev 0" }, "step {step}");
        if ran.code.is_some() {
            assert_killed_at_least(6, step);
            break;
        }
    }
}

#[test]
fn a_service_can_ask_for_it_about_itself() {
    let env = site("(until test -e ask; do sleep 0.02; done; tickwarden mode build) &");
    env.healthy("web");
    env.write("ask", "");
    wait_until("it has switched", || !env.events("mode_ended").is_empty());
    assert_eq!(running(&env), "build 1");
}

#[test]
fn a_stop_cancels_a_switch() {
    let env = site("");
    env.healthy("web");
    env.write("build", "touch building; sleep 600");
    let mut switch = Spawned::quiet(&mut env.command("mode build"));
    wait_until("it builds", || env.exists("building"));
    env.ok("stop web");
    assert_eq!(switch.0.wait().unwrap().code(), Some(1));
    env.tick_until("the build is gone", || env.processes("sleep 600").is_empty());
    env.ok("start web");
    assert_eq!(running(&env), "dev 0");
}
