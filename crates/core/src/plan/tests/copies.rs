//! Services with copies: their wishes, their rollouts and their renames.

use super::overlaps::assert_tells;
use super::world::{World, name, names};
use crate::config::external::Verb;
use crate::model::observation::Probed;
use crate::model::process::{Exit, Signal};
use crate::model::update::{AttemptState, Order};
use crate::model::wishes::HoldKind;
use crate::plan::commands::{
    AnnounceChange, ChangeRelease, Control, Hold, HoldLength, Message, Revert, RollingRestart, SendMessage,
    UpdateRequest,
};

fn world(config: &str) -> World {
    let mut world = World::new(config);
    world.work(2).story();
    world
}

fn copies(count: usize, settings: &str) -> String {
    format!("[service.web]\ncommand = 'app'\ninstances = {count}\nhealth.command = 'ask'\n{settings}\n")
}

impl World {
    fn running(&self) -> Vec<&str> {
        self.state
            .copies
            .iter()
            .filter(|(_, it)| it.instance().is_some())
            .map(|(name, _)| name.as_str())
            .collect()
    }

    /// Why the rolling restart has halted, if it has.
    pub fn roll(&mut self, services: &[&str], ticks: usize) -> Option<String> {
        let command = RollingRestart { names: names(services), force: false };
        let mut ticket = self.submit(&command).unwrap();
        self.work(ticks).outcome(&command, &mut ticket).unwrap().pop().map(|it| it.message)
    }
}

const IN_TURN: [&str; 9] = [
    "web.0: stop",
    "web.0: start",
    "web.0: healthy",
    "web.1: stop",
    "web.1: start",
    "web.1: healthy",
    "web.2: stop",
    "web.2: start",
    "web.2: healthy",
];

#[test]
fn a_wish_is_the_services_unless_one_copy_is_named() {
    let modes = "mode.b.command = 'b'";
    let mut world = world(&copies(2, modes));
    world.switch_mode("b").work(3).stop(&["web.1"]).edit(&copies(3, modes));
    assert_eq!(world.work(1).running(), ["web.0", "web.2"]);
    assert_eq!(
        world.config.context(Some(&world.state), &name("web.2")).unwrap().mode.unwrap().0.as_str(),
        "b"
    );
    world.stop(&["web"]).edit(&copies(4, modes));
    assert_eq!(world.work(1).running(), [""; 0]);
    world.start(&["web"]).work(1).pause_only("web").edit(&copies(5, modes));
    assert_eq!(world.work(1).running().len(), 4);
}

#[test]
fn ticks_alone_finish_a_rolling_restart() {
    let mut world = world(&copies(3, ""));
    assert_eq!(world.roll(&["web"], 5), None);
    assert_tells(&world.story(), &IN_TURN, &[]);
}

#[test]
fn an_edit_replaces_the_copies_in_turn_and_halts_at_one_that_fails() {
    let mut world = world(&copies(3, ""));
    world.edit(&copies(3, "env.A = '1'"));
    assert_tells(&world.work(5).story(), &IN_TURN, &[]);
    world.edit(&copies(3, "env.A = '2'"));
    world.tick().sick.insert(name("web.0"));
    assert_tells(&world.work(60).story(), &["web.0: gave up"], &["web.1: stop", "web.2: stop"]);
}

#[test]
fn no_rollout_takes_the_last_copy_that_serves() {
    let mut world = world(&copies(2, "max_restarts = 0"));
    world.crash("web.1").work(1).sick.insert(name("web.1"));
    assert_eq!(world.roll(&["web.0"], 1).unwrap(), "cannot restart web.0: it is the last copy that serves");
    assert_tells(&world.roll(&["web"], 8).unwrap(), &["cannot restart web.1", "halted before web.0"], &[]);
    world.stop(&["web.1"]).edit(&copies(2, "max_restarts = 0\nenv.A = '1'"));
    assert_tells(
        &world.work(3).story(),
        &["it is the last copy that serves; start another"],
        &["web.0: stop"],
    );
}

#[test]
fn a_rolling_restart_of_all_restarts_a_dependent_once() {
    let mut world = world("[service]\ndb.command = 'db'\nweb = { command = 'app', depends_on = 'db' }");
    assert_eq!(world.roll(&[], 4), None);
    assert_eq!(world.story().matches("web: stop with").count(), 1);
}

