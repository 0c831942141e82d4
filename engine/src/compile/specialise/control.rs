//! Unfolds control flow: calls, brackets, negation and cuts.
//!
//! It follows `solve/body.rs`, and is written in continuation-passing style too. Where the
//! interpreter finds an answer, the specialiser emits code that sets a flag for that answer.

use knomes_rules::{Expression, Goal, PredicateId, Scope, Term};

use super::emit::{EmitResult, is_static};
use super::{NotCompilable, Op, Specialiser};
use crate::solve::{
    Bindings, Clause, Control, Solver, StatelessWorld, Tuple, one_is_enough, with_stack_growth,
};

/// A goal that nests deeper is left to the reference interpreter.
const MAX_DEPTH: usize = 400;

/// The continuation, which emits the code for one solution. Code that fails runs off its end.
pub(super) type Then<'t, 'a> =
    &'t mut dyn FnMut(&mut Specialiser<'a>, &mut Bindings, &mut CallFrame) -> EmitResult;

/// An answer that a goal may give.
pub(super) struct GuardedAnswer {
    values: Tuple,
    /// The flag that says at run time whether the goal gave it. Without one, the answer is certain.
    flag: Option<usize>,
}

/// Whether a call stops at its first answer.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum AnswersWanted {
    First,
    All,
}

/// A call or a bracket whose code is being emitted.
pub(super) struct CallFrame {
    answers: Vec<GuardedAnswer>,
    /// The value of `Specialiser::guards` at its start.
    guards: usize,
    /// The jumps that leave it early, because of a cut or because one answer is enough.
    exits: Vec<usize>,
}

impl<'a> Specialiser<'a> {
    /// Emits the code of a call, and returns the answers that it may give.
    pub(super) fn call(
        &mut self,
        id: PredicateId,
        pattern: &[Term],
        order: &[usize],
        wanted: AnswersWanted,
    ) -> Result<Vec<GuardedAnswer>, NotCompilable> {
        let predicate = &self.library.logic.predicates[id];
        let is_stateless = !predicate.has_effects && !predicate.reads_state;
        if is_stateless && order.is_empty() && pattern.iter().all(is_static) {
            let answers =
                Solver::new(self.library, &mut StatelessWorld, u64::MAX).solve(id, pattern)?;
            let certain = |values| GuardedAnswer { values, flag: None };
            return Ok(answers.into_iter().map(certain).collect());
        }
        if wanted == AnswersWanted::First && predicate.has_effects {
            return Err(NotCompilable);
        }
        // A value in a register cannot be looked up in the index.
        let index_key: Tuple = pattern
            .iter()
            .map(|arg| if is_static(arg) { arg.clone() } else { Term::Var(0) })
            .collect();
        let clauses = self.library.clauses(id, &index_key, order);
        self.in_new_frame(|this, frame| {
            for clause in clauses {
                if this.clause(clause, pattern, wanted, frame)? == Control::Cut {
                    break;
                }
            }
            Ok(Control::Next)
        })
    }

    fn clause(
        &mut self,
        clause: Clause<'_>,
        pattern: &[Term],
        wanted: AnswersWanted,
        frame: &mut CallFrame,
    ) -> EmitResult {
        let (head, body) = match clause {
            Clause::Fact(args) => (args, &[][..]),
            Clause::Rule(rule) => (&rule.head[..], &rule.body[..]),
        };
        let mut bindings = Bindings::new(match clause {
            Clause::Fact(_) => 0,
            Clause::Rule(rule) => rule.variables.len(),
        });
        let args = bindings.import(pattern);
        self.unify_all(head, &args, &mut bindings, frame, &mut |this, bindings, frame| {
            this.body(body, bindings, frame, &mut |this, bindings, frame| {
                this.succeed(frame, bindings.export(&args)?, wanted)
            })
        })
    }

    fn body(
        &mut self,
        goals: &[Goal],
        bindings: &mut Bindings,
        frame: &mut CallFrame,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        let Some((goal, rest)) = goals.split_first() else { return then(self, bindings, frame) };
        if self.depth >= MAX_DEPTH {
            return Err(NotCompilable);
        }
        self.depth += 1;
        let checkpoint = bindings.checkpoint();
        let cut_follows = matches!(rest.first(), Some(Goal::Cut));
        let control = with_stack_growth(|| {
            self.goal(goal, cut_follows, bindings, frame, &mut |this, bindings, frame| {
                this.body(rest, bindings, frame, then)
            })
        });
        bindings.restore(checkpoint);
        self.depth -= 1;
        control
    }

