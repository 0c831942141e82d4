//! The systemd service: its unit file, and the notify protocol on a socket of the test's own.

use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;

use crate::broker::Mosquitto;
use crate::daemon::Daemon;
use crate::live::VALVES;
use crate::support::{Folder, finish, json_lines, repository, run};
use crate::{WAIT_TIMEOUT, eventually};

struct Systemd {
    socket: UnixDatagram,
    folder: Folder,
}

impl Systemd {
    fn new() -> Systemd {
        let folder = Folder::new();
        Systemd { socket: UnixDatagram::bind(folder.path("notify")).unwrap(), folder }
    }

    fn receive(&self, within: Duration) -> Option<String> {
        let mut bytes = [0; 1024];
        self.socket.set_read_timeout(Some(within)).unwrap();
        self.socket
            .recv(&mut bytes)
            .ok()
            .map(|length| String::from_utf8_lossy(&bytes[..length]).into())
    }

    #[track_caller]
    fn expect(&self, start: &str) {
        let notification = self.receive(WAIT_TIMEOUT).unwrap();
        assert!(notification.starts_with(start), "expected {start}, and received {notification}");
    }
}

#[test]
fn readiness_reloads_and_the_stop_are_announced() {
    let broker = Mosquitto::started();
    let systemd = Systemd::new();
    let daemon =
        Daemon::start(&broker.url(), VALVES, &[("NOTIFY_SOCKET", &systemd.folder.path("notify"))]);
    systemd.expect("STATUS=subscribed");
    systemd.expect("READY=1");
    assert_eq!(daemon.get("/readyz").0, 200);
    daemon.process.signal(Signal::HUP);
    systemd.expect("RELOADING=1\nMONOTONIC_USEC=");
    systemd.expect("READY=1");
    daemon.stop();
    systemd.expect("STOPPING=1");
}

#[test]
fn the_watchdog_is_fed_only_while_there_is_progress() {
    let broker = Mosquitto::started();
    let systemd = Systemd::new();
    let rules = r#"on "spin" call spin. spin :- after(0, spin)."#;
    let variables = [
        ("NOTIFY_SOCKET", &*systemd.folder.path("notify")),
        ("WATCHDOG_USEC", "400000"),
        ("KNOMES_SHARDS", "2"),
    ];
    let _daemon = Daemon::start(&broker.url(), rules, &variables);
    // The socket is read from the start, because a full one blocks the daemon.
    eventually("it is ready", || {
        systemd
            .receive(WAIT_TIMEOUT)
            .is_some_and(|notification| notification.starts_with("READY=1"))
    });
    let is_fed = || {
        systemd
            .receive(Duration::from_millis(500))
            .is_some_and(|notification| notification.starts_with("WATCHDOG=1"))
    };
    for _ in 0..4 {
        eventually("the watchdog is fed in silence", is_fed);
    }

    // The timer sets itself until it meets its limit, which takes seconds.
    broker.device().publish("spin", "");
    eventually("the watchdog starves", || !is_fed());
    eventually("the watchdog is fed again", is_fed);
}

/// `systemd-analyze` exits with 0 on a line that it ignores, so its silence is what counts.
#[test]
fn systemd_understands_every_line_of_the_unit() {
    let unit = std::fs::read_to_string(repository().join("systemd/knomes.service")).unwrap();
    let folder = Folder::new();
    let path = folder
        .write("knomes.service", unit.replace("/usr/bin/knomes", env!("CARGO_BIN_EXE_knomes")));
    let result = finish(Command::new("systemd-analyze").args(["verify", "--man=no", &path]), b"");
    assert_eq!((result.status, result.stdout + &result.stderr), (Some(0), String::new()));
}

#[test]
fn the_unit_is_confined() {
    let mut command = Command::new("systemd-analyze");
    command
        .args(["security", "--offline=true", "--threshold=15"])
        .arg(repository().join("systemd/knomes.service"));
    let result = finish(&mut command, b"");
    println!("{}", result.stdout.lines().last().unwrap());
    assert_eq!(result.status, Some(0), "{}", result.stdout);
}

#[test]
fn the_reload_command_waits_and_fails_on_bad_rules() {
    let broker = Mosquitto::started();
    let systemd = Systemd::new();
    let variables =
        [("NOTIFY_SOCKET", &*systemd.folder.path("notify")), ("KNOMES_HTTP_TOKEN", "t")];
    let daemon = Daemon::start(&broker.url(), VALVES, &variables);
    systemd.expect("STATUS=subscribed");
    systemd.expect("READY=1");
    let settings =
        systemd.folder.write("k.toml", format!("listen = {:?}\nhttp.token = 't'", daemon.address));
    let reload = |rules: &str| {
        daemon.folder.write("rules/main.rbl", rules);
        run(&["reload", "--config", &settings])
    };
    let failed = reload("anomaly a when nothing.");
    assert!(failed.status == Some(1) && failed.stderr.contains("main.rbl:1:16"), "{failed:?}");
    systemd.expect("RELOADING=1");
    systemd.expect("READY=1");
    assert_eq!(reload(r#"event e on "e". anomaly a when e."#).status, Some(0));
    assert_eq!(daemon.metric("knomes_last_reload_successful"), 1.0);
    assert!(run(&["reload", "--listen", &daemon.address]).stderr.contains("token"));
}

/// Whether `JOURNAL_STREAM` names the daemon's standard error.
enum Stderr {
    Journal,
    OtherFile,
}

#[test]
fn every_line_of_the_log_suits_the_journal_or_is_json() {
    let folder = Folder::new();
    let log = |format: &str, stderr: Stderr| {
        let file = std::fs::File::create(folder.path("log")).unwrap();
        let own = rustix::fs::fstat(&file).unwrap();
        let mut command = crate::support::knomes(&[
            "run",
            "--rules",
            &folder.write("r.rbl", "anomaly a when b."),
        ]);
        let journal_inode = match stderr {
            Stderr::Journal => own.st_ino,
            Stderr::OtherFile => own.st_ino + 1,
        };
        command.env("JOURNAL_STREAM", format!("{}:{journal_inode}", own.st_dev));
        command.env("KNOMES_LOG_FORMAT", format).stderr(file).status().unwrap();
        std::fs::read_to_string(folder.path("log")).unwrap()
    };
    let journal = log("auto", Stderr::Journal);
    assert!(
        journal.lines().count() > 3 && journal.lines().all(|it| it.starts_with("<3>")),
        "{journal}"
    );
    assert!(log("auto", Stderr::OtherFile).starts_with("error: "));
    let lines = json_lines(&log("json", Stderr::Journal));
    assert_eq!(
        (lines.len(), &lines[1]["level"], &lines[1]["message"]),
        (2, &"error".into(), &"the rules have 1 error".into())
    );
}
