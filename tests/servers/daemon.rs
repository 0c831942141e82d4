//! A running `knomes run`, seen from outside.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Folder, knomes};
use crate::{Process, WAIT_TIMEOUT, eventually};

/// A server that hangs must fail its test, and not hang the whole run.
pub(crate) const RESPONSE_TIMEOUT: Duration = Duration::from_secs(120);

pub(crate) struct Daemon {
    pub process: Process,
    /// Its rules are in `rules/main.rbl`.
    pub folder: Folder,

    alerts: Receiver<Value>,
    pub address: String,
    /// All its settings, for the next launch too.
    pub variables: BTreeMap<String, String>,
}

pub(crate) const DURABLE: [(&str, &str); 2] =
    [("KNOMES_STATE", "state"), ("KNOMES_MQTT_GRACE_SECONDS", "1")];

fn launch(folder: &Folder, variables: &BTreeMap<String, String>) -> (Process, Receiver<Value>) {
    let mut command = knomes(&["run"]);
    command
        .current_dir(folder.path(""))
        .envs(variables)
        .stdout(Stdio::piped())
        .stderr(File::create(folder.path("log")).unwrap());
    let mut process = Process(command.spawn().unwrap());
    let stdout = BufReader::new(process.0.stdout.take().unwrap());
    let (sender, alerts) = channel();
    std::thread::spawn(move || {
        for line in stdout.lines().map_while(Result::ok) {
            if sender.send(serde_json::from_str(&line).unwrap()).is_err() {
                break;
            }
        }
    });
    (process, alerts)
}

/// The alert as `STATUS NAME KEY`.
pub(crate) fn brief(alert: &Value) -> String {
    let field = |name: &str| alert[name].as_str().unwrap_or("-");
    format!("{} {} {}", field("status"), field("name"), field("key"))
}

impl Daemon {
    /// Starts a daemon, and waits until it is subscribed.
    pub(crate) fn ready(url: &str, rules: &str, variables: &[(&str, &str)]) -> Daemon {
        let daemon = Daemon::start(url, rules, variables);
        daemon.await_readiness(200);
        daemon
    }

    /// Starts a daemon with the state folder `state`, and waits until it is subscribed.
    pub(crate) fn durable(url: &str, rules: &str, variables: &[(&str, &str)]) -> Daemon {
        Daemon::ready(url, rules, &[&DURABLE, variables].concat())
    }

    pub(crate) fn start(url: &str, rules: &str, variables: &[(&str, &str)]) -> Daemon {
        let folder = Folder::new();
        folder.write("rules/main.rbl", rules);
        Daemon::start_in(folder, url, variables)
    }

    pub(crate) fn start_in(folder: Folder, url: &str, variables: &[(&str, &str)]) -> Daemon {
        let usual =
            [("KNOMES_RULES", "rules"), ("KNOMES_BROKER", url), ("KNOMES_LISTEN", "127.0.0.1:0")];
        let variables = usual
            .iter()
            .chain(variables)
            .map(|(name, value)| (name.to_string(), value.to_string()))
            .collect();
        let (process, alerts) = launch(&folder, &variables);
        let mut daemon = Daemon { process, folder, alerts, address: String::new(), variables };
        daemon.find_address();
        daemon
    }

    fn find_address(&mut self) {
        self.await_log("serving http://");
        self.address = self.log().split("http://").nth(1).unwrap().lines().next().unwrap().into();
    }

    /// Returns the alerts that were not taken yet.
    pub(crate) fn end(&mut self, signal: Signal) -> Vec<Value> {
        self.process.signal(signal);
        self.process.0.wait().unwrap();
        self.alerts.iter().collect()
    }

    /// Starts the process again after [`Self::end`], without waiting until it serves HTTP.
    pub(crate) fn launch_again(&mut self) {
        (self.process, self.alerts) = launch(&self.folder, &self.variables);
    }

    pub(crate) fn start_again(&mut self) {
        self.launch_again();
        self.find_address();
    }

    /// Kills it once every output has had every alert, and the journal knows.
    pub(crate) fn kill_when_idle(&mut self) {
        self.await_metric("knomes_alerts_waiting{output=\"stdout\"} 0");
        crate::sleep_ms(400);
        // The pipeline may have stalled during that sleep. It answers these requests itself, and
        // journals the outputs' cursors between them.
        for _ in 0..2 {
            assert_eq!(self.get("/api/instances").0, 200);
        }
        assert_eq!(self.end(Signal::KILL), [] as [Value; 0]);
    }

    pub(crate) fn metric(&self, series: &str) -> f64 {
        let text = self.get("/metrics").1;
        text.lines()
            .find_map(|line| line.strip_prefix(series)?.strip_prefix(' '))
            .unwrap()
            .parse()
            .unwrap()
    }

    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path("log")).unwrap()
    }

    #[track_caller]
    pub(crate) fn await_log(&self, text: &str) {
        eventually(&format!("the log has `{text}`"), || self.log().contains(text));
    }

    pub(crate) fn get(&self, path: &str) -> (u16, String) {
        Daemon::response(&mut self.request(path))
    }

    pub(crate) fn request(&self, path: &str) -> TcpStream {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(RESPONSE_TIMEOUT)).unwrap();
        stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).unwrap();
        stream
    }

    pub(crate) fn response(stream: &mut TcpStream) -> (u16, String) {
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.into())
    }

    #[track_caller]
    pub(crate) fn await_readiness(&self, status: u16) {
        eventually(&format!("/readyz gives {status}"), || self.get("/readyz").0 == status);
    }

    /// `sample` is a whole line of `/metrics`.
    #[track_caller]
    pub(crate) fn await_metric(&self, sample: &str) {
        eventually(sample, || self.get("/metrics").1.lines().any(|line| line == sample));
    }

    #[track_caller]
    pub(crate) fn next_alert(&self) -> Value {
        self.alerts
            .recv_timeout(WAIT_TIMEOUT)
            .unwrap_or_else(|_| panic!("no alert came\n{}", self.log()))
    }

    /// Checks the next alerts against [`brief`]s that are joined by commas, and returns the last.
    #[track_caller]
    pub(crate) fn expect(&self, briefs: &str) -> Value {
        let mut alert = Value::Null;
        for expected in briefs.split(", ") {
            alert = self.next_alert();
            assert_eq!(brief(&alert), expected, "{alert}");
        }
        alert
    }

    /// Returns the next alert that has this [`brief`], and drops those before it.
    #[track_caller]
    pub(crate) fn skip_to(&self, expected: &str) -> Value {
        loop {
            let alert = self.next_alert();
            if brief(&alert) == expected {
                return alert;
            }
        }
    }

    /// Stops it as systemd would, and returns the alerts that were not taken yet.
    #[track_caller]
    pub(crate) fn stop(mut self) -> Vec<Value> {
        let rest = self.end(Signal::TERM);
        assert!(self.process.0.wait().unwrap().success(), "{}", self.log());
        rest
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the daemon's log:\n{}", self.log());
        }
    }
}
