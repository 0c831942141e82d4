//! The result of root cause analysis, as an alert carries it.

use serde::{Deserialize, Serialize};

use super::Name;

/// What the diagnostic rules concluded about the suspects of one alert.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Diagnosis {
    /// The parts that were found faulty.
    pub cause: Vec<Name>,
    /// The suspects that were found not to be faulty.
    pub cleared: Vec<Name>,
    /// One explanation for each part in `cause` and in `cleared`.
    pub reasons: Vec<Reason>,
    /// The statements that the rules made both true and false.
    pub contradictions: Vec<String>,
}

/// Why one part was found faulty, or was cleared.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Reason {
    /// The part.
    pub part: Name,
    /// The rules that led to the conclusion. The one that fired last comes first.
    pub rules: Vec<String>,
    /// The observations that those rules started from.
    pub observations: Vec<String>,
}
