//! Headless Chromium, through its WebDriver server.

use std::process::{Command, Stdio};

use base64::Engine;
use serde_json::{Value, json};

use crate::http::{JSON, exchange};
use crate::{Process, eventually, free_port};

const TAB: char = '\u{e004}';
const ENTER: char = '\u{e007}';

pub(crate) struct Browser {
    address: String,
    session: String,
    _driver: Process,
}

impl Browser {
    pub(crate) fn start() -> Browser {
        let port = free_port();
        let driver = Process(
            Command::new("chromedriver")
                .arg(format!("--port={port}"))
                .stdout(Stdio::null())
                .spawn()
                .unwrap(),
        );
        let address = format!("127.0.0.1:{port}");
        eventually("chromedriver listens", || std::net::TcpStream::connect(&address).is_ok());
        // No name resolves, so a page that needed anything from outside would fail.
        let args = [
            "--headless",
            "--no-sandbox",
            "--disable-dev-shm-usage",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        let wanted = json!({"goog:chromeOptions": {"args": args}, "goog:loggingPrefs": {"browser": "SEVERE"}});
        let made = exchange(
            &address,
            "POST /session",
            &[JSON],
            &json!({"capabilities": {"alwaysMatch": wanted}}).to_string(),
        );
        let made: Value = serde_json::from_str(&made.body).unwrap();
        let session =
            made["value"]["sessionId"].as_str().unwrap_or_else(|| panic!("{made}")).into();
        let browser = Browser { address, session, _driver: driver };
        browser.resize(1200, 1090);
        browser
    }

    #[track_caller]
    fn post(&self, command: &str, body: Value) -> Value {
        let response = exchange(
            &self.address,
            &format!("POST /session/{}/{command}", self.session),
            &[JSON],
            &body.to_string(),
        );
        assert_eq!(response.status, 200, "{}", response.body);
        serde_json::from_str::<Value>(&response.body).unwrap()["value"].take()
    }

    fn devtools(&self, command: &str, parameters: Value) -> Value {
        self.post("goog/cdp/execute", json!({"cmd": command, "params": parameters}))
    }

    pub(crate) fn resize(&self, width: u32, height: u32) {
        let screen =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.devtools("Emulation.setDeviceMetricsOverride", screen);
    }

    pub(crate) fn open(&self, url: &str) {
        self.post("url", json!({"url": url}));
    }

    pub(crate) fn evaluate(&self, expression: &str) -> Value {
        self.post("execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    pub(crate) fn text(&self) -> String {
        self.evaluate("document.body.innerText").as_str().unwrap().into()
    }

    #[track_caller]
    pub(crate) fn await_text(&self, text: &str) {
        eventually(&format!("the page has `{text}`"), || self.text().contains(text));
    }

    /// `\n` is Enter.
    pub(crate) fn type_keys(&self, keys: &str) {
        let mut actions = Vec::new();
        for key in keys.chars() {
            let key = if key == '\n' { ENTER } else { key };
            actions.push(json!({"type": "keyDown", "value": key}));
            actions.push(json!({"type": "keyUp", "value": key}));
        }
        let keyboard = json!({"type": "key", "id": "keys", "actions": actions});
        self.post("actions", json!({"actions": [keyboard]}));
    }

    /// Presses Tab until the focus is on a control with this in its text or its label.
    #[track_caller]
    pub(crate) fn tab_to(&self, text: &str) {
        let focused = "[document.activeElement].filter(it => it.matches('a, button, input')).map(it => (it.labels?.[0] ?? it).innerText).join()";
        eventually(&format!("Tab reaches `{text}`"), || {
            self.type_keys(&TAB.to_string());
            self.evaluate(focused).as_str().unwrap().contains(text)
        });
    }

    #[track_caller]
    pub(crate) fn press(&self, text: &str) {
        self.tab_to(text);
        self.type_keys("\n");
    }

    /// Script errors, failed requests and what the page's policy refused, since the last call.
    pub(crate) fn errors(&self) -> Value {
        self.post("se/log", json!({"type": "browser"}))
    }

    /// Checks that the page does not scroll sideways. With `SCREENSHOTS=FOLDER`, it saves a picture.
    #[track_caller]
    pub(crate) fn check_layout(&self, name: &str) {
        if let Ok(folder) = std::env::var("SCREENSHOTS") {
            let picture = self.devtools("Page.captureScreenshot", json!({}));
            let bytes =
                base64::engine::general_purpose::STANDARD.decode(picture["data"].as_str().unwrap());
            std::fs::write(format!("{folder}/{name}.png"), bytes.unwrap()).unwrap();
        }
        assert_eq!(
            self.evaluate("document.documentElement.scrollWidth <= innerWidth"),
            true,
            "{name}"
        );
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the page:\n{}\n{}", self.text(), self.errors());
        }
        exchange(&self.address, &format!("DELETE /session/{}", self.session), &[], "");
    }
}
