//! Bodies as the planner sees them: flat lists of literals, with simple rules unfolded in place.

use std::collections::BTreeSet;
use std::sync::Arc;

use knomes_rules::{Comparison, Expression, Fold, Goal, Logic, PredicateId, Recursion, Rule, Term};

use super::{NotPlannable, Sources};
use crate::query::graph::Relation;

pub(super) type Variables = BTreeSet<u32>;

/// A body that has grown to this many variables unfolds no further rules.
const MOST_VARIABLES_TO_UNFOLD: usize = 200;

/// A predicate and the index of one of its rules. `None` is the query itself.
pub(crate) type Origin = Option<(PredicateId, usize)>;

#[derive(Clone)]
pub(super) struct Literal {
    pub kind: Kind,
    pub origin: Origin,
    /// Those that it takes from the rest of the body, or gives to it.
    pub variables: Variables,
    /// It can end the query with an error, so it must not overtake a goal that may be guarding it.
    pub computes: bool,
}

#[derive(Clone)]
pub(super) enum Kind {
    Facts(Edge),
    Call { predicate: PredicateId, name: Term, args: Vec<Term> },
    Unify(Term, Term),
    Compare(Comparison, Expression, Expression),
    Is(Term, Expression),
    Member(Term, Term),
    Not(Vec<Literal>),
    Aggregate(Aggregate),
}

#[derive(Clone)]
pub(super) struct Edge {
    pub name: Term,
    pub relation: Arc<Relation>,
    pub args: Vec<Term>,
}

#[derive(Clone)]
pub(super) struct Aggregate {
    pub fold: Fold,
    pub value: Expression,
    pub body: Vec<Literal>,
    pub inputs: Variables,
    /// The variables that tell one solution from another.
    pub solution: Variables,
    pub result: Term,
}

pub(super) fn variables_of<'a>(terms: impl IntoIterator<Item = &'a Term>) -> Variables {
    let mut variables = Variables::new();
    terms
        .into_iter()
        .for_each(|term| term.each_variable(&mut |variable| variables.extend([variable])));
    variables
}

pub(super) fn variables_in(expression: &Expression) -> Variables {
    let mut variables = Variables::new();
    expression.each_variable(&mut |variable| variables.extend([variable]));
    variables
}

/// One clause with its own variables, numbered from 0.
pub(super) struct Body {
    pub head: Vec<Term>,
    pub literals: Vec<Literal>,
    pub names: Vec<String>,
    pub origin: Origin,
}

impl Body {
    pub(super) fn of_rule(
        rule: &Rule,
        origin: Origin,
        sources: &Sources<'_>,
    ) -> Result<Body, NotPlannable> {
        let mut unfolder =
            Unfolder { sources, logic: sources.logic(), names: rule.variables.clone(), depth: 0 };
        let renaming: Vec<Term> = (0..rule.variables.len() as u32).map(Term::Var).collect();
        let mut literals = Vec::new();
        unfolder.goals(&rule.body, &renaming, origin, &mut literals)?;
        Ok(Body { head: rule.head.clone(), literals, names: unfolder.names, origin })
    }

    /// A clause that stands for all the ground facts of a predicate.
    pub(super) fn of_facts(predicate: PredicateId, sources: &Sources<'_>) -> Body {
        let head: Vec<Term> =
            (0..sources.logic().predicates[predicate].arity() as u32).map(Term::Var).collect();
        let names = (1..=head.len()).map(|position| format!("A{position}")).collect();
        Body {
            literals: vec![facts(predicate, head.clone(), None, sources)],
            head,
            names,
            origin: None,
        }
    }
}

fn facts(
    predicate: PredicateId,
    args: Vec<Term>,
    origin: Origin,
    sources: &Sources<'_>,
) -> Literal {
    let name = sources.logic().predicates[predicate].name.clone();
    let (variables, args) =
        (variables_of(&args), if args.is_empty() { vec![name.clone()] } else { args });
    Literal {
        kind: Kind::Facts(Edge { name, relation: sources.relation(predicate), args }),
        origin,
        variables,
        computes: false,
    }
}

