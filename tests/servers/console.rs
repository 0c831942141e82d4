//! The console in Chromium, by keyboard alone.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::json;

use crate::broker::{Device, Mosquitto};
use crate::browser::Browser;
use crate::daemon::Daemon;
use crate::live::VALVES;
use crate::support::knomes;
use crate::{Process, eventually};

const MARKUP: &str = r#"<img src=x onerror="document.title='run'">&amp;"#;

/// The demo, the address of its console, and a device on its broker.
fn demo() -> (Process, String, Device) {
    let mut demo = Process(knomes(&["demo"]).stdout(Stdio::piped()).spawn().unwrap());
    let mut lines = BufReader::new(demo.0.stdout.take().unwrap()).lines().map_while(Result::ok);
    let mut after = |label| {
        lines.find_map(|line| Some(line.trim().strip_prefix(label)?.trim().to_owned())).unwrap()
    };
    let broker = after("broker");
    let console = after("console");
    std::thread::spawn(move || lines.count());
    (demo, console, Device::on(broker.rsplit(':').next().unwrap().parse().unwrap()))
}

#[test]
fn a_demo_fault_is_followed_from_alert_to_acknowledgement() {
    let browser = Browser::start();
    let (_demo, console, device) = demo();
    browser.open(&console);
    browser.tab_to("Your name");
    browser.type_keys("day shift");
    browser.await_text("Cause: snare_motor");
    browser.press("snares_closed did not follow capture");
    let expected_texts = [
        "snares_closed within 1.5 s",
        "✕ Did not come",
        "✕ convicted",
        "✓ cleared",
        "? suspect",
        "seen: holds(snares_stalled)",
        "arm/rms1/command",
    ];
    for text in &expected_texts {
        browser.await_text(text);
    }
    browser.await_text("Returned, unacknowledged");
    browser.check_layout("alarm");
    browser.press("Acknowledge");
    browser.await_text("Acknowledged by day shift");
    browser.resize(360, 1400);
    browser.check_layout("alarm-narrow");

    device.publish(&format!("arm/{MARKUP}/wrist/temperature"), "99");
    browser.press("Alarms");
    browser.await_text(&format!("arm {MARKUP}: the wrist is at 99 °C"));
    browser.check_layout("alarms-narrow");
    browser.resize(1200, 900);
    browser.check_layout("alarms");
    browser.press(MARKUP);
    browser.await_text("wrist_celsius\t99");
    browser.press("Acknowledge");
    browser.await_text("✓ Acknowledged");
    browser.press("Shelve");
    browser.type_keys(&format!("{MARKUP}\n"));
    browser.await_text("Shelved until");
    browser.press(MARKUP);
    browser.await_text("overheat\t● true");
    browser.await_text("wrist_celsius\t99");
    browser.check_layout("instance");
    browser.press("History");
    browser.await_text(&format!("day shift\t{MARKUP}"));
    browser.check_layout("history");
    assert_eq!(browser.evaluate("document.querySelectorAll('img').length"), 0);
    assert_eq!(browser.errors(), json!([]));
}

#[test]
fn rules_queries_and_lost_connections_are_shown_behind_a_token() {
    let browser = Browser::start();
    let mut broker = Mosquitto::started();
    let daemon = Daemon::ready(&broker.url(), VALVES, &[("KNOMES_HTTP_TOKEN", "s3cret")]);
    broker.device().publish("v/a/temp", r#"{"celsius":95}"#);
    browser.open(&format!("http://operator:s3cret@{}/", daemon.address));
    browser.press("Instances");
    browser.await_text("valve a");
    browser.tab_to("Search");
    browser.type_keys("other");
    browser.await_text("No instances.");
    browser.press("Rules");
    browser.await_text("Field value was missing from every message.");
    browser.tab_to("Goal");
    browser.type_keys("state(Key, _, hot, Truth)\n");
    browser.await_text("a\tunknown");
    daemon.folder.write("rules/main.rbl", "anomaly a when nothing.");
    browser.await_text("no event or state is named `nothing`");

    broker.stop();
    browser.await_text("Feed lost");
    browser.check_layout("rules");
    browser.resize(360, 900);
    browser.check_layout("rules-narrow");
    daemon.process.signal(Signal::STOP);
    browser.await_text("Connection to knomes lost");
    daemon.process.signal(Signal::CONT);
    broker.start("allow_anonymous true");
    eventually("both are back", || !browser.text().contains("lost"));
}
