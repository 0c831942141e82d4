//! The fields that a topic's declarations read, as a tree to follow while scanning a payload.

use knomes_rules::{Field, Selector, same_bytes};

/// Where the value of a field is put when it is found.
pub(crate) type FieldSlot = usize;

#[derive(Default)]
pub(crate) struct FieldTree {
    pub slot: Option<FieldSlot>,
    members: Vec<(Box<[u8]>, FieldTree)>,
    items: Vec<(usize, FieldTree)>,
}

impl FieldTree {
    /// `next_slot` numbers the fields of all trees, so that their values can lie side by side.
    pub(crate) fn add(&mut self, field: &Field, next_slot: &mut FieldSlot) -> FieldSlot {
        let node = field.0.iter().fold(self, |node, selector| match selector {
            Selector::Member(name) => child(&mut node.members, name.as_bytes().into()),
            Selector::Index(index) => child(&mut node.items, *index),
        });
        *node.slot.get_or_insert_with(|| std::mem::replace(next_slot, *next_slot + 1))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    #[inline]
    pub(crate) fn member(&self, name: &[u8]) -> Option<&FieldTree> {
        self.members.iter().find(|(known, _)| same_bytes(known, name)).map(|(_, tree)| tree)
    }

    #[inline]
    pub(crate) fn item(&self, index: usize) -> Option<&FieldTree> {
        self.items.iter().find(|(known, _)| *known == index).map(|(_, tree)| tree)
    }
}

fn child<K: PartialEq>(children: &mut Vec<(K, FieldTree)>, key: K) -> &mut FieldTree {
    let position = children.iter().position(|(known, _)| *known == key).unwrap_or_else(|| {
        children.push((key, FieldTree::default()));
        children.len() - 1
    });
    &mut children[position].1
}
