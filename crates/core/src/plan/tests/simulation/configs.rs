//! Random configs in which the features meet, and what edits make of them.

use tickwarden_judge::{CopyId, Program};

use crate::model::name::Name;
use crate::plan::tests::dice::Dice;
use crate::plan::tests::world::name;

pub struct Setup {
    pub services: Vec<ServiceSetup>,
    group: Option<(&'static str, Nesting)>,
    keeps_at_reboot: bool,
    /// The program that the check repairs, and the check's timeout.
    check: Option<(usize, &'static str)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Nesting {
    Flat,
    Nested,
}

#[derive(Default)]
pub struct ServiceSetup {
    pub program: Program,
    pub renames: usize,
    /// Whether it has `instances`, which gives its copies other names.
    pub has_instances: bool,
    /// Its `update` table allows no copies.
    pub is_single: bool,
    pub is_forking: bool,
    pub has_git: bool,
    pub has_guard: bool,
    pub has_timeout: bool,
    pub has_cpu_limit: bool,
    pub has_probe: bool,
    pub has_heartbeat: bool,
    pub ports: Vec<u16>,
    /// With `listen`, it takes only the first socket that it is given.
    pub serves_one_socket: bool,
    /// The operator has followed the advice for a renamed service with releases.
    pub names_its_folder: bool,
    lines: Vec<String>,
}

impl Setup {
    pub fn random(dice: &mut Dice) -> Setup {
        let count = 1 + dice.below(3);
        let owner = (count > 1 && dice.one_in(2)).then(|| dice.below(count));
        let has_group = count > 1 && dice.one_in(2);
        let services = Vec::from_iter((0..count).map(|index| {
            let app = owner.filter(|&it| it == index || !dice.one_in(4));
            // No group may have a job, and nothing may depend on one.
            service(dice, index, app, !has_group && index + 1 == count)
        }));
        let strategy = dice.pick(&["one-for-one", "one-for-all", "rest-for-one"]);
        Setup {
            group: has_group.then(|| (strategy, dice.pick(&[Nesting::Flat, Nesting::Flat, Nesting::Nested]))),
            keeps_at_reboot: services.iter().all(|it| !it.program.is_task) && dice.one_in(4),
            check: dice.one_in(3).then(|| (dice.below(count), dice.pick(&["5s", "1m"]))),
            services,
        }
    }

    pub fn programs(&self) -> Vec<Program> {
        let program = |it: &ServiceSetup| Program {
            is_in_group: self.group.is_some(),
            keeps_at_reboot: self.keeps_at_reboot,
            has_left_its_data: it.renames > 0 && !it.names_its_folder,
            has_probe: it.has_probe,
            has_heartbeat: it.has_heartbeat,
            ..it.program.clone()
        };
        self.services.iter().map(program).collect()
    }

    pub fn copies(&self, program: usize) -> Vec<CopyId> {
        (0..self.services[program].program.copies).map(|index| CopyId { program, index }).collect()
    }

    pub fn service_name(&self, program: usize) -> Name {
        name(&format!("s{program}{}", "r".repeat(self.services[program].renames)))
    }

    /// The service that has the `update` table for a program, or else that program's own.
    pub fn owner_name(&self, program: usize) -> Name {
        self.service_name(self.services[program].program.app.unwrap_or(program))
    }

    pub fn name(&self, CopyId { program, index }: CopyId) -> Name {
        let service = self.service_name(program);
        if self.services[program].has_instances { name(&format!("{service}.{index}")) } else { service }
    }

    fn present(&self) -> impl Iterator<Item = usize> {
        (0..self.services.len()).filter(|&it| self.services[it].program.copies > 0)
    }

    pub fn present_copies(&self) -> Vec<CopyId> {
        self.present().flat_map(|it| self.copies(it)).collect()
    }

    /// All that there may ever be.
    pub fn every_copy(&self) -> Vec<CopyId> {
        (0..self.services.len())
            .flat_map(|program| (0..3).map(move |index| CopyId { program, index }))
            .collect()
    }

    /// The copies that a subject of the journal stands for, under any name that it has had.
    pub fn members(&self, subject: &Name) -> Vec<CopyId> {
        match subject.as_str() {
            "all" => self.every_copy(),
            _ => copy_of(subject).into_iter().collect(),
        }
    }

    pub fn text(&self) -> String {
        let mut text: String = self.present().map(|program| self.table(program)).collect();
        let members = Vec::from_iter(self.present().map(|it| self.service_name(it).to_string()));
        if let Some((strategy, nesting)) = self.group {
            let group = |name: &str, members: &[String]| {
                format!("[group.{name}]\nmembers = {members:?}\nstrategy = '{strategy}'\nmax_restarts = 3\n")
            };
            text += &match members.as_slice() {
                [first, rest @ ..] if nesting == Nesting::Nested && !rest.is_empty() => {
                    group("inner", rest) + &group("all", &[first.clone(), "inner".into()])
                }
                all => group("all", all),
            };
        }
        if self.keeps_at_reboot {
            text += "[defaults]\non_reboot = 'keep'\n";
        }
        if let Some((program, timeout)) = self.check.filter(|(it, _)| self.services[*it].program.copies > 0) {
            let (kind, last) = (
                if self.services[program].has_git { "fix" } else { "restart" },
                self.copies(program).pop().unwrap(),
            );
            text +=
                &format!("[check.c]\nkind = 'sql'\ndatabase = 'db'\nquery = 'q'\ntimeout = '{timeout}'\n");
            text += &format!("action = {{ kind = '{kind}', service = '{}' }}\n", self.name(last));
        }
        text
    }

    fn table(&self, program: usize) -> String {
        let own = &self.services[program];
        let mut lines = vec![format!("[service.{}]", self.service_name(program))];
        lines.extend((!own.program.is_external).then(|| format!("env.EDITS = '{}'", own.program.edits)));
        lines.extend(own.has_instances.then(|| format!("instances = {}", own.program.copies)));
        lines.extend(
            own.program.depends_on.map(|other| format!("depends_on = ['{}']", self.service_name(other))),
        );
        lines.extend(
            own.program
                .app
                .filter(|&it| it != program)
                .map(|it| format!("release_of = '{}'", self.service_name(it))),
        );
        lines.extend(own.names_its_folder.then(|| format!("update.dir = '/state/slots/s{program}'")));
        lines.extend(own.lines.iter().cloned());
        lines.join("\n") + "\n"
    }
}

/// `s1rr.2` is the third copy of the second program, after two renames.
pub fn copy_of(name: &Name) -> Option<CopyId> {
    let (service, index) = name.as_str().split_once('.').unwrap_or((name.as_str(), "0"));
    Some(CopyId {
        program: service.strip_prefix('s')?.trim_end_matches('r').parse().ok()?,
        index: index.parse().ok()?,
    })
}

/// `app` is set if the program is to be part of an app with others.
fn service(dice: &mut Dice, index: usize, app: Option<usize>, may_be_job: bool) -> ServiceSetup {
    let (mut own, mut lines) = (ServiceSetup::default(), vec!["max_restarts = 2".to_owned()]);
    own.program.copies = 1;
    own.program.alert_after = dice.pick(&[120_000, 40_000]);
    lines.push(format!("alert_after = '{}ms'", own.program.alert_after));
    if index == 0 && app.is_none() && dice.one_in(8) {
        own.program.is_external = true;
        lines.push("external = { pidfile = 'pid', start = 'up', stop = 'down' }".into());
        return ServiceSetup { lines, ..own };
    }
    let (program, mut add) = (&mut own.program, |is_chosen: bool, line: &str| {
        lines.extend(is_chosen.then(|| line.to_owned()));
        is_chosen
    });
    program.app = app.or(dice.one_in(2).then_some(index));
    let is_owner = program.app == Some(index);
    program.is_job = add(may_be_job && !is_owner && dice.one_in(3), "schedule = '*/2 * * * *'");
    add(program.is_job && dice.one_in(2), "restart = 'never'");
    let kind = if is_owner {
        dice.pick(&[0, 1, 2, 4])
    } else if program.is_job {
        3
    } else {
        dice.below(6)
    };
    own.is_forking = add(kind == 2, "forking = true");
    program.is_task = add(kind == 3, "task = true");
    (own.has_instances, program.copies) = if kind > 3 { (true, 2 + dice.below(2)) } else { (false, 1) };
    program.depends_on = (index > 0 && dice.one_in(2)).then(|| dice.below(index));
    program.has_preflight = add(dice.one_in(4), "preflight = 'lint'");
    own.has_heartbeat =
        add(dice.one_in(4), &format!("heartbeat = {{ file = 'beat{index}', max_age = '2m' }}"));
    own.has_probe = add(dice.one_in(2), "health.command = 'probe'");
    own.has_guard = add(dice.one_in(3), "guard.command = 'idle'");
    own.has_timeout = add(program.is_task && dice.one_in(2), "timeout = '4m'");
    own.has_cpu_limit = add(dice.one_in(5), "cpu = { max = '90%', max_for = '30s' }");
    program.has_stop_command = add(dice.one_in(5), "stop_command = 'halt'");
    program.awaits_start = add(!is_owner && dice.one_in(8), "autostart = false");
    add(!program.is_job && dice.one_in(4), "planned_exits = [0]");
    // The world begins at 15:06:40.
    add(!program.is_job && dice.one_in(4), "restart_at = ['15:12', '17,22 15 * * *']");
    let (plain, built) = (
        format!("mode.a = {{ command = 'a{index}' }}"),
        format!("mode.b = {{ command = 'b{index}', build = 'make' }}"),
    );
    add(
        true,
        &dice.pick(
            &[
                format!("{plain}\n{built}"),
                format!("{built}\n{plain}"),
                format!("command = 'app{index}'"),
                format!("command = 'app{index}'"),
            ][if program.is_job { 2 } else { 0 }..],
        ),
    );
    let port = 100 + 10 * index as u16;
    program.has_listen = add(kind != 2 && kind != 3 && dice.one_in(3), &format!("listen = '0.0.0.0:{port}'"));
    own.ports.extend(program.has_listen.then_some(port));
    own.serves_one_socket = program.has_listen && dice.one_in(4);
    if is_owner {
        add(
            true,
            &format!("update.source = 'app{index}'\nupdate.min_interval = 0\nupdate.validate_for = '20s'"),
        );
        let (way, more) = (dice.below(4), dice.below(6));
        program.has_two_ports = add(
            way < 2 && !own.has_instances && !program.has_listen,
            &format!("update.ports = [{port}, {}]\nupdate.on_switch = 'point'", port + 1),
        );
        if add(
            way < 2 && own.has_instances && !program.has_listen,
            &format!("port = {port}\nupdate.on_switch = 'point'\nupdate.drain = 'drain'"),
        ) {
            own.ports.extend([port, port + 1, port + 2]);
        }
        add(way == 2, "update.migrate = 'migrate'");
        add(way != 2 && dice.one_in(3), "update.migrate = 'migrate-live'\nupdate.migrate_live = true");
        add(dice.one_in(2), "update.shared = 'data/'\nupdate.snapshot = 'data/'");
        program.has_smoke = add(dice.one_in(3), "update.smoke = 'smoke-test'");
        add(dice.one_in(3), "update.error_pattern = 'Traceback'");
        add(dice.one_in(4), "update.keep = 2");
        own.is_single = program.has_two_ports || (more == 0 && !own.has_instances);
        add(way == 3, "update.prepare = 'make'\nupdate.validate = 'smoke-test'");
        add(more == 0 && !own.has_instances, "update.components = {}");
        add(more == 1, "update.poll = '3m'\nupdate.on_new = 'update'");
        program.has_root = add(more == 2, "update.root = { paths = 'hooks', timeout = '1h' }");
        own.ports.extend([port, port + 1].into_iter().filter(|_| program.has_two_ports));
    } else if add(!program.has_listen && dice.one_in(2), &format!("port = {port}")) {
        own.ports.extend([port, port + 1, port + 2]);
    }
    let healing = dice.below(3);
    add(healing == 0, "heal.diagnose = 'ask'");
    let repo = dice.pick(&[index, 0]);
    own.has_git = add(
        healing == 1 && program.app.is_none(),
        &format!("git.repo = 'repo{repo}'\nheal = {{ diagnose = 'ask', fix = 'fix', gate = 'test' }}"),
    );
    add(own.has_git && dice.one_in(2), "git.rebuild = 'install'");
    add(own.has_git && dice.one_in(2), "git.revert_commits = true");
    let on_leak = dice.pick(&["restart", "stop", if program.app.is_some() { "rollback" } else { "restart" }]);
    add(
        dice.one_in(2),
        &format!("memory = {{ max = '900M', leak_window = '2m', profiler = 'node', on_leak = '{on_leak}' }}"),
    );
    ServiceSetup { lines, ..own }
}
