//! Commands outside the config's folder. All tests share the user's registry, so services here have unique names.

use crate::support::*;

struct Home {
    env: Env,
    unique: String,
}

impl Home {
    /// The projects `shop` and `blog`, each with a service `@web` and one of its own name.
    fn new() -> Home {
        let env = Env::new("");
        env.remove("tickwarden.toml");
        let home = Home { unique: env.root.file_name().unwrap().to_str().unwrap().to_owned(), env };
        for name in ["shop", "blog"] {
            let config = format!(
                "[service.@{name}]\ncommand = 'echo in {name}; exec sleep 600'\n[service.@web]\ncommand = 'exec sleep 601'\n"
            );
            home.env.write(&format!("{name}/tickwarden.toml"), home.named(&config));
            home.env.write(&format!("{name}/deep/down/file"), "");
            home.at(name, "tick").exits(0);
        }
        home
    }

    fn named(&self, text: &str) -> String {
        text.replace('@', &self.unique)
    }

    fn at(&self, folder: &str, arguments: &str) -> Ran {
        let mut command = self.env.command(&self.named(arguments));
        Ran::of(command.env_remove("TICKWARDEN_STATE_DIR").current_dir(self.env.path(folder)))
    }

    fn running(&self) -> usize {
        self.env.processes("sleep 60").len()
    }

    /// This test's part of `status --all`.
    fn projects(&self, names: &str) -> Vec<Value> {
        let mut all = self.at("", &format!("status --all --json {names}")).exits(0).json();
        let is_own = |it: &Value| it["config"].as_str().unwrap().contains(&self.unique);
        all["projects"].as_array_mut().unwrap().drain(..).filter(is_own).collect()
    }
}

#[test]
fn a_subfolder_has_its_projects_config_and_says_so_beside_the_json() {
    let home = Home::new();
    let ran = home.at("blog/deep/down", "status --json").exits(0);
    assert_eq!(ran.json()["services"][0]["name"], home.named("@blog"));
    assert_eq!(ran.stderr, format!("using {}\n", home.env.path("blog/tickwarden.toml").display()));
    assert_eq!(home.at("blog", "status").stderr, "");
    home.at("blog/deep", "stop @web").exits(0);
    assert_eq!(home.at("shop", "status @web --json").json()["services"][0]["state"], "healthy");
    home.at("blog/deep", "stop").exits(0);
    assert_eq!(home.running(), 2);
    home.at("blog/deep", "init").exits(0);
    assert!(home.env.exists("blog/deep/tickwarden.toml"));
}

#[test]
fn a_unique_name_is_enough_anywhere_and_any_other_is_refused() {
    let home = Home::new();
    for folder in ["", "blog/deep"] {
        wait_until("it shows", || home.at(folder, "logs @shop").exits(0).stdout.contains("in shop"));
    }
    home.at("", "show @shop").exits(0).says("echo in shop");
    home.at("blog", "logs @shop").exits(2).says("there is no service named");
    home.at("", "stop @web").exits(2).says("shop/tickwarden.toml").says("blog/tickwarden.toml");
    home.at("", "stop @shop @blog").exits(2).says("no one project has");
    home.at("", "stop @nope").exits(2).says("none of your projects has");
    home.at("", "status").exits(2).says("status --all");
    assert!(home.at("", "__names logs").stdout.contains(&home.named("@shop\n")));
    assert_eq!(home.running(), 4);
    home.at("", "stop @shop @web").exits(0).says("using");
    assert_eq!(home.running(), 2);
}

#[test]
fn groups_checks_and_copies_are_names_and_a_project_keeps_its_own_state_directory() {
    let home = Home::new();
    let config = "[service.@a]\ncommand = 'exec sleep 602'\ninstances = 2\n[service.@b]\ncommand = 'exec sleep 602'\n\
                  [group.@g]\nmembers = ['@b']\n[check.@c]\nkind = 'disk'\nmin_free = '1K'\n";
    home.env.write("app/other.toml", home.named(config));
    home.at("app", "-c other.toml --state-dir ../own tick").exits(0);
    for name in ["@a", "@a.1", "@g", "@c"] {
        home.at("", &format!("status {name}")).exits(0).says("app/other.toml");
    }
    home.at("", "stop @a @g").exits(0);
    home.at("", "start @b").exits(0);
    // Of the projects with this state directory there is only one.
    let status = home.at("", "--state-dir own status --json").exits(0).json();
    assert_eq!([&status["services"][0]["state"], &status["services"][2]["state"]], ["stopped", "healthy"]);
}

