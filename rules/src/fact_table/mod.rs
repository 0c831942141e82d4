//! Tables of facts: the CSV files that `facts` statements name.
//!
//! A table is a [`Source`] beside the rule files, so whatever stores or sends rules has their
//! tables too. Its texts are not interned, because a table may change at every reload.

mod cells;
mod columns;
mod header;
mod numeric_use;
mod rows;
#[cfg(test)]
mod tests;

pub(crate) use columns::Column;
use foldhash::{HashMap, HashSet};

use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::source::{Source, SourceKind, Span};
use crate::syntax::{self, ast::Syntax};

const MAX_TABLE_MIB: usize = 64;

/// The size limit of a table.
pub const MAX_TABLE_BYTES: usize = MAX_TABLE_MIB * 1024 * 1024;

/// A table that a rule file names.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TableReference {
    /// The path as it is written, which is relative to the rule file's folder.
    pub path: String,
    /// The name to give to [`Source::table`] or [`Source::unreadable_table`].
    pub name: String,
}

/// The tables that must be among the sources for this rule file to compile.
pub fn tables_named_in(rule_file: &Source) -> Vec<TableReference> {
    // Most files have no table, and so need not be parsed twice.
    if !rule_file.text.contains(syntax::Keyword::Facts.as_str()) {
        return Vec::new();
    }
    let syntax = syntax::parse(std::slice::from_ref(rule_file), &mut Diagnostics::default());
    let paths = syntax.tables.into_iter().map(|path| path.text);
    paths.map(|path| TableReference { name: name_beside(rule_file, &path), path }).collect()
}

fn name_beside(rule_file: &Source, path: &str) -> String {
    let path = path.trim_start_matches("./");
    match rule_file.name.rsplit_once('/') {
        Some((folder, _)) if !path.starts_with('/') => format!("{folder}/{path}"),
        _ => path.to_owned(),
    }
}

/// The tables of a knowledge base.
pub(crate) struct FactTables {
    /// The columns of all tables, in written order, without those that have the keys.
    pub columns: Vec<Column>,
    /// Whether the header of every table could be read.
    pub has_all_columns: bool,
}

/// Reads each table that a `facts` statement names.
pub(crate) fn read(
    syntax: &Syntax,
    sources: &[Source],
    diagnostics: &mut Diagnostics,
) -> FactTables {
    let mut by_name = HashMap::default();
    for (file, source) in (0..).zip(sources) {
        if source.kind() != SourceKind::Rules {
            by_name.insert(source.file_name(), (file, source));
        }
    }
    let mut tables = FactTables { columns: Vec::new(), has_all_columns: true };
    let mut texts_read = HashSet::default();
    for statement in &syntax.tables {
        let name = name_beside(&sources[statement.span.file as usize], &statement.text);
        let columns = match by_name.get(name.as_str()) {
            None => Err(unreadable(statement.span, &name, "it is not among the sources")),
            Some((_, source)) if source.kind() == SourceKind::UnreadableTable => {
                Err(unreadable(statement.span, &name, &source.text))
            }
            Some((_, source)) if source.text.len() > MAX_TABLE_BYTES => {
                let reason = format!("it is larger than the limit of {MAX_TABLE_MIB} MiB");
                Err(unreadable(statement.span, &name, &reason))
            }
            // Several files may name one table, even by different paths.
            Some((_, source)) if !texts_read.insert(source.text.as_str()) => continue,
            Some((file, source)) => columns::read(&source.text, *file, statement.span, diagnostics),
        };
        match columns {
            Ok(columns) => tables.columns.extend(columns),
            Err(error) => {
                diagnostics.push(*error);
                tables.has_all_columns = false;
            }
        }
    }
    if !tables.columns.is_empty() {
        let numeric_columns = numeric_use::numeric_columns(syntax);
        for column in &tables.columns {
            if numeric_columns.contains(column.name.as_str()) {
                columns::warn_of_text_used_as_number(column, diagnostics);
            } else {
                columns::warn_of_text_among_numbers(column, diagnostics);
            }
        }
    }
    tables
}

fn unreadable(statement: Span, name: &str, reason: &str) -> Box<Diagnostic> {
    let error = Diagnostic::error(statement, format!("cannot read the table {name}: {reason}"));
    Box::new(error.hint("a table is a CSV file, and its path starts at this rule file's folder"))
}
