//! Fires a net of diagnostic rules to its fixed point (Bhattacharya, Konar and Mandal, 3.5.2).
//!
//! In each cycle, every rule fires on what was known at the cycle's start. If something then turns
//! out both true and false, it is set aside, and the net is run again without it.

use foldhash::HashMap;
use indexmap::{IndexMap, IndexSet};
use knomes_rules::{Goal, Logic, PredicateId, Rule, Term};

use super::{Answers, Bindings, Control, Solver, Tuple, matches};
use crate::types::EvalError;

/// Something that is known. If it is known to be false, its predicate is a `~`.
pub(crate) type Token = (PredicateId, Tuple);

/// A position among the arguments, and the value there.
type Column = (usize, Term);

pub(crate) struct Firing {
    pub cycle: usize,
    /// As it is written.
    pub rule: String,
    pub bindings: Vec<(String, Term)>,
    pub premises: Vec<Token>,
}

/// What holds for one run, besides the facts and the rules.
#[derive(Default)]
pub(crate) struct Given {
    pub tokens: Vec<Token>,
    /// Of each list, at least one is so. The text says why.
    pub disjunctions: Vec<(String, Vec<Token>)>,
}

/// The tokens that are not facts.
#[derive(Default)]
pub(crate) struct Marking {
    /// In the order that they came. One that was given has no firing.
    pub tokens: IndexMap<Token, Option<Firing>, foldhash::fast::RandomState>,
    /// Both sides of each contradiction.
    disputed: IndexSet<Token, foldhash::fast::RandomState>,
    /// Positions in `tokens`: all of a predicate, and those with a certain value in a column.
    index: HashMap<(PredicateId, Option<Column>), Vec<usize>>,
}

/// `~faulty(valve)`
pub(crate) fn token_text(logic: &Logic, (predicate, args): &Token) -> String {
    let name = logic.predicates[*predicate].name.to_plain_string();
    let plain = name.strip_prefix('~').unwrap_or(&name);
    format!(
        "{}{}",
        &name[..name.len() - plain.len()],
        Term::applied(Term::text(plain), args.clone())
    )
}

impl Marking {
    fn add(&mut self, token: Token, firing: Option<Firing>) {
        if self.disputed.contains(&token) || self.tokens.contains_key(&token) {
            return;
        }
        for key in token.1.iter().cloned().enumerate().map(Some).chain([None]) {
            self.index.entry((token.0, key)).or_default().push(self.tokens.len());
        }
        self.tokens.insert(token, firing);
    }

    /// What is both true and false, without its `~`.
    pub(crate) fn contradictions(&self, logic: &Logic) -> impl Iterator<Item = String> {
        self.disputed
            .iter()
            .map(|token| token_text(logic, token))
            .filter(|text| !text.starts_with('~'))
    }
}

