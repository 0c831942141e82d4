//! Parses facts, clauses and queries, whose syntax is close to Prolog's.

use super::ast::{Call, Clause, Literal, LiteralKind, Name, opposite_name};
use super::cursor::{Cursor, ParseResult, fail};
use super::lexer::TokenKind;
use crate::condition::Comparison;
use crate::diagnostic::Diagnostic;
use crate::term::{Number, Shape, Term};

pub(super) const CLAUSE: &str =
    "a fact reads `feeds(panel, pump).`, and a clause `p(X) :- q(X, Y), r(Y).`";
const MAX_VARIABLES: usize = 1_000;

/// The variables of the current clause, in the order of their first occurrence.
type Variables = Vec<Name>;

#[derive(Clone, Copy)]
enum Sign {
    Positive,
    Negative,
}

impl Cursor<'_> {
    /// Parses a fact or a rule, without its full stop.
    pub(super) fn clause(&mut self) -> ParseResult<Clause> {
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
            body.push(Literal { kind: LiteralKind::Call(call), span: *span });
        }
        let alternatives = heads.into_iter().map(|(_, head)| head).collect();
        Ok(Clause {
            head,
            alternatives,
            span,
            full_span: start.to(self.last_span()),
            body,
            variables,
        })
    }

    fn head(&mut self, variables: &mut Variables) -> ParseResult<Term> {
        let is_denial = self.peek(0) == "~" && self.eat("~");
        if !self.is_name(0) || self.is_variable() {
            if is_denial {
                return self
                    .expected("a predicate", "`~broken(pump)` says that it is known to be false");
            }
            return self.expected("a declaration, a fact or a clause", CLAUSE);
        }
        let head = self.primary(variables)?;
        Ok(if is_denial { self.opposite(&head) } else { head })
    }

    fn opposite(&self, goal: &Term) -> Term {
        let name = opposite_name(goal.as_goal().map_or("", |(name, _)| name));
        Term::applied((self.make_atom)(&name), goal.args().to_vec())
    }

    /// Parses a body by itself, as a clause with no head.
    pub(super) fn query(&mut self) -> ParseResult<Clause> {
        let mut variables = Vec::new();
        let start = self.span();
        self.eat("?-");
        let body = self.body(&mut variables)?;
        let span = start.to(self.last_span());
        if self.kind(0) == TokenKind::FullStop {
            self.advance();
        }
        if self.kind(0) != TokenKind::EndOfFile {
            return self.expected(
                "`,` or the end of the goal",
                "a goal reads `feeds(panel, X), not broken(X)`",
            );
        }
        Ok(Clause {
            head: Term::list(Vec::new()),
            alternatives: Vec::new(),
            span,
            full_span: span,
            body,
            variables,
        })
    }

    fn body(&mut self, variables: &mut Variables) -> ParseResult<Vec<Literal>> {
        self.nested(|cursor| {
            let mut literals = Vec::new();
            loop {
                let literal = cursor.literal(variables)?;
                if cursor.eat("|") {
                    let span = literal.span;
                    let kind = LiteralKind::Parallel(Box::new(literal), cursor.body(variables)?);
                    literals.push(Literal { kind, span });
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

    fn literal(&mut self, variables: &mut Variables) -> ParseResult<Literal> {
        let start = self.span();
        let goal_follows =
            self.is_name(1) || !matches!(self.peek(1), "," | "." | "|" | ")" | "]" | "=" | "==");
        let kind = if self.eat("!") {
            LiteralKind::Cut
        } else if self.peek(0) == "~" {
            LiteralKind::Call(Call { goal: self.head(variables)?, order: None, quoted: false })
        } else if goal_follows && (self.eat("not") || self.eat("\\+")) {
            LiteralKind::Not(Box::new(self.nested(|cursor| cursor.literal(variables))?))
        } else if self.peek(0) == "(" && !self.bracket_is_operand() {
            self.advance();
            let group = self.body(variables)?;
            self.expect(")", "every `(` needs its `)`")?;
            LiteralKind::Group(group)
        } else if self.is_variable() && self.peek(1) == "(" {
            LiteralKind::Relation(self.variable(variables)?, self.arguments(variables)?)
        } else if self.peek(0) == "aggregate_all" && self.peek(1) == "(" {
            self.nested(|cursor| cursor.aggregate(variables))?
        } else {
            LiteralKind::Call(self.call(variables)?)
        };
        let literal = Literal { kind, span: start.to(self.last_span()) };
        if !self.eat("[") {
            return Ok(literal);
        }
        let sub_query = self.body(variables)?;
        self.expect("]", "every `[` needs its `]`")?;
        Ok(Literal { span: literal.span, kind: LiteralKind::Nested(Box::new(literal), sub_query) })
    }

    fn aggregate(&mut self, variables: &mut Variables) -> ParseResult<LiteralKind> {
        const USAGE: &str = "this reads `aggregate_all(sum(X), (p(A, X), X > 0), Total)`";
        self.advance(); // `aggregate_all`
        self.advance(); // `(`
        let function = self.expression(variables)?;
        self.expect(",", USAGE)?;
        let goal = self.literal(variables)?;
        self.expect(",", USAGE)?;
        let result = self.expression(variables)?;
        self.expect(")", USAGE)?;
        Ok(LiteralKind::Aggregate { function, goal: Box::new(goal), result })
    }

    /// Tells `(A + B) > C` from `(p(A), q(B))` by what follows the closing bracket.
    fn bracket_is_operand(&self) -> bool {
        let mut open = 0;
        for ahead in 0.. {
            match (self.kind(ahead), self.peek(ahead)) {
                (TokenKind::FullStop | TokenKind::EndOfFile, _) => break,
                (_, "(") => open += 1,
                (_, ")") if open == 1 => return is_operator(self.peek(ahead + 1)),
                (_, ")") => open -= 1,
                _ => {}
            }
        }
        false
    }

    fn call(&mut self, variables: &mut Variables) -> ParseResult<Call> {
        let start = self.span();
        if let Some(length) = self.order_length() {
            let name = self.take_atom();
            let mut order = Vec::new();
            for _ in 0..length {
                if let Ok(number) = self.advance().parse() {
                    order.push(number);
                }
            }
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

    /// Whether the last three tokens were a comma, text in double quotes, and `)`.
    fn last_argument_was_quoted(&mut self) -> bool {
        let end = self.position;
        self.position = end.saturating_sub(3);
        let quoted =
            self.peek(0) == "," && self.kind(1) == TokenKind::DoubleQuoted && self.peek(2) == ")";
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
        let is_closed = self.peek(close) == ">" && self.peek(close - 1) != ",";
        if is_closed { Some(close) } else { None }
    }

    fn expression(&mut self, variables: &mut Variables) -> ParseResult<Term> {
        self.nested(|cursor| {
            cursor.infix(&["+", "-"], &mut |cursor| {
                cursor.infix(&["*", "/", "//", "mod"], &mut |cursor| cursor.primary(variables))
            })
        })
    }

    /// Parses operands that are joined by left-associative operators of one precedence.
    fn infix(
        &mut self,
        operators: &[&str],
        operand: &mut dyn FnMut(&mut Self) -> ParseResult<Term>,
    ) -> ParseResult<Term> {
        let mut left = operand(self)?;
        while operators.contains(&self.peek(0)) {
            self.deepen()?;
            let operator = self.advance();
            left = Term::named(operator, [left, operand(self)?]);
        }
        Ok(left)
    }

    fn primary(&mut self, variables: &mut Variables) -> ParseResult<Term> {
        let applied = self.peek(1) == "(";
        let stands_alone = matches!(self.peek(1), "," | ")" | "]") || self.peek(0) == "?";
        match (self.kind(0), self.peek(0)) {
            (TokenKind::Number, _) => self.number_term(Sign::Positive),
            (TokenKind::Word, _) if self.is_variable() => self.variable(variables),
            (TokenKind::Word | TokenKind::SingleQuoted, _) if applied => self.compound(variables),
            (TokenKind::Word | TokenKind::SingleQuoted | TokenKind::DoubleQuoted, _) => {
                Ok(self.take_atom())
            }
            (TokenKind::Symbol, "(") => {
                self.advance();
                let inner = self.expression(variables)?;
                self.expect(")", "every `(` needs its `)`")?;
                Ok(inner)
            }
            (TokenKind::Symbol, "[") => self.list_term(variables),
            (TokenKind::Symbol, symbol) if applied && is_operator(symbol) => {
                self.compound(variables)
            }
            (TokenKind::Symbol, "-") if !stands_alone => {
                self.advance();
                match self.kind(0) {
                    TokenKind::Number => self.number_term(Sign::Negative),
                    _ => Ok(Term::named("-", [self.nested(|cursor| cursor.primary(variables))?])),
                }
            }
            (TokenKind::Symbol, symbol) if stands_alone && !",)]{}|".contains(symbol) => {
                Ok(self.take_atom())
            }
            _ => {
                self.expected("a term", "a term is an atom, a number, a Variable, `f(…)` or `[…]`")
            }
        }
    }

    fn take_atom(&mut self) -> Term {
        (self.make_atom)(&self.take_name().text)
    }

    fn is_variable(&self) -> bool {
        self.kind(0) == TokenKind::Word
            && self.peek(0).starts_with(|c: char| c.is_uppercase() || c == '_')
    }

    fn variable(&mut self, variables: &mut Variables) -> ParseResult<Term> {
        if variables.len() >= MAX_VARIABLES {
            let message = format!("a clause has at most {MAX_VARIABLES} variables");
            return fail(
                Diagnostic::error(self.span(), message).hint("split it into smaller clauses"),
            );
        }
        let name = self.take_name();
        let known = variables.iter().position(|known| known.text == name.text && name.text != "_");
        if let Some(index) = known {
            return Ok(Term::Var(index as u32));
        }
        let index = variables.len();
        variables.push(name);
        Ok(Term::Var(index as u32))
    }

    fn number_term(&mut self, sign: Sign) -> ParseResult<Term> {
        let signed = match (sign, self.number()?) {
            (Sign::Positive, number) => number,
            (Sign::Negative, Number::Int(int)) => Number::Int(-int),
            (Sign::Negative, Number::Float(float)) => Number::Float(-float),
        };
        signed.to_term().ok_or_else(|| {
            let error = Diagnostic::error(
                self.last_span(),
                "this integer is beyond the range of a signed 64-bit one",
            );
            Some(Box::new(error.hint("put it in quotes if it is a name")))
        })
    }

    fn compound(&mut self, variables: &mut Variables) -> ParseResult<Term> {
        let name = self.take_atom();
        Ok(Term::applied(name, self.arguments(variables)?))
    }

    fn arguments(&mut self, variables: &mut Variables) -> ParseResult<Vec<Term>> {
        self.advance();
        let args = self.separated(",", |cursor| cursor.expression(variables))?;
        self.expect(")", "arguments are joined by commas, and every `(` needs its `)`")?;
        Ok(args)
    }

    fn list_term(&mut self, variables: &mut Variables) -> ParseResult<Term> {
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