    fn goal(
        &mut self,
        goal: &Goal,
        cut_follows: bool,
        bindings: &mut Bindings,
        frame: &mut CallFrame,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        let logic = self.library.logic;
        match goal {
            Goal::Call { predicate, args, .. } if logic.predicates[*predicate].is_attribute => {
                self.read_attribute(*predicate, args, bindings, frame, then)
            }
            Goal::Call { predicate, args, order } => {
                let pattern = bindings.export(args)?;
                let callee = &logic.predicates[*predicate];
                let wanted = if one_is_enough(callee, &pattern, order.is_some(), cut_follows) {
                    AnswersWanted::First
                } else {
                    AnswersWanted::All
                };
                let order = order.as_deref().unwrap_or_default();
                let answers = self.call(*predicate, &pattern, order, wanted)?;
                self.each_answer(args, &answers, bindings, frame, then)
            }
            Goal::Cut => {
                then(self, bindings, frame)?;
                self.exit(frame)
            }
            Goal::Group(_) | Goal::Both(..) if goal.has_cut() => Err(NotCompilable),
            Goal::Group(scope) => {
                let wanted = if cut_follows && !goal.has_effects(logic) {
                    AnswersWanted::First
                } else {
                    AnswersWanted::All
                };
                let answers = self.scope(scope, wanted, bindings)?;
                self.each_answer(&scope.shared, &answers, bindings, frame, then)
            }
            Goal::Both(left, right) => self.both(left, right, bindings, frame, then),
            Goal::Not(scope) => self.negation(scope, bindings, frame, then),
            Goal::Probe(builtin, subject, result) => {
                self.read_builtin(*builtin, subject, result, bindings, frame, then)
            }
            Goal::Unify(left, right) => self.unify(left, right, bindings, frame, then),
            Goal::Is(result, expression @ Expression::Apply(..)) => {
                let value = self.evaluate(expression, bindings)?;
                self.unify(result, &value, bindings, frame, then)
            }
            Goal::Compare(comparison, left, right) => {
                self.compare(*comparison, left, right, bindings, frame, then)
            }
            Goal::Assign { attribute, vertex, value } => {
                self.assign(*attribute, vertex, value, bindings)?;
                then(self, bindings, frame)
            }
            Goal::Act(action, args) => {
                self.act(*action, args, bindings)?;
                then(self, bindings, frame)
            }
            // The library does not use these in clauses that read or change an instance.
            Goal::Is(_, Expression::Term(_))
            | Goal::Retract { .. }
            | Goal::Member(..)
            | Goal::Aggregate { .. }
            | Goal::Relation { .. } => Err(NotCompilable),
        }
    }

    /// Unfolds `left | right`: each side runs once, and then their answers are combined.
    fn both(
        &mut self,
        left: &Scope,
        right: &Scope,
        bindings: &mut Bindings,
        frame: &mut CallFrame,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        if bindings.shares_unbound_variable(left, right) {
            return Err(NotCompilable);
        }
        let lefts = self.scope(left, AnswersWanted::All, bindings)?;
        let rights = self.scope(right, AnswersWanted::All, bindings)?;
        self.each_answer(&left.shared, &lefts, bindings, frame, &mut |this, bindings, frame| {
            this.each_answer(&right.shared, &rights, bindings, frame, then)
        })
    }

    fn negation(
        &mut self,
        scope: &Scope,
        bindings: &mut Bindings,
        frame: &mut CallFrame,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        let answers = self.in_new_frame(|this, frame| {
            this.body(&scope.goals, bindings, frame, &mut |this, _, frame| {
                this.succeed(frame, Tuple::new(), AnswersWanted::First)
            })
        })?;
        match answers.first() {
            None => then(self, bindings, frame),
            Some(GuardedAnswer { flag: None, .. }) => Ok(Control::Next),
            Some(GuardedAnswer { flag: Some(flag), .. }) => {
                self.emit_unless(Op::IsSet(*flag), |this| then(this, bindings, frame))
            }
        }
    }

