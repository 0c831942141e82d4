//! The behaviour that stored inputs are replayed with.

/// A replay must give exactly the alerts that the first run gave, because each output's place among
/// them is stored as a count. So inputs are replayed as the version that stored them ran them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Semantics {
    /// The delays of shared parts run on while timers are paused. A reload takes any change to the
    /// text of a declaration as a change of the declaration. A path in a payload does not read on
    /// into a string that holds JSON.
    Format1,
    /// The behaviour that the manual describes.
    #[default]
    Current,
}