#[test]
fn a_change_with_no_name_takes_no_config_from_elsewhere() {
    let home = Home::new();
    let state = home.projects("@shop")[0]["state_dir"].as_str().unwrap().to_owned();
    for command in [
        "stop",
        "stop all",
        "stop @shop all",
        "remove all",
        "restart",
        "pause",
        "tick",
        "install",
        "doctor --fix",
    ] {
        let ran = home.at("", command).exits(2).says("looks no further");
        assert!(!ran.stderr.contains("using"), "{command}");
    }
    assert!(!home.at("", &format!("--state-dir {state} uninstall --dry-run")).stderr.contains("using"));
    assert_eq!(home.running(), 4);
}

#[test]
fn a_config_that_others_could_have_written_is_never_run_from_below() {
    let home = Home::new();
    home.env.write("open/tickwarden.toml", "[service.x]\ncommand = 'touch ran; sleep 600'\n");
    home.env.chmod("open/tickwarden.toml", 0o666);
    home.env.write("open/sub/file", "");
    home.at("open/sub", "tick").exits(2).says("world-writable");
    home.at("open/sub", "status @shop").exits(0).says("world-writable").says("shop/tickwarden.toml");
    home.at("open/sub", "add @new -- sleep 600").exits(0);
    assert!(home.env.exists("open/sub/tickwarden.toml") && !home.env.exists("open/ran"));
}

#[test]
fn add_joins_the_project_around_it_and_no_other() {
    let home = Home::new();
    home.env.write("shop/deep/.env", "A=1");
    home.at("shop/deep", "add @new --env-file .env --set log_file=out.log -- sleep 600").exits(0);
    let config = home.env.read("shop/tickwarden.toml");
    assert!(
        config.contains("cwd = \"deep\"\nenv_file = \"deep/.env\"") && config.contains("\"deep/out.log\""),
        "{config}"
    );
    home.env.write("new/file", "");
    home.at("new", "add @shop -- sleep 600").exits(0);
    assert!(home.env.exists("new/tickwarden.toml") && !home.env.exists("shop/deep/tickwarden.toml"));
}

#[test]
fn all_projects_are_shown_although_one_is_broken_or_deleted() {
    let home = Home::new();
    home.at("shop", "status --all").exits(0).says("blog/tickwarden.toml").says(&home.named("@shop"));
    assert_eq!(
        home.projects("@web").iter().map(|it| it["services"].as_array().unwrap().len()).sum::<usize>(),
        2
    );
    home.at("", "status --all @nope").exits(2);

    home.env
        .sh("echo oops >>blog/tickwarden.toml; rm .local/state/tickwarden/blog-*/last-good.toml; rm -r shop");
    let projects = home.projects("");
    assert!(projects[0]["error"].as_str().unwrap().contains("blog/tickwarden.toml:5"), "{projects:?}");
    assert!(projects[1]["warnings"].to_string().contains("last good config"), "{projects:?}");
    home.at("", "stop @shop @web").exits(0).says("cannot look into");
    assert_eq!((home.running(), home.projects("").len()), (2, 1));
}

#[test]
fn a_releases_copy_of_the_config_gets_no_supervisor() {
    let env = Env::new(
        "[service.web]\ncommand = ['sleep', '600']\n[service.web.update]\nsource = 'app'\nvalidate_for = '100ms'\nreserve = 0\n",
    );
    env.write("app/tickwarden.toml", "[service.copy]\ncommand = ['sleep', '601']\n");
    env.write("app/src/file", "");
    commit(&env, "app", "first");
    env.ok("update start");
    let mut tick = env.command("tick");
    let ran = Ran::of(tick.current_dir(env.path("state/slots/web/current/src"))).exits(0);
    assert_eq!(ran.stderr, format!("using {}\n", env.path("tickwarden.toml").display()));
}

#[test]
fn a_personal_config_comes_before_a_parent_folders_and_says_so() {
    let home = Home::new();
    let personal = format!("{}/.config/tickwarden/tickwarden.toml", home.env.sh("echo $HOME"));
    home.env.write(&personal, home.named("[service.@mine]\ncommand = 'x'\n"));
    home.at("blog/deep", "status").says("mine").says("which comes first").says("blog/tickwarden.toml");
}
