//! The reasons why a query cannot be planned.

/// The query has to run in the reference interpreter. `--explain` prints the reason.
#[derive(Debug, Clone, Copy)]
pub(crate) struct NotPlannable(pub &'static str);

impl NotPlannable {
    pub(super) const UNBOUND: Self = Self("some binding would not be ground");
    pub(super) const TOO_LARGE: Self = Self("its plan would be too large");
    pub(super) const FIXED_ORDER: Self = Self("a cut or a `<…>` fixes the order of its steps");
    pub(super) const DIAGNOSTIC_RULES: Self = Self("it uses diagnostic rules");
    pub(super) const MODE_DEPENDENT_AGGREGATE: Self =
        Self("an aggregate's meaning depends on which arguments its clause is given");
}
