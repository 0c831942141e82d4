//! The flags that name the columns of a CSV recording, for every command that reads one.

use knomes_recording::ColumnNames;

/// The command-line form of [`ColumnNames`].
#[derive(clap::Args)]
#[command(next_help_heading = "CSV columns")]
pub(crate) struct ColumnFlags {
    /// The column with the time [default: the first]
    #[arg(long, value_name = "NAME")]
    time_column: Option<String>,
    /// The column with the topic [default: topic, tag or node; with none, each column is a topic]
    #[arg(long, value_name = "NAME")]
    topic_column: Option<String>,
    /// The column with the payload [default: value or payload]
    #[arg(long, value_name = "NAME")]
    value_column: Option<String>,
}

impl ColumnFlags {
    pub(crate) fn names(&self) -> ColumnNames {
        ColumnNames {
            time_column: self.time_column.clone(),
            topic_column: self.topic_column.clone(),
            value_column: self.value_column.clone(),
        }
    }
}