#[test]
fn each_copys_reload_is_a_job_with_a_deadline_of_its_own() {
    let mut world = world(&copies(4, "reload_command = 'reload'"));
    let command = SendMessage { message: Message::Reload, names: Vec::new() };
    let mut ticket = world.submit(&command).unwrap();
    for _ in 0..4 {
        assert_eq!(world.tick().jobs.len(), 1);
        world.ticks(1, "50s").finish_jobs(0, "");
    }
    assert!(world.tick().outcome(&command, &mut ticket).is_some() && ticket.failures.is_empty());
}

#[test]
fn a_signal_to_all_copies_takes_one_look() {
    let command = SendMessage { message: Message::Signal(Signal::HUP), names: Vec::new() };
    let mut world = world(&copies(20, ""));
    let plan = world.plan(|planner| crate::plan::commands::submit(planner, &command)).1;
    assert_eq!(plan.questions.len(), 20);
    world.carry_out(plan);
    assert_eq!(world.plan(|planner| crate::plan::commands::submit(planner, &command)).1.actions.len(), 20);
}

#[test]
fn a_renamed_service_keeps_its_stop_its_mode_its_page_and_its_finished_run() {
    let config = |suffix: &str| {
        format!(
            "[service]\nparked{suffix}.command = 'a'\ntask{suffix} = {{ command = 'b', task = true }}\nbusy{suffix} = {{ command = 'c', task = true }}\n\
         doomed{suffix} = {{ command = 'd', max_restarts = 0 }}\nweb{suffix} = {{ command = 'e', mode.b.command = 'f' }}\n"
        )
    };
    let mut world = world(&config(""));
    world.switch_mode("b").stop(&["parked"]).end("task", Exit::Code(0)).crash("doomed").work(3).story();
    for suffix in ["2", "3"] {
        world.edit(&config(suffix));
        let story = world.work(2).story();
        assert_eq!(
            (story.matches("start (").count(), world.running()),
            (1, vec![&*format!("busy{suffix}"), &format!("web{suffix}")]),
            "{story}"
        );
        assert_tells(&story, &[], &["closed", "needs a person"]);
    }
    assert_eq!(world.state.incidents.list[0].escalation.as_ref().unwrap().next, "start doomed3");
    assert_eq!(world.state.wishes.modes.get(&name("web3"), &name("web3")), Some(&name("b")));
    assert_tells(&world.end("busy3", Exit::Code(0)).work(2).story(), &["busy3: exited"], &["start ("]);
}

#[test]
fn a_service_that_is_renamed_during_a_pause_goes_on_until_its_end() {
    let mut world = world("[service.old]\ncommand = 'app'");
    world.pause_only("old").edit("[service.new]\ncommand = 'app'");
    assert_tells(&world.work(3).story(), &["new: it takes the place of old"], &["stop with", "start ("]);
    assert_tells(&world.pause(HoldLength::Lift).work(1).story(), &["new: stopped", "new: start"], &[]);
}

#[test]
fn a_stop_holds_through_edits_of_instances_and_new_copies_serve_before_the_old_one_goes() {
    let single = "[service.web]\ncommand = 'app'\nhealth.command = 'ask'\n";
    let mut world = world(single);
    world.stop(&["web"]);
    for config in [copies(2, ""), copies(3, ""), single.into()] {
        world.edit(&config);
        assert_eq!(world.work(1).running(), [""; 0]);
    }
    world.start(&["web"]).work(2).story();
    world.edit(&copies(2, ""));
    assert_tells(&world.work(3).story(), &["web.1: healthy", "web.0: stop", "web.0: healthy"], &[]);
}

#[test]
fn a_copy_is_not_stopped_for_a_new_name_under_which_it_cannot_start() {
    let mut world = world(&copies(1, ""));
    world.make_unstartable("web").edit("[service.web]\ncommand = 'missing'");
    assert_tells(&world.work(2).story(), &["its new settings cannot start"], &["stop with"]);
}

#[test]
fn a_renamed_service_is_held_until_it_has_its_data() {
    let config = |service: &str, more: &str| {
        format!(
            "[service.{service}]\ncommand = '{service}'\nupdate = {{ source = 'app', min_interval = 0{more} }}"
        )
    };
    let mut world = world(&config("web", ""));
    world.update().work(9).existing.insert("/state/slots/web".into());
    world.edit(&config("site", ""));
    assert_tells(
        &world.work(2).story(),
        &["site: it takes the place of web", "set `dir`", "needs a person"],
        &["stop with"],
    );
    let update = ChangeRelease { service: name("site"), request: UpdateRequest::Order(Order::default()) };
    for refusal in [world.submit(&update).err(), world.submit(&Control::new(Verb::Start, Vec::new())).err()] {
        assert_tells(&refusal.unwrap().message, &["its data is under its former name"], &[]);
    }
    world.edit(&config("site", ", dir = '/state/slots/web'"));
    assert_tells(&world.work(2).story(), &["closed (config-change)", "site: start"], &["fetch"]);
    assert_eq!(world.state.deployment(&name("site")).unwrap().active.as_ref().unwrap().rev, "rev1");
}

