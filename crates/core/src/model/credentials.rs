//! Recognises credentials by the name that they have or the place where they stand.
//!
//! People paste passwords into connection strings without escaping them, so no URL parser is trusted
//! to say where one ends. Where a string can be read in several ways, every reading is hidden.

use std::ops::Range;

use percent_encoding::percent_decode_str;

/// A value this long is taken for a token if it mixes letters and digits.
const TOKEN_LENGTH: usize = 16;
/// Words in a variable's name, or in a URL's host, that say that the URL is itself a credential.
const HOOK_WORDS: [&str; 9] =
    ["SLACK", "DISCORD", "HOOK", "TEAMS", "TELEGRAM", "NTFY", "HC-PING", "HEALTHCHECKS", "MATTERMOST"];

/// The words of `DB_PASSWORD2`, `--db-password` or `dbPassword`, in upper case and without digits.
fn words_of(name: &str) -> Vec<String> {
    let (mut spaced, mut after_lower_case) = (String::new(), false);
    for c in name.chars() {
        if after_lower_case && c.is_ascii_uppercase() {
            spaced.push(' ');
        }
        spaced.push(if c.is_ascii_alphabetic() { c.to_ascii_uppercase() } else { ' ' });
        after_lower_case = c.is_ascii_lowercase();
    }
    spaced.split_whitespace().map(String::from).collect()
}

/// Whether a name's last word says that it is about a secret at most: `TOKEN_FILE`, `AUTH_HOST`.
pub fn names_a_setting(name: &str) -> bool {
    const LAST_WORDS: &str = "ALGORITHM BUCKET DIR FILE HEADER HOST HOSTNAME LENGTH METHOD MODE MODEL PATH PORT \
                              PROVIDER REGION SIZE TIMEOUT TTL TYPE VERSION";
    words_of(name).last().is_some_and(|last| LAST_WORDS.split_whitespace().any(|word| word == last))
}

/// Whether a name says that its value is secret. A name such as `SORT_KEY` says so only of a value that
/// is more than a short word.
pub fn sounds_secret(name: &str, value: &str) -> bool {
    let words = words_of(name);
    let ends = |endings: &[&str]| words.iter().any(|word| endings.iter().any(|it| word.ends_with(it)));
    let has = |wanted: &[&str]| words.iter().any(|word| wanted.contains(&word.as_str()));

    let is_folder = matches!(name, "PWD" | "OLDPWD") && value.starts_with('/');
    // Hiding the value of `AUTH=true` would garble every log.
    let is_switch = ["true", "false", "none", "null"].iter().any(|it| value.eq_ignore_ascii_case(it));
    let is_number = value.len() < 8 && value.chars().all(|c| c.is_ascii_digit());
    let is_word = value.len() < 12 && value.chars().all(|c| c.is_ascii_alphabetic());
    let always = ends(&["SECRET", "SECRETS", "PASSWORD", "PASSWD", "PASSPHRASE", "APIKEY", "PWD"])
        || has(&["PW", "DBPW", "ROOTPW", "PSK", "MNEMONIC"]);
    let unless_number =
        ends(&["TOKEN", "CREDENTIAL", "CREDENTIALS", "WEBHOOK", "PASS"]) || has(&["PAT", "CREDS", "BEARER"]);
    let unless_word = ends(&["KEY", "AUTH", "DSN", "COOKIE", "AUTHORIZATION"])
        || has(&["KEYS", "SALT", "SIG", "SIGNATURE", "JWT"]);
    !(names_a_setting(name) || is_folder || is_switch)
        && (always || (!is_number && (unless_number || (unless_word && !is_word))))
}

