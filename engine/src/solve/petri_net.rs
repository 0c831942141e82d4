//! Forward chaining in a Petri net: fires the diagnostic rules until nothing new follows
//! (Bhattacharya, Konar and Mandal, 3.5.2).
//!
//! A place is a predicate, and a token is a ground statement. In each cycle, every rule fires on
//! what was known when the cycle began. If a statement turns out both true and false, it is
//! disputed, and the net runs again without it.

use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::{IndexMap, IndexSet};
use knomes_rules::{Goal, Logic, PredicateId, Rule, Term};

use super::bindings::matches;
use super::solver::Answers;
use super::{Bindings, Control, Solver, Tuple};
use crate::types::EvalError;

/// The name of a predicate starts with this if it denies another.
const NEGATION_SIGN: char = '~';

/// A statement that is known: its predicate and its arguments. A statement that is known to be
/// false is a token of the opposite predicate, such as `~faulty`.
pub(crate) type Token = (PredicateId, Tuple);

type TokenSet = IndexSet<Token, RandomState>;

/// How a token was derived.
pub(crate) struct Derivation {
    /// The cycle in which the rule fired, counted from 1.
    pub cycle: usize,
    /// The rule, as it is written.
    pub rule: String,
    /// The names and values of the rule's variables.
    pub bindings: Vec<(String, Term)>,
    /// The statements that the rule's body called.
    pub premises: Vec<Token>,
}

/// What is true for one run of a net, besides the facts and the rules.
#[derive(Default)]
pub(crate) struct Given {
    pub tokens: Vec<Token>,
    /// Lists of which at least one token is true, each with a text that says why.
    pub disjunctions: Vec<(String, Vec<Token>)>,
}

/// The tokens of a net that are not facts.
#[derive(Default)]
pub(crate) struct Marking {
    /// These are in the order that they were added. A given token has no derivation.
    pub tokens: IndexMap<Token, Option<Derivation>, RandomState>,
    /// Both sides of each contradiction.
    disputed: TokenSet,
    /// Positions in `tokens`.
    index: HashMap<TokenLookup, Vec<usize>>,
}

/// A key of the index of a marking.
#[derive(PartialEq, Eq, Hash)]
enum TokenLookup {
    /// All tokens of a predicate.
    All(PredicateId),
    /// The tokens of a predicate that have this value in this column.
    ByValue { predicate: PredicateId, column: usize, value: Term },
}

/// One cycle of one net, and the tokens that it has derived so far.
struct FiringCycle {
    net: usize,
    number: usize,
    derived: Vec<(Token, Derivation)>,
}

/// The token as it would be written, such as `~faulty(valve)`.
pub(crate) fn token_text(logic: &Logic, (predicate, args): &Token) -> String {
    let name = logic.predicates[*predicate].name.to_plain_string();
    let statement = |name: &str| Term::applied(Term::text(name), args.clone());
    // The sign is written separately, because a name that contains it would be quoted.
    match name.strip_prefix(NEGATION_SIGN) {
        Some(positive) => format!("{NEGATION_SIGN}{}", statement(positive)),
        None => statement(&name).to_string(),
    }
}

impl Marking {
    /// Adds a token, unless it is there already or is disputed.
    fn add(&mut self, token: Token, derivation: Option<Derivation>) {
        if self.disputed.contains(&token) || self.tokens.contains_key(&token) {
            return;
        }
        let position = self.tokens.len();
        let (predicate, args) = &token;
        for (column, value) in args.iter().enumerate() {
            let key = TokenLookup::ByValue { predicate: *predicate, column, value: value.clone() };
            self.index.entry(key).or_default().push(position);
        }
        self.index.entry(TokenLookup::All(*predicate)).or_default().push(position);
        self.tokens.insert(token, derivation);
    }

    /// The arguments of the tokens that may match the pattern.
    fn candidates(
        &self,
        predicate: PredicateId,
        pattern: &[Term],
    ) -> impl Iterator<Item = &[Term]> + use<'_> {
        let key = match pattern.iter().position(Term::is_ground) {
            Some(column) => {
                TokenLookup::ByValue { predicate, column, value: pattern[column].clone() }
            }
            None => TokenLookup::All(predicate),
        };
        let positions = self.index.get(&key).into_iter().flatten();
        let tokens = positions.filter_map(|position| self.tokens.get_index(*position));
        tokens.map(|((_, args), _)| args.as_slice())
    }

    /// Each statement that is both true and false, in its positive form.
    pub(crate) fn contradictions(&self, logic: &Logic) -> impl Iterator<Item = String> {
        self.disputed
            .iter()
            .map(|token| token_text(logic, token))
            .filter(|text| !text.starts_with(NEGATION_SIGN))
    }
}

