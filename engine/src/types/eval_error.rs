//! Why a query ended early. What it had done until then stands.

use std::fmt::{self, Display, Formatter};

use knomes_rules::{MAX_TERM_DEPTH, MAX_TERM_SIZE, Predicate, Rule, Term};

#[derive(Debug, Clone, PartialEq)]
pub struct EvalError(Box<Details>);

#[derive(Debug, Clone, PartialEq)]
struct Details {
    cause: EvalErrorKind,
    /// The innermost clause that was running.
    clause: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum EvalErrorKind {
    /// The query used up this many steps.
    Steps(u64),
    /// Calls nested this deep.
    Depth(usize),
    /// The query's tables took this many bytes.
    Memory(usize),
    /// A thread could not be started, for this reason.
    NoThread(String),
    TermTooLarge,
    /// A variable had no value where one is needed. Its name, if that is known.
    Unbound(Result<String, u32>),
    NotANumber(Term),
    NotAList(Term),
    /// Overflow, or division by zero.
    NoResult,
    /// There are already this many of these.
    Full(usize, &'static str),
    /// Timers set one another this many times between two inputs.
    TimerChain(u32),
    /// The diagnostic rules make this both true and false.
    Contradiction(String),
    /// The library named something that its network does not have.
    NotInNetwork(Term),
}

impl EvalError {
    /// Names the clause, unless a deeper one is named already.
    pub(crate) fn in_clause(self, predicate: &Predicate, rule: &Rule) -> EvalError {
        let mut fault = self.with_names_of(rule);
        fault
            .0
            .clause
            .get_or_insert_with(|| format!("{} at {}", predicate.signature(), rule.location));
        fault
    }

    pub(crate) fn with_names_of(mut self, rule: &Rule) -> EvalError {
        if let EvalErrorKind::Unbound(Err(variable)) = self.0.cause {
            let name = rule.variables.get(variable as usize).map_or("_", String::as_str);
            self.0.cause = EvalErrorKind::Unbound(Ok(name.into()));
        }
        self
    }

    pub(crate) fn is_query_limit(&self) -> bool {
        matches!(self.0.cause, EvalErrorKind::Steps(_) | EvalErrorKind::Memory(_))
    }

    pub(crate) fn is_unbound(&self) -> bool {
        matches!(self.0.cause, EvalErrorKind::Unbound(_))
    }
}

impl From<EvalErrorKind> for EvalError {
    fn from(cause: EvalErrorKind) -> EvalError {
        EvalError(Box::new(Details { cause, clause: None }))
    }
}

impl Display for EvalError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(clause) = &self.0.clause {
            write!(f, "in {clause}: ")?;
        }
        let brief = |term: &Term| term.to_string().chars().take(80).collect::<String>();
        match &self.0.cause {
            EvalErrorKind::Steps(limit) => write!(f, "the query met its limit of {limit} steps"),
            EvalErrorKind::Depth(limit) => write!(f, "calls met their depth limit of {limit}"),
            EvalErrorKind::Memory(limit) => {
                write!(f, "the query met its memory limit of {} MiB", limit >> 20)
            }
            EvalErrorKind::NoThread(why) => write!(f, "cannot start a shard's thread: {why}"),
            EvalErrorKind::TermTooLarge => {
                write!(
                    f,
                    "a term met the limit of {MAX_TERM_DEPTH} levels or {MAX_TERM_SIZE} parts"
                )
            }
            EvalErrorKind::Unbound(Ok(name)) => {
                write!(f, "`{name}` has no value yet, and one is needed")
            }
            EvalErrorKind::Unbound(Err(_)) => {
                write!(f, "a variable has no value yet, and one is needed")
            }
            EvalErrorKind::NotANumber(term) => write!(f, "a number is needed, not {}", brief(term)),
            EvalErrorKind::NotAList(term) => write!(f, "a list is needed, not {}", brief(term)),
            EvalErrorKind::NoResult => {
                write!(f, "arithmetic divided by zero, or met the limit of a 64-bit number")
            }
            EvalErrorKind::Full(limit, what) => write!(f, "the limit of {limit} {what} is reached"),
            EvalErrorKind::Contradiction(token) => write!(
                f,
                "contradiction: `{token}` is both true and false, so nothing follows from it"
            ),
            EvalErrorKind::TimerChain(limit) => {
                write!(f, "timers met the limit of {limit} in a row with no input between")
            }
            EvalErrorKind::NotInNetwork(term) => {
                write!(f, "internal error: {} is not in the network", brief(term))
            }
        }
    }
}

impl std::error::Error for EvalError {}