#[test]
fn a_missed_probe_does_not_hand_the_last_copy_to_an_edit_that_has_halted() {
    let mut world = world(&copies(2, ""));
    world.wait("10m").edit(&copies(2, "env.A = 'broken'"));
    world.tick().crash("web.0").work(1).sick.extend(names(&["web.0", "web.1"]));
    world.ticks(1, "1s").sick.remove(&name("web.1"));
    assert_tells(&world.work(3).story(), &["web.1: health check"], &["web.1: stop"]);
}

#[test]
fn copies_that_all_fail_an_edited_probe_are_replaced_in_turn() {
    let mut world = world(&copies(3, ""));
    world.wait("10m").edit(&copies(3, "env.A = '1'"));
    world.sick.extend(names(&["web.0", "web.1", "web.2"]));
    assert_tells(&world.ticks(5, "1s").story(), &["web.0: stop"], &["web.1: stop", "web.2: stop"]);
    for copy in ["web.0", "web.1", "web.2"] {
        world.sick.remove(&name(copy));
        assert_eq!(world.ticks(1, "1s").story().matches("stop with").count(), usize::from(copy != "web.2"));
    }
}

#[test]
fn no_copy_is_replaced_while_it_cannot_be_told_whether_another_serves() {
    let mut world = world(&copies(2, ""));
    world.blind = Some(Probed::Broken("cannot be run".into()));
    world.edit(&copies(2, "env.A = '1'"));
    assert_tells(&world.work(4).story(), &[], &["stop with"]);
    assert_tells(&world.roll(&["web"], 1).unwrap(), &["cannot tell whether web.1 serves"], &[]);
    world.blind = None;
    assert_tells(&world.work(4).story(), &IN_TURN[..6], &[]);
}

#[test]
fn a_corrected_edit_does_not_wait_for_the_failures_of_the_wrong_one() {
    let mut world = world(&copies(3, ""));
    world.edit(&copies(3, "env.A = 'broken'"));
    world.tick().wait("1s").crash("web.0").ticks(3, "1s").wait("1s").crash("web.0").tick().story();
    world.edit(&copies(3, "env.A = 'mended'"));
    assert_tells(&world.ticks(12, "2s").story(), &IN_TURN[1..], &[]);
}

#[test]
fn a_daily_restart_that_waits_for_the_last_copy_pages_once() {
    let mut world = world(&copies(2, "restart_at = '04:00'"));
    let story = world.stop(&["web.1"]).ticks(100, "30m").story();
    assert_tells(&story, &["it is the last copy that serves"], &["web.0: stop"]);
    assert_eq!(story.matches("needs a person").count(), 1, "{story}");
    assert_tells(&world.start(&["web.1"]).work(4).story(), &["web.0: stop", "closed"], &[]);
}

#[test]
fn a_copy_that_is_added_during_a_switch_of_modes_goes_with_the_others() {
    let modes = "mode.b = { command = 'b', build = 'make' }";
    let mode_of = |world: &World, copy| world.state.wishes.modes.get(&name(copy), &name("web")).cloned();
    let mut built = world(&copies(2, modes));
    built.switch_mode("b").tick().edit(&copies(3, modes));
    built.work(6);
    assert_eq!([mode_of(&built, "web.2"), mode_of(&built, "web.9")], [Some(name("b")), Some(name("b"))]);

    let mut failed = world(&copies(2, modes));
    failed.switch_mode("b").work_until("start (the mode b").edit(&copies(3, modes));
    failed.sick.insert(name("web.0"));
    failed.ticks(1, "1s").crash("web.0").work(3);
    assert_eq!([mode_of(&failed, "web.2"), mode_of(&failed, "web.9")], [None, None]);
}

