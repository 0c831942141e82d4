//! The outbox's cursors and limits.

use std::time::Duration;

use knomes_engine::Status;

use super::{TEST_TIMEOUT, alert, outbox_for};
use crate::outbox::STALL_TIMEOUT;
use crate::{Backpressure, Outbox};

fn enqueue(outbox: &Outbox, names: &[&str]) {
    for name in names {
        outbox.enqueue(&alert(name, Status::Once).into());
    }
}

/// The names of the alerts that wait for an output.
fn waiting(outbox: &Outbox, output: &str) -> Vec<String> {
    let pending = outbox.peek(output, usize::MAX, Duration::ZERO);
    pending.alerts.iter().map(|alert| alert.route.replace("-/-/", "")).collect()
}

#[test]
fn an_alert_stays_until_every_output_has_taken_it() {
    let outbox = outbox_for(&["fast", "slow"], 10);
    enqueue(&outbox, &["a", "b", "c"]);
    outbox.advance("fast", 3);
    outbox.advance("slow", 1);
    assert!(waiting(&outbox, "fast").is_empty());
    assert_eq!(waiting(&outbox, "slow"), ["b", "c"]);
    assert_eq!(outbox.peek("slow", 1, Duration::ZERO).alerts.len(), 1);
    assert_eq!(outbox.save().letters.len(), 2);
    let counts: Vec<u64> = outbox.cursors().iter().map(|cursor| cursor.waiting).collect();
    assert_eq!(counts, [0, 2]);
}

#[test]
fn a_cursor_moves_neither_back_nor_past_the_end() {
    let outbox = outbox_for(&["out"], 10);
    enqueue(&outbox, &["a"]);
    outbox.advance("out", 99);
    outbox.advance("out", 0);
    enqueue(&outbox, &["b"]);
    assert_eq!(waiting(&outbox, "out"), ["b"]);
}

#[test]
fn after_a_restore_old_outputs_resume_and_new_ones_start_at_the_end() {
    let before = outbox_for(&["kept", "removed"], 10);
    enqueue(&before, &["a", "b"]);
    before.advance("kept", 1);

    let after = Outbox::new(10, Backpressure::ByCaller);
    after.restore(before.save());
    after.set_outputs(&["kept", "new"]);
    enqueue(&after, &["c"]);
    assert_eq!(waiting(&after, "kept"), ["b", "c"]);
    assert_eq!(waiting(&after, "new"), ["c"]);
    assert_eq!(after.save().first, 1);
}

#[test]
fn a_slow_output_is_waited_for_and_loses_nothing() {
    let outbox = Outbox::new(2, Backpressure::OnEnqueue);
    outbox.set_outputs(&["slow"]);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            enqueue(&outbox, &["a", "b", "c", "d", "e"]);
            outbox.close();
        });
        for number in 0..5 {
            let pending = outbox.peek("slow", usize::MAX, TEST_TIMEOUT);
            assert_eq!(pending.first, number);
            assert!((1..=2).contains(&pending.alerts.len()));
            outbox.advance("slow", number + 1);
        }
    });
}

#[test]
fn a_stalled_output_loses_its_oldest_alerts() {
    let outbox = outbox_for(&["live", "stalled"], 2);
    enqueue(&outbox, &["a", "b", "c"]);
    outbox.advance("live", 2);
    assert!(outbox.make_room(TEST_TIMEOUT));
    assert_eq!(waiting(&outbox, "stalled"), ["c"]);
    assert_eq!(waiting(&outbox, "live"), ["c"]);
}

#[test]
fn time_without_alerts_or_without_the_lease_is_not_a_stall() {
    let idle = outbox_for(&["out"], 1);
    let forbidden = outbox_for(&["out"], 1);
    enqueue(&forbidden, &["a"]);
    std::thread::sleep(STALL_TIMEOUT);
    enqueue(&idle, &["a"]);
    forbidden.reset_stall_timers();
    for outbox in [idle, forbidden] {
        assert!(!outbox.make_room(Duration::from_millis(50)));
        assert_eq!(waiting(&outbox, "out"), ["a"]);
    }
}

#[test]
fn the_firing_set_is_only_given_to_an_output_that_has_caught_up() {
    let outbox = outbox_for(&["out"], 10);
    outbox.enqueue(&alert("a", Status::Firing).into());
    outbox.enqueue(&alert("b", Status::Firing).into());
    outbox.enqueue(&alert("a", Status::Resolved).into());
    outbox.enqueue(&alert("c", Status::Once).into());
    assert_eq!(outbox.firing_count(), 1);
    assert!(outbox.firing_if_caught_up("out").is_none());
    outbox.advance("out", 4);
    assert_eq!(outbox.firing_if_caught_up("out").unwrap()[0].route, "-/-/b");
}
