//! Parses facts and clauses.

use super::ast::{Call, Clause, Literal, LiteralForm, Name};
use super::cursor::{Cursor, Parsed, fail};
use super::lexer::Kind;
use crate::condition::Comparison;
use crate::diagnostic::Diagnostic;
use crate::logic::opposite_name;
use crate::term::{Number, Shape, Term};

pub(super) const CLAUSE: &str =
    "a fact reads `feeds(panel, pump).`, and a clause `p(X) :- q(X, Y), r(Y).`";
const MAX_VARIABLES: usize = 1_000;

type Variables = Vec<Name>;

impl Cursor<'_> {
    pub(super) fn clause(&mut self) -> Parsed<Clause> {
        let mut variables = Vec::new();
        let start = self.span();
        let mut heads =
            self.separated(";", |cursor| Ok((cursor.span(), cursor.head(&mut variables)?)))?;
        let span = start.to(self.last_span());
        let mut body =
            self.optional(":-", |cursor| cursor.body(&mut variables))?.unwrap_or_default();
        let (_, head) = heads.remove(0);
        for (span, head) in &heads {
            let call = Call { goal: self.opposite(head), order: None, quoted: false };
            body.push(Literal { form: LiteralForm::Call(call), span: *span });
        }
        let alternatives = heads.into_iter().map(|(_, head)| head).collect();
        Ok(Clause { head, alternatives, span, whole: start.to(self.last_span()), body, variables })
    }

    fn head(&mut self, variables: &mut Variables) -> Parsed<Term> {
        let is_denial = self.peek(0) == "~" && self.eat("~");
        if !self.is_name(0) || self.is_variable() {
            return match is_denial {
                true => self
                    .expected("a predicate", "`~broken(pump)` says that it is known to be false"),
                false => self.expected("a declaration, a fact or a clause", CLAUSE),
            };
        }
        let head = self.primary(variables)?;
        Ok(if is_denial { self.opposite(&head) } else { head })
    }

    fn opposite(&self, goal: &Term) -> Term {
        let name = opposite_name(goal.as_goal().map_or("", |(name, _)| name));
        Term::applied((self.atom)(&name), goal.args().to_vec())
    }

    /// A body by itself, as a clause with no head.
    pub(super) fn query(&mut self) -> Parsed<Clause> {
        let (mut variables, start) = (Vec::new(), self.span());
        self.eat("?-");
        let body = self.body(&mut variables)?;
        let span = start.to(self.last_span());
        if self.kind(0) == Kind::Stop {
            self.advance();
        }
        if self.kind(0) != Kind::EndOfFile {
            return self.expected(
                "`,` or the end of the goal",
                "a goal reads `feeds(panel, X), not broken(X)`",
            );
        }
        Ok(Clause {
            head: Term::list(Vec::new()),
            alternatives: Vec::new(),
            span,
            whole: span,
            body,
            variables,
        })
    }

    fn body(&mut self, variables: &mut Variables) -> Parsed<Vec<Literal>> {
        self.nested(|cursor| {
            let mut literals = Vec::new();
            loop {
                let literal = cursor.literal(variables)?;
                if cursor.eat("|") {
                    let span = literal.span;
                    let form = LiteralForm::Both(Box::new(literal), cursor.body(variables)?);
                    literals.push(Literal { form, span });
                    return Ok(literals);
                }
                literals.push(literal);
                if matches!(cursor.peek(0), ";" | "->") {
                    return cursor
                        .expected("`,` or `|`", "write each alternative as a clause of its own");
                }
                if !cursor.eat(",") {
                    return Ok(literals);
                }
            }
        })
    }

    fn literal(&mut self, variables: &mut Variables) -> Parsed<Literal> {
        let start = self.span();
        let goal_follows =
            self.is_name(1) || !matches!(self.peek(1), "," | "." | "|" | ")" | "]" | "=" | "==");
        let form = if self.eat("!") {
            LiteralForm::Cut
        } else if self.peek(0) == "~" {
            LiteralForm::Call(Call { goal: self.head(variables)?, order: None, quoted: false })
        } else if goal_follows && (self.eat("not") || self.eat("\\+")) {
            LiteralForm::Not(Box::new(self.nested(|cursor| cursor.literal(variables))?))
        } else if self.peek(0) == "(" && !self.bracket_is_operand() {
            self.advance();
            let group = self.body(variables)?;
            self.expect(")", "every `(` needs its `)`")?;
            LiteralForm::Group(group)
        } else if self.is_variable() && self.peek(1) == "(" {
            LiteralForm::Relation(self.variable(variables)?, self.arguments(variables)?)
        } else if self.peek(0) == "aggregate_all" && self.peek(1) == "(" {
            self.nested(|cursor| cursor.aggregate(variables))?
        } else {
            LiteralForm::Call(self.call(variables)?)
        };
        let literal = Literal { form, span: start.to(self.last_span()) };
        if !self.eat("[") {
            return Ok(literal);
        }
        let sub_query = self.body(variables)?;
        self.expect("]", "every `[` needs its `]`")?;
        Ok(Literal { span: literal.span, form: LiteralForm::Nested(Box::new(literal), sub_query) })
    }

    fn aggregate(&mut self, variables: &mut Variables) -> Parsed<LiteralForm> {
        const USAGE: &str = "this reads `aggregate_all(sum(X), (p(A, X), X > 0), Total)`";
        self.position += 2;
        let wanted = self.expression(variables)?;
        self.expect(",", USAGE)?;
        let goal = self.literal(variables)?;
        self.expect(",", USAGE)?;
        let result = self.expression(variables)?;
        self.expect(")", USAGE).map(|()| LiteralForm::Aggregate(wanted, Box::new(goal), result))
    }

    /// Tells `(A + B) > C` from `(p(A), q(B))` by what follows the closing bracket.
    fn bracket_is_operand(&self) -> bool {
        let mut open = 0;
        for ahead in 0.. {
            match (self.kind(ahead), self.peek(ahead)) {
                (Kind::Stop | Kind::EndOfFile, _) => break,
                (_, "(") => open += 1,
                (_, ")") if open == 1 => return is_operator(self.peek(ahead + 1)),
                (_, ")") => open -= 1,
                _ => {}
            }
        }
        false
    }

    fn call(&mut self, variables: &mut Variables) -> Parsed<Call> {
        let start = self.span();
        if let Some(length) = self.order_length() {
            let name = self.take_atom();
            let order = (0..length).filter_map(|_| self.advance().parse().ok()).collect();
            let args = if self.peek(0) == "(" { self.arguments(variables)? } else { Vec::new() };
            return Ok(Call { goal: Term::applied(name, args), order: Some(order), quoted: false });
        }
        let left = self.expression(variables)?;
        if is_relation(self.peek(0)) {
            let relation = self.advance();
            let goal = Term::named(relation, [left, self.expression(variables)?]);
            return Ok(Call { goal, order: None, quoted: false });
        }
        if left.as_goal().is_none() {
            let error =
                Diagnostic::error(start.to(self.last_span()), "this is a value, not a goal");
            return fail(error.hint("a goal reads `p(X, Y)`, `X > 3` or `Y is X + 1`"));
        }
        Ok(Call { goal: left, order: None, quoted: self.last_argument_was_quoted() })
    }

    fn last_argument_was_quoted(&mut self) -> bool {
        let end = self.position;
        self.position = end.saturating_sub(3);
        let quoted =
            self.peek(0) == "," && self.kind(1) == Kind::DoubleQuoted && self.peek(2) == ")";
        self.position = end;
        quoted
    }

    /// The number of tokens in the `<2,1>` or `<>` after a predicate's name, if that comes next.
    fn order_length(&self) -> Option<usize> {
        if !self.is_name(0) || self.is_variable() || self.peek(1) != "<" {
            return None;
        }
        let is_inside =
            |ahead: &usize| self.peek(*ahead) == "," || self.peek(*ahead).parse::<usize>().is_ok();
        let close = (2..).find(|ahead| !is_inside(ahead))?;
        (self.peek(close) == ">" && self.peek(close - 1) != ",").then_some(close)
    }

    fn expression(&mut self, variables: &mut Variables) -> Parsed<Term> {
        self.nested(|cursor| {
            cursor.infix(&["+", "-"], &mut |cursor| {
                cursor.infix(&["*", "/", "//", "mod"], &mut |cursor| cursor.primary(variables))
            })
        })
    }

    fn infix(
        &mut self,
        operators: &[&str],
        operand: &mut dyn FnMut(&mut Self) -> Parsed<Term>,
    ) -> Parsed<Term> {
        let mut left = operand(self)?;
        while operators.contains(&self.peek(0)) {
            self.deepen()?;
            let operator = self.advance();
            left = Term::named(operator, [left, operand(self)?]);
        }
        Ok(left)
    }

    fn primary(&mut self, variables: &mut Variables) -> Parsed<Term> {
        let applied = self.peek(1) == "(";
        let stands_alone = matches!(self.peek(1), "," | ")" | "]") || self.peek(0) == "?";
        match (self.kind(0), self.peek(0)) {
            (Kind::Number, _) => self.number_term(1),
            (Kind::Word, _) if self.is_variable() => self.variable(variables),
            (Kind::Word | Kind::SingleQuoted, _) if applied => self.compound(variables),
            (Kind::Word | Kind::SingleQuoted | Kind::DoubleQuoted, _) => Ok(self.take_atom()),
            (Kind::Symbol, "(") => {
                self.advance();
                let inner = self.expression(variables)?;
                self.expect(")", "every `(` needs its `)`").map(|()| inner)
            }
            (Kind::Symbol, "[") => self.list_term(variables),
            (Kind::Symbol, symbol) if applied && is_operator(symbol) => self.compound(variables),
            (Kind::Symbol, "-") if !stands_alone => {
                self.advance();
                match self.kind(0) {
                    Kind::Number => self.number_term(-1),
                    _ => Ok(Term::named("-", [self.nested(|cursor| cursor.primary(variables))?])),
                }
            }
            (Kind::Symbol, symbol) if stands_alone && !",)]{}|".contains(symbol) => {
                Ok(self.take_atom())
            }
            _ => {
                self.expected("a term", "a term is an atom, a number, a Variable, `f(…)` or `[…]`")
            }
        }
    }

    fn take_atom(&mut self) -> Term {
        (self.atom)(&self.take_name().text)
    }

    fn is_variable(&self) -> bool {
        self.kind(0) == Kind::Word
            && self.peek(0).starts_with(|c: char| c.is_uppercase() || c == '_')
    }

    fn variable(&mut self, variables: &mut Variables) -> Parsed<Term> {
        if variables.len() >= MAX_VARIABLES {
            let message = format!("a clause has at most {MAX_VARIABLES} variables");
            return fail(
                Diagnostic::error(self.span(), message).hint("split it into smaller clauses"),
            );
        }
        let name = self.take_name();
        let known = variables.iter().position(|known| known.text == name.text && name.text != "_");
        let index = known.unwrap_or_else(|| {
            variables.push(name);
            variables.len() - 1
        });
        Ok(Term::Var(index as u32))
    }

    fn number_term(&mut self, sign: i8) -> Parsed<Term> {
        let signed = match self.number()? {
            Number::Int(int) => Number::Int(int * i128::from(sign)),
            Number::Float(float) => Number::Float(float * f64::from(sign)),
        };
        signed.to_term().ok_or_else(|| {
            let error = Diagnostic::error(
                self.last_span(),
                "this integer is beyond the range of a signed 64-bit one",
            );
            Some(Box::new(error.hint("put it in quotes if it is a name")))
        })
    }

    fn compound(&mut self, variables: &mut Variables) -> Parsed<Term> {
        let name = self.take_atom();
        Ok(Term::applied(name, self.arguments(variables)?))
    }

    fn arguments(&mut self, variables: &mut Variables) -> Parsed<Vec<Term>> {
        self.advance();
        let args = self.separated(",", |cursor| cursor.expression(variables))?;
        self.expect(")", "arguments are joined by commas, and every `(` needs its `)`")
            .map(|()| args)
    }

    fn list_term(&mut self, variables: &mut Variables) -> Parsed<Term> {
        self.advance();
        if self.eat("]") {
            return Ok(Term::list(Vec::new()));
        }
        let mut items = self.separated(",", |cursor| cursor.expression(variables))?;
        let rest = self.optional("|", |cursor| cursor.expression(variables))?;
        self.expect("]", "items are joined by commas, and every `[` needs its `]`")?;
        let shape = if rest.is_some() { Shape::OpenList } else { Shape::List };
        items.extend(rest);
        Ok(Term::compound(shape, items))
    }
}

fn is_relation(symbol: &str) -> bool {
    matches!(symbol, "is" | "=") || Comparison::from_symbol(symbol).is_some()
}

fn is_operator(symbol: &str) -> bool {
    matches!(symbol, "+" | "-" | "*" | "/" | "//" | "mod") || is_relation(symbol)
}
