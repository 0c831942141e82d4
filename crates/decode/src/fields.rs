//! A trie of the field paths that a route reads, which the JSON scanner follows through a payload.

use std::fmt::{self, Display, Formatter};

use knomes_rules::{Field, Selection, Selector, Value, same_bytes};

use crate::selection::CompiledSelection;

/// The number of a field. It is unique across all routes, so their values can share one list.
pub(crate) type FieldSlot = usize;

/// The fields that were found in a payload, in order. If a field occurs twice, its last value
/// counts. A value is `None` if it is null, invalid, an object or an array.
pub(crate) type FieldValues<'a> = Vec<(FieldSlot, Option<Value<'a>>)>;

/// What a slot holds.
#[derive(Clone, Copy)]
pub(crate) enum FieldPath<'a> {
    Plain(&'a Field),
    Selection(&'a Selection),
}

impl Display for FieldPath<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            FieldPath::Plain(field) => field.fmt(f),
            FieldPath::Selection(selection) => selection.fmt(f),
        }
    }
}

/// A node of the trie.
#[derive(Default)]
pub(crate) struct FieldTree {
    /// The slot of the field whose path ends here.
    pub slot: Option<FieldSlot>,
    /// The selections whose first list is here.
    pub selections: Vec<CompiledSelection>,
    members: Vec<(Box<[u8]>, FieldTree)>,
    items: Vec<(usize, FieldTree)>,
}

impl FieldTree {
    /// Returns a tree with one field.
    pub(crate) fn single(field: &Field) -> FieldTree {
        let mut tree = FieldTree::default();
        tree.add(FieldPath::Plain(field), &mut 0);
        tree
    }

    /// Returns the field's slot. A new field gets `next_slot`, which is then incremented.
    pub(crate) fn add(&mut self, path: FieldPath<'_>, next_slot: &mut FieldSlot) -> FieldSlot {
        let field = match path {
            FieldPath::Plain(field) => field,
            FieldPath::Selection(selection) => &selection.field,
        };
        let mut node = self;
        for selector in &field.0 {
            node = match selector {
                Selector::Member(name) => child(&mut node.members, name.as_bytes().into()),
                Selector::Index(index) => child(&mut node.items, *index),
            };
        }
        let slot = match path {
            FieldPath::Plain(_) => *node.slot.get_or_insert(*next_slot),
            FieldPath::Selection(selection) => {
                match node.selections.iter().find(|known| known.source == *selection) {
                    Some(known) => known.slot,
                    None => {
                        node.selections.push(CompiledSelection::new(selection, *next_slot));
                        *next_slot
                    }
                }
            }
        };
        *next_slot += usize::from(slot == *next_slot);
        slot
    }

    /// Returns true if a root has no fields. Every path starts with a member's name.
    pub(crate) fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// Whether some path goes on below this node.
    #[inline]
    pub(crate) fn has_children(&self) -> bool {
        !self.members.is_empty() || !self.items.is_empty()
    }

    /// Returns the subtree for an object's member, if any field is in it.
    #[inline]
    pub(crate) fn member(&self, name: &[u8]) -> Option<&FieldTree> {
        self.members.iter().find(|(known, _)| same_bytes(known, name)).map(|(_, tree)| tree)
    }

    /// Returns the subtree for an array's item, if any field is in it.
    #[inline]
    pub(crate) fn item(&self, index: usize) -> Option<&FieldTree> {
        self.items.iter().find(|(known, _)| *known == index).map(|(_, tree)| tree)
    }
}

/// Returns the child with this key, which is added if it is new.
fn child<K: PartialEq>(children: &mut Vec<(K, FieldTree)>, key: K) -> &mut FieldTree {
    let position = match children.iter().position(|(known, _)| *known == key) {
        Some(position) => position,
        None => {
            children.push((key, FieldTree::default()));
            children.len() - 1
        }
    };
    &mut children[position].1
}
