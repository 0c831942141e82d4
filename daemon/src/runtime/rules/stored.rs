//! Rules as the journal and the snapshots store them: as source text, which is compiled again when
//! it is read.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use anyhow::Result;
use knomes_engine::Rulebook;
use knomes_rules::Source;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The name and the text of each rule file and each table.
pub(crate) type StoredRules = Vec<(String, String)>;

pub(crate) fn to_stored(sources: &[Source]) -> StoredRules {
    sources.iter().map(|source| (source.name.clone(), source.text.clone())).collect()
}

pub(crate) fn to_sources(stored: &StoredRules) -> Vec<Source> {
    stored.iter().map(|(name, text)| Source::new(name.clone(), text.clone())).collect()
}

/// A short hash of the files' text. Their names do not count.
pub(crate) fn version_of_sources(sources: &[Source]) -> String {
    version_of(sources.iter().map(|source| source.text.as_str()))
}

/// The same hash as [`version_of_sources`].
pub(crate) fn version_of_stored(stored: &StoredRules) -> String {
    version_of(stored.iter().map(|(_, text)| text.as_str()))
}

fn version_of<'a>(texts: impl Iterator<Item = &'a str>) -> String {
    const VERSION_BITS: u32 = 48;
    let mut hash = 0;
    for text in texts {
        hash = xxh3_64_with_seed(text.as_bytes(), hash);
    }
    format!("{:012x}", hash >> (u64::BITS - VERSION_BITS))
}

/// Compiles stored rules, and returns the same rulebook for the same rules while it is in use.
///
/// A cluster's worker relies on that, because a batch fits only the very rulebook that it was
/// decoded for. The node's replica shares the cache, which saves it from compiling the rules again.
#[derive(Clone, Default)]
pub(crate) struct RulebookCache(Arc<Mutex<Vec<CachedRulebook>>>);

struct CachedRulebook {
    rules: StoredRules,
    rulebook: Weak<Rulebook>,
}

impl RulebookCache {
    pub(crate) fn get_or_compile(&self, rules: &StoredRules) -> Result<Arc<Rulebook>> {
        // The lock is kept while compiling, so that a second caller waits and gets this result.
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut matching = entries.iter().filter(|entry| entry.rules == *rules);
        if let Some(rulebook) = matching.find_map(|entry| entry.rulebook.upgrade()) {
            return Ok(rulebook);
        }
        entries.retain(|entry| entry.rulebook.strong_count() > 0);
        let rulebook = knomes_monitor::compile(&to_sources(rules))?;
        entries.push(CachedRulebook { rules: rules.clone(), rulebook: Arc::downgrade(&rulebook) });
        Ok(rulebook)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rules(topic: &str) -> StoredRules {
        vec![("main.rbl".into(), format!("event ping on \"{topic}\"."))]
    }

    #[test]
    fn the_cache_shares_a_rulebook_while_it_is_in_use_and_then_forgets_it() {
        let cache = RulebookCache::default();
        let first = cache.get_or_compile(&rules("a")).unwrap();
        let other = cache.get_or_compile(&rules("b")).unwrap();
        assert!(Arc::ptr_eq(&first, &cache.clone().get_or_compile(&rules("a")).unwrap()));
        assert!(!Arc::ptr_eq(&first, &other));

        drop(first);
        drop(other);
        cache.get_or_compile(&rules("a")).unwrap();
        assert_eq!(cache.0.lock().unwrap().len(), 1);
    }
}
