//! The explanation of forward chaining: what the diagnostic rules conclude without an alert.

use std::fmt::{self, Display, Formatter};

use knomes_rules::{Logic, Term};

use super::{Given, Solver, token_text};
use crate::types::EvalError;

/// All that the diagnostic rules conclude from the facts and the current state.
#[derive(Debug, Default)]
pub struct Reasoning {
    /// The conclusions of each net, in the order that they were reached.
    pub conclusions: Vec<Conclusion>,
    /// The statements that the rules make both true and false.
    pub contradictions: Vec<String>,
}

/// One statement, and how it was derived.
#[derive(Debug)]
pub struct Conclusion {
    /// The cycle of its net in which the rule fired, counted from 1.
    pub cycle: usize,
    /// The statement, such as `~faulty(valve)`.
    pub token: String,
    /// The rule, as it is written.
    pub rule: String,
    /// The names and values of the rule's variables.
    pub bindings: Vec<(String, Term)>,
}

impl Reasoning {
    /// Runs each net and adds its results. After an error, those of the earlier nets are kept.
    pub(crate) fn add_every_net(
        &mut self,
        logic: &Logic,
        solver: &mut Solver<'_>,
    ) -> Result<(), EvalError> {
        for net in 0..logic.nets.len() {
            let marking = solver.run_net(net, &Given::default())?;
            self.contradictions.extend(marking.contradictions(logic));
            for (token, derivation) in &marking.tokens {
                let Some(derivation) = derivation else { continue };
                self.conclusions.push(Conclusion {
                    cycle: derivation.cycle,
                    token: token_text(logic, token),
                    rule: derivation.rule.clone(),
                    bindings: derivation.bindings.clone(),
                });
            }
        }
        Ok(())
    }
}

impl Display for Conclusion {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "Cycle {}: {}, by {}", self.cycle, self.token, self.rule)?;
        for (index, (name, value)) in self.bindings.iter().enumerate() {
            let separator = if index == 0 { " with " } else { ", " };
            write!(f, "{separator}{name} = {value}")?;
        }
        Ok(())
    }
}
