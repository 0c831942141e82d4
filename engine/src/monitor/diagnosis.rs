//! Root cause analysis: narrows an alert's suspects to a cause, by the user's diagnostic rules.
//!
//! Two diagnostic axioms are written here in Rust, and not in the clause library: one of the
//! suspects is faulty, and an assembly is faulty if a part that it covers is. The first is a
//! disjunction over the suspects of one alert, so its length is known only when the alert is
//! raised, and a clause cannot state it. Both must also fire in the same Petri net as the user's
//! rules, while the library is a separate program that cannot name the user's predicates.

use foldhash::fast::RandomState;
use indexmap::IndexSet;
use knomes_rules::{Logic, PredicateId, Term};

use super::views::GLOBAL_NAME;
use crate::compile::Cover;
use crate::solve::{Given, IndexedProgram, Marking, Solver, StatelessWorld, Token, token_text};
use crate::types::{Alert, Diagnosis, EvalError, Name, Reason, name_of};

/// The alert and all later inputs of the shard wait for a diagnosis, so its work is limited.
const MAX_STEPS: u64 = 200_000;

/// How the first axiom is named in the reasons of a diagnosis.
const ONE_IS_FAULTY: &str = "one of the suspects is faulty";

/// What is known of an instance when it gives an alert.
pub(super) struct DiagnosisInput<'a> {
    pub alert: &'a Alert,
    /// `None` for the global instance.
    pub key: Option<Term>,
    /// The name and the value of each state that is known.
    pub states: &'a [(Term, bool)],
    /// Which suspects cover which other suspects.
    pub covers: &'a [Cover],
}

/// The user's predicates `faulty/1` and `~faulty/1`.
#[derive(Clone, Copy)]
struct FaultPredicates {
    faulty: PredicateId,
    healthy: PredicateId,
}

impl FaultPredicates {
    fn faulty(self, part: &Name) -> Token {
        (self.faulty, vec![Term::text(part)])
    }

    fn healthy(self, part: &Name) -> Token {
        (self.healthy, vec![Term::text(part)])
    }
}

