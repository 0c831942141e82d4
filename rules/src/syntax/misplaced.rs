//! Hints for a keyword that belongs to another kind of declaration, or to another place in this one.

/// Each word that is often written at one place by mistake, with its hint.
pub(super) type Hints = &'static [(&'static str, &'static str)];

const WRITE_IS: &str = "write `is` in place of `=`";
const WHEN_NOT_IS: &str = "a condition follows `when`; only a `value` has `is`";
const WHERE_FIRST: &str = "`where` comes before `when` and `is`, after the topic and its key";
const KEY_FIRST: &str = "`key` comes directly after the topic";
const TOPIC_FIRST: &str = "`on \"topic\"` comes before `when` and `is`";
const LIST_FIRST: &str = "the `in` list comes directly after the name";
const DELAY_ORDER: &str = "each `for` comes directly after its condition, as in \
    `when a > 9 for 10s until a < 5 for 1m`";
const UNTIL_ORDER: &str = "one `until` comes directly after the `when` condition and its `for`";
const ONLY_VALUES_EXPIRE: &str = "only a value expires; declare \
    `value V on \"topic\" is FIELD expires after 5m.`, and use V in a condition with no topic";
const VALUES_DO_NOT_WAIT: &str = "a value has no `for` or `until`; put them in a state, as in \
    `state high when VALUE > 10 for 10s.`";
const ONLY_ALERTS: &str = "only a script or an anomaly gives an alert; add `anomaly NAME when ….`";
const STATE_NOT_EVENT: &str =
    "an event is only a moment; for a condition that lasts, write `state`";

pub(super) const EVENT_WITHOUT_TOPIC: Hints = &[(
    "when",
    "an event needs a topic; for a condition on values and states, write `state NAME when ….`",
)];

pub(super) const AFTER_EVENT: Hints = &[
    ("for", STATE_NOT_EVENT),
    ("until", STATE_NOT_EVENT),
    ("is", WHEN_NOT_IS),
    ("where", WHERE_FIRST),
    ("key", KEY_FIRST),
];

pub(super) const IN_STATE: Hints = &[
    ("is", WHEN_NOT_IS),
    ("=", WHEN_NOT_IS),
    ("in", "a state has no `in` list; in a state with no topic, write `when STATE and …`"),
    ("during", "a schedule is a context: `context NAME during \"mon-fri 06:00-14:00\".`"),
    ("default", "`default` comes last, after the condition"),
];

pub(super) const AFTER_STATE: Hints = &[
    ("for", DELAY_ORDER),
    ("until", UNTIL_ORDER),
    ("expires", ONLY_VALUES_EXPIRE),
    ("where", WHERE_FIRST),
    ("key", KEY_FIRST),
    ("on", TOPIC_FIRST),
    ("say", ONLY_ALERTS),
    ("severity", ONLY_ALERTS),
    ("suspects", ONLY_ALERTS),
];

pub(super) const IN_VALUE_ON_TOPIC: Hints = &[
    ("=", WRITE_IS),
    (
        "when",
        "write `is FIELD`, and `where CONDITION` before it to choose the messages; what is \
        true or false is a `state`",
    ),
];

pub(super) const AFTER_VALUE_ON_TOPIC: Hints = &[
    ("when", "to choose the messages, write `where CONDITION` before `is`"),
    ("where", WHERE_FIRST),
    ("key", KEY_FIRST),
];

pub(super) const IN_DERIVED_VALUE: Hints = &[
    ("=", WRITE_IS),
    ("when", "write `is EXPRESSION`; what is true or false is a `state`"),
    ("on", "a value on a topic has no `in` list; derive one from it: `value B in STATES is A.`"),
];

pub(super) const AFTER_VALUE: Hints = &[
    ("for", VALUES_DO_NOT_WAIT),
    ("until", VALUES_DO_NOT_WAIT),
    ("on", TOPIC_FIRST),
    ("when", "to have a value only while some states hold, write `value NAME in STATES is ….`"),
    ("over", "`over` goes inside a function, as in `avg(VALUE over 10m)`"),
];

pub(super) const IN_ANOMALY: Hints = &[("is", WHEN_NOT_IS), ("=", WHEN_NOT_IS), ("in", LIST_FIRST)];

pub(super) const AFTER_ANOMALY: Hints = &[
    ("for", DELAY_ORDER),
    ("until", UNTIL_ORDER),
    ("in", LIST_FIRST),
    ("on", TOPIC_FIRST),
    ("where", WHERE_FIRST),
    ("key", KEY_FIRST),
    ("expires", ONLY_VALUES_EXPIRE),
    ("default", "an anomaly has no default: it does not fire while its condition is unknown"),
    ("during", "declare `context C during \"…\".`, and write `anomaly NAME in C when …`"),
];

pub(super) const IN_CONTEXT: Hints =
    &[("when", "a context follows signals or a schedule; for a condition, write `state`")];

pub(super) const AFTER_SCHEDULE: Hints = &[
    ("in", "the `in` list comes directly after the name; a time zone follows `zone`"),
    (",", "put all spans in one text, as in \"mon-fri 06:00-14:00; sat 08:00-12:00\""),
];