impl Solver<'_> {
    /// A call of a place. From within its own net, it sees the run so far.
    pub(super) fn ask_place(
        &mut self,
        net: usize,
        id: PredicateId,
        pattern: &[Term],
    ) -> Result<Answers, EvalError> {
        if !self.markings.contains_key(&net) {
            self.run_net(net, &Given::default())?;
        }
        let (marking, facts) = (&self.markings[&net], &self.knowledge.logic.predicates[id].facts);
        let key = pattern.iter().cloned().enumerate().find(|(_, arg)| arg.is_ground());
        let tokens = marking.index.get(&(id, key)).into_iter().flatten();
        let tokens = tokens.filter_map(|position| marking.tokens.get_index(*position));
        let rows = self.knowledge.index.candidates(id, facts, pattern).map(|row| facts.row(row));
        let (mut answers, mut tried) = (Answers::default(), 0);
        for row in rows.chain(tokens.map(|((_, args), _)| &args[..])) {
            tried += 1;
            if matches(pattern, row)? && !marking.disputed.contains(&(id, row.to_vec())) {
                answers.insert(row.to_vec(), self.here);
            }
        }
        self.spend(tried).map(|()| answers)
    }

    pub(crate) fn run_net(&mut self, net: usize, given: &Given) -> Result<&Marking, EvalError> {
        self.settle(net, given, Marking::default())?;
        let (logic, mut disputed) = (self.knowledge.logic, IndexSet::default());
        let is_denial = |id: &&PredicateId| logic.predicates[**id].is_denial();
        for denial in logic.nets[net].iter().filter(is_denial) {
            let anything =
                Vec::from_iter((0..).map(Term::Var).take(logic.predicates[*denial].arity()));
            for args in self.ask_place(net, *denial, &anything)?.into_keys() {
                let sides = [(*denial, args.clone()), self.opposite(&(*denial, args))];
                if self.knows(net, &sides[1])? {
                    disputed.extend(sides);
                }
            }
        }
        if !disputed.is_empty() {
            self.settle(net, given, Marking { disputed, ..Marking::default() })?;
        }
        Ok(&self.markings[&net])
    }

    /// Of the nets that have been run.
    pub(crate) fn contradictions(&self) -> impl Iterator<Item = String> {
        self.markings.values().flat_map(|marking| marking.contradictions(self.knowledge.logic))
    }

    fn opposite(&self, (id, args): &Token) -> Token {
        (
            self.knowledge.logic.predicates[*id].place.map_or(*id, |place| place.opposite),
            args.clone(),
        )
    }

    fn knows(&mut self, net: usize, (id, args): &Token) -> Result<bool, EvalError> {
        Ok(!self.ask_place(net, *id, args)?.is_empty())
    }

    fn settle(&mut self, net: usize, given: &Given, mut marking: Marking) -> Result<(), EvalError> {
        given.tokens.iter().for_each(|token| marking.add(token.clone(), None));
        self.markings.insert(net, marking);
        let logic = self.knowledge.logic;
        for cycle in 1.. {
            let mut fired = Vec::new();
            for (id, predicate) in logic.nets[net].iter().map(|id| (*id, &logic.predicates[*id])) {
                for rule in &predicate.rules {
                    let outcome = self.fire((net, cycle), id, rule, &mut fired);
                    outcome.map_err(|fault| fault.in_clause(predicate, rule))?;
                }
            }
            for (why, options) in &given.disjunctions {
                fired.extend(self.eliminate((net, cycle), why, options)?);
            }
            let marking = self.markings.entry(net).or_default();
            let before = marking.tokens.len();
            fired.into_iter().for_each(|(token, firing)| marking.add(token, Some(firing)));
            if marking.tokens.len() == before {
                break;
            }
        }
        Ok(())
    }

    fn fire(
        &mut self,
        (net, cycle): (usize, usize),
        id: PredicateId,
        rule: &Rule,
        fired: &mut Vec<(Token, Firing)>,
    ) -> Result<(), EvalError> {
        let conclude = &mut |solver: &mut Self, bindings: &mut Bindings| {
            let token = (id, bindings.export(&rule.head)?);
            if token.1.iter().all(Term::is_ground) && !solver.knows(net, &token)? {
                let premises = rule.body.iter().filter_map(|goal| match goal {
                    Goal::Call { predicate, args, .. } => {
                        Some((*predicate, bindings.export(args).ok()?))
                    }
                    _ => None,
                });
                let value = |(name, variable): (&String, u32)| {
                    Some((name.clone(), bindings.ground(&Term::Var(variable)).ok()?))
                };
                let values = rule.variables.iter().zip(0..).filter_map(value).collect();
                let (rule, premises) = (rule.text.clone(), premises.collect());
                fired.push((token, Firing { cycle, rule, bindings: values, premises }));
            }
            Ok(Control::Next)
        };
        self.note_invocation();
        self.body(&rule.body, &mut Bindings::new(rule.variables.len()), conclude).map(drop)
    }

    /// The options that follow from all the others being false.
    fn eliminate(
        &mut self,
        (net, cycle): (usize, usize),
        why: &str,
        options: &[Token],
    ) -> Result<Vec<(Token, Firing)>, EvalError> {
        let (denials, mut open) =
            (Vec::from_iter(options.iter().map(|it| self.opposite(it))), Vec::new());
        for (index, denial) in denials.iter().enumerate() {
            open.extend((!self.knows(net, denial)?).then_some(index));
        }
        // With none open, each follows from the others, and so each is in dispute.
        let concluded = match open[..] {
            [only] => only..only + 1,
            [] => 0..options.len(),
            _ => 0..0,
        };
        self.spend(concluded.len() * options.len())?;
        let firing = |index: usize| {
            let premises = [&denials[..index], &denials[index + 1..]].concat();
            (
                options[index].clone(),
                Firing { cycle, rule: why.into(), bindings: Vec::new(), premises },
            )
        };
        Ok(concluded.map(firing).collect())
    }
}
