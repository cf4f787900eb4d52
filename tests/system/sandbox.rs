//! `systemd = { … }` and `stop_command` under a real manager.

use super::systemd::{inside_systemd, installed, successor, unit_of};
use crate::support::*;

/// As in the config, and as `systemctl show` has it.
const SETTINGS: [(&str, &str); 24] = [
    ("MemoryMax = '1G'", "MemoryMax=1073741824"),
    ("MemoryHigh = 'infinity'", "MemoryHigh=infinity"),
    ("MemorySwapMax = 0", "MemorySwapMax=0"),
    ("MemoryLow = '1%'", "MemoryLow="),
    ("TasksMax = 200", "TasksMax=200"),
    ("CPUQuota = '150%'", "CPUQuotaPerSecUSec=1.500000s"),
    ("CPUWeight = 20", "CPUWeight=20"),
    ("CPUAffinity = '0'", "CPUAffinity=0"),
    ("IOWriteBandwidthMax = '/dev/null 10M'", "IOWriteBandwidthMax=/dev/null 10000000"),
    ("LimitNOFILE = '300:400'", "LimitNOFILESoft=300"),
    ("Nice = 5", "Nice=5"),
    ("IOSchedulingClass = 'idle'", "IOSchedulingClass=3"),
    ("NoNewPrivileges = true", "NoNewPrivileges=yes"),
    ("ProtectSystem = 'full'", "ProtectSystem=full"),
    ("ProtectHome = false", "ProtectHome=no"),
    ("ReadOnlyPaths = ['-/mnt', '-/media']", "ReadOnlyPaths=-/mnt -/media"),
    ("BindReadOnlyPaths = '-/usr/share:/opt'", "BindReadOnlyPaths=-/usr/share:/opt:rbind"),
    ("TemporaryFileSystem = '/srv:ro'", "TemporaryFileSystem=/srv:ro"),
    ("DeviceAllow = '/dev/null rw'", "DeviceAllow=/dev/null rw"),
    ("IPAddressAllow = 'localhost 10.0.0.0/8'", "10.0.0.0/8"),
    ("SystemCallFilter = ['@system-service', '~@clock']", "SystemCallFilter=_llseek"),
    ("RestrictAddressFamilies = 'AF_UNIX AF_INET'", "RestrictAddressFamilies=AF_INET AF_UNIX"),
    ("RestrictNamespaces = true", "RestrictNamespaces=yes"),
    ("CapabilityBoundingSet = 'CAP_CHOWN CAP_BPF'", "CapabilityBoundingSet=cap_chown cap_bpf"),
];

#[test]
#[ignore = "needs root and systemd"]
fn each_kind_of_setting_reaches_the_unit() {
    let Some(env) = inside_systemd() else { return };
    let settings = SETTINGS.map(|(setting, _)| setting).join("\n");
    installed(&env, &format!("[service.a]\ncommand = ['sleep', '600']\n[service.a.systemd]\n{settings}\n"));
    let pid = env.healthy("a");
    let shown = env.sh(&format!("systemctl --user show {}", unit_of(&env, pid)));
    assert_eq!(
        Vec::from_iter(SETTINGS.iter().filter(|(_, it)| !shown.contains(it))),
        [&("", ""); 0],
        "{shown}"
    );
    assert_eq!(env.sh(&format!("awk '/open files/ {{print $4, $5}}' /proc/{pid}/limits")), "300 400");
    env.ok("status").says("IPAddressAllow, which this systemd manager cannot enforce");
}

#[test]
#[ignore = "needs root and systemd"]
fn a_sandbox_that_protects_the_state_keeps_the_log_the_exit_status_and_the_restart_at_once() {
    let Some(env) = inside_systemd() else { return };
    installed(
        &env,
        &format!(
            "[service.a]\ncommand = 'touch state/x; exec sleep 600'\nstdin = 'open'\n\
             systemd = {{ ReadOnlyPaths = '{}', Nice = 7 }}\n",
            env.path("state").display()
        ),
    );
    let old = env.healthy("a");
    wait_until("it has logged", || env.transcript("logs").contains("Read-only file system"));
    env.sh("systemctl --user daemon-reload");
    signal(old, nix::sys::signal::Signal::SIGSEGV);
    let new = successor(&env, "a", old);
    assert_eq!(env.status("a")["last_crash"]["cause"], "was killed by SIGSEGV");
    assert_eq!(env.sh(&format!("ps -o ni= -p {new}")).trim(), "7");
}

#[test]
#[ignore = "needs root and systemd"]
fn a_service_whose_settings_cannot_be_applied_is_not_started_without_them() {
    let Some(env) = inside_systemd() else { return };
    let service = "[service.a]\ncommand = 'touch ran; exec sleep 600'\n";
    env.configure(&format!("{service}systemd.Nice = 5\n"));
    env.run("start").exits(1).says("need a systemd timer");
    for (setting, cause) in [
        ("Nice = 500", "systemd refused"),
        ("ReadOnlyPaths = '/no/such/folder'", "could not set up its sandbox"),
    ] {
        env.configure(&format!("{service}systemd.{setting}\n"));
        env.run("install");
        env.run("start").exits(1).says("with its `systemd` settings").says(cause);
    }
    assert!(!env.exists("ran"));
    env.configure(&format!("{service}systemd.Restart = 'always'\n"));
    env.run("tick").exits(2).says("Restart is refused");
}

#[test]
#[ignore = "needs root and systemd"]
fn a_stop_by_systemd_runs_the_stop_command_once() {
    let Some(env) = inside_systemd() else { return };
    installed(
        &env,
        "[service.a]\ncommand = ['sleep', '600']\nstop_command = 'echo stop >>stops; kill -USR1 $TICKWARDEN_PID'\n",
    );
    env.sh(&format!("systemctl --user stop {}", unit_of(&env, env.healthy("a"))));
    env.healthy("a");
    assert_eq!(env.read("stops"), "stop\n");
    env.sh("systemctl --user exit");
    wait_until("the shutdown has stopped it", || env.processes("sleep").is_empty());
    assert_eq!(env.read("stops"), "stop\nstop\n");
}
