//! Work that an earlier release has begun is finished by this one, and its running services are taken over.
//!
//! `tests/fixtures/record.py` made the fixtures with that release. They are used where they were recorded, in
//! `/srv/app` and on the same ports, so each is tried in namespaces of its own.

use std::process::Command;

use crate::support::*;

/// The first and the last release of format 1.
const RELEASES: [&str; 2] = ["af80c4f", "ed841fa"];

struct Recorded {
    env: Env,
    name: String,
    expected: Value,
}

/// Set to a folder of the archive, it makes a test try that moment alone.
const MOMENT: &str = "MOMENT";

/// Runs `test` on each recorded moment whose name is chosen, of which there must be `at_least` so many.
///
/// The marks of a state directory's processes follow from its path, so only a PID namespace keeps two runs
/// from taking each other's. For that, the test starts itself again.
fn at_each_moment(is_chosen: impl Fn(&str) -> bool, at_least: usize, test: impl Fn(&Recorded)) {
    if let Ok(folder) = std::env::var(MOMENT) {
        return test(&Recorded::open(folder.as_ref()));
    }
    let (all, own_name) = (Env::new(""), std::thread::current().name().unwrap().to_owned());
    for release in RELEASES {
        let archive = format!("{}/tests/fixtures/format-1-{release}.tar.gz", env!("CARGO_MANIFEST_DIR"));
        all.sh(&format!("mkdir -p all/{release}; tar --no-same-owner -xzf {archive} -C all/{release}"));
    }
    let names = all.sh("cd all; ls -d */*");
    let chosen: Vec<_> = names.lines().filter(|name| is_chosen(name)).collect();
    assert!(chosen.len() >= at_least);
    let try_moment = |name: &str| {
        let mut command = Command::new("unshare");
        command.args(["--mount", "--net", "--pid", "--kill-child", "--mount-proc"]);
        command.arg(std::env::current_exe().unwrap()).args(["--exact", "--ignored", &own_name]);
        Ran::of(command.env(MOMENT, all.path("all").join(name))).exits(0).says("1 passed");
    };
    std::thread::scope(|scope| {
        for share in chosen.chunks(chosen.len().div_ceil(3)) {
            scope.spawn(move || {
                for name in share {
                    try_moment(name);
                }
            });
        }
    });
}

/// Later releases may add fields. A deadline and a downtime depend on the present time.
fn assert_contains(now: &Value, then: &Value, path: &str) {
    match then {
        Value::Object(fields) => {
            for (key, field) in
                fields.iter().filter(|(key, _)| !["deadline_at", "downtime_ms"].contains(&key.as_str()))
            {
                assert_contains(&now[key], field, &format!("{path}/{key}"));
            }
        }
        Value::Array(items) => {
            assert_eq!(now.as_array().map(Vec::len), Some(items.len()), "{path}");
            for (index, item) in items.iter().enumerate() {
                assert_contains(&now[index], item, &format!("{path}/{index}"));
            }
        }
        _ => assert_eq!(now, then, "{path}"),
    }
}

impl Recorded {
    fn open(folder: &std::path::Path) -> Recorded {
        let mut env = Env::new("");
        env.sh(&format!(
            "ip link set lo up; mkdir srv; cp -RP --preserve=mode {} srv/app; mount --bind srv /srv",
            folder.display()
        ));
        // That is where tickwarden notes which state directory supervises which config.
        env.sh("umask 022; mkdir -p registry /tmp/tickwarden-configs-0; mount --bind registry /tmp/tickwarden-configs-0");
        env.variables.push(("TICKWARDEN_CONFIG".into(), "/srv/app/tickwarden.toml".into()));
        env.variables.push(("TICKWARDEN_STATE_DIR".into(), "/srv/app/state".into()));
        let expected = serde_json::from_str(&env.read("srv/app/expected.json")).unwrap();
        Recorded { env, name: folder.file_name().unwrap().display().to_string(), expected }
    }
    fn state(&self) -> Value {
        serde_json::from_str(&self.env.read("srv/app/state/state.json")).unwrap()
    }

