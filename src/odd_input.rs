//! No input makes a parser panic. The HTTP parser's turn is in `cli/api/wire.rs`.

use std::sync::LazyLock;

use jiff::Timestamp;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::config::{Places, env_file, parse};
use crate::model::heartbeat;
use crate::store::Store;

const CONFIGS: [&str; 4] = [
    include_str!("../examples/django-app/tickwarden.toml"),
    include_str!("../examples/plugins/tickwarden.toml"),
    include_str!("../examples/leaks/tickwarden.toml"),
    "interval = '1s'\n[api]\nhosts = 'a'\norigins = ['http://a']\n[group.g]\nmembers = ['a']\n[service.a]\ncommand = 'x'\n",
];
const BEATS: [&str; 3] = [
    "1700000000.5",
    "2026-01-01T00:00:00+01:00",
    r#"{"lastHeartbeat": 1700000000000, "pid": 7, "restart": "now"}"#,
];
const ENV_FILES: [&str; 1] = ["export A=\"b\\n c\" # d\nE='f'\nG=h\n"];
/// The state of the stored fixture, which has releases, incidents, a profile and an outbox.
static STATES: LazyLock<[&str; 1]> = LazyLock::new(|| {
    let fixture = flate2::read::GzDecoder::new(&include_bytes!("../tests/fixtures/format-1.tar.gz")[..]);
    let mut archive = tar::Archive::new(fixture);
    let state = archive.entries().unwrap().flatten().find(|it| it.path().unwrap().ends_with("state.json"));
    [std::io::read_to_string(state.unwrap()).unwrap().leak()]
});
const PIECES: &str = "\"|'|[|]|=|\n|\r|\\|\\{|\\}|\\.|-|é|\u{feff}|\0|1e999|0|99999999999999999999|18446744073709551615d|.{0,4}";

/// One of the samples with a few stretches replaced, which gets further into a parser than noise does.
fn mangled(samples: &'static [&'static str]) -> impl Strategy<Value = Vec<u8>> {
    let edits = prop::collection::vec((any::<Index>(), 0..6_usize, PIECES), 0..4);
    let edited = (prop::sample::select(samples), edits).prop_map(|(sample, edits)| {
        let mut bytes = sample.as_bytes().to_vec();
        for (at, length, piece) in edits {
            let at = at.index(bytes.len() + 1);
            bytes.splice(at..(at + length).min(bytes.len()), piece.bytes());
        }
        bytes
    });
    prop_oneof![9 => edited, 1 => any::<Vec<u8>>()]
}

/// A sample that is invalid as it stands would have every edit fail at the same place.
#[test]
fn every_sample_is_valid_before_it_is_mangled() {
    for config in CONFIGS {
        parse::parse(config.into(), Places::default()).unwrap();
    }
    for beat in BEATS {
        heartbeat::parse(beat.as_bytes(), Timestamp::UNIX_EPOCH, heartbeat::DEFAULT_FIELD, || {
            jiff::tz::TimeZone::UTC
        })
        .unwrap();
    }
    assert_eq!(env_file::parse(ENV_FILES[0]).unwrap().len(), 3);
    assert!(!tickwarden_core::stored::decode(STATES[0].as_bytes()).unwrap().state.copies.is_empty());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_config_is_valid_or_its_error_names_the_file(bytes in mangled(&CONFIGS)) {
        let places = Places { config: "/etc/tickwarden.toml".into(), ..Places::default() };
        let text = String::from_utf8_lossy(&bytes).into_owned();
        parse::state_dir(&text);
        if let Err(problem) = parse::parse(text, places) {
            prop_assert!(problem.message.contains("tickwarden.toml"), "{problem}");
        }
    }

    #[test]
    fn a_heartbeat_is_a_time_or_has_a_reason(bytes in mangled(&BEATS)) {
        let beat = heartbeat::parse(&bytes, Timestamp::UNIX_EPOCH, heartbeat::DEFAULT_FIELD, || jiff::tz::TimeZone::UTC);
        prop_assert!(beat.err().is_none_or(|reason| !reason.is_empty()));
    }

    #[test]
    fn an_env_file_yields_only_what_can_be_passed_on(bytes in mangled(&ENV_FILES)) {
        for (name, value) in env_file::parse(&String::from_utf8_lossy(&bytes)).unwrap_or_default() {
            prop_assert!(!name.is_empty() && !name.contains(['=', '\0']) && !value.contains('\0'));
        }
    }

    #[test]
    fn a_state_opens_is_damaged_or_is_newer(bytes in mangled(&*STATES)) {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("state.json"), bytes).unwrap();
        match Store::at(folder.path()).load() {
            Ok(loaded) => prop_assert!((loaded.state.is_some() && loaded.lost.is_empty()) != loaded.damage.is_some()),
            Err(error) => prop_assert!(error.to_string().contains("has format")),
        }
    }
}
