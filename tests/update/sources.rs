//! Git, folders and tarballs, good and bad.

use super::{App, Ports};
use crate::support::*;

#[test]
fn a_revision_is_a_branch_a_tag_a_short_hash_or_an_expression() {
    let app = App::installed(Ports::One, "");
    let two = app.release("two", &[]);
    app.release("three", &[]);
    for (rev, name) in [(&two[..8], "two"), ("main", "three"), ("main~2", "one"), (&two, "two")] {
        app.ok(&format!("update start --rev {rev}"));
        assert_eq!(app.serving(), name);
    }
    app.run("update start --rev=--upload-pack=x").exits(2);
}

#[test]
fn a_failure_before_the_switch_is_clear_and_leaves_the_running_release_untouched() {
    let app = App::installed(
        Ports::Two,
        "prepare = 'if test -e fails; then echo no compiler >&2; exit 2; fi; ! test -e hangs || sleep 700'",
    );
    let pid = app.pid("web");
    app.release("fails", &["fails"]);
    app.release("hangs", &["hangs"]);
    app.run("update start --rev nope").exits(1).says("the source has no revision `nope`");
    app.run("update start --rev fails").exits(1).says("prepare exited with status 2: no compiler");
    app.reconfigure("min_interval", "prepare_timeout = '300ms'\nmin_interval");
    app.run("update start --rev hangs").exits(1).says("prepare timed out after 300ms");

    app.reconfigure("'app'", &format!("'http://user:hunter2@127.0.0.1:{}/app.git'", free_port()));
    let unreachable = app.run("update start").exits(1).says("unable to access");
    app.reconfigure("source = 'http", "source = 'gone' # http");
    app.run("update start").exits(1).says("is not a folder, a git repository or a tarball");

    assert!(!unreachable.stderr.contains("hunter2") && !app.read("state/journal.ndjson").contains("hunter2"));
    assert_eq!(
        (app.update()["state"].take(), app.pid("web"), app.processes("sleep")),
        (json!("failed"), pid, vec![])
    );
    assert_eq!(app.sh("cd state/slots/web; echo [AB].*"), "A.1 A.1.manifest.json");
}

#[test]
fn a_folder_is_copied_without_the_state_inside_it() {
    let app = App::new(Ports::One, "");
    app.reconfigure("'app'", "'.'");
    app.reconfigure("on_switch", "# on_switch");
    app.write("VERSION", "1.0\n");
    app.ok("update start").says("1.0 (");
    app.ok("update start").says("is active already");
    assert!(app.exists("state/slots/web/current/VERSION") && !app.exists("state/slots/web/current/state"));
    app.run("update start --rev main").exits(1).says("only a git source has revisions");
}

#[test]
fn a_tarball_is_checked_and_can_be_downloaded() {
    let app = App::new(Ports::One, "strip_top = true");
    app.write("app-1/body", "packed");
    let sha256 = app.sh("tar czf app.tgz app-1; tar cf app.tar app-1; sha256sum <app.tgz | cut -c1-64");
    app.reconfigure("'app'", "'app.tgz'");
    app.run(&format!("update start --sha256 {}", "0".repeat(64)))
        .exits(1)
        .says(&format!("SHA-256 is {sha256}"));
    app.ok(&format!("update start --sha256 {sha256}"));
    assert_eq!(
        (get(app.ports[0]), app.update()["active_rev"].take()),
        (Some("packed".into()), json!(sha256))
    );

    let plain = app.read("app.tar");
    let server = Server::new(move |_, number| {
        if number == 0 { Reply::new(302, "").header("Location: /moved") } else { Reply::new(200, &plain) }
    });
    app.reconfigure("'app.tgz'", &format!("'{}/app.tar'", server.url));
    app.ok("update start");
    assert_eq!(app.update()["active_slot"], "B");
}

#[test]
fn a_tarball_unpacks_only_inside_its_slot() {
    let app = App::new(Ports::One, "max_size = '1M'");
    app.reconfigure("'app'", "'app.tar'");
    app.sh("mkdir in outside; ln -s $HOME/outside in/link; touch in/file; truncate -s 2M in/big");
    for (pack, cause) in [
        ("tar cPf app.tar -C in --transform 's|^|../../../../outside/|' file", "outside the slot"),
        ("tar cPf app.tar -C in --transform \"s|^|$HOME/outside/|\" file", "outside the slot"),
        ("tar cf app.tar -C in link; tar rf app.tar -C in --transform 's|^|link/|' file", "cannot unpack"),
        ("tar czf app.tar -C in big", "more than max_size"),
        ("tar cz -C in file | head -c 60 >app.tar", "cannot unpack"),
    ] {
        app.sh(pack);
        app.run("update start").exits(1).says(cause);
    }
    assert_eq!(app.sh("ls outside"), "");
}

#[test]
fn a_password_in_the_source_reaches_the_server_and_no_command_line() {
    let server = Server::new(|request, _| match request.header("authorization") {
        None => Reply::new(401, "").header("WWW-Authenticate: Basic realm=\"git\""),
        Some(_) => Reply::nothing(),
    });
    let app = App::new(Ports::One, "");
    let source = server.url.replace("://", "://me:p@ss/w0rd@");
    app.reconfigure("source = 'app'", &format!("source = '{source}/a.git'"));
    app.ok("update start --detach");
    let login = eventually("git has logged in", || {
        app.tick();
        server.received().iter().find_map(|request| request.header("authorization").map(String::from))
    });
    assert_eq!(login, "Basic bWU6cEBzcy93MHJk");
    assert!(!app.processes("a.git").is_empty() && app.processes("w0rd").is_empty());
}

#[test]
fn a_source_with_sha_256_hashes_is_fetched() {
    let app = App::new(Ports::One, "");
    app.sh("git init -q --object-format=sha256 app");
    assert_eq!(app.release("one", &[]).len(), 64);
    app.ok("update start");
    assert_eq!(app.serving(), "one");
}
