//! Unfolds calls, brackets and cuts.

use knomes_rules::{Goal, PredicateId, Scope, Term};

use super::{GiveUp, MAX_DEPTH, Op, Specialiser};
use crate::solve::{
    Bindings, Clause, Control, Solver, StatelessWorld, Tuple, one_is_enough, with_stack_growth,
};

pub(super) type EmitResult = Result<Control, GiveUp>;

/// Writes the code for one solution. Code that fails just runs off its end.
pub(super) type Then<'t, 'a> =
    &'t mut dyn FnMut(&mut Specialiser<'a>, &mut Bindings, &mut Attempt) -> EmitResult;

/// The answers that a goal may give, each with the flag that says at run time whether it did.
/// An answer without a flag is certain.
pub(super) type GuardedAnswers = Vec<(Tuple, Option<usize>)>;

/// A call or a bracket whose code is being written.
pub(super) struct Attempt {
    answers: GuardedAnswers,
    /// `Specialiser::conditions` at its start.
    conditions: usize,
    /// The nodes that leave it early, by a cut or because one answer is enough.
    exits: Vec<usize>,
}

impl<'a> Specialiser<'a> {
    fn attempt(
        &mut self,
        write: impl FnOnce(&mut Self, &mut Attempt) -> EmitResult,
    ) -> Result<GuardedAnswers, GiveUp> {
        let mut attempt = Attempt {
            answers: GuardedAnswers::default(),
            conditions: self.conditions,
            exits: Vec::new(),
        };
        write(self, &mut attempt)?;
        for exit in attempt.exits {
            self.code.nodes[exit].next = self.here();
        }
        // Answers in registers might turn out equal, and then would have to count as one.
        let may_coincide = |a: &Tuple, b: &Tuple| {
            a.iter().zip(b).all(|(a, b)| a == b || !self.is_known(a) || !self.is_known(b))
        };
        let answers = || attempt.answers.iter().map(|(answer, _)| answer);
        let mut waiting = answers().filter(|answer| !answer.iter().all(|term| self.is_known(term)));
        if waiting.any(|a| answers().any(|b| a != b && may_coincide(a, b))) {
            return Err(GiveUp);
        }
        Ok(attempt.answers)
    }

    fn record(&mut self, attempt: &mut Attempt, answer: Tuple, is_enough: bool) -> EmitResult {
        let same = attempt.answers.iter().filter(|(known, _)| *known == answer);
        // An answer that is already certain needs no more said.
        if let Some(mut earlier) = same.map(|(_, flag)| *flag).collect::<Option<Vec<usize>>>() {
            // An answer takes its place in the order from its first time, so only the last is shared.
            let shared =
                attempt.answers.pop_if(|(last, _)| *last == answer).and_then(|_| earlier.pop());
            let is_certain = self.conditions == attempt.conditions
                && attempt.exits.is_empty()
                && earlier.is_empty();
            let flag = (!is_certain).then(|| shared.unwrap_or_else(|| self.new_flag()));
            if let Some(flag) = flag {
                self.set_unless_any(flag, &earlier)?;
            }
            attempt.answers.push((answer, flag));
        }
        if is_enough { self.leave(attempt) } else { Ok(Control::Next) }
    }

    fn new_flag(&mut self) -> usize {
        self.code.flags += 1;
        self.code.flags - 1
    }

    fn set_unless_any(&mut self, flag: usize, others: &[usize]) -> Result<(), GiveUp> {
        let end = self.here() + others.len() as u32 + 1;
        for other in others {
            let test = self.emit(Op::IsSet(*other))?;
            self.code.nodes[test].next = end;
        }
        self.emit(Op::Set(flag)).map(drop)
    }

    fn leave(&mut self, attempt: &mut Attempt) -> EmitResult {
        attempt.exits.push(self.emit(Op::Pass)?);
        Ok(Control::Cut)
    }

    /// Writes code that runs only if the test gives `wanted`.
    pub(super) fn when(
        &mut self,
        test: Op,
        wanted: bool,
        write: impl FnOnce(&mut Self) -> EmitResult,
    ) -> EmitResult {
        let at = self.emit(test)?;
        self.conditions += 1;
        write(self)?;
        self.conditions -= 1;
        let end = self.here();
        let node = &mut self.code.nodes[at];
        *(if wanted { &mut node.otherwise } else { &mut node.next }) = end;
        Ok(Control::Next)
    }

