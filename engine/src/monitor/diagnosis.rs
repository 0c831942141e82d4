//! Root cause analysis: narrows an alert's suspects to a cause, by the user's diagnostic rules.
//!
//! Two diagnostic axioms are written here in Rust, and not in the clause library: one of the
//! suspects is faulty, and an assembly is faulty if a part that it covers is. The first is a
//! disjunction over the suspects of one alert, so its length is known only when the alert is
//! raised, and a clause cannot state it. Both must also fire in the same Petri net as the user's
//! rules, while the library is a separate program that cannot name the user's predicates.

use indexmap::IndexSet;
use knomes_rules::{Logic, PredicateId, Term};

use crate::solve::{Given, IndexedProgram, Marking, Solver, StatelessWorld, Token, token_text};
use crate::types::{Alert, Diagnosis, EvalError, Name, Reason, name_of};

/// An alert waits for its diagnosis, and so does all that comes after it.
const MAX_STEPS: u64 = 200_000;

/// What is known of an instance when it alerts.
pub(crate) struct Case<'a> {
    pub alert: &'a Alert,
    pub key: Option<Term>,
    pub states: &'a [(Term, bool)],
    /// Pairs of suspects, of which the first covers the second at some depth.
    pub covers: &'a [(Name, Name)],
}

/// `faulty(Part)` and `~faulty(Part)`.
#[derive(Clone, Copy)]
struct Verdicts {
    faulty: PredicateId,
    sound: PredicateId,
}

impl Verdicts {
    fn faulty(self, part: &Name) -> Token {
        (self.faulty, vec![Term::text(part)])
    }

    fn sound(self, part: &Name) -> Token {
        (self.sound, vec![Term::text(part)])
    }
}

impl Case<'_> {
    /// `None` if there are no rules for it, or they say nothing.
    pub(crate) fn diagnose(
        &self,
        knowledge: IndexedProgram<'_>,
    ) -> Result<Option<Diagnosis>, EvalError> {
        let logic = knowledge.logic;
        let Some((faulty, place)) =
            logic.faulty.and_then(|id| Some((id, logic.predicates[id].place?)))
        else {
            return Ok(None);
        };
        let (verdicts, mut world) = (Verdicts { faulty, sound: place.opposite }, StatelessWorld);
        let given =
            Given { tokens: self.observations(logic), disjunctions: self.disjunctions(verdicts) };
        let mut solver = Solver::new(knowledge, &mut world, MAX_STEPS);
        solver.run_net(place.net, &given)?;
        let mut known = |verdict: fn(Verdicts, &Name) -> Token| {
            let mut parts = Vec::new();
            for part in &self.alert.suspects {
                let (predicate, args) = verdict(verdicts, part);
                parts.extend((!solver.solve(predicate, &args)?.is_empty()).then(|| part.clone()));
            }
            Ok::<_, EvalError>(parts)
        };
        let (convicted, cleared) = (known(Verdicts::faulty)?, known(Verdicts::sound)?);
        let is_finest = |part: &&Name| !convicted.iter().any(|finer| self.covers(part, finer));
        let marking = &solver.markings[&place.net];
        // A rule that names the alert may also convict a part that is not among its suspects.
        let names_alert = |part: &Name| {
            let seen = reason(logic, marking, part, verdicts.faulty(part)).observations;
            seen.iter().any(|token| token.starts_with("raised(") || token.starts_with("signal("))
        };
        let others = marking
            .tokens
            .keys()
            .filter(|(id, _)| *id == faulty)
            .map(|(_, args)| name_of(&args[0]));
        let others = others.filter(|part| !convicted.contains(part) && names_alert(part));
        let cause = Vec::from_iter(convicted.iter().filter(is_finest).cloned().chain(others));
        let tokens = cause.iter().map(|part| (part, verdicts.faulty(part)));
        let tokens = tokens.chain(cleared.iter().map(|part| (part, verdicts.sound(part))));
        let reasons = tokens.map(|(part, token)| reason(logic, marking, part, token)).collect();
        let contradictions = marking.contradictions(logic).collect();
        let diagnosis = Diagnosis { cause, cleared, reasons, contradictions };
        Ok(Some(diagnosis).filter(|diagnosis| *diagnosis != Diagnosis::default()))
    }

    fn covers(&self, coarse: &Name, fine: &Name) -> bool {
        self.covers.iter().any(|(a, b)| (a, b) == (coarse, fine))
    }

    fn observations(&self, logic: &Logic) -> Vec<Token> {
        let Alert { name, signal, unit, .. } = self.alert;
        let states = self
            .states
            .iter()
            .map(|(state, holds)| (if *holds { "holds" } else { "~holds" }, vec![state.clone()]));
        let global = || Term::text("global");
        let about = vec![
            self.key.clone().unwrap_or_else(global),
            unit.as_deref().map_or_else(global, Term::text),
        ];
        let signal = signal.iter().map(|signal| ("signal", vec![Term::text(signal)]));
        let all =
            states.chain(signal).chain([("raised", vec![Term::text(name)]), ("about", about)]);
        let token = |(name, args): (&str, Vec<Term>)| {
            Some((logic.find(&Term::text(name), args.len())?, args))
        };
        all.filter_map(token).collect()
    }

    /// A part that covers other suspects stands for them.
    fn disjunctions(&self, verdicts: Verdicts) -> Vec<(String, Vec<Token>)> {
        const ONE_IS_FAULTY: &str = "one of the suspects is faulty";
        let suspects = &self.alert.suspects;
        let is_coarse = |part: &&Name| {
            suspects.iter().any(|it| self.covers(part, it) && !self.covers(it, part))
        };
        let (coarse, finest): (Vec<&Name>, Vec<&Name>) = suspects.iter().partition(is_coarse);
        let faulty =
            |parts: &[&Name]| Vec::from_iter(parts.iter().map(|part| verdicts.faulty(part)));
        let mut all = vec![(ONE_IS_FAULTY.into(), faulty(&finest))];
        for part in coarse {
            let mut parts =
                Vec::from_iter(finest.iter().copied().filter(|it| !self.covers(part, it)));
            if !parts.is_empty() {
                parts.push(part);
                all.push((ONE_IS_FAULTY.into(), faulty(&parts)));
            }
        }
        let inclusion = |(coarse, fine): &(Name, Name)| {
            (format!("{coarse} covers {fine}"), vec![verdicts.faulty(coarse), verdicts.sound(fine)])
        };
        all.into_iter().chain(self.covers.iter().map(inclusion)).collect()
    }
}

fn reason(logic: &Logic, marking: &Marking, part: &Name, token: Token) -> Reason {
    let mut tokens = IndexSet::<Token, foldhash::fast::RandomState>::from_iter([token]);
    let (mut rules, mut observations, mut next) = (IndexSet::<String>::default(), Vec::new(), 0);
    while let Some(token) = tokens.get_index(next) {
        match marking.tokens.get(token) {
            Some(Some(firing)) => {
                rules.insert(firing.rule.clone());
                tokens.extend(firing.premises.iter().cloned());
            }
            _ => observations.push(token_text(logic, token)),
        }
        next += 1;
    }
    Reason { part: part.clone(), rules: rules.into_iter().collect(), observations }
}
