//! Unfolding (inlining): flattens a rule's body to literals, and replaces each call of a predicate
//! that has one non-recursive rule with the body of that rule.

use knomes_rules::{Expression, Goal, Logic, PredicateId, Recursion, Rule, Scope, Term};

use super::error::NotPlannable;
use super::literal::{
    ClauseOrigin, EdgePattern, FlatAggregate, FlatBody, FlatKind, FlatLiteral, VariableIds,
    variables_of,
};
use super::sources::Sources;

/// A body with more literals than this is not planned.
const MAX_LITERALS: usize = 500;
/// No more rules are unfolded into a body that has this many variables or literals.
const MAX_UNFOLDED_BODY_SIZE: usize = 200;
const MAX_UNFOLD_DEPTH: usize = 20;
/// A call is not unfolded if an argument that contains variables has this size.
const MAX_UNFOLDED_ARGUMENT_SIZE: u32 = 20;

/// Flattens one rule.
pub(super) fn unfold_rule(
    rule: &Rule,
    origin: ClauseOrigin,
    sources: &Sources<'_>,
) -> Result<FlatBody, NotPlannable> {
    let mut unfolder =
        Unfolder { sources, logic: sources.logic(), names: rule.variables.clone(), depth: 0 };
    let renaming: Vec<Term> = (0..rule.variables.len() as u32).map(Term::Var).collect();
    let mut literals = Vec::new();
    unfolder.unfold_goals(&rule.body, &renaming, origin, &mut literals)?;
    if literals.len() > MAX_LITERALS {
        return Err(NotPlannable::TOO_LARGE);
    }
    Ok(FlatBody { head: rule.head.clone(), literals, names: unfolder.names, origin })
}

/// A clause that stands for all the ground facts of a predicate.
pub(super) fn facts_body(predicate: PredicateId, sources: &Sources<'_>) -> FlatBody {
    let arity = sources.logic().predicates[predicate].arity();
    let head: Vec<Term> = (0..arity as u32).map(Term::Var).collect();
    let names = (1..=arity).map(|position| format!("A{position}")).collect();
    let literals = vec![facts_literal(predicate, head.clone(), None, sources)];
    FlatBody { head, literals, names, origin: None }
}

fn facts_literal(
    predicate: PredicateId,
    mut args: Vec<Term>,
    origin: ClauseOrigin,
    sources: &Sources<'_>,
) -> FlatLiteral {
    let name = sources.logic().predicates[predicate].name.clone();
    let variables = variables_of(&args);
    if args.is_empty() {
        // A fact with no argument lies at the vertex of its name.
        args.push(name.clone());
    }
    let edge = EdgePattern { name, relation: sources.relation(predicate), args };
    FlatLiteral { kind: FlatKind::Facts(edge), origin, variables, computes: false }
}

/// Replaces each variable with its entry in `renaming`.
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

/// The variables that stand for `variables` after the renaming.
fn renamed_variables(variables: &VariableIds, renaming: &[Term]) -> VariableIds {
    variables_of(variables.iter().map(|variable| &renaming[*variable as usize]))
}

fn goal_variables(goal: &Goal) -> VariableIds {
    let mut variables = VariableIds::new();
    goal.each_variable(&mut |variable| {
        variables.insert(variable);
    });
    variables
}

/// The variables that the goals give values to.
fn variables_given_by(goals: &[Goal]) -> VariableIds {
    let mut given = VariableIds::new();
    for goal in goals {
        goal.each_given_variable(&mut |variable| {
            given.insert(variable);
        });
    }
    given
}

struct Unfolder<'a> {
    sources: &'a Sources<'a>,
    logic: &'a Logic,
    /// The names of the flat body's variables.
    names: Vec<String>,
    /// How many rules are being unfolded, one inside the other.
    depth: usize,
}

