//! The table of functions: their names, and the forms in which each can be called.

use super::{Reduction, ScalarFunction as F};
use crate::window::WindowFunction as W;

/// A function as it is written.
pub(crate) struct Signature {
    pub name: &'static str,
    /// How to call it, for hints.
    pub usage: &'static str,
    pub forms: &'static [Form],
}

/// One way to call a function.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    /// `f(A, …)`, with this many arguments.
    Scalar(F, usize),
    /// `f(PATH)`, on a topic.
    List(Reduction),
    /// `f(E over D)`, in a derived condition.
    Over(W),
    /// `f(E, D)`, in a derived condition.
    Lookback(W),
    /// `previous(V)`, in a derived condition.
    Previous,
    /// `matches(T, "regex")`
    Matches,
    /// `split(T, S)[N]`
    Split,
}

const fn function(name: &'static str, usage: &'static str, forms: &'static [Form]) -> Signature {
    Signature { name, usage, forms }
}

/// Every function.
pub(crate) const SIGNATURES: &[Signature] = &[
    function("abs", "`abs(X)`", &[Form::Scalar(F::Abs, 1)]),
    function("round", "`round(X)`", &[Form::Scalar(F::Round, 1)]),
    function("floor", "`floor(X)`", &[Form::Scalar(F::Floor, 1)]),
    function("ceil", "`ceil(X)`", &[Form::Scalar(F::Ceil, 1)]),
    function("sqrt", "`sqrt(X)`", &[Form::Scalar(F::Sqrt, 1)]),
    function("pow", "`pow(BASE, EXPONENT)`", &[Form::Scalar(F::Pow, 2)]),
    function("bit", "`bit(WORD, N)`, where the lowest bit is 0", &[Form::Scalar(F::Bit, 2)]),
    function("contains", "`contains(TEXT, \"part\")`", &[Form::Scalar(F::Contains, 2)]),
    function("starts_with", "`starts_with(TEXT, \"part\")`", &[Form::Scalar(F::StartsWith, 2)]),
    function("ends_with", "`ends_with(TEXT, \"part\")`", &[Form::Scalar(F::EndsWith, 2)]),
    function("lower", "`lower(TEXT)`", &[Form::Scalar(F::Lower, 1)]),
    function("number", "`number(TEXT)`", &[Form::Scalar(F::Number, 1)]),
    function("matches", "`matches(TEXT, \"pattern\")`", &[Form::Matches]),
    function("split", "`split(TEXT, \",\")[N]`, where the first piece is 0", &[Form::Split]),
    function("has", "`has(X)`", &[Form::List(Reduction::Has), Form::Scalar(F::Has, 1)]),
    function(
        "min",
        "`min(A, B)`, `min(LIST[*])` on a topic, or `min(VALUE over 10m)`",
        &[Form::Scalar(F::Min, 2), Form::List(Reduction::Min), Form::Over(W::Min)],
    ),
    function(
        "max",
        "`max(A, B)`, `max(LIST[*])` on a topic, or `max(VALUE over 10m)`",
        &[Form::Scalar(F::Max, 2), Form::List(Reduction::Max), Form::Over(W::Max)],
    ),
    function(
        "avg",
        "`avg(LIST[*])` on a topic, or `avg(VALUE over 10m)`",
        &[Form::List(Reduction::Average), Form::Over(W::Average)],
    ),
    function(
        "count",
        "`count(LIST[*])` on a topic, or `count(SIGNAL over 10m)`",
        &[Form::List(Reduction::Count), Form::Over(W::Count)],
    ),
    function("sum", "`sum(LIST[*])` on a topic", &[Form::List(Reduction::Sum)]),
    function("stddev", "`stddev(VALUE over 10m)`", &[Form::Over(W::StandardDeviation)]),
    function("ago", "`ago(VALUE, 10m)`", &[Form::Lookback(W::Ago)]),
    function("unchanged", "`unchanged(VALUE, 10m)`", &[Form::Lookback(W::Unchanged)]),
    function("previous", "`previous(VALUE)`", &[Form::Previous]),
];

/// The name of the function that has this form. An operator has none.
pub(super) fn name_of(form: Form) -> &'static str {
    let signature = SIGNATURES.iter().find(|signature| signature.forms.contains(&form));
    signature.map_or("", |signature| signature.name)
}
