//! Test coverage: finds the declarations that matched nothing in any test.

use std::collections::HashSet;
use std::io::{self, Write};

use knomes_monitor::rule_stats::RuleStats;
use knomes_text::align_columns;

/// Which declarations the tests so far have reached.
#[derive(Default)]
pub(super) struct Coverage<'a> {
    /// The statistics of the latest test. Every test lists the same declarations in the same order.
    declarations: Vec<RuleStats<'a>>,
    /// The indexes of those that have matched in some test, or that can never match.
    reached: HashSet<usize>,
}

impl<'a> Coverage<'a> {
    /// Adds the statistics of one test.
    pub(super) fn add(&mut self, rule_stats: Vec<RuleStats<'a>>) {
        for (index, rule) in rule_stats.iter().enumerate() {
            if rule.matched() != Some(0) {
                self.reached.insert(index);
            }
        }
        self.declarations = rule_stats;
    }

    /// Writes a table of the declarations that no test has reached, if there are any.
    pub(super) fn write_unreached(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut rows = Vec::new();
        for (index, rule) in self.declarations.iter().enumerate() {
            if !self.reached.contains(&index) {
                rows.push(vec![rule.title(), rule.outline.location.clone()]);
            }
        }
        if !rows.is_empty() {
            write!(out, "\nNo test reached\n{}", align_columns(&rows))?;
        }
        Ok(())
    }
}
