//! Reads a page of the manual, so that a test can compare its own figures with the published ones.

use std::path::Path;

pub(crate) struct ManualPage {
    path: String,
    text: String,
}

impl ManualPage {
    /// `path` is relative to the repository's top folder.
    pub(crate) fn read(path: &str) -> ManualPage {
        let repository = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
        let text = std::fs::read_to_string(repository.join(path))
            .unwrap_or_else(|error| panic!("cannot read {path}: {error}"));
        ManualPage { path: path.into(), text }
    }

    /// Checks that the page has these whole words and numbers, wherever its lines are wrapped.
    #[track_caller]
    pub(crate) fn assert_states(&self, statement: &str) {
        let text = self.text.split_whitespace().collect::<Vec<_>>().join(" ");
        let is_stated = text.match_indices(statement).any(|(start, _)| {
            let before = &text[..start];
            let after = &text[start + statement.len()..];
            !before.ends_with(|it: char| it.is_alphanumeric() || it == '.' || it == ',')
                && !after.trim_start_matches(['.', ',']).starts_with(char::is_alphanumeric)
        });
        assert!(is_stated, "{} does not say: {statement}", self.path);
    }

    /// The cells of each row of the first table that has a column with this heading.
    #[track_caller]
    pub(crate) fn table(&self, heading: &str) -> Vec<Vec<String>> {
        let heading_cell = format!("| {heading} |");
        let lines = self.text.lines().skip_while(|line| !line.contains(&heading_cell));
        // The rows come after the headings and the line of dashes.
        let rows = lines.skip(2).take_while(|line| line.starts_with('|'));
        let table: Vec<Vec<String>> = rows.map(cells).collect();
        assert!(!table.is_empty(), "{} has no table with the column `{heading}`", self.path);
        table
    }
}

fn cells(row: &str) -> Vec<String> {
    row.trim_matches('|').split('|').map(|cell| cell.trim().to_owned()).collect()
}
