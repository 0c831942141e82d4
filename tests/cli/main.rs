//! End-to-end tests of the binary and the manual. They need no server but the demo's own.

#![cfg(test)]

mod cases;
mod check;
mod demo;
mod learn;
mod links;
mod manual;
#[allow(dead_code, reason = "shared with the engine's tests")]
#[path = "../support/manual_page.rs"]
mod manual_page;
mod partition_note;
mod profile;
mod query;
mod readme;
mod real_data;
mod replay;
mod rule_tests;
mod settings;
#[path = "../support/mod.rs"]
mod support;
mod tables;

impl support::CommandResult {
    #[track_caller]
    fn fails_with(&self, status: i32, message: &str) {
        assert!(
            self.status == Some(status) && self.stderr.contains(message),
            "expected `{message}` in {self:#?}"
        );
        assert_eq!(self.stdout, "");
    }
}
