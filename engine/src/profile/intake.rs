//! The cost model of ingestion: the work of reading and decoding the messages of a batch.

use super::machine::IntakeCosts;

/// Counts of the work that went into making a batch.
#[derive(Debug, Clone, Copy, Default)]
pub struct Intake {
    /// The messages that were read as lines of JSON.
    pub json_lines: usize,
    /// The messages that were read as values of a CSV file.
    pub csv_values: usize,
    /// The bytes that were read from the recording.
    pub read_bytes: usize,
    /// The bytes of payloads that the decoder scanned.
    pub scanned_bytes: usize,
    /// The conditions that the decoder evaluated.
    pub conditions: usize,
}

impl Intake {
    /// The number of messages, in either format.
    pub fn messages(&self) -> usize {
        self.json_lines + self.csv_values
    }

    /// Adds the counts of another batch.
    pub(super) fn include(&mut self, other: &Intake) {
        self.json_lines += other.json_lines;
        self.csv_values += other.csv_values;
        self.read_bytes += other.read_bytes;
        self.scanned_bytes += other.scanned_bytes;
        self.conditions += other.conditions;
    }

    pub(super) fn reading_micros(&self, costs: &IntakeCosts) -> f64 {
        costs.json_line.0 * self.json_lines as f64
            + costs.csv_value.0 * self.csv_values as f64
            + costs.read_byte.0 * self.read_bytes as f64
    }

    pub(super) fn decoding_micros(&self, costs: &IntakeCosts) -> f64 {
        costs.decode.0 * self.messages() as f64
            + costs.scan_byte.0 * self.scanned_bytes as f64
            + costs.condition.0 * self.conditions as f64
    }
}