/// The flattened goals of a `not` or an aggregate.
struct FlatScope {
    body: Vec<FlatLiteral>,
    /// The renaming inside the scope, where each local variable is a fresh one.
    renaming: Vec<Term>,
    /// The variables that get their values outside the scope.
    inputs: VariableIds,
}

impl Unfolder<'_> {
    fn fresh_variable(&mut self, name: &str) -> Term {
        let number = self.names.len();
        let name = if name.starts_with('_') { name.into() } else { format!("{name}{number}") };
        self.names.push(name);
        Term::Var(number as u32)
    }

    fn unfold_goals(
        &mut self,
        goals: &[Goal],
        renaming: &[Term],
        origin: ClauseOrigin,
        literals: &mut Vec<FlatLiteral>,
    ) -> Result<(), NotPlannable> {
        for (position, goal) in goals.iter().enumerate() {
            if let Goal::Aggregate { over, .. } = goal {
                let given_before = variables_given_by(&goals[..position]);
                let given_only_after = &variables_given_by(&goals[position + 1..]) - &given_before;
                if !variables_of(&over.shared).is_disjoint(&given_only_after) {
                    return Err(NotPlannable::MODE_DEPENDENT_AGGREGATE);
                }
            }
            self.unfold_goal(goal, renaming, origin, literals)?;
        }
        Ok(())
    }

    fn unfold_goal(
        &mut self,
        goal: &Goal,
        renaming: &[Term],
        origin: ClauseOrigin,
        literals: &mut Vec<FlatLiteral>,
    ) -> Result<(), NotPlannable> {
        let term = |term: &Term| renamed(term, renaming);
        let expression = |expression: &Expression| renamed_expression(expression, renaming);
        let mut variables = renamed_variables(&goal_variables(goal), renaming);
        let kind = match goal {
            Goal::Call { predicate, args, order } => {
                if self.logic.predicates[*predicate].place.is_some() {
                    return Err(NotPlannable::DIAGNOSTIC_RULES);
                }
                if order.as_ref().is_some_and(|clauses| !clauses.is_empty()) {
                    return Err(NotPlannable::FIXED_ORDER);
                }
                return self.unfold_call(
                    *predicate,
                    args.iter().map(term).collect(),
                    origin,
                    literals,
                );
            }
            Goal::Relation { name, args } => FlatKind::Facts(EdgePattern {
                name: Term::atom("any_relation"),
                relation: self.sources.every_relation(args.len())?,
                args: args.iter().chain([name]).map(term).collect(),
            }),
            Goal::Unify(left, right) => {
                add_unification(&term(left), &term(right), origin, literals);
                return Ok(());
            }
            Goal::Compare(comparison, left, right) => {
                FlatKind::Compare(*comparison, expression(left), expression(right))
            }
            Goal::Is(result, value) => FlatKind::Is(term(result), expression(value)),
            Goal::Member(item, list) => FlatKind::Member(term(item), term(list)),
            Goal::Not(scope) => {
                let flat = self.unfold_scope(goal, scope, renaming, origin)?;
                variables = flat.inputs;
                FlatKind::Not(flat.body)
            }
            Goal::Aggregate { fold: function, value, over, result } => {
                let flat = self.unfold_scope(goal, over, renaming, origin)?;
                let result = term(result);
                variables = &flat.inputs | &variables_of([&result]);
                FlatKind::Aggregate(FlatAggregate {
                    function: *function,
                    value: renamed_expression(value, &flat.renaming),
                    solution: renamed_variables(&variables_given_by(&over.goals), &flat.renaming),
                    body: flat.body,
                    inputs: flat.inputs,
                    result,
                })
            }
            Goal::Assign { .. }
            | Goal::Retract { .. }
            | Goal::Group(_)
            | Goal::Both(..)
            | Goal::Cut
            | Goal::Act(..)
            | Goal::Probe(..) => return Err(NotPlannable::FIXED_ORDER),
        };
        literals.push(FlatLiteral { kind, origin, variables, computes: goal.computes(self.logic) });
        Ok(())
    }

    /// Flattens the scope of `goal`, which is a `not` or an aggregate.
    fn unfold_scope(
        &mut self,
        goal: &Goal,
        scope: &Scope,
        outer_renaming: &[Term],
        origin: ClauseOrigin,
    ) -> Result<FlatScope, NotPlannable> {
        let shared = variables_of(&scope.shared);
        let mut renaming = outer_renaming.to_vec();
        for &local in goal_variables(goal).difference(&shared) {
            let name = match variables_of([&outer_renaming[local as usize]]).first() {
                Some(outer) => self.names[*outer as usize].clone(),
                None => String::new(),
            };
            renaming[local as usize] = self.fresh_variable(&name);
        }
        let mut body = Vec::new();
        self.unfold_goals(&scope.goals, &renaming, origin, &mut body)?;
        Ok(FlatScope { body, renaming, inputs: renamed_variables(&shared, outer_renaming) })
    }

    fn unfold_call(
        &mut self,
        id: PredicateId,
        args: Vec<Term>,
        origin: ClauseOrigin,
        literals: &mut Vec<FlatLiteral>,
    ) -> Result<(), NotPlannable> {
        let predicate = &self.logic.predicates[id];
        let can_unfold = predicate.facts.is_empty()
            && predicate.recursion == Recursion::None
            && self.names.len() < MAX_UNFOLDED_BODY_SIZE
            && literals.len() < MAX_UNFOLDED_BODY_SIZE
            && self.depth < MAX_UNFOLD_DEPTH
            && args.iter().all(|arg| arg.is_ground() || arg.size() < MAX_UNFOLDED_ARGUMENT_SIZE);
        match &predicate.rules[..] {
            [] => literals.push(facts_literal(id, args, origin, self.sources)),
            [rule] if can_unfold => {
                let renaming = self.renaming_for_call(rule, &args);
                for (parameter, arg) in rule.head.iter().zip(&args) {
                    add_unification(&renamed(parameter, &renaming), arg, origin, literals);
                }
                self.depth += 1;
                self.unfold_goals(&rule.body, &renaming, Some((id, 0)), literals)?;
                self.depth -= 1;
            }
            _ => {
                let variables = variables_of(&args);
                let kind = FlatKind::Call { predicate: id, name: predicate.name.clone(), args };
                literals.push(FlatLiteral {
                    kind,
                    origin,
                    variables,
                    computes: predicate.computes,
                });
            }
        }
        Ok(())
    }

    /// Maps each variable that is a parameter of the rule to its argument, and every other variable
    /// to a fresh one.
    fn renaming_for_call(&mut self, rule: &Rule, args: &[Term]) -> Vec<Term> {
        let mut renaming = Vec::new();
        for (number, name) in rule.variables.iter().enumerate() {
            let variable = Term::Var(number as u32);
            match rule.head.iter().position(|parameter| *parameter == variable) {
                Some(position) => renaming.push(args[position].clone()),
                None => renaming.push(self.fresh_variable(name)),
            }
        }
        renaming
    }
}

/// Adds `left = right`. Terms of the same shape are unified argument by argument, so that each
/// argument can wait for its own value.
fn add_unification(
    left: &Term,
    right: &Term,
    origin: ClauseOrigin,
    literals: &mut Vec<FlatLiteral>,
) {
    if left == right {
        return;
    }
    if let (Term::Compound(a), Term::Compound(b)) = (left, right)
        && a.shape == b.shape
        && a.args.len() == b.args.len()
        && !left.is_ground()
        && !right.is_ground()
    {
        for (a, b) in a.args.iter().zip(&b.args) {
            add_unification(a, b, origin, literals);
        }
        return;
    }
    literals.push(FlatLiteral {
        kind: FlatKind::Unify(left.clone(), right.clone()),
        origin,
        variables: variables_of([left, right]),
        computes: false,
    });
}
