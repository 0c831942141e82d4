//! The kinds and severities of alerts, as enums.
//!
//! An [`Alert`](super::Alert) keeps both as text, because that is its stored format. The engine
//! writes no other text than these: the rules language accepts only the three severities, and
//! `raise/3` checks the one that it is given.

use std::fmt::{self, Display, Formatter};
use std::str::FromStr;

/// What raised an alert.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum AlertKind {
    /// A step of a script did not come before its timeout.
    Missed,
    /// A step of a script came too soon.
    Early,
    /// A step came that no run was waiting for.
    Unexpected,
    /// The condition of a declared anomaly is true.
    Anomaly,
    /// A user's clause called `alert/2` or `raise/3`.
    Rule,
    /// Many instances suspect one shared part.
    Shared,
    /// The monitor itself has a problem.
    System,
}

impl AlertKind {
    const ALL: [AlertKind; 7] = [
        AlertKind::Missed,
        AlertKind::Early,
        AlertKind::Unexpected,
        AlertKind::Anomaly,
        AlertKind::Rule,
        AlertKind::Shared,
        AlertKind::System,
    ];

    /// The kind as it is written in an alert.
    pub const fn as_str(self) -> &'static str {
        match self {
            AlertKind::Missed => "missed",
            AlertKind::Early => "early",
            AlertKind::Unexpected => "unexpected",
            AlertKind::Anomaly => "anomaly",
            AlertKind::Rule => "rule",
            AlertKind::Shared => "shared",
            AlertKind::System => "system",
        }
    }
}

impl Display for AlertKind {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for AlertKind {
    type Err = ParseAlertFieldError;

    fn from_str(text: &str) -> Result<AlertKind, ParseAlertFieldError> {
        let kind = AlertKind::ALL.into_iter().find(|kind| kind.as_str() == text);
        kind.ok_or(ParseAlertFieldError { field: "kind" })
    }
}

/// How urgent an alert is. A more urgent severity compares as greater.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Severity {
    /// The least urgent.
    Info,
    /// The severity of a declaration that names none.
    Warning,
    /// The most urgent.
    Critical,
}

impl Severity {
    const ALL: [Severity; 3] = [Severity::Info, Severity::Warning, Severity::Critical];

    /// The severity as it is written in the rules and in an alert.
    pub const fn as_str(self) -> &'static str {
        match self {
            Severity::Info => "info",
            Severity::Warning => "warning",
            Severity::Critical => "critical",
        }
    }
}

impl Display for Severity {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for Severity {
    type Err = ParseAlertFieldError;

    fn from_str(text: &str) -> Result<Severity, ParseAlertFieldError> {
        let severity = Severity::ALL.into_iter().find(|severity| severity.as_str() == text);
        severity.ok_or(ParseAlertFieldError { field: "severity" })
    }
}

/// The text is not the name of an [`AlertKind`], or of a [`Severity`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ParseAlertFieldError {
    field: &'static str,
}

impl Display for ParseAlertFieldError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "unknown alert {}", self.field)
    }
}

impl std::error::Error for ParseAlertFieldError {}
