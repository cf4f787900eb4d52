//! Runs the manual's worked examples, and compares what they print with what the pages show.
//!
//! A page is read from the top, in a scratch folder of its own:
//!
//! - a block that opens with `file=NAME` is written to that file;
//! - each `$ ` line of a `console` block is run;
//! - `<!-- run: SCRIPT -->` does what the text around it describes, and finds `examples/` as `$EXAMPLES`;
//! - `<!-- ticks until: SCRIPT -->` stands for the timer.
//!
//! Numbers are not compared, since PIDs and times differ. `BLESS=1` writes the present output into the pages.

use std::path::Path;

use crate::support::*;

const FOLDER: &str = "/home/pi/app";
const PORTS: [&str; 2] = ["8777", "8778"];

struct Example {
    env: Env,
    /// What the page says, and what stands for it here.
    stand_ins: Vec<(String, String)>,
}

impl Example {
    fn new() -> Example {
        let mut env = Env::new("");
        env.remove("tickwarden.toml");
        let identity =
            [("GIT_AUTHOR_NAME", "Pi"), ("GIT_COMMITTER_NAME", "Pi"), ("EMAIL", "pi@example.invalid")];
        env.variables.extend(identity.map(|(name, value)| (name.into(), value.into())));
        env.variables.push(("EXAMPLES".into(), concat!(env!("CARGO_MANIFEST_DIR"), "/examples").into()));
        env.keep_pip_offline();
        std::fs::create_dir(env.path("app")).unwrap();
        let paths = [(FOLDER, env.path("app")), ("/home/pi/.local/state/tickwarden/app", env.path("state"))];
        let stand_ins = paths.map(|(shown, real)| (shown.to_owned(), real.display().to_string())).into_iter();
        let host = ("[pi]".to_owned(), format!("[{}]", env.sh("uname -n")));
        let stand_ins =
            stand_ins.chain(PORTS.map(|port| (port.into(), free_port().to_string()))).chain([host]).collect();
        Example { env, stand_ins }
    }

    fn made_real(&self, text: &str) -> String {
        self.stand_ins.iter().fold(text.to_owned(), |text, (shown, real)| text.replace(shown, real))
    }

    fn run(&self, script: &str) -> Ran {
        // `add` would record a version manager's folders, which not every machine has.
        let path = if script.contains("tickwarden add") {
            "PATH=$HOME/bin:/usr/local/bin:/usr/bin:/bin;"
        } else {
            ""
        };
        let script = format!("exec 2>&1; cd app; {path} {}", self.made_real(script));
        let mut ran = Ran::of(self.env.program("sh").args(["-c", &script]));
        ran.stdout = self.stand_ins.iter().fold(ran.stdout, |text, (shown, real)| text.replace(real, shown));
        ran
    }

    /// The page, with what its commands print now.
    fn replay(&self, page: &str) -> String {
        let (mut lines, mut replayed) = (page.lines(), String::new());
        while let Some(line) = lines.next() {
            replayed += &format!("{line}\n");
            let directive = |kind: &str| line.strip_prefix("<!-- ")?.strip_prefix(kind)?.strip_suffix(" -->");
            if let Some(script) = directive("run: ") {
                self.run(script).exits(0);
            } else if let Some(script) = directive("ticks until: ") {
                wait_until(script, || self.run(&format!("tickwarden tick; {script}")).code == Some(0));
            } else if line.starts_with("```") {
                let block: String = lines
                    .by_ref()
                    .take_while(|line| *line != "```")
                    .map(|line| format!("{line}\n"))
                    .collect();
                if let Some((_, file)) = line.split_once(" file=") {
                    self.env.write(&format!("app/{file}"), self.made_real(&block));
                }
                let commands = block.lines().filter_map(|line| line.strip_prefix("$ "));
                let transcript =
                    || commands.map(|command| format!("$ {command}\n{}", self.run(command).stdout)).collect();
                replayed += &if line == "```console" { transcript() } else { block.clone() };
                replayed += "```\n";
            }
        }
        replayed
    }
}

/// Each line's words, with one `#` for every run of numbers and their units.
fn without_numbers(page: &str) -> Vec<String> {
    let is_figure = |word: &str| {
        word.contains(|c: char| c.is_ascii_digit())
            || ["B", "KiB", "MiB", "GiB"].contains(&word.trim_matches([',', ')']))
    };
    let line = |line: &str| {
        let mut words: Vec<_> =
            line.split_whitespace().map(|word| if is_figure(word) { "#" } else { word }).collect();
        words.dedup();
        words.join(" ")
    };
    page.lines().map(line).collect()
}

fn check(name: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(name);
    let page = std::fs::read_to_string(&path).unwrap();
    assert!(page.contains("```console\n$ "), "{name} has no worked example");
    let replayed = Example::new().replay(&page);
    if std::env::var_os("BLESS").is_some() {
        return std::fs::write(path, replayed).unwrap();
    }
    let (shown, printed) = (without_numbers(&page), without_numbers(&replayed));
    let first = shown.iter().zip(&printed).position(|(shown, printed)| shown != printed);
    assert!(
        shown == printed,
        "{name} differs from line {:?} on; this is what it prints now:\n{replayed}",
        first.map(|at| at + 1)
    );
}

macro_rules! pages {
    ($($page:ident)*) => {$(
        #[test]
        #[ignore = "needs python3, node and curl"]
        fn $page() {
            check(concat!("docs/", stringify!($page), ".md"));
        }
    )*};
}

pages!(start migrating programs schedules listen recipes logs alerts timers trees updates components agents healing checks memory doctor api fleets concepts config state security);

#[test]
#[ignore = "needs python3"]
fn readme() {
    check("README.md");
}