fn renamed(term: &Term, renaming: &[Term]) -> Term {
    match term {
        Term::Var(variable) => renaming[*variable as usize].clone(),
        Term::Compound(compound) if !term.is_ground() => Term::compound(
            compound.shape.clone(),
            compound.args.iter().map(|arg| renamed(arg, renaming)).collect(),
        ),
        _ => term.clone(),
    }
}

fn renamed_expression(expression: &Expression, renaming: &[Term]) -> Expression {
    match expression {
        Expression::Term(term) => Expression::Term(renamed(term, renaming)),
        Expression::Apply(function, operands) => Expression::Apply(
            *function,
            operands.iter().map(|operand| renamed_expression(operand, renaming)).collect(),
        ),
    }
}

struct Unfolder<'a> {
    sources: &'a Sources<'a>,
    logic: &'a Logic,
    names: Vec<String>,
    depth: usize,
}

impl Unfolder<'_> {
    fn fresh(&mut self, name: &str) -> Term {
        self.names.push(if name.starts_with('_') {
            name.into()
        } else {
            format!("{name}{}", self.names.len())
        });
        Term::Var(self.names.len() as u32 - 1)
    }

    fn goals(
        &mut self,
        goals: &[Goal],
        renaming: &[Term],
        origin: Origin,
        literals: &mut Vec<Literal>,
    ) -> Result<(), NotPlannable> {
        let given_by = |goals: &[Goal]| {
            let mut given = Variables::new();
            goals.iter().for_each(|goal| {
                goal.each_given_variable(&mut |variable| given.extend([variable]))
            });
            given
        };
        for (position, goal) in goals.iter().enumerate() {
            if let Goal::Aggregate { over, .. } = goal
                && !variables_of(&over.shared).is_disjoint(
                    &(&given_by(&goals[position + 1..]) - &given_by(&goals[..position])),
                )
            {
                return Err(NotPlannable(
                    "an aggregate's meaning depends on which arguments its clause is given",
                ));
            }
            self.goal(goal, renaming, origin, literals)?;
        }
        Ok(())
    }

    fn goal(
        &mut self,
        goal: &Goal,
        renaming: &[Term],
        origin: Origin,
        literals: &mut Vec<Literal>,
    ) -> Result<(), NotPlannable> {
        let term = |term: &Term| renamed(term, renaming);
        let expression = |expression: &Expression| renamed_expression(expression, renaming);
        let mut variables = Variables::new();
        goal.each_variable(&mut |variable| {
            variables.extend(variables_of([&renaming[variable as usize]]))
        });
        let kind = match goal {
            Goal::Call { predicate, .. }
                if self.sources.logic().predicates[*predicate].place.is_some() =>
            {
                return Err(NotPlannable("it uses diagnostic rules"));
            }
            Goal::Call { predicate, args, order } if order.as_ref().is_none_or(Vec::is_empty) => {
                return self.call(*predicate, args.iter().map(term).collect(), origin, literals);
            }
            Goal::Relation { name, args } => {
                let relation = self.sources.every_relation(args.len())?;
                Kind::Facts(Edge {
                    name: Term::atom("any_relation"),
                    relation,
                    args: args.iter().chain([name]).map(term).collect(),
                })
            }
            Goal::Unify(left, right) => {
                unify(&term(left), &term(right), origin, literals);
                return Ok(());
            }
            Goal::Compare(comparison, left, right) => {
                Kind::Compare(*comparison, expression(left), expression(right))
            }
            Goal::Is(result, value) => Kind::Is(term(result), expression(value)),
            Goal::Member(item, list) => Kind::Member(term(item), term(list)),
            Goal::Not(scope) | Goal::Aggregate { over: scope, .. } => {
                let (mut inner, mut solution) = (renaming.to_vec(), Variables::new());
                let mut own = Variables::new();
                goal.each_variable(&mut |variable| own.extend([variable]));
                for variable in own.difference(&variables_of(&scope.shared)) {
                    let name = variables_of([&renaming[*variable as usize]])
                        .first()
                        .map(|old| self.names[*old as usize].clone());
                    inner[*variable as usize] = self.fresh(&name.unwrap_or_default());
                }
                let mut body = Vec::new();
                self.goals(&scope.goals, &inner, origin, &mut body)?;
                scope.goals.iter().for_each(|goal| {
                    goal.each_given_variable(&mut |given| {
                        solution.extend(variables_of([&inner[given as usize]]))
                    })
                });
                let inputs = variables_of(&scope.shared.iter().map(term).collect::<Vec<_>>());
                variables = inputs.clone();
                match goal {
                    Goal::Aggregate { fold, value, result, .. } => {
                        variables.extend(variables_of([&term(result)]));
                        let (value, result) = (renamed_expression(value, &inner), term(result));
                        Kind::Aggregate(Aggregate {
                            fold: *fold,
                            value,
                            body,
                            inputs,
                            solution,
                            result,
                        })
                    }
                    _ => Kind::Not(body),
                }
            }
            _ => return Err(NotPlannable("a cut or a `<…>` fixes the order of its steps")),
        };
        literals.push(Literal { kind, origin, variables, computes: goal.computes(self.logic) });
        Ok(())
    }

    fn call(
        &mut self,
        id: PredicateId,
        args: Vec<Term>,
        origin: Origin,
        literals: &mut Vec<Literal>,
    ) -> Result<(), NotPlannable> {
        let predicate = &self.logic.predicates[id];
        let has_room = self.names.len() < MOST_VARIABLES_TO_UNFOLD
            && literals.len() < MOST_VARIABLES_TO_UNFOLD
            && self.depth < 20;
        let is_shallow = args.iter().all(|arg| arg.is_ground() || arg.size() < 20);
        match &predicate.rules[..] {
            [] => literals.push(facts(id, args, origin, self.sources)),
            [rule]
                if predicate.facts.is_empty()
                    && predicate.recursion == Recursion::None
                    && has_room
                    && is_shallow =>
            {
                let mut renaming = vec![None; rule.variables.len()];
                for (parameter, arg) in rule.head.iter().zip(&args) {
                    if let Term::Var(variable) = parameter {
                        renaming[*variable as usize].get_or_insert_with(|| arg.clone());
                    }
                }
                let renaming: Vec<Term> = renaming
                    .into_iter()
                    .zip(&rule.variables)
                    .map(|(arg, name)| arg.unwrap_or_else(|| self.fresh(name)))
                    .collect();
                rule.head.iter().zip(&args).for_each(|(parameter, arg)| {
                    unify(&renamed(parameter, &renaming), arg, origin, literals)
                });
                self.depth += 1;
                self.goals(&rule.body, &renaming, Some((id, 0)), literals)?;
                self.depth -= 1;
            }
            _ => {
                let (variables, computes) = (variables_of(&args), predicate.computes);
                literals.push(Literal {
                    kind: Kind::Call { predicate: id, name: predicate.name.clone(), args },
                    origin,
                    variables,
                    computes,
                });
            }
        }
        Ok(())
    }
}

/// Takes terms of one shape apart, so that each part can wait for its own value.
fn unify(left: &Term, right: &Term, origin: Origin, literals: &mut Vec<Literal>) {
    match (left, right) {
        _ if left == right => {}
        (Term::Compound(a), Term::Compound(b))
            if a.shape == b.shape
                && a.args.len() == b.args.len()
                && !left.is_ground()
                && !right.is_ground() =>
        {
            a.args.iter().zip(&b.args).for_each(|(a, b)| unify(a, b, origin, literals));
        }
        _ => literals.push(Literal {
            kind: Kind::Unify(left.clone(), right.clone()),
            origin,
            variables: variables_of([left, right]),
            computes: false,
        }),
    }
}
