//! The result of root cause analysis, as an alert carries it.

use serde::{Deserialize, Serialize};

use super::Name;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Diagnosis {
    pub cause: Vec<Name>,
    pub cleared: Vec<Name>,
    /// For each of those.
    pub reasons: Vec<Reason>,
    pub contradictions: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Reason {
    pub part: Name,
    /// The last to fire comes first.
    pub rules: Vec<String>,
    pub observations: Vec<String>,
}
