//! From a value as a unit file has it to the properties that D-Bus takes.

use std::net::IpAddr;

use crate::model::cpu::CpuShare;
use crate::model::size::Size;
use crate::model::unit_settings::{BindMount, PropertyValue};

/// In the order of their numbers, as in capabilities(7).
const CAPABILITIES: &str = "CHOWN DAC_OVERRIDE DAC_READ_SEARCH FOWNER FSETID KILL SETGID SETUID SETPCAP \
    LINUX_IMMUTABLE NET_BIND_SERVICE NET_BROADCAST NET_ADMIN NET_RAW IPC_LOCK IPC_OWNER SYS_MODULE SYS_RAWIO \
    SYS_CHROOT SYS_PTRACE SYS_PACCT SYS_ADMIN SYS_BOOT SYS_NICE SYS_RESOURCE SYS_TIME SYS_TTY_CONFIG MKNOD LEASE \
    AUDIT_WRITE AUDIT_CONTROL SETFCAP MAC_OVERRIDE MAC_ADMIN SYSLOG WAKE_ALARM BLOCK_SUSPEND AUDIT_READ PERFMON \
    BPF CHECKPOINT_RESTORE";
/// `CAP_SETGID` and `CAP_SETUID`.
pub(super) const CHANGE_USER: u64 = 0b1100_0000;
/// The `CLONE_NEW` flags that systemd knows.
const ALL_NAMESPACES: u64 = 0x7E02_0000;
const MOST_CORES: usize = 8192;

#[derive(Clone, Copy, Debug)]
pub(super) enum Format {
    Flag,
    Text,
    /// A flag, or one of these words.
    Level(&'static [&'static str]),
    Choice(&'static [(&'static str, i32)]),
    Signed,
    Amount,
    AmountOrShare,
    CpuQuota,
    /// `soft:hard`, or one amount for both.
    Limit,
    Cores,
    Words,
    Paths,
    /// Each line allows its words, or with `~` forbids them.
    Filter,
    /// A path, and after this character its options.
    Pairs(char),
    Rates,
    Mounts,
    Networks,
    Namespaces,
    Capabilities,
}

impl Format {
    /// A list stands for several lines of a unit file. The error says what is expected.
    pub(super) fn read(self, name: &str, lines: &[&str]) -> Result<Vec<(String, PropertyValue)>, String> {
        self.properties(name, lines).ok_or_else(|| self.expected())
    }

    fn properties(self, name: &str, lines: &[&str]) -> Option<Vec<(String, PropertyValue)>> {
        use PropertyValue as Value;
        let only = if let [only] = lines { Some(*only) } else { None };
        let words =
            || lines.iter().map(|line| shlex::split(line)).collect::<Option<Vec<_>>>().map(|it| it.concat());
        let named = |ending: &str, value| (format!("{name}{ending}"), value);
        let value = match self {
            Format::Flag => Value::Flag(flag(only?)?),
            Format::Text => Value::Text(only?.into()),
            Format::Level(levels) => Value::Text(match flag(only?) {
                Some(is_on) => if is_on { "yes" } else { "no" }.into(),
                None => levels.iter().find(|it| Some(**it) == only)?.to_string(),
            }),
            Format::Choice(choices) => Value::Signed(choices.iter().find(|(it, _)| Some(*it) == only)?.1),
            Format::Signed => Value::Signed(only?.parse().ok()?),
            Format::AmountOrShare if only?.ends_with('%') => {
                let CpuShare(percent) = only?.parse().ok().filter(|it| *it <= CpuShare(100.0))?;
                return Some(vec![named(
                    "Scale",
                    Value::Fraction((percent / 100.0 * f64::from(u32::MAX)) as u32),
                )]);
            }
            Format::Amount | Format::AmountOrShare => Value::Amount(amount(only?)?),
            Format::CpuQuota => {
                let CpuShare(percent) = only?.parse().ok()?;
                return Some(vec![named("PerSecUSec", Value::Amount((percent * 10_000.0) as u64))]);
            }
            Format::Limit => {
                let (soft, hard) = only?.split_once(':').unwrap_or((only?, only?));
                // `1m` of CPU time must not be read as a size.
                let read = |it: &str| amount(it).filter(|_| name != "LimitCPU" || !it.ends_with(['m', 'M']));
                let (soft, hard) = read(soft).zip(read(hard)).filter(|(soft, hard)| soft <= hard)?;
                return Some(vec![named("", Value::Amount(hard)), named("Soft", Value::Amount(soft))]);
            }
            Format::Cores => Value::Bits(cores(&lines.join(" "))?),
            Format::Words => Value::Words(words()?),
            Format::Paths => Value::Words(
                words().filter(|it| it.iter().all(|it| is_absolute(it.trim_start_matches(['-', '+']))))?,
            ),
            Format::Filter => return Some(lines.iter().map(|line| named("", filter(line))).collect()),
            Format::Pairs(separator) => {
                let entries =
                    if separator == ' ' { lines.iter().map(|it| it.to_string()).collect() } else { words()? };
                let pair = |it: &String| {
                    let (path, options) = it.split_once(separator).unwrap_or((it, ""));
                    (path.to_owned(), options.trim().to_owned())
                };
                Value::Pairs(entries.iter().map(pair).collect())
            }
            Format::Rates => Value::Rates(lines.iter().map(|line| rate(line)).collect::<Option<_>>()?),
            Format::Mounts => Value::Mounts(words()?.iter().map(|it| mount(it)).collect::<Option<_>>()?),
            Format::Networks => {
                Value::Networks(words()?.iter().map(|it| networks(it)).collect::<Option<Vec<_>>>()?.concat())
            }
            Format::Namespaces => Value::Amount(if flag(only?)? { 0 } else { ALL_NAMESPACES }),
            Format::Capabilities => Value::Amount(capabilities(&lines.join(" "))?),
        };
        Some(vec![named("", value)])
    }