    pub(super) fn call(
        &mut self,
        id: PredicateId,
        pattern: &[Term],
        order: &[usize],
        one_is_enough: bool,
    ) -> Result<GuardedAnswers, GiveUp> {
        let predicate = &self.knowledge.logic.predicates[id];
        let is_timeless = !predicate.has_effects && !predicate.reads_state && order.is_empty();
        if is_timeless && pattern.iter().all(|arg| self.is_known(arg)) {
            let answers =
                Solver::new(self.knowledge, &mut StatelessWorld, u64::MAX).solve(id, pattern)?;
            return Ok(answers.into_iter().map(|answer| (answer, None)).collect());
        }
        if one_is_enough && predicate.has_effects {
            return Err(GiveUp);
        }
        // A value in a register cannot be looked up in the index.
        let known = |arg: &Term| if self.is_known(arg) { arg.clone() } else { Term::Var(0) };
        let clauses =
            self.knowledge.clauses(id, &pattern.iter().map(known).collect::<Tuple>(), order);
        self.attempt(|this, attempt| {
            for clause in clauses {
                let (head, body, variables) = match clause {
                    Clause::Fact(args) => (args, &[][..], 0),
                    Clause::Rule(rule) => (&rule.head[..], &rule.body[..], rule.variables.len()),
                };
                let mut bindings = Bindings::new(variables);
                let args = bindings.import(pattern);
                let flow = this.unify_all(
                    head,
                    &args,
                    &mut bindings,
                    attempt,
                    &mut |this, bindings, attempt| {
                        this.body(body, bindings, attempt, &mut |this, bindings, attempt| {
                            this.record(attempt, bindings.export(&args)?, one_is_enough)
                        })
                    },
                )?;
                if flow == Control::Cut {
                    break;
                }
            }
            Ok(Control::Next)
        })
    }

    fn body(
        &mut self,
        goals: &[Goal],
        bindings: &mut Bindings,
        attempt: &mut Attempt,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        let Some((goal, rest)) = goals.split_first() else { return then(self, bindings, attempt) };
        if self.depth >= MAX_DEPTH {
            return Err(GiveUp);
        }
        self.depth += 1;
        let checkpoint = bindings.checkpoint();
        let cut_follows = matches!(rest.first(), Some(Goal::Cut));
        let flow = with_stack_growth(|| {
            self.goal(goal, cut_follows, bindings, attempt, &mut |this, bindings, attempt| {
                this.body(rest, bindings, attempt, then)
            })
        });
        bindings.restore(checkpoint);
        self.depth -= 1;
        flow
    }

    fn goal(
        &mut self,
        goal: &Goal,
        cut_follows: bool,
        bindings: &mut Bindings,
        attempt: &mut Attempt,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        let logic = self.knowledge.logic;
        match goal {
            Goal::Call { predicate, args, order } if !logic.predicates[*predicate].is_attribute => {
                let pattern = bindings.export(args)?;
                let one_is_enough = one_is_enough(
                    &logic.predicates[*predicate],
                    &pattern,
                    order.is_some(),
                    cut_follows,
                );
                let possible = self.call(
                    *predicate,
                    &pattern,
                    order.as_deref().unwrap_or_default(),
                    one_is_enough,
                )?;
                self.for_each(args, &possible, bindings, attempt, then)
            }
            Goal::Cut => then(self, bindings, attempt).and_then(|_| self.leave(attempt)),
            Goal::Group(_) | Goal::Both(..) if goal.has_cut() => Err(GiveUp),
            Goal::Group(scope) => {
                let possible =
                    self.finish(scope, cut_follows && !goal.has_effects(logic), bindings)?;
                self.for_each(&scope.shared, &possible, bindings, attempt, then)
            }
            Goal::Both(left, right) if bindings.shares_unbound_variable(left, right) => Err(GiveUp),
            Goal::Both(left, right) => {
                let (lefts, rights) =
                    (self.finish(left, false, bindings)?, self.finish(right, false, bindings)?);
                self.for_each(
                    &left.shared,
                    &lefts,
                    bindings,
                    attempt,
                    &mut |this, bindings, attempt| {
                        this.for_each(&right.shared, &rights, bindings, attempt, then)
                    },
                )
            }
            Goal::Not(inner) => {
                let found = self.attempt(|this, attempt| {
                    this.body(&inner.goals, bindings, attempt, &mut |this, _, attempt| {
                        this.record(attempt, Tuple::new(), true)
                    })
                })?;
                match found.first().map(|(_, flag)| flag) {
                    None => then(self, bindings, attempt),
                    Some(None) => Ok(Control::Next),
                    Some(Some(flag)) => {
                        self.when(Op::IsSet(*flag), false, |this| then(this, bindings, attempt))
                    }
                }
            }
            _ => self.simple_goal(goal, bindings, attempt, then),
        }
    }

    fn finish(
        &mut self,
        scope: &Scope,
        one_is_enough: bool,
        bindings: &mut Bindings,
    ) -> Result<GuardedAnswers, GiveUp> {
        self.attempt(|this, attempt| {
            this.body(&scope.goals, bindings, attempt, &mut |this, bindings, attempt| {
                this.record(attempt, bindings.export(&scope.shared)?, one_is_enough)
            })
        })
    }

    fn for_each(
        &mut self,
        subject: &[Term],
        possible: &GuardedAnswers,
        bindings: &mut Bindings,
        attempt: &mut Attempt,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        for (answer, flag) in possible {
            let checkpoint = bindings.checkpoint();
            let answer = bindings.import(answer);
            let mut write =
                |this: &mut Self| this.unify_all(subject, &answer, bindings, attempt, then);
            let flow = match flag {
                Some(flag) => self.when(Op::IsSet(*flag), true, write)?,
                None => write(self)?,
            };
            bindings.restore(checkpoint);
            if flow == Control::Cut {
                return Ok(Control::Cut);
            }
        }
        Ok(Control::Next)
    }
}
