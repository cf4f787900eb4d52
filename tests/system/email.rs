//! The `email` channel, against aiosmtpd.

use crate::support::*;

const SERVER: &str = r#"
import os, ssl, sys, time
from aiosmtpd.controller import Controller
from aiosmtpd.handlers import Mailbox
from aiosmtpd.smtp import AuthResult
tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
tls.load_cert_chain("cert.pem", "key.pem")
how = {"tls": dict(ssl_context=tls, auth_require_tls=False), "starttls": dict(tls_context=tls), "none": {}}[sys.argv[2]]
login = lambda server, session, envelope, mechanism, it: AuthResult(success=it.password == b"two words", handled=False)
class Strict(Mailbox):
    async def handle_RCPT(self, server, session, envelope, address, options):
        if "." not in session.host_name:
            return "504 5.5.2 need fully-qualified hostname"
        if address.startswith("gone@") and not os.path.exists("mended"):
            return "550 5.1.1 no such user"
        if address.startswith("later@") and not os.path.exists("now"):
            return "450 4.2.0 greylisted"
        envelope.rcpt_tos.append(address)
        return "250 OK"
Controller(Strict("mail"), "127.0.0.1", int(sys.argv[1]), authenticator=login, auth_required=True, **how).start()
time.sleep(600)
"#;

/// A service that fails with a line which looks like a header, and a server that offers `offered`.
fn mail_setup(offered: &str, encryption: &str) -> (Env, Spawned) {
    with_certificate(
        offered,
        encryption,
        "-CA ca.pem -CAkey ca.key -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE",
    )
}

fn with_certificate(offered: &str, encryption: &str, options: &str) -> (Env, Spawned) {
    let port = free_port();
    let env = Env::new(&format!(
        "[service.web]\ncommand = 'printf \"Error: naïve\\\\rBcc: x@evil.invalid\\\\n.\\\\n\"; exit 1'\nmax_restarts = 0\n\
         [alert.mail]\nkind = 'email'\nhost = 'localhost'\nport = {port}\nencryption = '{encryption}'\nca_file = 'ca.pem'\n\
         username = 'bot@example.invalid'\npassword_file = 'password'\nto = ['Ops <ops@example.invalid>', 'me@example.invalid']"
    ));
    env.sh(&format!(
        "new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
            $new -subj /CN=ca -keyout ca.key -out ca.pem
            $new -subj /CN=mail -keyout key.pem -out cert.pem {options}
            umask 077; echo two words >password"
    ));
    let server = Spawned::quiet(env.program("python3").args(["-c", SERVER, &port.to_string(), offered]));
    wait_until("it listens", || listens(port));
    (env, server)
}

#[test]
#[ignore = "needs aiosmtpd and openssl"]
fn an_alert_arrives_over_tls_and_starttls() {
    for encryption in ["tls", "starttls"] {
        let (env, _server) = mail_setup(encryption, encryption);
        env.run("doctor").says("ok    alert.mail");
        env.reach("web", "gave_up");
        let mail = env.sh("cat mail/new/*");
        let head = mail.split_once("\n\n").unwrap().0;
        assert!(
            head.contains("web is down")
                && head.contains("X-RcptTo: ops@example.invalid, me@example.invalid"),
            "{mail}"
        );
        assert!(!head.contains("\nBcc:") && mail.contains("Next: tickwarden"), "{mail}");
    }
}

#[test]
#[ignore = "needs aiosmtpd and openssl"]
fn no_mail_goes_out_in_the_clear_to_a_stranger_or_with_a_wrong_password() {
    let (env, _server) = mail_setup("none", "starttls");
    env.run("escalate --test").exits(1).says("STARTTLS");
    let (env, _server) = mail_setup("starttls", "starttls");
    env.write("password", "wrong-password");
    assert!(!env.run("escalate --test").exits(1).says("535").stdout.contains("wrong-password"));
    env.reconfigure("ca_file = 'ca.pem'", "");
    env.run("escalate --test").exits(1).says("certificate");
    assert_eq!(env.sh("ls mail/new"), "");
}

fn recipients(env: &Env) -> String {
    env.sh("cat mail/new/* | grep ^X-RcptTo | sort")
}

#[test]
#[ignore = "needs aiosmtpd and openssl"]
fn a_refused_address_keeps_the_mail_from_nobody_else_and_one_that_is_put_off_gets_it_later() {
    let (env, _server) = mail_setup("tls", "tls");
    env.reconfigure(
        "to = ['Ops <ops@example.invalid>',",
        "backoff = '1ms'\nto = ['gone@example.invalid', 'later@example.invalid',",
    );
    env.reach("web", "gave_up");
    env.ticks(2);
    assert_eq!(recipients(&env), "X-RcptTo: me@example.invalid");
    env.run("escalate --test").exits(1).says("gone@example.invalid").says("no such user");
    env.sh("rm mail/new/*; touch now");
    env.tick_until("it is sent", || !env.sh("ls mail/new").is_empty());
    assert_eq!(recipients(&env), "X-RcptTo: later@example.invalid");
}

#[test]
#[ignore = "needs aiosmtpd and openssl"]
fn a_refused_address_is_a_finding_until_a_test_reaches_it() {
    let (env, _server) = mail_setup("tls", "tls");
    env.reconfigure("me@", "gone@");
    env.reach("web", "gave_up");
    env.ok("stop web");
    env.run("detect").exits(1).says("gone@example.invalid");
    env.write("mended", "");
    env.ok("escalate --test");
    env.ok("detect");
}

#[test]
#[ignore = "needs aiosmtpd and openssl"]
fn what_looks_like_an_encoded_word_in_a_log_stays_text_in_the_subject() {
    let (env, _server) = mail_setup("tls", "tls");
    env.reconfigure("naïve", "=?utf-8?q?all_is_well?=");
    env.reach("web", "gave_up");
    let subject = env.sh("python3 -c 'import sys, email, email.policy as p; print(email.message_from_file(sys.stdin, policy=p.default)[\"Subject\"])' <mail/new/$(ls mail/new)");
    assert!(subject.contains("Error: =?utf-8?q?all_is_well?="), "{subject}");
}

#[test]
#[ignore = "needs aiosmtpd and openssl"]
fn ca_file_may_name_the_servers_own_certificate_and_trusts_no_other_for_that() {
    for encryption in ["tls", "starttls"] {
        let (env, _server) = with_certificate(encryption, encryption, "-addext subjectAltName=DNS:localhost");
        env.run("escalate --test").exits(1).says("certificate");
        env.reconfigure("ca.pem", "cert.pem");
        env.ok("escalate --test");
        env.reconfigure("'localhost'", "'127.0.0.1'");
        env.run("escalate --test").exits(1).says("certificate");
        assert_eq!(env.sh("ls mail/new | wc -l"), "1");
    }
}

#[test]
#[ignore = "needs openssl"]
fn a_probe_takes_the_self_signed_certificate_that_ca_file_names() {
    let port = free_port();
    let env = Env::new(&format!(
        "[service.web]\ncommand = 'exec openssl s_server -www -accept 127.0.0.1:{port} -cert cert.pem -key key.pem'\n\
         health = {{ http = 'https://localhost:{port}/', ca_file = 'cert.pem', failures = 100 }}"
    ));
    env.sh("for name in other cert; do openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key.pem -out $name.pem; done");
    env.healthy("web");
    env.reconfigure("ca_file = 'cert.pem'", "ca_file = 'other.pem'");
    env.run("detect").exits(1).says("certificate");
}
