//! A direct-mapped cache of texts, so that keeping a text that devices repeat allocates nothing,
//! and so that all instances share one copy of it.

use std::hash::Hasher;

use foldhash::fast::FoldHasher;
use foldhash::{HashMap, SharedSeed};
use knomes_engine::Name;
use knomes_rules::{Expr, MessageExpr, Term, Value, same_bytes};

const ENTRIES: usize = 256;

/// Makes the terms that attributes hold for texts.
pub(crate) struct TextCache {
    /// The texts that were used last, each with its term.
    entries: Box<[(Name, Term); ENTRIES]>,
    /// The texts that the rules name. They are interned, so copying one counts no reference.
    constants: HashMap<Name, Term>,
}

impl Default for TextCache {
    fn default() -> TextCache {
        let empty = Term::atom("");
        TextCache {
            entries: Box::new(std::array::from_fn(|_| (Name::default(), empty.clone()))),
            constants: HashMap::default(),
        }
    }
}

impl TextCache {
    pub(crate) fn intern_constants(&mut self, condition: &MessageExpr) {
        if let Expr::Constant(constant @ Value::Text(text)) = condition
            && let Term::Text(_) = Value::to_attribute(Some(constant))
        {
            self.constants.insert(Name::new(text), Term::atom(text));
        }
        for operand in condition.operands() {
            self.intern_constants(operand);
        }
    }

    /// Returns what [`Value::to_attribute`] gives for a text.
    #[inline(always)]
    pub(crate) fn term(&mut self, text: &str) -> &Term {
        let mut hasher = FoldHasher::with_seed(0, SharedSeed::global_fixed());
        hasher.write(text.as_bytes());
        let place = hasher.finish() as usize % ENTRIES;
        let (cached, _) = &self.entries[place];
        if !same_bytes(cached.as_bytes(), text.as_bytes()) {
            self.replace(place, text);
        }
        let (_, term) = &self.entries[place];
        term
    }

    #[inline(never)]
    fn replace(&mut self, place: usize, text: &str) {
        let term = match self.constants.get(text) {
            Some(atom) => atom.clone(),
            None => Value::to_attribute(Some(&Value::Text(text.into()))),
        };
        self.entries[place] = (Name::new(text), term);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_gives_the_same_term_whatever_the_cache_holds() {
        let mut cache = TextCache::default();
        for constant in ["7", "true"] {
            cache.intern_constants(&Expr::Constant(Value::Text(constant.into())));
        }
        let numbers = (0..3 * ENTRIES).map(|number| number.to_string());
        let texts: Vec<String> = numbers.chain(["true".into(), String::new()]).collect();
        for text in texts.iter().chain(texts.iter().rev()) {
            let value = Value::Text(text.into());
            assert_eq!(*cache.term(text), Value::to_attribute(Some(&value)));
        }
    }
}
