//! Lints for conditions that cannot work as written, whatever the messages are.

use std::collections::BTreeMap;

use super::Linter;
use super::ranges::{Constraint, Search, search};
use super::types::{Inference, Operand, Type, Types};
use crate::diagnostic::{Diagnostic, closest};
use crate::expr::{Expr, ScalarFunction, Value};
use crate::source::Span;
use crate::syntax::ast::{
    Anomaly, AnomalyTrigger, Declaration, DeclarationKind, DerivedOperand, Name, StateCondition,
    ValueSource,
};

/// How many declarations above a quoted word are searched for a name that is like it.
const MAX_NAMES_SEARCHED: usize = 100;

impl Linter<'_> {
    pub(super) fn doubtful_conditions(&mut self) {
        let mut types = self.types();
        // A comparison anywhere shows that a value is a quantity, so the first pass only finds those.
        let quantities = self.check_conditions(&types).quantities;
        types.quantities.extend(quantities);
        for warning in self.check_conditions(&types).warnings {
            self.warnings.push(warning);
        }
    }

    fn check_conditions(&self, types: &Types) -> Findings {
        let mut findings = Findings::default();
        for (index, Declaration { unit, kind, .. }) in self.syntax.declarations.iter().enumerate() {
            let inference = Inference { linter: self, types, unit: *unit };
            Checker { inference, index, findings: &mut findings }.declaration(kind);
        }
        findings
    }
}

#[derive(Default)]
struct Findings {
    warnings: Vec<Diagnostic>,
    /// The values that are compared with a number other than 0 and 1.
    quantities: Vec<usize>,
}

/// Checks the expressions of the declaration at `index`. A `span` is that of a whole expression.
struct Checker<'a> {
    inference: Inference<'a>,
    index: usize,
    findings: &'a mut Findings,
}

