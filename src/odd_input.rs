//! No input makes a parser panic. The HTTP parser's turn is in `cli/api/wire.rs`.

use jiff::Timestamp;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::config::{Places, env_file, parse};
use crate::model::heartbeat;
use crate::store::Store;

const CONFIGS: [&str; 4] = [
    include_str!("../examples/nginx-app/tickwarden.toml"),
    include_str!("../examples/plugins/tickwarden.toml"),
    include_str!("../examples/leaks/tickwarden.toml"),
    "interval = '1s'\n[api]\nhosts = 'a'\norigins = ['http://a']\n[group.g]\nmembers = ['a']\n[service.a]\ncommand = 'x'\n",
];
const BEATS: [&str; 3] = [
    "1700000000.5",
    "2026-01-01T00:00:00+01:00",
    r#"{"lastHeartbeat": 1700000000000, "pid": 7, "restart": "now"}"#,
];
const STATE: &str = r#"{"format": 1, "config": "/a", "services": {"a": {}}, "incidents": [{"id": 1}]}"#;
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
        let beat = heartbeat::parse(&bytes, Timestamp::UNIX_EPOCH, heartbeat::DEFAULT_FIELD);
        prop_assert!(beat.err().is_none_or(|reason| !reason.is_empty()));
    }

    #[test]
    fn an_env_file_yields_only_what_can_be_passed_on(bytes in mangled(&["export A=\"b\\n c\" # d\nE='f'\nG=h\n"])) {
        for (name, value) in env_file::parse(&String::from_utf8_lossy(&bytes)).unwrap_or_default() {
            prop_assert!(!name.is_empty() && !name.contains(['=', '\0']) && !value.contains('\0'));
        }
    }

    #[test]
    fn a_state_opens_is_damaged_or_is_newer(bytes in mangled(&[STATE])) {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("state.json"), bytes).unwrap();
        match Store::at(folder.path()).load() {
            Ok(loaded) => prop_assert!(loaded.state.is_some() != loaded.damage.is_some()),
            Err(error) => prop_assert!(error.to_string().contains("has format")),
        }
    }
}