#[test]
fn stop_and_resume_reach_the_copies_that_have_left_the_config_during_a_pause() {
    let hold = |length| Hold { kind: HoldKind::Pause, length, subjects: names(&["web"]) };
    let other = "[service.other]\ncommand = 'other'";
    for (config, stopped) in [(&*copies(1, ""), &["web"][..]), (other, &["web"]), (other, &[])] {
        let mut world = world(&copies(3, ""));
        world.ask(&hold(HoldLength::UntilLifted)).edit(config);
        assert!(world.work(2).running().contains(&"web.2"));
        assert!(world.stop(stopped).tick().running().iter().all(|it| !it.starts_with("web")));
    }
    let mut world = world(&copies(2, ""));
    world.ask(&hold(HoldLength::UntilLifted)).edit(other);
    assert_eq!(world.work(2).ask(&hold(HoldLength::Lift)).tick().running(), ["other"]);
}

#[test]
fn a_reload_goes_on_under_a_new_name() {
    let config = copies(2, "reload_command = 'reload'");
    let mut world = world(&config);
    world.pause(HoldLength::UntilLifted).ask(&SendMessage { message: Message::Reload, names: Vec::new() });
    world.tick().edit(&config.replace("web", "site"));
    assert_tells(&world.work(3).story(), &["site.0: ran its reload", "site.1: ran its reload"], &[]);
}

#[test]
fn services_with_one_command_are_told_apart_by_their_sources() {
    let app = |service: &str, source: &str, port: u16| {
        format!("[service.{service}]\ncommand = 'npm start'\nenv.P = '{port}'\nupdate.source = '{source}'\n")
    };
    let mut world = world(&(app("a", "shop", 1) + &app("b", "blog", 1)));
    world.edit(&(app("c", "blog", 1) + &app("d", "shop", 1)));
    assert_tells(&world.work(1).story(), &["c: it takes the place of b", "d: it takes the place of a"], &[]);
    world.edit(&(app("c", "blog", 1) + &app("e", "wiki", 2)));
    assert_tells(&world.work(1).story(), &[], &["takes the place"]);
}

#[test]
fn a_task_that_is_renamed_while_the_machine_is_off_runs_once_in_the_new_boot() {
    let config = |service: &str| format!("[service.{service}]\ncommand = 'app'\ntask = true");
    let mut world = world(&config("old"));
    world.end("old", Exit::Code(0)).tick().reboot();
    world.edit(&config("new"));
    assert_eq!(world.work(3).story().matches("start (").count(), 1);
}

#[test]
fn a_service_that_is_renamed_during_its_first_validation_stays_held() {
    let config = |service: &str| format!("[service.{service}]\ncommand = 'app'\nupdate.source = 'app'");
    let mut world = world(&config("web"));
    world.update().work_until("it must stay healthy").existing.insert("/state/slots/web".into());
    world.edit(&config("site"));
    assert_tells(&world.work(5).story(), &["needs a person"], &["closed"]);
    let update = ChangeRelease { service: name("site"), request: UpdateRequest::Order(Order::default()) };
    assert_tells(&world.submit(&update).unwrap_err().message, &["its data is under its former name"], &[]);
}

#[test]
fn a_revert_by_hand_reaches_every_copy_in_turn() {
    let mut world = world(&copies(3, "git = {}"));
    let story = world.ask(&Revert { service: name("web.0"), tag: "good".into() }).work(8).story();
    assert_tells(&story, &IN_TURN, &[]);
}

#[test]
fn a_copy_that_is_down_when_a_rollout_begins_goes_first_and_halts_it() {
    let mut world = world(&copies(3, "git = {}\nmode.b.build = 'make'\nbackoff = '30s'"));
    world
        .switch_mode("b")
        .work(6)
        .crash("web.0")
        .ticks(1, "1s")
        .wait("1s")
        .crash("web.0")
        .tick()
        .sick
        .insert(name("web.0"));
    world.story();
    let story = world.ask(&AnnounceChange { service: name("web") }).work(20).story();
    assert_tells(
        &story,
        &["web.0: built", "web.0: start", "web.0: restart 4 of 5"],
        &["web.1: stop", "web.2: stop"],
    );
}

#[test]
fn one_dropped_copy_stays_until_another_serves() {
    let mut world = world(&copies(3, ""));
    world.sick.insert(name("web.0"));
    world.crash("web.0").tick().edit(&copies(1, ""));
    assert_tells(&world.work(3).story(), &["web.2: stop"], &["web.1: stop"]);
    world.sick.clear();
    assert_tells(&world.work(3).story(), &["web.0: healthy", "web.1: stop"], &[]);
}

