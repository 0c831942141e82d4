//! The crate's tests, which read small files through the public interface.

mod compression;
mod csv;
mod json;

use crate::{ColumnNames, Recording, RecordingEntry};

/// Describes each entry of a file in a line of text, which begins with the number of its line.
fn read_with(name: &str, bytes: &[u8], columns: &ColumnNames) -> anyhow::Result<Vec<String>> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join(name);
    std::fs::write(&path, bytes)?;
    let mut descriptions = Vec::new();
    for chunk in Recording::open(&path, columns)? {
        for (line, entry) in chunk?.entries() {
            descriptions.push(format!("{line}: {}", describe(entry)));
        }
    }
    Ok(descriptions)
}

fn read(name: &str, bytes: impl AsRef<[u8]>) -> Vec<String> {
    read_with(name, bytes.as_ref(), &ColumnNames::default()).unwrap()
}

fn describe(entry: Result<RecordingEntry<'_>, &str>) -> String {
    match entry {
        Ok(RecordingEntry::Message(message)) => format!(
            "{} {} = {}{}",
            message.time.as_seconds(),
            message.topic,
            String::from_utf8_lossy(message.payload),
            if message.origin.is_retained() { " (retained)" } else { "" },
        ),
        Ok(RecordingEntry::Tick(time)) => format!("{} tick", time.as_seconds()),
        Err(reason) => format!("skipped: {reason}"),
    }
}