impl Checker<'_> {
    fn warn(&mut self, span: Span, message: impl Into<String>, hint: impl Into<String>) {
        self.findings.warnings.push(Diagnostic::warning(span, message).hint(hint));
    }

    fn declaration(&mut self, kind: &DeclarationKind) {
        if let Some(source) = kind.source()
            && let Some(guard) = &source.guard
        {
            self.condition(guard, source.guard_span);
        }
        match kind {
            DeclarationKind::Event { when: Some(when), when_span, .. } => {
                self.condition(when, *when_span)
            }
            DeclarationKind::State { condition, .. } => self.state(condition),
            DeclarationKind::Derived(condition) => self.state(condition),
            DeclarationKind::Value { source, .. } => match source {
                ValueSource::Topic { expr, expr_span, .. } => self.expression(expr, *expr_span),
                ValueSource::Derived { expr, expr_span, .. } => self.expression(expr, *expr_span),
                ValueSource::Table(_) => {}
            },
            DeclarationKind::Anomaly(Anomaly { trigger, .. }) => match trigger {
                AnomalyTrigger::Signal(signal) => self.state(&StateCondition::of_signal(signal)),
                AnomalyTrigger::OnTopic { condition, .. } => self.state(condition),
                AnomalyTrigger::Derived(condition) => self.state(condition),
            },
            DeclarationKind::Event { when: None, .. }
            | DeclarationKind::Scheduled { .. }
            | DeclarationKind::Context { .. }
            | DeclarationKind::Script(_)
            | DeclarationKind::Chain { .. }
            | DeclarationKind::Covers { .. }
            | DeclarationKind::UnparsedSignal => {}
        }
    }

    fn state<L: Operand>(&mut self, condition: &StateCondition<L>) {
        self.condition(&condition.when, condition.when_span);
        let Some(until) = &condition.until else { return };
        self.condition(until, condition.until_span);
        if let (Some(when), Some(until)) = (Constraint::of(&condition.when), Constraint::of(until))
            && when.subject == until.subject
            && let Search::Found(example @ Value::Number(_)) =
                search(&Expr::And(vec![when.test, until.test]), true)
        {
            let message =
                format!("`when` and `until` both hold if `{}` is {example}", when.subject);
            let hint =
                "`until` says when it is over, so leave a gap, as in `when x > 80 until x < 70`";
            self.warn(condition.until_span, message, hint);
        }
    }

    fn condition<L: Operand>(&mut self, condition: &Expr<L>, span: Span) {
        self.truth(condition, span);
        self.expression(condition, span);
        // A plain `true` or `false` is meant.
        if !matches!(condition, Expr::Constant(_))
            && let Some(Value::Bool(truth)) = condition.constant().as_deref()
        {
            let hint = "it has only constants; write the name of a field or a value without quotes, \
                or a field in backticks";
            self.warn(span, format!("this condition is always {truth}"), hint);
        }
    }

    /// Warns if an expression that must be true or false is a number or a text.
    fn truth<L: Operand>(&mut self, expr: &Expr<L>, span: Span) {
        let named = self.inference.named(expr);
        let is_quantity =
            named.is_some_and(|named| self.inference.types.quantities.contains(&named));
        let (what, hint) = match self.inference.type_of(expr) {
            Type::Truth => return,
            Type::Any if !is_quantity => return,
            Type::Text => (
                "a text",
                format!(
                    "compare something with it, as in `mode == {expr}` or `mode in [{expr}, …]`"
                ),
            ),
            Type::Number if expr.is_constant() => (
                "a number",
                format!(
                    "compare something with it, as in `code == {expr}` or `code in [{expr}, …]`"
                ),
            ),
            Type::Any | Type::Number | Type::Share => (
                "a number",
                format!("only 1 and 0 count as true and false; compare it, as in `{expr} > 0`"),
            ),
        };
        self.warn(span, format!("`{expr}` is {what}, and not true or false"), hint);
    }

    fn expression<L: Operand>(&mut self, expr: &Expr<L>, span: Span) {
        match expr {
            Expr::Not(operand) => self.truth(operand, span),
            Expr::And(operands) => self.junction(operands, true, span),
            Expr::Or(operands) => self.junction(operands, false, span),
            Expr::Compare(comparison, pair) => {
                self.comparison(&pair[0], &pair[1], comparison.is_equality(), span);
                self.comparison(&pair[1], &pair[0], comparison.is_equality(), span);
            }
            Expr::Call(function @ (ScalarFunction::InRange | ScalarFunction::InSet), args) => {
                for member in &args[1..] {
                    self.comparison(&args[0], member, *function == ScalarFunction::InSet, span);
                }
            }
            Expr::Arithmetic(_, pair) => {
                for operand in pair.iter() {
                    self.term(operand, span);
                }
            }
            Expr::Leaf(leaf) => {
                for inner in leaf.inner() {
                    self.expression(inner, span);
                }
            }
            Expr::Constant(_) | Expr::Call(..) | Expr::Matches(..) => {}
        }
        for operand in expr.operands() {
            self.expression(operand, span);
        }
    }

    /// Checks the operands of an `and` or an `or`. One is useless if it cannot be `needed`.
    fn junction<L: Operand>(&mut self, operands: &[Expr<L>], needed: bool, span: Span) {
        let mut tests_by_subject = BTreeMap::<String, Vec<Expr<()>>>::new();
        for operand in operands {
            self.truth(operand, span);
            if let Some(Constraint { subject, test }) = Constraint::of(operand) {
                tests_by_subject.entry(subject).or_default().push(test);
            }
        }
        for (subject, tests) in tests_by_subject {
            if tests.len() == 1 {
                continue;
            }
            let (test, message, hint) = if needed {
                (Expr::And(tests), "can never all be true", "did you mean `or` in place of `and`?")
            } else {
                (Expr::Or(tests), "can never all be false", "did you mean `and` in place of `or`?")
            };
            if let Search::Impossible = search(&test, needed) {
                self.warn(span, format!("the tests of `{subject}` {message}"), hint);
            }
        }
    }

    /// Checks an operand of arithmetic.
    fn term<L: Operand>(&mut self, operand: &Expr<L>, span: Span) {
        if self.inference.type_of(operand) == Type::Text && !self.misspelt_name(operand, false) {
            let message = format!("`{operand}` is a text, so arithmetic with it is always unknown");
            self.warn(
                span,
                message,
                "write a name without quotes, or a field in backticks; texts cannot be joined",
            );
        }
    }

    /// Checks what `subject` is compared with.
    fn comparison<L: Operand>(
        &mut self,
        subject: &Expr<L>,
        other: &Expr<L>,
        is_equality: bool,
        span: Span,
    ) {
        // Two texts can always be compared, even if one of them spells a number.
        if [subject, other].iter().all(|side| matches!(side, Expr::Constant(Value::Text(_)))) {
            return;
        }
        let subject_type = self.inference.type_of(subject);
        let may_be_text = is_equality && matches!(subject_type, Type::Any | Type::Text);
        if self.misspelt_name(other, may_be_text) {
            return;
        }
        if may_be_text {
            self.quoted_state(other);
        }
        match (subject_type, self.inference.type_of(other)) {
            (Type::Number | Type::Share, Type::Text) => {
                let message = format!(
                    "`{subject}` is a number and `{other}` is a text, so comparing them is always unknown"
                );
                self.warn(
                    span,
                    message,
                    "write a number or a name without quotes, or a field in backticks",
                );
            }
            (Type::Truth, Type::Text) => {
                let message = format!(
                    "`{subject}` is true or false and `{other}` is a text, so comparing them is always unknown"
                );
                self.warn(span, message, format!("write `{subject}` or `not {subject}` by itself"));
            }
            (Type::Share, Type::Number) => {
                if let Some(limit) = other.constant().and_then(|limit| limit.as_number())
                    && limit.as_f64() > 1.0
                {
                    const PERCENT: f64 = 100.0;
                    let message = format!(
                        "`{subject}` is a share of time, from 0 to 1, so it never reaches {other}"
                    );
                    self.warn(
                        span,
                        message,
                        format!("for {other}%, write `{}`", limit.as_f64() / PERCENT),
                    );
                }
            }
            (Type::Any, Type::Number) => {
                self.findings.quantities.extend(self.inference.named(subject))
            }
            _ => {}
        }
    }

    /// Warns of `'max tmp'` or `TRUE`, which are constants because no name is spelt quite like that.
    /// Where it `may_be_text`, the name of a state is no likely meaning.
    fn misspelt_name<L: Operand>(&mut self, expr: &Expr<L>, may_be_text: bool) -> bool {
        let Some((Name { text, span }, literal)) = name_or_literal(expr) else { return false };
        if self.inference.named(expr).is_some() {
            return false;
        }
        let Inference { linter, unit, .. } = self.inference;
        let above =
            &linter.syntax.declarations[self.index.saturating_sub(MAX_NAMES_SEARCHED)..self.index];
        let names = above
            .iter()
            .filter_map(|other| linter.declaration(unit, &other.name.text))
            .map(|index| &linter.syntax.declarations[index])
            .filter(|other| other.kind.is_value() || !may_be_text)
            .map(|other| other.name.text.as_str());
        let (name, what, otherwise) = match literal {
            Value::Bool(_) => (
                closest(text, names.filter(|name| name.eq_ignore_ascii_case(text))),
                "a boolean",
                "rename it",
            ),
            Value::Number(_) | Value::Text(_) => {
                (closest(text, names), "a text", "use double quotes")
            }
        };
        let Some(name) = name else { return false };
        let message = format!("nothing is named `{text}`, so this is {what}");
        self.warn(*span, message, format!("did you mean `{name}`? If not, {otherwise}"));
        true
    }

    /// Warns of `mode == 'open'` where `open` is a state, which is then what the quotes name.
    fn quoted_state<L: Operand>(&mut self, expr: &Expr<L>) {
        if let Some((Name { text, span }, Value::Text(_))) = name_or_literal(expr)
            && text.chars().all(|c| c.is_alphanumeric() || c == '_')
            && self.inference.type_of(expr) == Type::Truth
        {
            let hint = format!("for the text, write \"{text}\"; for the state, remove the quotes");
            self.warn(*span, format!("`'{text}'` is the state `{text}` here, and not text"), hint);
        }
    }
}

/// A word that is a name if something is declared with it, and the constant that it is otherwise.
fn name_or_literal<L: Operand>(expr: &Expr<L>) -> Option<(&Name, &Value<'static>)> {
    let Expr::Leaf(leaf) = expr else { return None };
    let DerivedOperand::Name { name, literal } = leaf.as_derived()? else { return None };
    Some((name, literal.as_ref()?))
}