#[test]
fn a_rename_during_an_update_is_paged_about_and_the_advice_follows_a_further_rename() {
    let config = |service: &str| {
        format!("[service.{service}]\ncommand = 'app'\nupdate = {{ source = 'app', min_interval = 0 }}")
    };
    let mut world = world(&config("web"));
    world.update().work(9).existing.insert("/state/slots/web".into());
    world.update().work_until("update 2: it must stay healthy").edit(&config("site"));
    assert_eq!(world.work(2).story().matches("needs a person").count(), 2);
    let last = world.state.deployment(&name("site")).unwrap().latest().unwrap();
    assert_eq!((last.order.id, last.state()), (2, AttemptState::Cancelled));
    world.edit(&config("shop"));
    let open = world.work(2).state.incidents.list.iter().find(|it| it.is_open()).unwrap();
    assert_tells(&open.latest.detail, &["[service.shop.update]"], &["site"]);
}

#[test]
fn a_service_whose_only_release_was_taken_back_is_held_after_a_rename_too() {
    let config = |service: &str| format!("[service.{service}]\ncommand = 'app'\nupdate.source = 'app'");
    let mut world = world(&config("web"));
    world
        .update()
        .work_until("it must stay healthy")
        .crash("web")
        .work(4)
        .existing
        .insert("/state/slots/web".into());
    assert!(world.state.deployment(&name("web")).unwrap().active.is_none());
    world.edit(&config("site"));
    assert_tells(&world.work(2).story(), &["set `dir`"], &[]);
}

#[test]
fn a_copy_that_was_not_probed_while_it_waited_for_a_cancelled_restart_may_be_the_last_that_serves() {
    let mut world = world(&copies(2, "git = {}\nmode.b.build = 'make'"));
    world.switch_mode("b").work(6).stop(&["web.1"]).sick.insert(name("web.0"));
    world.restart(&["web.0"]).ticks(2, "1s").ask(&Revert { service: name("web.0"), tag: "good".into() });
    world.work_until("build the mode b").sick.clear();
    world.ask(&RollingRestart { names: names(&["web.0"]), force: false }).story();
    assert_tells(&world.finish_jobs(1, "").ticks(3, "1s").story(), &["left running"], &["web.0: stop"]);
}

#[test]
fn a_pause_of_the_service_reaches_a_dropped_copy_that_was_an_exception() {
    let hold = |length, subject| Hold { kind: HoldKind::Pause, length, subjects: names(&[subject]) };
    let mut world = world(&copies(2, ""));
    world
        .ask(&hold(HoldLength::UntilLifted, "web"))
        .ask(&hold(HoldLength::Lift, "web.1"))
        .edit(&copies(1, ""));
    assert_tells(&world.ask(&hold(HoldLength::UntilLifted, "web")).work(2).story(), &[], &["web.1: stop"]);
}

#[test]
fn a_dropped_copy_that_is_stopped_with_its_service_stays_stopped_when_it_is_added_again() {
    let mut world = world(&copies(2, ""));
    world.stop(&["web"]).start(&["web.1"]).work(2).pause(HoldLength::UntilLifted).edit(&copies(1, ""));
    world.stop(&["web"]).edit(&copies(2, ""));
    assert_eq!(world.pause(HoldLength::Lift).work(3).running(), [""; 0]);
}

#[test]
fn a_rolling_restart_waits_for_no_copy_that_has_no_release() {
    let mut world = world(&copies(2, ""));
    world.edit(&(copies(2, "") + "update.source = 'app'"));
    world.stop(&["web.0"]).work(2).start(&["web.0"]).work(2);
    assert_eq!(world.roll(&["web.1"], 30).unwrap(), "cannot restart web.1: it is the last copy that serves");
}

#[test]
fn no_fix_is_undone_during_a_revert_whose_copy_is_dropped() {
    let config = |count| {
        copies(count, "git = {}\nheal = { fix = 'fix', gate = 'test' }")
            + &super::checks::CHECK.replace("'command', command = 'mend'", "'fix', service = 'web.0'")
    };
    let mut world = world(&config(2));
    world.see(&["a"]).work_until("apply_fix: done");
    world.ask(&Revert { service: name("web.1"), tag: "good".into() }).tick();
    world.edit(&config(1).replace("'fix', service = 'web.0'", "'command', command = 'mend'"));
    assert_tells(&world.tick().story(), &["not confirmed"], &["try undo_fix"]);
}