impl DiagnosisInput<'_> {
    /// Returns `None` if the user has no diagnostic rules, or if they conclude nothing.
    pub(super) fn diagnose(
        &self,
        rules: IndexedProgram<'_>,
    ) -> Result<Option<Diagnosis>, EvalError> {
        let logic = rules.logic;
        let Some(faulty) = logic.faulty else { return Ok(None) };
        let Some(place) = logic.predicates[faulty].place else { return Ok(None) };
        let predicates = FaultPredicates { faulty, healthy: place.opposite };

        let given =
            Given { tokens: self.observations(logic), disjunctions: self.axioms(predicates) };
        let mut world = StatelessWorld;
        let mut solver = Solver::new(rules, &mut world, MAX_STEPS);
        solver.run_net(place.net, &given)?;
        let faulty_suspects = self.suspects_where(predicates.faulty, &mut solver)?;
        let cleared = self.suspects_where(predicates.healthy, &mut solver)?;

        let marking = &solver.markings[&place.net];
        let cause = self.cause(&faulty_suspects, predicates, logic, marking);
        let mut reasons = Vec::new();
        for part in &cause {
            reasons.push(reason(logic, marking, part, predicates.faulty(part)));
        }
        for part in &cleared {
            reasons.push(reason(logic, marking, part, predicates.healthy(part)));
        }
        let contradictions = marking.contradictions(logic).collect();
        let diagnosis = Diagnosis { cause, cleared, reasons, contradictions };
        Ok(if diagnosis == Diagnosis::default() { None } else { Some(diagnosis) })
    }

    /// The suspects for which a predicate is true.
    fn suspects_where(
        &self,
        predicate: PredicateId,
        solver: &mut Solver<'_>,
    ) -> Result<Vec<Name>, EvalError> {
        let mut parts = Vec::new();
        for part in &self.alert.suspects {
            if !solver.solve(predicate, &[Term::text(part)])?.is_empty() {
                parts.push(part.clone());
            }
        }
        Ok(parts)
    }

    /// The faulty suspects that cover no other faulty suspect. A part that is not a suspect is a
    /// cause too, if it was found faulty by reasoning that names this alert.
    fn cause(
        &self,
        faulty_suspects: &[Name],
        predicates: FaultPredicates,
        logic: &Logic,
        marking: &Marking,
    ) -> Vec<Name> {
        let mut cause = Vec::new();
        for part in faulty_suspects {
            if !faulty_suspects.iter().any(|other| self.covers(part, other)) {
                cause.push(part.clone());
            }
        }
        for (predicate, args) in marking.tokens.keys() {
            if *predicate != predicates.faulty {
                continue;
            }
            let part = name_of(&args[0]);
            if !faulty_suspects.contains(&part)
                && names_the_alert(&reason(logic, marking, &part, predicates.faulty(&part)))
            {
                cause.push(part);
            }
        }
        cause
    }

    fn covers(&self, assembly: &Name, part: &Name) -> bool {
        self.covers.iter().any(|cover| cover.assembly == *assembly && cover.part == *part)
    }

    /// The tokens that describe the instance and the alert. Those that no rule uses are left out.
    fn observations(&self, logic: &Logic) -> Vec<Token> {
        let mut tokens = Vec::new();
        let mut observe = |name: &str, args: Vec<Term>| {
            if let Some(predicate) = logic.find(&Term::text(name), args.len()) {
                tokens.push((predicate, args));
            }
        };
        for (state, holds) in self.states {
            observe(if *holds { "holds" } else { "~holds" }, vec![state.clone()]);
        }
        if let Some(signal) = &self.alert.signal {
            observe("signal", vec![Term::text(signal)]);
        }
        observe("raised", vec![Term::text(&self.alert.name)]);
        let key = self.key.clone().unwrap_or_else(|| Term::text(GLOBAL_NAME));
        let unit = Term::text(self.alert.unit.as_deref().unwrap_or(GLOBAL_NAME));
        observe("about", vec![key, unit]);
        tokens
    }

    /// The diagnostic axioms. Each is a text for people, and a list of tokens of which at least
    /// one is true.
    fn axioms(&self, predicates: FaultPredicates) -> Vec<(String, Vec<Token>)> {
        let suspects = &self.alert.suspects;
        let is_assembly = |part: &&Name| {
            suspects.iter().any(|other| self.covers(part, other) && !self.covers(other, part))
        };
        let (assemblies, leaves): (Vec<&Name>, Vec<&Name>) = suspects.iter().partition(is_assembly);
        let one_is_faulty = |parts: &[&Name]| {
            let tokens = parts.iter().map(|part| predicates.faulty(part)).collect();
            (ONE_IS_FAULTY.to_owned(), tokens)
        };

        let mut axioms = vec![one_is_faulty(&leaves)];
        // The same axiom again, with an assembly in place of the parts that it covers.
        for assembly in assemblies {
            let mut parts: Vec<&Name> =
                leaves.iter().copied().filter(|leaf| !self.covers(assembly, leaf)).collect();
            if !parts.is_empty() {
                parts.push(assembly);
                axioms.push(one_is_faulty(&parts));
            }
        }
        for Cover { assembly, part } in self.covers {
            let tokens = vec![predicates.faulty(assembly), predicates.healthy(part)];
            axioms.push((format!("{assembly} covers {part}"), tokens));
        }
        axioms
    }
}

/// Whether a reason rests on which alert this is, and not only on the instance's states.
fn names_the_alert(reason: &Reason) -> bool {
    reason
        .observations
        .iter()
        .any(|text| text.starts_with("raised(") || text.starts_with("signal("))
}

/// Collects the rules and the observations that a token was derived from, breadth first.
fn reason(logic: &Logic, marking: &Marking, part: &Name, conclusion: Token) -> Reason {
    let mut rules: IndexSet<String, RandomState> = IndexSet::default();
    let mut observations = Vec::new();
    let mut queue: IndexSet<Token, RandomState> = IndexSet::default();
    queue.insert(conclusion);
    let mut next = 0;
    while let Some(token) = queue.get_index(next) {
        if let Some(Some(firing)) = marking.tokens.get(token) {
            rules.insert(firing.rule.clone());
            queue.extend(firing.premises.iter().cloned());
        } else {
            observations.push(token_text(logic, token));
        }
        next += 1;
    }
    Reason { part: part.clone(), rules: rules.into_iter().collect(), observations }
}