    fn expected(self) -> String {
        match self {
            Format::Level(levels) => return format!("true, false, or one of: {}", levels.join(", ")),
            Format::Choice(choices) => {
                return format!(
                    "one of: {}",
                    Vec::from_iter(choices.iter().map(|(name, _)| *name)).join(", ")
                );
            }
            Format::Flag | Format::Namespaces => "true or false",
            Format::Text => "one word",
            Format::Signed | Format::Amount => "a whole number",
            Format::AmountOrShare => {
                "a number, a size such as \"1G\", a share such as \"50%\", or \"infinity\""
            }
            Format::CpuQuota => "a share of one core, such as \"50%\"",
            Format::Limit => "a number, a size or \"infinity\", or two of those as \"soft:hard\"",
            Format::Cores => "the numbers of cores, such as \"0-3 6\"",
            Format::Words | Format::Filter | Format::Pairs(_) => "words, with each quote closed",
            Format::Paths => "absolute paths",
            Format::Rates => "a device and a rate, such as \"/dev/sda 10M\"",
            Format::Mounts => "absolute paths, each alone or as \"source:target\"",
            Format::Networks => {
                "addresses such as \"10.0.0.0/8\", or any, localhost, link-local or multicast"
            }
            Format::Capabilities => "names such as \"CAP_NET_RAW\", or all but those with \"~\" in front",
        }
        .into()
    }
}

pub(super) fn flag(word: &str) -> Option<bool> {
    match word.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Some(true),
        "false" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

fn is_absolute(path: &str) -> bool {
    path.starts_with('/')
}

fn amount(word: &str) -> Option<u64> {
    match word {
        "infinity" => Some(u64::MAX),
        _ => word.parse().ok().or_else(|| word.parse().ok().map(|Size(bytes)| bytes)),
    }
}

/// systemd counts these in powers of 1000.
fn rate(line: &str) -> Option<(String, u64)> {
    let (device, rate) = line.rsplit_once(' ').filter(|(device, _)| is_absolute(device))?;
    Some((device.trim_end().into(), parse_size::Config::new().with_decimal().parse_size(rate).ok()?))
}

fn cores(text: &str) -> Option<Vec<u8>> {
    let mut bits = Vec::new();
    for range in text.split([' ', ',']).filter(|it| !it.is_empty()) {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let number = |it: &str| it.parse::<usize>().ok().filter(|&core| core < MOST_CORES);
        let (first, last) = number(first).zip(number(last)).filter(|(first, last)| first <= last)?;
        bits.resize(bits.len().max(last / 8 + 1), 0);
        (first..=last).for_each(|core| bits[core / 8] |= 1 << (core % 8));
    }
    Some(bits).filter(|it| !it.is_empty())
}

fn filter(line: &str) -> PropertyValue {
    let words = line.trim_start_matches('~').split_whitespace().map(String::from).collect();
    PropertyValue::Filter { allows: !line.starts_with('~'), words }
}

fn mount(word: &str) -> Option<BindMount> {
    let paths = word.strip_prefix('-').unwrap_or(word);
    let (source, target) = paths.split_once(':').unwrap_or((paths, paths));
    (is_absolute(source) && is_absolute(target) && !target.contains(':')).then(|| BindMount {
        source: source.into(),
        target: target.into(),
        is_optional: word.starts_with('-'),
    })
}

fn networks(word: &str) -> Option<Vec<(IpAddr, u8)>> {
    let spelled_out = match word {
        "any" => "0.0.0.0/0 ::/0",
        "localhost" => "127.0.0.0/8 ::1",
        "link-local" => "169.254.0.0/16 fe80::/64",
        "multicast" => "224.0.0.0/4 ff00::/8",
        _ => word,
    };
    let network = |text: &str| {
        let (address, length) = text.split_once('/').map_or((text, None), |(it, length)| (it, Some(length)));
        let address: IpAddr = address.parse().ok()?;
        let longest = if address.is_ipv4() { 32 } else { 128 };
        Some((address, length.map_or(Some(longest), |it| it.parse().ok()).filter(|&it| it <= longest)?))
    };
    spelled_out.split(' ').map(network).collect()
}

fn capabilities(text: &str) -> Option<u64> {
    let bit = |word: &str| {
        let word = word.to_ascii_uppercase();
        Some(1_u64 << CAPABILITIES.split_whitespace().position(|it| Some(it) == word.strip_prefix("CAP_"))?)
    };
    let named =
        text.trim_start_matches('~').split_whitespace().try_fold(0, |set, word| Some(set | bit(word)?))?;
    Some(if text.starts_with('~') { !named } else { named })
}
