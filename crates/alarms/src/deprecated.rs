//! The earlier names of renamed items, so that programs which use them still compile.

use knomes_engine::{Alert, Name};

// These two are re-exports, because `use Deed::Shelve` does not work through a type alias.
#[deprecated(note = "renamed to `ActionError`")]
pub use crate::ActionError as Refusal;
#[deprecated(note = "renamed to `ActionKind`")]
pub use crate::ActionKind as Deed;
use crate::{AlarmTable, Audit};

/// The earlier name of [`AlarmTable`].
#[deprecated(note = "renamed to `AlarmTable`")]
pub type Book = AlarmTable;

/// The earlier name of [`Audit`].
#[deprecated(note = "renamed to `Audit`")]
pub type Signature = Audit;

impl AlarmTable {
    /// The earlier name of [`AlarmTable::apply_alert`].
    #[deprecated(note = "renamed to `apply_alert`")]
    pub fn take(&mut self, alert: &Alert, group: Option<Name>) -> bool {
        self.apply_alert(alert, group)
    }
}
