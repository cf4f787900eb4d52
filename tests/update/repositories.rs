//! Submodules, LFS and signed tags.

use super::{App, Ports};
use crate::support::*;

const GIT: &str = "git -c user.name=T -c user.email=t@t.invalid -c protocol.file.allow=always";

#[test]
fn a_release_has_its_submodules_also_nested_and_by_relative_url() {
    let app = App::new(Ports::One, "");
    app.write("inner/file", "deep");
    commit(&app, "inner", "inner");
    app.write("lib/file", "shallow");
    commit(&app, "lib", "lib");
    app.release("one", &[]);
    app.sh(&format!("cd lib; {GIT} submodule add -q ../inner; {GIT} commit -qm inner"));
    app.sh(&format!("cd app; {GIT} submodule add -q ../lib; {GIT} commit -qm lib"));
    app.write("lib/file", "newer than the release");
    commit(&app, "lib", "newer");
    app.ok("update start");
    assert_eq!(app.sh("cd state/slots/web/current/lib; cat file inner/file"), "shallowdeep");

    app.sh(&format!("mv lib gone; {GIT} -C app commit -q --allow-empty -m again"));
    app.run("update start").exits(1).says("the service was not touched");
}

#[test]
#[ignore = "needs git-lfs"]
fn a_release_has_its_lfs_content_or_is_refused() {
    let app = App::new(Ports::One, "");
    app.sh(
        "git init -q -b main app; cd app; git lfs install --local; git lfs track model; echo weights >model",
    );
    commit(&app, "app", "model");
    assert!(app.sh("git -C app show HEAD:model").starts_with("version https://git-lfs"));
    app.script("bin/git-lfs", "echo \"git: 'lfs' is not a git command\" >&2; exit 1");
    app.run("update start").exits(1).says("git-lfs");
    app.remove("bin/git-lfs");
    app.ok("update start");
    assert_eq!(app.read("state/slots/web/current/model"), "weights\n");
}

#[test]
fn nothing_of_a_release_runs_unless_verify_accepts_it() {
    let app = App::installed(
        Ports::One,
        "verify = 'test ! -e $TICKWARDEN_SLOT_DIR/forged'\nprepare = 'cat body >>$HOME/prepared'",
    );
    app.release("two", &["forged"]);
    app.run("update start --force").exits(1).says("`verify` did not accept");
    assert_eq!((app.serving(), app.read("prepared")), ("one".into(), "one".into()));
}

#[test]
#[ignore = "needs ssh-keygen"]
fn the_manuals_recipe_accepts_only_a_tag_that_a_listed_key_has_signed() {
    let manual = include_str!("../../docs/updates.md");
    let recipe = manual.split_once("```sh\n#!/bin/sh\n").unwrap().1.split_once("```").unwrap().0;
    let app = App::new(Ports::One, "verify = './verify-release'");
    app.script("verify-release", recipe);
    app.sh("for key in ours theirs; do ssh-keygen -qt ed25519 -N '' -f $key; done; echo \"release $(cat ours.pub)\" >allowed_signers");
    for (name, key, code) in [("one", "ours", 0), ("two", "theirs", 1)] {
        app.release(name, &[]);
        app.sh(&format!(
            "{GIT} -C app -c gpg.format=ssh -c user.signingKey=$PWD/{key} tag -sm {name} v-{name}"
        ));
        app.run(&format!("update start --rev v-{name}")).exits(code);
    }
    app.release("three", &[]);
    app.run("update start").exits(1).says("`verify` did not accept");
    assert_eq!(app.serving(), "one");
}
