//! Format 2 is what `snapshot.json` shows. A later release may add to that file, and must change nothing in it.

use serde_json::{Value, json};

use super::{Unreadable, decode, encode};
use crate::model::copy::Run;
use crate::model::name::Name;

const SNAPSHOT: &str = include_str!("format_2/snapshot.json");

fn snapshot() -> Value {
    serde_json::from_str(SNAPSHOT).unwrap()
}

#[test]
fn the_snapshot_is_read_whole_and_written_as_it_is() {
    let decoded = decode(SNAPSHOT.as_bytes()).ok().unwrap();
    assert_eq!(decoded.lost, []);
    assert_eq!(serde_json::from_slice::<Value>(&encode(&decoded.state).unwrap()).unwrap(), snapshot());
}

#[test]
fn the_snapshot_has_every_field_and_variant() {
    let records = [
        include_str!("format_2/mod.rs"),
        include_str!("format_2/attempt.rs"),
        include_str!("format_2/code.rs"),
        include_str!("format_2/copies.rs"),
        include_str!("format_2/deployments.rs"),
        include_str!("format_2/features.rs"),
    ];
    let (words, mut missing) = (SNAPSHOT.replace('_', ""), Vec::new());
    for record in records
        .iter()
        .flat_map(|it| it.split("\n\n"))
        .filter(|it| it.contains("struct Stored") || it.contains("enum Stored"))
    {
        let lines = Vec::from_iter(record.lines());
        for pair in lines.windows(2).filter(|it| {
            it[1].starts_with("    ") && !it[0].contains("rename = ") && !it[0].contains("flatten")
        }) {
            let word = pair[1]
                .trim()
                .split(|c: char| !c.is_alphanumeric() && c != '_')
                .next()
                .unwrap()
                .replace('_', "")
                .to_lowercase();
            missing.extend((!word.is_empty() && !words.contains(&format!("\"{word}\""))).then_some(word));
        }
    }
    assert_eq!(missing, [""; 0]);
}

#[test]
fn an_unreadable_record_costs_only_itself() {
    let whole = snapshot();
    for kind in [
        "/copies",
        "/features/deployments",
        "/features/checks",
        "/features/healing/attempts",
        "/features/builds",
        "/outbox/channels",
    ] {
        let (name, mut file) =
            (whole.pointer(kind).unwrap().as_object().unwrap().keys().next().unwrap(), whole.clone());
        file.pointer_mut(kind).unwrap()[name] = json!("from a later release");
        let decoded = decode(file.to_string().as_bytes()).ok().unwrap();
        file.pointer_mut(kind).unwrap().as_object_mut().unwrap().remove(name);
        assert_eq!(serde_json::to_value(&decoded.state).unwrap(), file);
        assert_eq!(
            Vec::from_iter(decoded.lost.iter().map(|it| format!("/{it}"))),
            [format!("{kind}/{name}")]
        );
    }
}

#[test]
fn a_stop_or_a_pause_that_cannot_be_read_still_holds() {
    let (mut file, web) = (snapshot(), "web".parse::<Name>().unwrap());
    (file["wishes"]["stops"]["web"], file["wishes"]["pauses"]["some"]["web"]) =
        (json!({"by": "somebody new"}), json!(7));
    let state = decode(file.to_string().as_bytes()).ok().unwrap().state;
    assert!(
        state.wishes.stops.get(&web, &web).is_some()
            && state.wishes.pauses.on(&web, &web, state.clock.at).is_some()
    );
}

#[test]
fn a_later_format_is_no_damage() {
    assert_eq!(decode(br#"{"format": 3, "copies": []}"#).err(), Some(Unreadable::LaterFormat(3)));
}

#[test]
fn a_state_that_is_written_for_the_earlier_release_is_read_back_whole() {
    let mut state = decode(SNAPSHOT.as_bytes()).ok().unwrap().state;
    state.format = 1;
    state.features.deployments.retain(|name, _| state.copies.contains_key(name));
    let mut file: Value = serde_json::from_slice(&encode(&state).unwrap()).unwrap();
    assert_eq!(decode(file.to_string().as_bytes()).ok().unwrap().state, state);
    // As that release saves it.
    file.as_object_mut().unwrap().remove("as_format_2");
    for new_value in [
        "{\"disk\":",
        "{\"channel\":",
        "{\"duty\":",
        "\"alert-stuck\"",
        "\"upkeep-failed\"",
        "\"merged\"",
        "\"kind\":\"waiting\"",
    ] {
        assert!(SNAPSHOT.contains(new_value) && !file.to_string().contains(new_value), "{new_value}");
    }
    let after = decode(file.to_string().as_bytes()).ok().unwrap();
    assert_eq!(
        (after.lost, after.state.copies.len(), after.state.attempts().count()),
        (Vec::new(), state.copies.len(), state.attempts().count())
    );
    assert!(
        state.copies.iter().all(|(name, it)| after.state.wishes.stops.get(name, name)
            == state.wishes.stops.get(name, &it.service))
    );
}

#[test]
fn a_stop_outlasts_the_loss_of_its_list_and_that_loss_is_seen() {
    let state = decode(SNAPSHOT.as_bytes()).ok().unwrap().state;
    let stopped = Vec::from_iter(state.copies.iter().filter(|(_, it)| it.run == Run::Stopped).map(|it| it.0));
    let mut old = super::format_1::for_earlier_release(&state).unwrap();
    old.as_object_mut().unwrap().remove("as_format_2");
    old["intent"]["stopped"] = json!([7]);
    let flipped = |key: &str| SNAPSHOT.replace(&format!("\"{key}\""), &format!("\"x{key}\""));
    for damaged in [flipped("wishes"), flipped("stops"), old.to_string()] {
        let read = decode(damaged.as_bytes()).ok().unwrap();
        assert!(!read.lost.is_empty() && !stopped.is_empty());
        assert!(stopped.iter().all(|name| read.state.wishes.stops.get(name, name).is_some()));
    }
    assert!(!decode(flipped("features").as_bytes()).ok().unwrap().lost.is_empty());
}

#[test]
fn a_stop_that_has_become_null_still_holds() {
    let state = decode(SNAPSHOT.as_bytes()).ok().unwrap().state;
    let service = &state.copies.values().find(|it| it.run == Run::Stopped).unwrap().service;
    let mut file = snapshot();
    file["wishes"]["stops"][service.as_str()] = Value::Null;
    let read = decode(file.to_string().as_bytes()).ok().unwrap();
    assert!(read.lost.len() == 1 && read.state.wishes.stops.get(service, service).is_some());
}
