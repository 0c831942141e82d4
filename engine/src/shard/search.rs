//! Case-insensitive substring search, for the search boxes of the console and the API.

use serde::{Deserialize, Serialize};

/// Any further words of a search are ignored.
const MAX_WORDS: usize = 16;

/// Words that must all occur, in any letter case. An empty search matches everything.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct Search(Vec<String>);

impl From<Search> for String {
    fn from(search: Search) -> String {
        search.0.join(" ")
    }
}

impl From<String> for Search {
    fn from(text: String) -> Search {
        Search(text.to_lowercase().split_whitespace().take(MAX_WORDS).map(String::from).collect())
    }
}

impl Search {
    /// Whether each word occurs in at least one of the texts.
    pub fn finds<'a>(&self, texts: impl Iterator<Item = &'a str> + Clone) -> bool {
        self.0.iter().all(|word| texts.clone().any(|text| contains_ignoring_case(text, word)))
    }
}

/// `word` must be in lower case, and not empty. ASCII text is searched without an allocation.
fn contains_ignoring_case(text: &str, word: &str) -> bool {
    if text.is_ascii() {
        let mut windows = text.as_bytes().windows(word.len());
        windows.any(|window| window.eq_ignore_ascii_case(word.as_bytes()))
    } else {
        text.to_lowercase().contains(word)
    }
}
