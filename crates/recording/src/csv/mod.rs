//! The CSV format, which is long (a topic and a value in each row) or wide (a column for each
//! topic).

mod header;
mod rows;

pub use header::ColumnNames;
pub(crate) use rows::CsvReader;
