//! The keywords that tell statements apart.

/// The word that identifies a statement which is not a fact or a clause.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keyword {
    Unit,
    Event,
    State,
    Value,
    Context,
    Script,
    Chain,
    Anomaly,
    /// The only keyword that is the second word of its statement: `valve covers coil.`
    Covers,
    On,
    Payload,
    Shared,
    Facts,
}

impl Keyword {
    /// The keywords that are followed by the name that they declare.
    pub(super) const NAMING: [Keyword; 8] = [
        Keyword::Unit,
        Keyword::Event,
        Keyword::State,
        Keyword::Value,
        Keyword::Context,
        Keyword::Script,
        Keyword::Chain,
        Keyword::Anomaly,
    ];

    /// Looks a word up in [`Self::NAMING`].
    pub(super) fn parse_naming(word: &str) -> Option<Keyword> {
        Self::NAMING.into_iter().find(|keyword| keyword.as_str() == word)
    }

    /// Whether conditions, scripts and chains can use the name that it declares.
    pub(crate) fn declares_signal(self) -> bool {
        matches!(self, Keyword::Event | Keyword::State | Keyword::Value | Keyword::Context)
    }

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Keyword::Unit => "unit",
            Keyword::Event => "event",
            Keyword::State => "state",
            Keyword::Value => "value",
            Keyword::Context => "context",
            Keyword::Script => "script",
            Keyword::Chain => "chain",
            Keyword::Anomaly => "anomaly",
            Keyword::Covers => "covers",
            Keyword::On => "on",
            Keyword::Payload => "payload",
            Keyword::Shared => "shared",
            Keyword::Facts => "facts",
        }
    }
}
