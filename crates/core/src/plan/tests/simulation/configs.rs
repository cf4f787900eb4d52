//! Random configs in which the features meet.

use crate::plan::tests::dice::Dice;

pub fn random(dice: &mut Dice) -> String {
    let count = 1 + dice.below(3);
    let mut text: String = (0..count).map(|index| service(dice, index)).collect();
    if count > 1 && dice.one_in(2) {
        let strategy = dice.pick(&["one-for-one", "one-for-all", "rest-for-one"]);
        let members: Vec<_> = (0..count).map(|index| format!("s{index}")).collect();
        let group = |name: &str, members: &[String]| {
            format!("[group.{name}]\nmembers = {members:?}\nstrategy = '{strategy}'\nmax_restarts = 3\n")
        };
        text += &match members.as_slice() {
            [first, rest @ ..] if dice.one_in(3) => {
                group("inner", rest) + &group("all", &[first.clone(), "inner".into()])
            }
            all => group("all", all),
        };
    }
    if !text.contains("task") && dice.one_in(4) {
        text += "[defaults]\non_reboot = 'keep'\n";
    }
    if dice.one_in(3) {
        text += "[check.c]\nkind = 'sql'\ndatabase = 'db'\nquery = 'q'\n";
        let index = dice.below(count);
        let copy = if text.contains(&format!("[service.s{index}]\ninstances")) { ".1" } else { "" };
        let kind = if text.contains(&format!("git.repo = 'repo{index}'")) { "fix" } else { "restart" };
        text += &format!("action = {{ kind = '{kind}', service = 's{index}{copy}' }}\n");
    }
    text
}

fn service(dice: &mut Dice, index: usize) -> String {
    if index == 0 && dice.one_in(8) {
        return "[service.s0]\nexternal = { pidfile = 'pid', start = 'up', stop = 'down' }\nmax_restarts = 2\n".into();
    }
    let is_updated = !dice.one_in(3);
    let kind = match is_updated {
        true => dice.pick(&["", "", "forking = true"]),
        false => dice.pick(&["", "", "forking = true", "task = true", "instances = 2"]),
    };
    let mut lines = vec![format!("[service.s{index}]\n{kind}\nenv.EDIT = 's{index}'\nmax_restarts = 2")];
    if dice.one_in(4) {
        lines.push(format!("heartbeat = {{ file = 'beat{index}', max_age = '2m' }}"));
    }
    if !is_updated && dice.one_in(2) {
        lines.push(format!("port = {}", 100 + 10 * index));
    }
    if dice.one_in(4) {
        lines.push("planned_exits = [0]".into());
    }
    if dice.one_in(4) {
        // The world begins at 15:06:40.
        lines.push("restart_at = ['15:12', '15:17', '15:22']".into());
    }
    let (plain, built) = ("mode.a = { command = 'a' }", "mode.b = { command = 'b', build = 'make' }");
    lines.push(match dice.below(4) {
        0 => format!("{plain}\n{built}"),
        1 => format!("{built}\n{plain}"),
        _ => "command = 'app'".into(),
    });
    if index > 0 && dice.one_in(2) {
        lines.push(format!("depends_on = ['s{}']", dice.below(index)));
    }
    if dice.one_in(2) {
        lines.push("health.command = 'probe'".into());
    }
    if dice.one_in(4) {
        lines.push("preflight = 'lint'".into());
    }
    if is_updated {
        let ports = format!("ports = [{}, {}], on_switch = 'point'", 2 * index + 1, 2 * index + 2);
        let way = dice
            .pick(&[ports.as_str(), "migrate = 'migrate'", "prepare = 'make', validate = 'smoke-test'"])
            .to_owned();
        let more = dice.pick(&[
            "",
            "",
            "",
            ", components = {}",
            ", poll = '3m', on_new = 'update'",
            ", root = { paths = 'hooks', timeout = '1h' }",
        ]);
        lines.push(format!(
            "update = {{ source = 'app{index}', min_interval = 0, validate_for = '20s', {way}{more} }}"
        ));
    }
    match dice.below(3) {
        0 => lines.push("heal.diagnose = 'ask'".into()),
        1 if !is_updated => lines.push(format!(
            "git.repo = 'repo{index}'\nheal = {{ diagnose = 'ask', fix = 'fix', gate = 'test' }}"
        )),
        _ => {}
    }
    if dice.one_in(2) {
        let on_leak = dice.pick(&["restart", "stop", if is_updated { "rollback" } else { "restart" }]);
        lines.push(format!(
            "memory = {{ max = '900M', leak_window = '2m', profiler = 'node', on_leak = '{on_leak}' }}"
        ));
    }
    lines.join("\n") + "\n"
}