    /// Ticks until the work has ended and one copy of the service gives an answer. Returns its PID and that answer.
    fn finish(&self) -> (i32, String) {
        let is_about_another =
            |finding: &Value| self.expected["others"][finding["subject"].as_str().unwrap()].is_object();
        let ended = eventually(&format!("{} has ended", self.name), || {
            self.env.tick();
            let (status, state) = (self.env.status("web"), self.state());
            // After a promotion of the root, the file has both formats until its next change.
            let state = state.get("as_format_2").unwrap_or(&state);
            let is_at_rest = state["features"].is_object()
                && status["state"] == "healthy"
                && status["owner"] == "restart_rule"
                && state["features"]["deployments"]["web"]["attempt"].is_null()
                && state["features"]["deployments"]["web"]["component_switch"].is_null()
                && self.env.run("detect --json").json()["findings"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .all(is_about_another);
            let pid = status["pid"].as_i64().filter(|_| is_at_rest)? as i32;
            let answer = [18101, 18102].into_iter().find_map(get)?;
            (self.env.processes("puppet").len() == 1 && self.env.processes("profiled").is_empty())
                .then_some((pid, answer))
        });
        assert!(!self.env.exists("srv/app/state/state.json.damaged"), "{}", self.name);
        for (name, then) in self.expected["others"].as_object().into_iter().flatten() {
            // The reboot has ended a paused copy's process, and the pause keeps it down.
            let keys =
                if then["paused"] == true { &["paused", "mode"][..] } else { &["paused", "mode", "state"] };
            self.env.tick_until(&format!("{name} is as it was"), || {
                keys.iter().all(|key| self.env.status(name)[key] == then[key])
            });
        }
        ended
    }

    /// Starts a process with the mark, folder and port of the recorded one, and puts it in the record.
    fn revive(&self) -> Spawned {
        let mut state = self.state();
        let instance = &mut state["services"]["web"]["run"]["running"];
        let mark = u64::from_str_radix(instance["id"].as_str().unwrap(), 16).unwrap();
        let folder = match &instance["slot"] {
            Value::Null => "/srv/app".into(),
            slot => {
                format!("/srv/app/state/slots/web/{}.{}", slot["slot"].as_str().unwrap(), slot["attempt"])
            }
        };
        let mut command = self.env.program("setsid");
        command.args(["prlimit", &format!("--locks={mark}:"), "puppet"]).current_dir(folder);
        let port = instance["port"].as_u64().unwrap() as u16;
        let service = Spawned::quiet(command.env("PORT", port.to_string()));
        wait_until("it serves", || get(port).is_some());

        let elsewhere = Env::new("[service.any]\ncommand = ['sleep', '600']");
        elsewhere.tick();
        let now =
            serde_json::from_str::<Value>(&elsewhere.read("state/state.json")).unwrap()["clock"]["reading"]
                .take();
        let start: u64 =
            self.env.sh(&format!("cut -d' ' -f22 /proc/{}/stat", service.pid())).parse().unwrap();
        instance["leader"] = json!({"boot": now["boot"], "start": start, "pid": service.pid()});
        state["clock"]["reading"] = now;
        self.env.write("srv/app/state/state.json", state.to_string());
        self.env.sh("rm -f srv/app/state/state.copy.json srv/app/state/pulse.json");
        service
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn format_1_opens_whole_in_the_middle_of_any_work_and_that_work_ends() {
    at_each_moment(
        |_| true,
        120,
        |recorded| {
            for (command, report) in recorded.expected["reports"].as_object().unwrap() {
                assert_contains(
                    &recorded.env.json(command),
                    report,
                    &format!("{}: {command}", recorded.name),
                );
            }
            // These commands were cut short before their requests were saved.
            match recorded.name.as_str() {
                "abandon-validate-running" => _ = recorded.env.ok("update rollback"),
                "plugins-disposed-stopped" => _ = recorded.env.ok("start"),
                _ => {}
            }
            // A migration that was cut short is not run again, so that update goes back.
            let lost_its_migration = recorded.name.contains("-migrate-job-");
            let answer = recorded.finish().1;
            assert!(
                answer == recorded.expected["answer"] || (lost_its_migration && answer == "one"),
                "{}: {answer}",
                recorded.name
            );
        },
    );
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_service_that_format_1_has_started_is_taken_over_without_a_restart() {
    let needs_no_restart =
        ["-validate-", "_root-", "component-", "repair-", "profile-report-running", "rest-"];
    at_each_moment(
        |name| needs_no_restart.iter().any(|part| name.contains(part)) && !name.contains("abandon"),
        20,
        |recorded| {
            let service = recorded.revive();
            let (pid, answer) = recorded.finish();
            assert_eq!(
                (pid, &json!(answer)),
                (service.pid(), &recorded.expected["answer"]),
                "{}",
                recorded.name
            );
        },
    );
}