/// Long, without spaces, a mix of letters and digits, and no path or URL.
pub fn looks_like_token(value: &str) -> bool {
    value.len() >= TOKEN_LENGTH
        && value.contains(|c: char| c.is_ascii_digit())
        && value.contains(|c: char| c.is_ascii_alphabetic())
        && !value.contains(char::is_whitespace)
        && !value.contains("://")
        && !value.starts_with(['/', '.', '~'])
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// Whether what follows the first colon of an address reads as a port and a path: `8080/@me`.
fn is_port(after_colon: &str) -> bool {
    let rest = after_colon.trim_start_matches(|c: char| c.is_ascii_digit());
    rest.len() < after_colon.len() && rest.starts_with(['/', '?'])
}

/// A URL with its credentials taken out.
#[derive(Debug, PartialEq, Eq)]
pub struct Login {
    pub url: String,
    pub user: String,
    pub password: String,
}

impl Login {
    /// `None` if the URL has no password, and no token in the place of the user.
    pub fn of(url: &str) -> Option<Login> {
        let (scheme, rest) = url.split_once("://")?;
        let secret = secret_in_authority(rest)?;
        let (userinfo, address) = (&rest[..secret.end], &rest[secret.end + 1..]);
        let (user, password) = userinfo.split_once(':').unwrap_or((userinfo, ""));
        Some(Login { url: format!("{scheme}://{address}"), user: decoded(user), password: decoded(password) })
    }
}

/// Whether a user's name reads like `first.last1985`, and not like a token.
fn is_personal(user: &str) -> bool {
    user.contains('.') && !user.contains(|c: char| c.is_ascii_uppercase())
}

/// In what follows a `://`: the password up to the last `@`, or a token that stands alone before it.
fn secret_in_authority(rest: &str) -> Option<Range<usize>> {
    let end = rest.rfind('@')?;
    match rest[..end].split_once(':') {
        Some((user, password)) if !user.contains(['/', '[']) && !is_port(password) => {
            Some(user.len() + 1..end)
        }
        _ => {
            let (user, _) = rest.split('/').next()?.split_once('@')?;
            (looks_like_token(user) && !user.contains('%') && !is_personal(user)).then_some(0..user.len())
        }
    }
}

/// The secrets in a variable that the config sets.
pub fn in_variable(name: &str, value: &str) -> Vec<String> {
    let is_hook = value.starts_with("http") && HOOK_WORDS.iter().any(|it| name.to_uppercase().contains(it));
    let mut found = in_value(value);
    if sounds_secret(name, value) {
        found.push(value.to_owned());
    }
    if sounds_secret(name, value) || is_hook {
        found.extend(in_hook_url(value));
    }
    found
}

/// A log may have the token without its scheme, or one cookie of several.
pub fn in_header(name: &str, value: &str) -> Vec<String> {
    let mut found = in_variable(name, value);
    if sounds_secret(name, value) || name.to_ascii_lowercase().contains("session") {
        let parts =
            value.split(';').filter_map(|it| it.trim().split_once([' ', '='])).map(|(_, part)| part.trim());
        found.extend(parts.chain([value]).filter(|part| part.len() >= 6).map(String::from));
    }
    found
}

/// A webhook's URL is its credential, and a server's reply may quote only the part that matters.
pub fn in_hook_url(value: &str) -> Vec<String> {
    let Some(url) = url::Url::parse(value).ok().filter(|url| url.scheme().starts_with("http")) else {
        return Vec::new();
    };
    let query = url.query_pairs().map(|(_, value)| value.into_owned());
    let parts = url.path().split('/').map(str::to_owned).chain(query).filter(|part| part.len() >= 10);
    let is_bare = url.path() == "/" && url.query().is_none();
    parts.chain((!is_bare).then(|| value.to_owned())).collect()
}

/// The secrets in one value: a URL, a connection string, JSON, a header or an argument.
pub fn in_value(value: &str) -> Vec<String> {
    let mut found = Vec::new();
    for (at, _) in value.match_indices("://") {
        in_url(&value[at + 3..], &mut found);
    }
    if let Some(url) = url::Url::parse(value).ok().filter(|url| url.scheme().starts_with("http")) {
        let host = url.host_str().unwrap_or_default().to_uppercase();
        if HOOK_WORDS.iter().any(|word| host.contains(word)) || url.path().contains("hook") {
            found.extend(in_hook_url(value));
        }
    }
    if !value.contains("://") {
        found.extend(without_scheme(value).map(String::from));
    }
    in_pairs(value, &mut found);
    if let Ok(json @ serde_json::Value::Object(_)) = serde_json::from_str(value) {
        in_json("", &json, &mut found);
    }
    let words: Vec<_> = value.split_whitespace().collect();
    for pair in words.windows(2).filter(|pair| pair[0] == "Bearer" || pair[0].ends_with(':')) {
        if looks_like_token(pair[1]) && sounds_secret(pair[0], pair[1]) {
            found.push(pair[1].to_owned());
        }
    }
    let unescaped: Vec<_> = found.iter().map(|secret| decoded(secret)).collect();
    found.extend(unescaped);
    found
}

/// The secrets among a command's words: `--token X`, `--password=X`, `curl -u me:X`, `mysql -pX`.
pub fn in_arguments(words: &[String]) -> Vec<String> {
    let mut found: Vec<_> = words.iter().flat_map(|word| in_value(word)).collect();
    for pair in words.windows(2).filter(|pair| !pair[1].starts_with(['-', '/', '.'])) {
        let (flag, value) = (pair[0].as_str(), pair[1].as_str());
        if flag.starts_with("--") && !flag.contains('=') && sounds_secret(flag, value) {
            found.push(value.to_owned());
        } else if let ("-u" | "--user", Some((_, after))) = (flag, value.split_once(':')) {
            // For other programs than curl, a short word or number is a group.
            let is_password = words.iter().any(|word| word.ends_with("curl")) || sounds_secret("KEY", after);
            found.extend(is_password.then(|| after.to_owned()));
        }
    }
    if words.iter().any(|word| word.starts_with("mysql") || word.starts_with("mariadb")) {
        found.extend(words.iter().filter_map(|word| word.strip_prefix("-p")).map(String::from));
    }
    // The value of `$TOKEN` is known from the variable, and its name is no secret.
    found.retain(|value| !value.starts_with('$'));
    found
}

/// `rest` follows a `://`. Any of its `@` may be the one that ends the password.
fn in_url(rest: &str, found: &mut Vec<String>) {
    for (at, _) in rest.match_indices('@') {
        let Some((user, password)) = rest[..at].split_once(':').filter(|(user, _)| !user.contains('/'))
        else {
            continue;
        };
        found.push(password.to_owned());
        found.extend(Some(user.to_owned()).filter(|user| looks_like_token(user) && !is_personal(user)));
    }
    if let Some(secret) = secret_in_authority(rest) {
        // A driver that splits the string elsewhere quotes a piece of the password as the host or the port.
        found.extend(rest[secret].split(['@', '/', '?', '#', ':']).map(String::from));
    }
}

/// Go's `user:password@tcp(host)/db`, and Oracle's `user/password@host`.
fn without_scheme(value: &str) -> Option<&str> {
    let (userinfo, address) = value.rsplit_once('@')?;
    let is_oracle =
        userinfo.starts_with("jdbc:oracle:") || (!userinfo.contains(':') && address.contains(':'));
    let (user, password) = userinfo.split_once(if is_oracle { '/' } else { ':' })?;
    let is_login = user.chars().all(|c| c.is_alphanumeric() || "_-.:".contains(c))
        && !["", "mailto", "sip"].contains(&user)
        && !address.starts_with("sha256:")
        && !password.contains(char::is_whitespace);
    is_login.then_some(password)
}

/// The name that ends at the end of `text`, and the character before it.
fn name_at_end(text: &str) -> (&str, Option<char>) {
    let before = text.trim_end_matches(|c: char| c.is_ascii_alphanumeric() || "_-.".contains(c));
    (&text[before.len()..], before.chars().next_back())
}

/// `?password=X&`, `Pwd={X};` and `password='X' `. An unquoted value may run over its first separator.
fn in_pairs(text: &str, found: &mut Vec<String>) {
    for (at, _) in text.match_indices('=') {
        let ((name, _), rest) = (name_at_end(text[..at].trim_end()), text[at + 1..].trim_start());
        let mut readings = quoted_value(rest);
        if readings.is_empty() {
            for (end, _) in rest.match_indices(['&', ';', ' ', ',']).chain([(rest.len(), "")]).take(8) {
                readings.push(rest[..end].to_owned());
                let next = rest.get(end + 1..).and_then(|next| next.split_once('='));
                if next
                    .is_some_and(|(name, _)| name.chars().all(|c| c.is_alphanumeric() || "_ -".contains(c)))
                {
                    break;
                }
            }
        }
        if readings.first().is_some_and(|value| !value.is_empty() && sounds_secret(name, value)) {
            // A value too short to be hidden by itself can still be hidden beside its name.
            found.extend(readings.iter().filter(|it| it.len() < 4).map(|value| format!("{name}={value}")));
            found.extend(readings);
        }
    }
}

/// The value in the quotes or braces at the start of `text`, where a backslash or doubling may escape a closing one:
/// unescaped, as it is written, and up to the first closing one.
fn quoted_value(text: &str) -> Vec<String> {
    let quotes = [('\'', '\''), ('"', '"'), ('{', '}')];
    let inside = quotes.into_iter().find_map(|(open, close)| Some((text.strip_prefix(open)?, close)));
    let Some((rest, close)) = inside else { return Vec::new() };
    let Some((shortest, _)) = rest.split_once(close) else { return Vec::new() };
    let (mut unescaped, mut written, mut chars) = (String::new(), String::new(), rest.chars().peekable());
    while let Some(c) = chars.next() {
        let escaped = chars.next_if(|&next| [close, '\\'].contains(&next) && [next, '\\'].contains(&c));
        if c == close && escaped.is_none() {
            break;
        }
        unescaped.push(escaped.unwrap_or(c));
        written.extend([c].into_iter().chain(escaped));
    }
    vec![unescaped, written, shortest.to_owned()]
}

fn in_json(name: &str, json: &serde_json::Value, found: &mut Vec<String>) {
    match json {
        serde_json::Value::String(value) if sounds_secret(name, value) => found.push(value.clone()),
        serde_json::Value::Object(fields) => {
            for (name, value) in fields {
                in_json(name, value, found);
            }
        }
        _ => {}
    }
}

/// Where any text holds credentials that the config may know nothing of: in URLs, and as private keys.
pub fn in_text(text: &str) -> Vec<Range<usize>> {
    const LONGEST: usize = 2048;
    let word_at = |start: usize, also: &str| {
        let rest = &text[start..text.floor_char_boundary(start + LONGEST)];
        rest.split(|c: char| c.is_whitespace() || "\"'<>".contains(c) || also.contains(c))
            .next()
            .unwrap_or("")
    };
    let mut found = Vec::new();
    for start in text.match_indices("://").map(|(at, _)| at + 3) {
        found.extend(secret_in_authority(word_at(start, "")).map(|it| start + it.start..start + it.end));
    }
    for (at, _) in text.match_indices('=') {
        if let (name, Some('?' | '&' | ';')) = name_at_end(&text[..at])
            && sounds_secret(name, word_at(at + 1, "&;"))
        {
            found.push(at + 1..at + 1 + word_at(at + 1, "&;").len());
        }
    }
    found.extend(private_keys(text));
    found.retain(|range| !range.is_empty());
    found
}

/// The body of each key, also of one whose first or last line has been cut off.
fn private_keys(text: &str) -> Vec<Range<usize>> {
    const LABEL: &str = "PRIVATE KEY";
    const SHORTEST_LINE: usize = 40;
    let is_base64 = |c: char| c.is_ascii_alphanumeric() || "+/=".contains(c);
    let (mut bodies, mut done) = (Vec::new(), 0);
    let marks = text.match_indices(LABEL).filter_map(|(at, _)| {
        let dashes = text[..at].trim_end_matches(|c: char| c.is_ascii_uppercase() || c == ' ');
        let end = at + text[at..text.floor_char_boundary(at + 24)].find("-----")? + 5;
        Some((dashes.strip_suffix("-----")?.len()..end, text[dashes.len()..].starts_with("BEGIN")))
    });
    let marks: Vec<_> = marks.collect();
    for (index, (mark, begins)) in marks.iter().enumerate() {
        if let Some((end, false)) = marks.get(index + 1).filter(|_| *begins) {
            bodies.push(mark.end..end.start.max(mark.end));
            done = end.end;
        } else if *begins {
            let rest = &text[mark.end..];
            let is_body = |c: char| is_base64(c) || "\\\r\n".contains(c);
            let lines = rest[..rest.find(|c| !is_body(c)).unwrap_or(rest.len())].split_inclusive('\n');
            let body = lines.take_while(|line| line.trim().is_empty() || line.len() >= SHORTEST_LINE);
            let body = rest[..body.map(str::len).sum()].trim_end();
            bodies.push(mark.end..mark.end + body.len());
        } else if done < mark.start {
            let lines = text[done..mark.start].split_inclusive('\n').rev().enumerate();
            let body = lines.take_while(|(number, line)| {
                (*number < 2 || line.len() >= SHORTEST_LINE) && line.trim().chars().all(is_base64)
            });
            bodies.push(mark.start - body.map(|(_, line)| line.len()).sum::<usize>()..mark.start);
        }
    }
    bodies
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_give_secrets_away() {
        for name in "API_KEY botToken DB_PASSWORD SENTRY_DSN DB_PW MYSQL_PWD dbPw PGPASSWORD ADMIN_PASS2 \
                     spring.datasource.password GITHUB_PAT"
            .split_whitespace()
        {
            assert!(sounds_secret(name, "hunter2"), "{name}");
        }
        for context in "KEYBOARD=us1 TOKEN_FILE=a.txt MAX_TOKENS=4096 TOKEN_LIMIT=100000 SORT_KEY=name \
                        PWD=/srv/app PATH=/usr/bin AUTH=true PWA_NAME=shop-1 PATTERN=a-b-c \
                        AUTH_SERVICE_HOST=auth.internal PASSWORD_MIN_LENGTH=1024"
            .split_whitespace()
        {
            assert!(
                !context.split_once('=').is_some_and(|(name, value)| sounds_secret(name, value)),
                "{context}"
            );
        }
    }

    #[test]
    fn passwords_are_found_in_connection_strings_as_people_write_them() {
        for (value, password) in [
            ("postgres://app:p@ss=w/rd@db/app", "p@ss=w/rd"),
            ("postgres://app:a#b?c d@db:5432/app?application_name=me@home", "a#b?c d"),
            ("postgres://app:12/34x@db/app", "12/34x"),
            ("postgresql+asyncpg://app:p%40ssword@db/app", "p@ssword"),
            ("redis://:hunter2@cache:6379/0", "hunter2"),
            ("mongodb://app:hunter2@a:27017,b:27017/app?replicaSet=x", "hunter2"),
            ("postgres://db/app?user=app&password=hunter2&sslmode=require", "hunter2"),
            ("postgres://db/app?password=hun&ter2", "hun&ter2"),
            ("postgres://db/app?password=x", "password=x"),
            ("jdbc:sqlserver://db;user=sa;password={a;b c};encrypt=true", "a;b c"),
            ("Server=db;User Id=sa;Password=two words;Initial Catalog=app", "two words"),
            ("host=db user=app password='it is' dbname=app", "it is"),
            (r"host=db password='it\'s\\so' dbname=app", r"it's\so"),
            (r"host=db password='it\'s so' dbname=app", r"it\'s so"),
            ("Server=db;Pwd={a}}b;c};Uid=sa", "a}b;c"),
            (r"Server=db;Password='it''s\x';Uid=sa", r"it's\x"),
            ("app:p@ss/w0rd@tcp(db:3306)/app", "p@ss/w0rd"),
            ("cache:6379,password=hunter2,ssl=false", "hunter2"),
            ("jdbc:oracle:thin:scott/tiger99@db:1521:orcl", "tiger99"),
            ("https://0123456789abcdef0123@o1.ingest.example/42", "0123456789abcdef0123"),
            (
                "https://hooks.slack.com/services/T000/B000/XXXXXXXXXXXXXXXXXXXXXXXX",
                "XXXXXXXXXXXXXXXXXXXXXXXX",
            ),
            (r#"{"db": {"user": "app", "password": "hunter2"}}"#, "hunter2"),
        ] {
            assert!(in_variable("ANY", value).iter().any(|found| found == password), "{value}");
        }
        for plain in ["https://example.org:8080/a/b?page=2", "me@example.org", "git@host:me/app.git", "a=b"] {
            assert_eq!(in_variable("ANY", plain), [""; 0], "{plain}");
        }
        assert!(
            in_variable("SLACK_URL", "http://127.0.0.1:9/T0/abcdefghijk").contains(&"abcdefghijk".into())
        );
    }

    #[test]
    fn a_login_is_taken_out_of_its_url() {
        let parts = |url| Login::of(url).map(|it| format!("{} {} {}", it.url, it.user, it.password));
        assert_eq!(parts("https://me:p@s/s%21@host/a.git").unwrap(), "https://host/a.git me p@s/s!");
        assert_eq!(
            parts("https://ghp_0123456789abcdef@host/a").unwrap(),
            "https://host/a ghp_0123456789abcdef "
        );
        assert_eq!((parts("https://me@host/a.git"), parts("http://host:80/@me/a.git")), (None, None));
    }

    proptest::proptest! {
        #[test]
        fn no_text_is_cut_inside_a_character(
            parts in proptest::collection::vec("é|://|:|@|=|\\?password|&|'|\\{| |\n|/|1|-----BEGIN PRIVATE KEY-----|-----END PRIVATE KEY-----|PRIVATE KEY|-----", 0..12)
        ) {
            let text = parts.concat();
            in_variable("A_TOKEN", &text);
            Login::of(&text);
            assert!(in_text(&text).into_iter().all(|range| text.get(range).is_some()));
        }
    }
}