impl Solver<'_> {
    /// Runs a net to its fixed point, and keeps the marking for later calls of its places.
    pub(crate) fn run_net(&mut self, net: usize, given: &Given) -> Result<&Marking, EvalError> {
        self.run_to_fixed_point(net, given, Marking::default())?;
        let disputed = self.find_disputed(net)?;
        if !disputed.is_empty() {
            self.run_to_fixed_point(net, given, Marking { disputed, ..Marking::default() })?;
        }
        Ok(&self.markings[&net])
    }

    /// The contradictions of all nets that have run.
    pub(crate) fn contradictions(&self) -> impl Iterator<Item = String> {
        self.markings.values().flat_map(|marking| marking.contradictions(self.program.logic))
    }

    /// The answers of a call of a place. The net runs first if it has no marking yet. A call from a
    /// rule of the same net sees the tokens of the cycles so far.
    pub(super) fn call_place(
        &mut self,
        net: usize,
        id: PredicateId,
        pattern: &[Term],
    ) -> Result<Answers, EvalError> {
        if !self.markings.contains_key(&net) {
            self.run_net(net, &Given::default())?;
        }
        let marking = &self.markings[&net];
        let facts = &self.program.logic.predicates[id].facts;
        let fact_rows = self.program.index.candidates(id, facts, pattern).map(|row| facts.row(row));
        let mut answers = Answers::default();
        let mut rows_tried = 0;
        for row in fact_rows.chain(marking.candidates(id, pattern)) {
            rows_tried += 1;
            if matches(pattern, row)? && !marking.disputed.contains(&(id, row.to_vec())) {
                answers.insert(row.to_vec(), self.activation);
            }
        }
        self.spend(rows_tried)?;
        Ok(answers)
    }

    /// Both sides of each statement that the current marking makes true and false.
    fn find_disputed(&mut self, net: usize) -> Result<TokenSet, EvalError> {
        let logic = self.program.logic;
        let mut disputed = TokenSet::default();
        for &id in &logic.nets[net] {
            let predicate = &logic.predicates[id];
            if !predicate.is_denial() {
                continue;
            }
            let anything: Tuple = (0..).map(Term::Var).take(predicate.arity()).collect();
            for args in self.call_place(net, id, &anything)?.into_keys() {
                let denial = (id, args);
                let assertion = self.opposite(&denial);
                if self.is_known(net, &assertion)? {
                    disputed.insert(denial);
                    disputed.insert(assertion);
                }
            }
        }
        Ok(disputed)
    }

    fn opposite(&self, (id, args): &Token) -> Token {
        let place = self.program.logic.predicates[*id].place;
        (place.map_or(*id, |place| place.opposite), args.clone())
    }

    fn is_known(&mut self, net: usize, (id, args): &Token) -> Result<bool, EvalError> {
        Ok(!self.call_place(net, *id, args)?.is_empty())
    }

    fn run_to_fixed_point(
        &mut self,
        net: usize,
        given: &Given,
        mut marking: Marking,
    ) -> Result<(), EvalError> {
        for token in &given.tokens {
            marking.add(token.clone(), None);
        }
        self.markings.insert(net, marking);
        for number in 1.. {
            let mut cycle = FiringCycle { net, number, derived: Vec::new() };
            self.run_cycle(given, &mut cycle)?;

            let marking = self.markings.entry(net).or_default();
            let count_before = marking.tokens.len();
            for (token, derivation) in cycle.derived {
                marking.add(token, Some(derivation));
            }
            if marking.tokens.len() == count_before {
                break;
            }
        }
        Ok(())
    }

    fn run_cycle(&mut self, given: &Given, cycle: &mut FiringCycle) -> Result<(), EvalError> {
        let logic = self.program.logic;
        for &id in &logic.nets[cycle.net] {
            let predicate = &logic.predicates[id];
            for rule in &predicate.rules {
                self.fire(id, rule, cycle).map_err(|error| error.in_clause(predicate, rule))?;
            }
        }
        for (reason, options) in &given.disjunctions {
            self.resolve_disjunction(reason, options, cycle)?;
        }
        Ok(())
    }

    /// Derives each new ground token that follows from one rule.
    fn fire(
        &mut self,
        id: PredicateId,
        rule: &Rule,
        cycle: &mut FiringCycle,
    ) -> Result<(), EvalError> {
        self.count_invocation();
        let mut bindings = Bindings::new(rule.variables.len());
        self.run_body(&rule.body, &mut bindings, &mut |solver, bindings| {
            let args = bindings.export(&rule.head)?;
            let is_ground = args.iter().all(Term::is_ground);
            let token = (id, args);
            if is_ground && !solver.is_known(cycle.net, &token)? {
                cycle.derived.push((token, Derivation::by_rule(cycle.number, rule, bindings)));
            }
            Ok(Control::Next)
        })?;
        Ok(())
    }

    /// Unit propagation: derives an option of a disjunction if all the other options are false.
    fn resolve_disjunction(
        &mut self,
        reason: &str,
        options: &[Token],
        cycle: &mut FiringCycle,
    ) -> Result<(), EvalError> {
        let denials: Vec<Token> = options.iter().map(|option| self.opposite(option)).collect();
        let mut possible = Vec::new();
        for (index, denial) in denials.iter().enumerate() {
            if !self.is_known(cycle.net, denial)? {
                possible.push(index);
            }
        }
        let concluded = match possible[..] {
            [only] => only..only + 1,
            // Every option is false, so each follows from the others, and each becomes disputed.
            [] => 0..options.len(),
            _ => 0..0,
        };
        self.spend(concluded.len() * options.len())?;
        for index in concluded {
            let derivation = Derivation {
                cycle: cycle.number,
                rule: reason.into(),
                bindings: Vec::new(),
                premises: [&denials[..index], &denials[index + 1..]].concat(),
            };
            cycle.derived.push((options[index].clone(), derivation));
        }
        Ok(())
    }
}

impl Derivation {
    /// Records a rule whose body has just succeeded with these bindings.
    fn by_rule(cycle: usize, rule: &Rule, bindings: &Bindings) -> Derivation {
        let mut values = Vec::new();
        for (name, variable) in rule.variables.iter().zip(0..) {
            if let Ok(value) = bindings.ground(&Term::Var(variable)) {
                values.push((name.clone(), value));
            }
        }
        let mut premises = Vec::new();
        for goal in &rule.body {
            if let Goal::Call { predicate, args, .. } = goal
                && let Ok(args) = bindings.export(args)
            {
                premises.push((*predicate, args));
            }
        }
        Derivation { cycle, rule: rule.text.clone(), bindings: values, premises }
    }
}
