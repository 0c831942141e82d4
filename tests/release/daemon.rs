//! A daemon that runs on a copy of the released state folder, and needs no server.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::{Folder, knomes, repository};

/// Only a test that fails waits for this long.
const TIMEOUT: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// A loopback port that never answers. It stands in for the broker and the receivers of alerts.
pub(crate) struct SilentServer(TcpListener);

impl SilentServer {
    pub(crate) fn start() -> SilentServer {
        SilentServer(TcpListener::bind("127.0.0.1:0").unwrap())
    }

    pub(crate) fn address(&self) -> String {
        self.0.local_addr().unwrap().to_string()
    }
}

pub(crate) struct Response {
    pub status: u16,
    pub content_type: String,
    pub body: String,
}

pub(crate) struct Daemon {
    process: Child,
    folder: Folder,
    address: String,
    _server: SilentServer,
}

impl Daemon {
    /// Every output is configured, and so is a machine to predict for, so that all metrics exist.
    pub(crate) fn start() -> Daemon {
        let folder = Folder::new();
        let formats = repository().join("tests/formats");
        let rules = folder.write("rules/main.rbl", fs::read(formats.join("rules.rbl")).unwrap());
        for name in ["client-id", "journal-1", "snapshot-1"] {
            folder.write(&format!("state/{name}"), fs::read(formats.join("1").join(name)).unwrap());
        }
        let server = SilentServer::start();
        let process = knomes(&["run", "--rules", &rules, "--state", &folder.path("state")])
            .args(["--broker", &format!("mqtt://{}", server.address())])
            .args(["--listen", "127.0.0.1:0"])
            .env("KNOMES_WEBHOOK_URL", format!("http://{}", server.address()))
            .env("KNOMES_ALERTMANAGER_URL", format!("http://{}", server.address()))
            .env("KNOMES_PROFILE_MACHINES", "lee-1988")
            .env("KNOMES_PROFILE_PES", "4")
            .stdout(Stdio::null())
            .stderr(File::create(folder.path("log")).unwrap())
            .spawn()
            .unwrap();
        let mut daemon = Daemon { process, folder, address: String::new(), _server: server };
        daemon.address = daemon.await_address();
        daemon.await_recovery();
        daemon
    }

    fn await_address(&self) -> String {
        let start = Instant::now();
        loop {
            let log = self.log();
            if let Some((_, rest)) = log.split_once("serving http://")
                && let Some((address, _)) = rest.split_once('\n')
            {
                return address.into();
            }
            assert!(start.elapsed() < TIMEOUT, "the daemon does not serve:\n{log}");
            std::thread::sleep(POLL_INTERVAL);
        }
    }

    /// Waits for the alert that the last messages in the sample's journal give.
    fn await_recovery(&self) {
        let start = Instant::now();
        // The pipeline answers this request, so it has started when the answer comes.
        self.get_json("/api/instances");
        while self.get_json("/api/alarms?key=later")["total"] == 0 {
            assert!(start.elapsed() < TIMEOUT, "the journal gave no alert:\n{}", self.log());
            std::thread::sleep(POLL_INTERVAL);
        }
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.folder.path("log")).unwrap()
    }

    /// `line` is the method and the path.
    pub(crate) fn request(&self, line: &str, body: &str) -> Response {
        let headers = format!("Content-Type: application/json\r\nContent-Length: {}", body.len());
        let request = format!("{line} HTTP/1.0\r\n{headers}\r\n\r\n{body}");
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();

        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        let content_type = head.lines().find_map(|line| line.strip_prefix("content-type: "));
        Response {
            status: head.split(' ').nth(1).unwrap().parse().unwrap(),
            content_type: content_type.unwrap_or_default().into(),
            body: body.into(),
        }
    }

    #[track_caller]
    pub(crate) fn get_json(&self, path: &str) -> Value {
        let response = self.request(&format!("GET {path}"), "");
        assert_eq!(response.status, 200, "{path}: {}", response.body);
        serde_json::from_str(&response.body).unwrap()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
