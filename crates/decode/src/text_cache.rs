//! A direct-mapped cache of texts, so that keeping a text that devices repeat allocates nothing,
//! and so that all instances share one copy of it.

use std::hash::Hasher;

use foldhash::fast::FoldHasher;
use foldhash::{HashMap, SharedSeed};
use knomes_engine::Name;
use knomes_rules::{Expr, MessageExpr, Term, Value, same_bytes};

const ENTRIES: usize = 256;

/// Makes the terms that attributes hold.
pub(crate) struct TextCache {
    /// The texts that were used last, each with its term.
    entries: Box<[Option<(Name, Term)>; ENTRIES]>,
    /// The texts that the rules name. They are interned, so copying one counts no reference.
    constants: HashMap<Name, Term>,
}

impl Default for TextCache {
    fn default() -> TextCache {
        TextCache { entries: Box::new([const { None }; ENTRIES]), constants: HashMap::default() }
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

    /// Does the same as [`Value::to_attribute`].
    #[inline(always)]
    pub(crate) fn attribute(&mut self, value: Option<&Value<'_>>) -> Term {
        let Some(Value::Text(text)) = value else { return Value::to_attribute(value) };
        let mut hasher = FoldHasher::with_seed(0, SharedSeed::global_fixed());
        hasher.write(text.as_bytes());
        let place = hasher.finish() as usize % ENTRIES;
        match &self.entries[place] {
            Some((cached, term)) if same_bytes(cached.as_bytes(), text.as_bytes()) => term.clone(),
            Some(_) | None => self.replace(place, text),
        }
    }

    #[inline(never)]
    fn replace(&mut self, place: usize, text: &str) -> Term {
        let term = match self.constants.get(text) {
            Some(atom) => atom.clone(),
            None => Value::to_attribute(Some(&Value::Text(text.into()))),
        };
        self.entries[place] = Some((Name::new(text), term.clone()));
        term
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
            assert_eq!(cache.attribute(Some(&value)), Value::to_attribute(Some(&value)));
        }
    }
}
