//! A running `knomes run`, seen from outside.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;
use std::sync::mpsc::{Receiver, sync_channel};

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{Folder, knomes};
use crate::{PATIENCE, Process, eventually};

pub(crate) struct Daemon {
    pub process: Process,
    /// Its rules are in `rules/main.rbl`.
    pub folder: Folder,
    /// Nothing is read ahead, so a test that takes no alerts blocks the daemon's output.
    alerts: Receiver<Value>,
    address: String,
}

impl Daemon {
    /// Returns once it is subscribed.
    pub(crate) fn ready(url: &str, rules: &str, variables: &[(&str, &str)]) -> Daemon {
        let daemon = Daemon::start(url, rules, variables);
        daemon.await_readiness(200);
        daemon
    }

    pub(crate) fn start(url: &str, rules: &str, variables: &[(&str, &str)]) -> Daemon {
        let folder = Folder::new();
        folder.write("rules/main.rbl", rules);
        let mut command = knomes(&[
            "run",
            "--rules",
            &folder.path("rules"),
            "--broker",
            url,
            "--listen",
            "127.0.0.1:0",
        ]);
        command
            .envs(variables.iter().copied())
            .stdout(Stdio::piped())
            .stderr(File::create(folder.path("log")).unwrap());
        let mut process = Process(command.spawn().unwrap());
        let (lines, (sender, alerts)) =
            (BufReader::new(process.0.stdout.take().unwrap()).lines(), sync_channel(0));
        std::thread::spawn(move || {
            lines
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(serde_json::from_str(&line).unwrap()))
        });
        let mut daemon = Daemon { process, folder, alerts, address: String::new() };
        daemon.await_log("serving http://");
        daemon.address =
            daemon.log().split("http://").nth(1).unwrap().lines().next().unwrap().into();
        daemon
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
            .recv_timeout(PATIENCE)
            .unwrap_or_else(|_| panic!("no alert came\n{}", self.log()))
    }

    /// `STATUS NAME KEY`
    #[track_caller]
    pub(crate) fn expect(&self, brief: &str) {
        let alert = self.next_alert();
        assert_eq!(
            ["status", "name", "key"].map(|field| alert[field].as_str().unwrap_or("-")).join(" "),
            brief
        );
    }

    /// Stops it as systemd would, and returns the alerts that were not taken yet.
    #[track_caller]
    pub(crate) fn stop(mut self) -> Vec<Value> {
        self.process.signal(Signal::TERM);
        let rest = self.alerts.iter().collect();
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
