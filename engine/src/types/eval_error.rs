//! Run-time errors in the evaluation of clauses.

use std::fmt::{self, Display, Formatter};

use knomes_rules::{MAX_TERM_DEPTH, MAX_TERM_SIZE, Predicate, Rule, Term};

/// A message quotes at most this much of a term.
const MAX_QUOTED_CHARS: usize = 80;
const BYTES_PER_MIB: usize = 1 << 20;

/// Why a goal ended early. The effects that it had before the error are not undone.
#[derive(Debug, Clone, PartialEq)]
pub struct EvalError(Box<ErrorDetails>);

/// This is boxed, so that a `Result` with an [`EvalError`] stays small.
#[derive(Debug, Clone, PartialEq)]
struct ErrorDetails {
    kind: EvalErrorKind,
    /// The innermost clause that was running.
    clause: Option<String>,
}

/// What went wrong.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum EvalErrorKind {
    /// The query reached this limit of steps.
    Steps(u64),
    /// Nested calls reached this limit of depth.
    Depth(usize),
    /// The query's tables reached this limit of bytes.
    Memory(usize),
    /// A thread could not be started, for this reason.
    NoThread(String),
    /// A term has too many levels or too many parts.
    TermTooLarge,
    /// The variable with this number had no value where one is needed.
    Unbound(u32),
    /// The same as `Unbound`, after the variable's name has been looked up in its clause.
    UnboundNamed(String),
    NotANumber(Term),
    NotAList(Term),
    NotASeverity(Term),
    /// Arithmetic overflowed, or divided by zero.
    NoResult,
    /// A collection is full. The fields are its limit, and the plural name of what it contains.
    Full(usize, &'static str),
    /// Timers set one another this many times between two inputs.
    TimerChain(u32),
    /// The diagnostic rules make this statement both true and false.
    Contradiction(String),
    /// The library named something that its semantic network does not have.
    NotInNetwork(Term),
}

impl EvalError {
    /// Records the clause in which the error occurred, unless an inner one is recorded already.
    pub(crate) fn in_clause(self, predicate: &Predicate, rule: &Rule) -> EvalError {
        let mut error = self.with_names_of(rule);
        if error.0.clause.is_none() {
            error.0.clause = Some(format!("{} at {}", predicate.signature(), rule.location));
        }
        error
    }

    /// Replaces the number of an unbound variable with the name that it has in `rule`.
    pub(crate) fn with_names_of(mut self, rule: &Rule) -> EvalError {
        if let EvalErrorKind::Unbound(variable) = self.0.kind {
            let name = rule.variables.get(variable as usize).map_or("_", String::as_str);
            self.0.kind = EvalErrorKind::UnboundNamed(name.into());
        }
        self
    }

    /// Whether the query as a whole reached a limit, so that no single clause is the cause.
    pub(crate) fn is_query_limit(&self) -> bool {
        matches!(self.0.kind, EvalErrorKind::Steps(_) | EvalErrorKind::Memory(_))
    }

    /// Whether a variable had no value where one is needed.
    pub(crate) fn is_unbound(&self) -> bool {
        matches!(self.0.kind, EvalErrorKind::Unbound(_) | EvalErrorKind::UnboundNamed(_))
    }
}

impl From<EvalErrorKind> for EvalError {
    fn from(kind: EvalErrorKind) -> EvalError {
        EvalError(Box::new(ErrorDetails { kind, clause: None }))
    }
}

impl Display for EvalError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(clause) = &self.0.clause {
            write!(f, "in {clause}: ")?;
        }
        write!(f, "{}", self.0.kind)
    }
}

impl Display for EvalErrorKind {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Steps(limit) => write!(f, "the query met its limit of {limit} steps"),
            Self::Depth(limit) => write!(f, "calls met their depth limit of {limit}"),
            Self::Memory(limit) => {
                write!(f, "the query met its memory limit of {} MiB", limit / BYTES_PER_MIB)
            }
            Self::NoThread(why) => write!(f, "cannot start a shard's thread: {why}"),
            Self::TermTooLarge => write!(
                f,
                "a term met the limit of {MAX_TERM_DEPTH} levels or {MAX_TERM_SIZE} parts"
            ),
            Self::Unbound(_) => write!(f, "a variable has no value yet, and one is needed"),
            Self::UnboundNamed(name) => write!(f, "`{name}` has no value yet, and one is needed"),
            Self::NotANumber(term) => write!(f, "a number is needed, not {}", truncated(term)),
            Self::NotAList(term) => write!(f, "a list is needed, not {}", truncated(term)),
            Self::NotASeverity(term) => {
                write!(f, "a severity is `info`, `warning` or `critical`, not {}", truncated(term))
            }
            Self::NoResult => {
                write!(f, "arithmetic divided by zero, or met the limit of a 64-bit number")
            }
            Self::Full(limit, what) => write!(f, "the limit of {limit} {what} is reached"),
            Self::Contradiction(token) => write!(
                f,
                "contradiction: `{token}` is both true and false, so nothing follows from it"
            ),
            Self::TimerChain(limit) => {
                write!(f, "timers met the limit of {limit} in a row with no input between")
            }
            Self::NotInNetwork(term) => {
                write!(f, "internal error: {} is not in the network", truncated(term))
            }
        }
    }
}

impl std::error::Error for EvalError {}

fn truncated(term: &Term) -> String {
    term.to_string().chars().take(MAX_QUOTED_CHARS).collect()
}
