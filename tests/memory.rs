//! Limits, series and profiles. `system::` has the real profilers.

use crate::support::*;

#[test]
fn a_grandchild_trips_the_familys_limit_and_growth_starts_from_zero() {
    let env = Env::new(
        "[service.web]\ncommand = 'sh -c \"setsid puppet; true\"; true'\nmemory = { max = '40M', max_for = '50ms', warmup = 0, leak_window = '1s' }",
    );
    let usage = || env.json("memory status")["services"][0].take();
    let pid = env.healthy("web");
    env.tick_until("its low start is in the series", || usage()["samples"][0].is_object());
    env.write("memory", "25");
    env.tick_until("it has a series", || {
        usage()["samples"].as_array().unwrap().len() > 3 && usage()["peak_bytes"].as_u64() > Some(25 << 20)
    });
    env.ok("memory status").says("normal").says("█");
    env.write("memory", "60");
    wait_until("it is over", || usage()["state"] == "over_limit");
    env.run("detect").exits(1).says("memory-limit");
    // The running one keeps what it holds, and its successor starts small.
    env.remove("memory");
    env.replaced("web", pid);
    env.tick();
    assert_eq!(
        (env.incidents()[0]["kind"].clone(), env.status("web")["restarts"].take()),
        (json!("memory-limit"), json!(1))
    );
    assert!(usage()["peak_bytes"].as_u64() < Some(20 << 20));
}

pub fn profiled(more: &str) -> Env {
    let env = Env::new(&format!(
        "[service.web]\ncommand = ['puppet']\nhealth = {{ command = '! test -e booting' }}\nguard = {{ command = '! test -e busy' }}\n\
         [service.web.memory]\nprofiler = 'command'\nprofile_for = '1h'\nprofile_command = ['./wrap']\ncollect = ['./collect']\n\
         report = '''echo noise; echo '{{\"file\": \"a.c\", \"line\": 7, \"bytes\": 99}}' '''\n{more}"
    ));
    env.script("wrap", "env | grep ^TICKWARDEN_PROFILE_[MT] | sort >told; echo $TICKWARDEN_PROFILE_SESSION_ID >>told; exec puppet profiled");
    env.script("collect", "kill -0 $TICKWARDEN_PID && cd $TICKWARDEN_PROFILE_DIR && echo small >small && seq 100000 >large && ln -s /etc/passwd link");
    env.healthy("web");
    env
}

#[test]
fn a_profile_starts_its_window_when_ready_and_can_be_stopped_repeated_and_read() {
    let env = profiled("");
    let phase = || env.json("memory show")["phase"].take();
    env.write("busy", "");
    env.run("memory profile start").exits(1).says("busy");
    env.remove("busy");
    env.ok("memory profile start --mode trace_profile");
    env.run("memory profile start").exits(1).says("is under way");
    env.write("booting", "");
    env.tick_until("it runs under the profiler", || !env.processes("puppet profiled").is_empty());
    env.ticks(2);
    assert_eq!(
        (phase(), env.read("told")),
        (
            json!("starting"),
            "TICKWARDEN_PROFILE_MODE=trace_profile\nTICKWARDEN_PROFILE_TRIGGER=manual\n1\n".into()
        )
    );
    env.remove("booting");
    env.tick_until("the window has begun", || phase() == "running");

    env.ok("memory profile stop").says("a.c:7");
    assert_eq!(
        (env.processes("puppet"), env.processes("profiled"), env.incidents()),
        (vec![env.healthy("web")], vec![], vec![])
    );
    assert_eq!(env.ok("memory artifact 1 small").stdout, "small\n");
    for name in ["link", "../../state.json"] {
        env.run(&format!("memory artifact 1 {name}")).exits(2);
    }
    env.ok("memory profile retry --for 1s --wait").says("no_leak");
    env.ok("memory profile retry --for 0 --wait");
    assert_eq!(env.json("memory profiles")["profiles"][2]["retry_chain"], json!([1, 2]));
}

#[test]
fn a_profiler_that_breaks_the_service_costs_it_nothing() {
    for flaw in ["sed -i 's/exec puppet/exit 1/' wrap", "rm wrap"] {
        let env = profiled("");
        env.sh(flaw);
        env.ok("memory profile start --wait").says("inconclusive");
        env.healthy("web");
        assert_eq!((env.status("web")["restarts"].take(), env.incidents()), (json!(0), vec![]));
    }
}

#[test]
fn a_profile_is_published_only_once_that_is_acknowledged() {
    let server = Server::new(|_, number| Reply::new(if number == 0 { 503 } else { 200 }, ""));
    let env = profiled(&format!("[publish]\nurl = '{}'\nzone = 'attic'", server.url));
    env.ok("memory profile start --for 0 --wait");
    env.run("memory publish").exits(1).says("is pending");
    env.tick_until("it is published", || env.json("memory show")["publication"] == "published");
    env.ticks(2);
    let [post] = &server.delivered()[..] else { panic!("it was not delivered exactly once") };
    let body = post.json();
    let artifact = |name: &str| {
        body["artifacts"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap().clone()
    };
    assert_eq!(
        (&body["zone"], &body["host"], &body["profile"]["id"]),
        (&json!("attic"), &json!(env.sh("uname -n")), &json!(1))
    );
    assert!(
        artifact("small")["base64"] == "c21hbGwK"
            && artifact("large")["base64"].is_null()
            && artifact("large")["path"].is_string()
    );
}
