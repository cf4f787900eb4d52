//! `[service.NAME.systemd]`: limits and sandboxing, under the names of systemd.exec(5) and systemd.resource-control(5).
//!
//! D-Bus takes typed values and not the text of a unit file, so each property that is passed on is listed here.

mod values;

use indexmap::IndexMap;
use serde::Deserialize;
use values::Format;

use super::service::Service;
use super::values::List;
use crate::model::command::Word;
use crate::model::text;
use crate::model::unit_settings::{Evidence, PropertyValue, UnitSetting};

const MEMORY: Option<Evidence> = Some(Evidence::Controller("memory"));
const CPU: Option<Evidence> = Some(Evidence::Controller("cpu"));
const IO: Option<Evidence> = Some(Evidence::Controller("io"));
const MOUNTS: Option<Evidence> = Some(Evidence::OwnMounts);
const SYSTEM: Option<Evidence> = Some(Evidence::SystemManager);

const PASSED_ON: &[(&str, Format, Option<Evidence>)] = &[
    ("MemoryMin MemoryLow MemoryHigh MemoryMax MemorySwapMax", Format::AmountOrShare, MEMORY),
    ("TasksMax", Format::AmountOrShare, Some(Evidence::Controller("pids"))),
    ("CPUQuota", Format::CpuQuota, CPU),
    ("CPUWeight", Format::Amount, CPU),
    ("AllowedCPUs", Format::Cores, Some(Evidence::Controller("cpuset"))),
    ("CPUAffinity", Format::Cores, None),
    ("IOWeight", Format::Amount, IO),
    ("IOReadBandwidthMax IOWriteBandwidthMax IOReadIOPSMax IOWriteIOPSMax", Format::Rates, IO),
    ("MemoryAccounting CPUAccounting IOAccounting TasksAccounting IPAccounting", Format::Flag, None),
    (
        "LimitNOFILE LimitNPROC LimitAS LimitDATA LimitSTACK LimitCORE LimitFSIZE LimitMEMLOCK LimitCPU \
         LimitRTPRIO LimitSIGPENDING LimitMSGQUEUE",
        Format::Limit,
        None,
    ),
    ("Nice OOMScoreAdjust IOSchedulingPriority CPUSchedulingPriority", Format::Signed, None),
    (
        "IOSchedulingClass",
        Format::Choice(&[("none", 0), ("realtime", 1), ("best-effort", 2), ("idle", 3)]),
        None,
    ),
    (
        "CPUSchedulingPolicy",
        Format::Choice(&[("other", 0), ("fifo", 1), ("rr", 2), ("batch", 3), ("idle", 5)]),
        None,
    ),
    ("SystemCallErrorNumber", Format::Choice(&[("EPERM", 1), ("EACCES", 13), ("EINVAL", 22)]), None),
    (
        "PrivateTmp PrivateDevices PrivateMounts ProtectKernelTunables ProtectKernelModules ProtectKernelLogs \
         ProtectControlGroups",
        Format::Flag,
        MOUNTS,
    ),
    (
        "NoNewPrivileges PrivateUsers PrivateIPC ProtectClock ProtectHostname MemoryDenyWriteExecute \
         RestrictRealtime RestrictSUIDSGID LockPersonality RemoveIPC",
        Format::Flag,
        None,
    ),
    ("ProtectSystem", Format::Level(&["full", "strict"]), MOUNTS),
    ("ProtectHome", Format::Level(&["read-only", "tmpfs"]), MOUNTS),
    ("ProtectProc KeyringMode Slice ManagedOOMMemoryPressure ManagedOOMSwap", Format::Text, None),
    ("ReadWritePaths ReadOnlyPaths InaccessiblePaths ExecPaths NoExecPaths", Format::Paths, MOUNTS),
    ("BindPaths BindReadOnlyPaths", Format::Mounts, MOUNTS),
    ("TemporaryFileSystem", Format::Pairs(':'), MOUNTS),
    ("DevicePolicy", Format::Text, SYSTEM),
    ("DeviceAllow", Format::Pairs(' '), SYSTEM),
    ("IPAddressAllow IPAddressDeny", Format::Networks, SYSTEM),
    ("SystemCallFilter RestrictAddressFamilies", Format::Filter, None),
    ("SystemCallArchitectures", Format::Words, None),
    ("RestrictNamespaces", Format::Namespaces, None),
    ("CapabilityBoundingSet", Format::Capabilities, None),
];

