//! Compiling rules, decoding messages, and running and querying the engine.

use knomes_decode::{Outcome, parse_time, subscriptions};
use knomes_engine::{Output, Question, Search, Time};
use knomes_rules::Source;

use crate::plant::{PUMPS, Plant, START, at, briefs, rulebook};

#[test]
fn an_error_in_the_rules_is_reported_with_its_place() {
    let sources = [Source::new("bad.rbl", "anomaly overheat when hot.")];
    let compiled = knomes_rules::compile(&sources);
    assert!(compiled.program.is_none());
    assert_eq!(compiled.diagnostics.errors(), 1);
    assert!(compiled.diagnostics.render(&sources, false).contains("bad.rbl:1:23"));
}

#[test]
fn the_decoder_names_its_subscriptions_and_the_messages_that_it_cannot_use() {
    let filters: Vec<String> =
        subscriptions(rulebook(PUMPS).program().filters()).into_iter().collect();
    assert_eq!(filters, ["plant/+/cmd", "plant/+/coil", "plant/+/temp", "plant/+/valve"]);
    assert_eq!(parse_time("2023-11-14T22:13:20.25Z"), Ok(Time(1_700_000_000_250_000)));

    let mut plant = Plant::new(PUMPS, 1);
    plant.publish(at(0), "plant/p1/cmd", START);
    plant.publish(at(0), "office/light", "on");
    plant.publish(at(0), "plant/p1/valve", r#"{"position": "#);
    assert_eq!(plant.outcomes, [Outcome::Unmatched, Outcome::Malformed]);
}

#[test]
fn a_missed_step_fires_with_its_diagnosis_and_resolves() {
    for shards in [1, 3] {
        let mut plant = Plant::new(PUMPS, shards);
        plant.publish(at(10), "plant/p1/cmd", START);
        plant.publish(at(11), "plant/p1/coil", r#"{"amps": 0.5}"#);
        assert_eq!(plant.run(), []);
        assert!(plant.engine.next_due().is_some_and(|due| due <= at(12)));

        plant.publish(at(20), "plant/p1/valve", r#"{"position": 100}"#);
        let alerts = plant.run();
        assert_eq!(briefs(&alerts), ["firing missed startup p1", "resolved missed startup p1"]);
        let firing = &alerts[0];
        assert_eq!(firing.id, 0x3e751cbdfa0247b9885c6e89ce973308);
        assert_eq!(firing.identity(), 0x3591fd07e359d9b8);
        assert_eq!(firing.time, at(12));
        assert_eq!(firing.severity, "critical");
        assert_eq!(firing.suspects, ["valve", "relay"]);
        assert_eq!(firing.summary, "pump p1: open did not follow start within 2s");
        assert_eq!(firing.evidence[0].topic.as_deref(), Some("plant/p1/cmd"));
        let diagnosis = firing.diagnosis.as_ref().unwrap();
        assert_eq!(diagnosis.cause, ["valve"]);
        assert_eq!(diagnosis.cleared, ["relay"]);
    }
}

#[test]
fn a_deadline_waits_while_the_timers_are_paused() {
    let mut plant = Plant::new(PUMPS, 1);
    plant.publish(at(0), "plant/p1/cmd", START);
    plant.pause_timers(at(1));
    plant.resume_timers(at(100));
    plant.tick(at(200));
    let alerts = plant.run();
    assert_eq!(briefs(&alerts), ["firing missed startup p1"]);
    assert_eq!(alerts[0].time, at(101));
}

#[test]
fn queries_and_surveys_read_the_monitor() {
    let mut plant = Plant::new(PUMPS, 3);
    plant.publish(at(0), "plant/p1/cmd", START);
    plant.publish(at(5), "plant/p2/cmd", START);
    plant.run();
    assert_eq!(plant.ask("feeds(Panel, Pump)"), ["panel_a p1", "panel_b p2"]);
    assert_eq!(plant.ask("stuck_on(Panel, Pump)"), ["panel_a p1"]);
    assert_eq!(plant.engine.instances(), 2);

    let question = Question::Roster { search: Search::from("P1".to_owned()), most: 10 };
    let survey = plant.engine.survey(&question, &mut Output::default()).unwrap();
    assert_eq!(survey.instances, 1);
    assert_eq!(survey.first[0].key, "p1");
    assert_eq!(survey.first[0].firing, 1);

    let question = Question::Instance(survey.first[0].unit, "p2".into());
    let survey = plant.engine.survey(&question, &mut Output::default()).unwrap();
    let run = &survey.instance.unwrap().runs[0];
    assert_eq!(run.script, "startup");
    assert_eq!(run.awaits, "open");
    assert_eq!(run.due, Some(at(7)));
}

#[test]
fn a_restored_engine_gives_the_alerts_of_the_one_that_was_saved() {
    let mut original = Plant::new(PUMPS, 1);
    original.publish(at(0), "plant/p1/cmd", START);
    original.publish(at(1), "plant/p2/temp", "95");
    original.run();
    let bytes = postcard::to_stdvec(&original.save()).unwrap();

    let mut restored = Plant::new(PUMPS, 3);
    restored.restore(postcard::from_bytes(&bytes).unwrap(), original.reader.memory.clone());
    original.publish(at(5), "plant/p2/temp", "20");
    restored.publish(at(5), "plant/p2/temp", "20");
    let alerts = restored.run();
    assert_eq!(briefs(&alerts), ["firing missed startup p1", "resolved anomaly overheat p2"]);
    assert_eq!(alerts, original.run());
}

#[test]
fn a_reload_keeps_the_runs_and_resolves_the_alerts_of_removed_rules() {
    let mut plant = Plant::new(PUMPS, 2);
    plant.publish(at(0), "plant/p1/cmd", START);
    plant.publish(at(1), "plant/p2/temp", "95");
    assert_eq!(briefs(&plant.run()), ["firing anomaly overheat p2"]);

    let fewer_rules = PUMPS.replace("anomaly overheat when hot suspects motor.", "");
    assert_eq!(briefs(&plant.reload(&fewer_rules)), ["resolved anomaly overheat p2"]);
    plant.tick(at(5));
    assert_eq!(briefs(&plant.run()), ["firing missed startup p1"]);
}
