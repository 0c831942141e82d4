//! The utilisation that the daemon predicts for other machines.

use crate::broker::Mosquitto;
use crate::daemon::Daemon;
use crate::eventually;
use crate::support::Folder;

#[test]
fn predictions_follow_the_live_messages() {
    let broker = Mosquitto::started();
    let folder = Folder::new();
    folder.write(
        "rules/main.rbl",
        r#"unit press { event down on "{press}/down". anomaly late when down. }"#,
    );
    folder.write("etc/slow.toml", "costs = { message = 1e6, match = 0, invocation = 0, byte = 0 }");
    folder.write(
        "etc/knomes.toml",
        "[profile]\nmachines = ['slow.toml', 'lee-1988', 'host']\npes = [1, 4]",
    );
    let daemon = Daemon::start_in(folder, &broker.url(), &[("KNOMES_CONFIG", "etc/knomes.toml")]);
    daemon.await_readiness(200);
    let predicted = |machine, pes, of| {
        daemon.metric(&format!(
            r#"knomes_predicted_utilisation_ratio{{machine="{machine}",pes="{pes}",of="{of}"}}"#
        ))
    };
    // Each is a second of the slow machine's time, and they all go to one PE.
    let device = broker.device();
    for _ in 0..20 {
        device.publish("p1/down", "");
    }
    eventually("a reading has the messages", || predicted("slow", 1, "mean") > 1.5);
    let alone = predicted("slow", 1, "mean");
    let busiest = predicted("slow", 4, "busiest");
    let mean = predicted("slow", 4, "mean");
    assert!(
        alone <= 23.0 / 5.0 && busiest == alone && mean < alone / 2.0,
        "{alone} {busiest} {mean}"
    );
    assert!(predicted("lee-1988", 1, "mean") > 1000.0 * predicted("host", 1, "mean"));
    assert!(
        predicted("host", 1, "mean") > 0.0
            && daemon.metric("knomes_engine_utilisation_ratio") > 0.0
    );
}