/// By the beginning of the name.
const REFUSED: &[(&str, &str)] = &[
    ("Restart StartLimit SuccessExitStatus", "tickwarden decides about restarts; use `restart`"),
    ("ExecStart ExecCondition", "use `command` and `preflight`"),
    ("ExecStop", "use `stop_command`"),
    ("ExecReload", "use `reload_command`"),
    ("Type RemainAfterExit PIDFile GuessMainPID ExitType Notify", "use `task` or `forking`"),
    ("Kill Send FinalKill TimeoutStop TimeoutSec OOMPolicy", "use `stop_signal` and `stop_timeout`"),
    ("Watchdog TimeoutStart", "use `health`, `heartbeat` and `startup_grace`"),
    ("RuntimeMax", "use `timeout` or `restart_at`"),
    ("User Group DynamicUser SupplementaryGroups", "use `user`"),
    ("WorkingDirectory RootDirectory RootImage", "use `cwd`"),
    ("Environment PassEnvironment UnsetEnvironment", "use `env` and `env_file`"),
    ("Standard Syslog TTY", "use `log_file` and `stdin`"),
    ("UMask", "use `umask`"),
    ("After Before Requi Wants BindsTo PartOf Conflicts StopWhenUnneeded", "use `depends_on`"),
    ("OnFailure OnSuccess FailureAction SuccessAction", "use an [alert.NAME]"),
    ("LimitLOCKS LimitRSS TimerSlack", "tickwarden knows a service's processes by it"),
    ("AmbientCapabilities", "a change of user drops them; for a port below 1024, use `listen`"),
    (
        "PrivateNetwork NetworkNamespacePath",
        "it would cut the service off from tickwarden; use IPAddressDeny",
    ),
    ("ProcSubset", "it would hide which boot the service belongs to; use ProtectProc"),
];

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "IndexMap<String, List<Word>>")]
pub struct UnitSettings(pub Vec<UnitSetting>);

impl TryFrom<IndexMap<String, List<Word>>> for UnitSettings {
    type Error = String;

    fn try_from(table: IndexMap<String, List<Word>>) -> Result<UnitSettings, String> {
        let read = |(name, lines): (&String, &List<Word>)| {
            setting(name, &Vec::from_iter(lines.iter().map(|line| line.0.trim())))
        };
        table.iter().map(read).collect::<Result<_, _>>().map(UnitSettings)
    }
}

fn passed_on() -> impl Iterator<Item = (&'static str, Format, Option<Evidence>)> {
    PASSED_ON.iter().flat_map(|&(names, format, evidence)| {
        names.split_whitespace().map(move |name| (name, format, evidence))
    })
}

/// Of the properties that are passed on.
pub fn names() -> impl Iterator<Item = &'static str> {
    passed_on().map(|(name, ..)| name)
}

fn setting(key: &str, lines: &[&str]) -> Result<UnitSetting, String> {
    let Some((name, format, evidence)) = passed_on().find(|(name, ..)| *name == key) else {
        return Err(refusal(key));
    };
    let properties = format.read(name, lines).map_err(|expected| format!("{name}: expected {expected}"))?;
    let is_off = matches!(lines, [line] if values::flag(line) == Some(false));
    Ok(UnitSetting { name, written: lines.join(" "), properties, evidence: evidence.filter(|_| !is_off) })
}

fn refusal(key: &str) -> String {
    let refused = REFUSED.iter().find(|(starts, _)| starts.split(' ').any(|start| key.starts_with(start)));
    let nearest = text::nearest(key, names());
    let key = text::head(&text::one_line(key), 80);
    match (refused, nearest.filter(|it| it.eq_ignore_ascii_case(&key) || text::is_typo(&key, it))) {
        (Some((_, advice)), _) => format!("{key} is refused: {advice}"),
        (None, Some(nearest)) => format!("unknown property {key}; the nearest is {nearest}"),
        (None, None) => {
            format!("{key} is none of the limits and sandbox settings that `man 5 tickwarden` lists")
        }
    }
}

impl UnitSettings {
    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|it| it.name == name)
    }

    /// The launcher starts inside the sandbox. It gets its order through a Unix socket, and then changes its user.
    pub(super) fn check(&self, service: &Service) -> Result<(), &'static str> {
        let values = |name| {
            self.0.iter().filter(move |it| it.name == name).flat_map(|it| &it.properties).map(|(_, it)| it)
        };
        let mut families = values("RestrictAddressFamilies").filter_map(|it| match it {
            PropertyValue::Filter { allows, words } => {
                Some((*allows, words.iter().any(|it| it == "AF_UNIX")))
            }
            _ => None,
        });
        let has_unix = families.next().is_none_or(|(allows, is_named)| {
            families.rfind(|(_, is_named)| *is_named).map_or(allows == is_named, |(allows, _)| allows)
        });
        let can_change_user = values("CapabilityBoundingSet").all(
            |it| matches!(it, PropertyValue::Amount(set) if set & values::CHANGE_USER == values::CHANGE_USER),
        );
        if !has_unix {
            Err("RestrictAddressFamilies must allow AF_UNIX, through which the service is started")
        } else if service.user.is_some() && !can_change_user {
            Err(
                "with `user`, CapabilityBoundingSet must keep CAP_SETUID and CAP_SETGID; the program has neither",
            )
        } else if service.open_files.is_some() && self.has("LimitNOFILE") {
            Err("set only one of `open_files` and LimitNOFILE")
        } else {
            Ok(())
        }
    }
}
