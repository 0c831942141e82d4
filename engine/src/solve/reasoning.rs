//! Forward chaining: all that the diagnostic rules conclude without an alert.

use std::fmt::{self, Display, Formatter};

use knomes_rules::{Logic, Term};

use super::{Given, Solver, token_text};
use crate::types::EvalError;

/// All that the diagnostic rules conclude by themselves.
#[derive(Debug, Default)]
pub struct Reasoning {
    pub conclusions: Vec<Conclusion>,
    pub contradictions: Vec<String>,
}

#[derive(Debug)]
pub struct Conclusion {
    pub cycle: usize,
    pub token: String,
    pub rule: String,
    pub bindings: Vec<(String, Term)>,
}

impl Reasoning {
    pub(crate) fn add_every_net(
        &mut self,
        logic: &Logic,
        solver: &mut Solver<'_>,
    ) -> Result<(), EvalError> {
        for net in 0..logic.nets.len() {
            let marking = solver.run_net(net, &Given::default())?;
            self.contradictions.extend(marking.contradictions(logic));
            self.conclusions.extend(marking.tokens.iter().filter_map(|(token, firing)| {
                firing.as_ref().map(|firing| Conclusion {
                    cycle: firing.cycle,
                    token: token_text(logic, token),
                    rule: firing.rule.clone(),
                    bindings: firing.bindings.clone(),
                })
            }));
        }
        Ok(())
    }
}

impl Display for Conclusion {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "Cycle {}: {}, by {}", self.cycle, self.token, self.rule)?;
        let values =
            Vec::from_iter(self.bindings.iter().map(|(name, value)| format!("{name} = {value}")));
        if values.is_empty() { Ok(()) } else { write!(f, " with {}", values.join(", ")) }
    }
}
