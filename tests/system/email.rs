//! The `email` channel, against aiosmtpd.

use crate::support::*;

const SERVER: &str = r#"
import ssl, sys, time
from aiosmtpd.controller import Controller
from aiosmtpd.handlers import Mailbox
from aiosmtpd.smtp import AuthResult
tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
tls.load_cert_chain("cert.pem", "key.pem")
how = {"tls": dict(ssl_context=tls, auth_require_tls=False), "starttls": dict(tls_context=tls), "none": {}}[sys.argv[2]]
login = lambda server, session, envelope, mechanism, it: AuthResult(success=it.password == b"two words", handled=False)
Controller(Mailbox("mail"), "127.0.0.1", int(sys.argv[1]), authenticator=login, auth_required=True, **how).start()
time.sleep(600)
"#;

/// A service that fails with a line which looks like a header, and a server that offers `offered`.
fn mail_setup(offered: &str, encryption: &str) -> (Env, Spawned) {
    let port = free_port();
    let env = Env::new(&format!(
        "[service.web]\ncommand = 'printf \"Error: naïve\\\\rBcc: x@evil.invalid\\\\n.\\\\n\"; exit 1'\nmax_restarts = 0\n\
         [alert.mail]\nkind = 'email'\nhost = 'localhost'\nport = {port}\nencryption = '{encryption}'\nca_file = 'ca.pem'\n\
         username = 'bot@example.invalid'\npassword_file = 'password'\nto = ['Ops <ops@example.invalid>', 'me@example.invalid']"
    ));
    env.sh("new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
            $new -subj /CN=ca -keyout ca.key -out ca.pem
            $new -subj /CN=mail -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key \
                -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE
            umask 077; echo two words >password");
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