    /// Emits the code of goals in brackets, and returns the answers that they may give.
    fn scope(
        &mut self,
        scope: &Scope,
        wanted: AnswersWanted,
        bindings: &mut Bindings,
    ) -> Result<Vec<GuardedAnswer>, NotCompilable> {
        self.in_new_frame(|this, frame| {
            this.body(&scope.goals, bindings, frame, &mut |this, bindings, frame| {
                this.succeed(frame, bindings.export(&scope.shared)?, wanted)
            })
        })
    }

    /// Unifies `args` with each answer, and emits the continuation under that answer's flag.
    fn each_answer(
        &mut self,
        args: &[Term],
        answers: &[GuardedAnswer],
        bindings: &mut Bindings,
        frame: &mut CallFrame,
        then: Then<'_, 'a>,
    ) -> EmitResult {
        for answer in answers {
            let checkpoint = bindings.checkpoint();
            let values = bindings.import(&answer.values);
            let mut emit = |this: &mut Self| this.unify_all(args, &values, bindings, frame, then);
            let control = match answer.flag {
                Some(flag) => self.emit_if(Op::IsSet(flag), emit)?,
                None => emit(self)?,
            };
            bindings.restore(checkpoint);
            if control == Control::Cut {
                return Ok(Control::Cut);
            }
        }
        Ok(Control::Next)
    }

    /// Emits code in a frame of its own, and returns the answers that were added to that frame.
    fn in_new_frame(
        &mut self,
        emit: impl FnOnce(&mut Self, &mut CallFrame) -> EmitResult,
    ) -> Result<Vec<GuardedAnswer>, NotCompilable> {
        let mut frame = CallFrame { answers: Vec::new(), guards: self.guards, exits: Vec::new() };
        emit(self, &mut frame)?;
        for exit in frame.exits {
            self.code.instructions[exit].next = self.next_index();
        }
        if may_have_duplicates(&frame.answers) {
            return Err(NotCompilable);
        }
        Ok(frame.answers)
    }

    /// Emits the code for reaching the end of a clause or a bracket with this answer.
    fn succeed(
        &mut self,
        frame: &mut CallFrame,
        values: Tuple,
        wanted: AnswersWanted,
    ) -> EmitResult {
        self.add_answer(frame, values)?;
        match wanted {
            AnswersWanted::First => self.exit(frame),
            AnswersWanted::All => Ok(Control::Next),
        }
    }

    /// Adds an answer so that, at run time, it counts only the first time that it is found.
    fn add_answer(&mut self, frame: &mut CallFrame, values: Tuple) -> Result<(), NotCompilable> {
        let mut earlier_flags = Vec::new();
        for earlier in frame.answers.iter().filter(|earlier| earlier.values == values) {
            match earlier.flag {
                Some(flag) => earlier_flags.push(flag),
                // The same answer is already certain.
                None => return Ok(()),
            }
        }
        // Answers must stay in the order in which they are found. So an earlier flag can be used
        // again only if no other answer has been added since.
        let mut reusable_flag = None;
        if frame.answers.pop_if(|last| last.values == values).is_some() {
            reusable_flag = earlier_flags.pop();
        }
        let is_certain =
            self.guards == frame.guards && frame.exits.is_empty() && earlier_flags.is_empty();
        if is_certain {
            frame.answers.push(GuardedAnswer { values, flag: None });
        } else {
            let flag = reusable_flag.unwrap_or_else(|| self.new_flag());
            self.emit_set_unless_any(flag, &earlier_flags)?;
            frame.answers.push(GuardedAnswer { values, flag: Some(flag) });
        }
        Ok(())
    }

    /// Emits a jump to the end of the frame. Its target is filled in when the frame ends.
    fn exit(&mut self, frame: &mut CallFrame) -> EmitResult {
        frame.exits.push(self.emit(Op::Jump)?);
        Ok(Control::Cut)
    }
}

/// Whether two answers that differ now could be equal at run time, because they have values in
/// registers. They would then have to count as one answer, which the bytecode cannot do.
fn may_have_duplicates(answers: &[GuardedAnswer]) -> bool {
    let may_be_equal = |(a, b): (&Term, &Term)| a == b || !is_static(a) || !is_static(b);
    for answer in answers {
        if answer.values.iter().all(is_static) {
            continue;
        }
        for other in answers {
            if answer.values != other.values
                && answer.values.iter().zip(&other.values).all(may_be_equal)
            {
                return true;
            }
        }
    }
    false
}
