//! The real binary, with no server but the demo's own.

#![cfg(test)]

mod cases;
mod check;
mod demo;
mod learn;
mod manual;
mod partition_note;
mod profile;
mod query;
mod real_data;
mod replay;
mod rule_tests;
mod settings;
#[path = "../support/mod.rs"]
mod support;

impl support::Ran {
    #[track_caller]
    fn fails_with(&self, status: i32, message: &str) {
        assert!(
            self.status == Some(status) && self.stderr.contains(message),
            "expected `{message}` in {self:#?}"
        );
        assert_eq!(self.stdout, "");
    }
}
