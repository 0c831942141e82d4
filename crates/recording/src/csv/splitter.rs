//! Splits one row of CSV into cells.

use std::borrow::Cow;

use csv_core::{ReadRecordResult, ReaderBuilder};

pub struct Splitter {
    reader: csv_core::Reader,
    separator: u8,
    bytes: Vec<u8>,
    ends: Vec<usize>,
    pub count: usize,
}

impl Splitter {
    /// With the separator that gives this row the most cells, and the row split.
    pub fn fitting(row: &[u8]) -> Splitter {
        let split = |separator| {
            let mut splitter = Splitter::new(separator);
            splitter.split(row);
            splitter
        };
        let wider =
            |best: Splitter, other: Splitter| if other.count > best.count { other } else { best };
        [b';', b'\t', b'|'].into_iter().map(split).fold(split(b','), wider)
    }

    pub fn cells(&self) -> Vec<String> {
        (0..self.count).map(|column| String::from_utf8_lossy(self.cell(column)).into()).collect()
    }

    fn new(separator: u8) -> Splitter {
        let reader = ReaderBuilder::new().delimiter(separator).build();
        Splitter { reader, separator, bytes: Vec::new(), ends: Vec::new(), count: 0 }
    }

    /// Returns false if the row ends inside quotes.
    pub fn split(&mut self, row: &[u8]) -> bool {
        self.reader.reset();
        self.bytes.resize(row.len() + 2, 0);
        self.ends.resize(memchr::memchr_iter(self.separator, row).count() + 2, 0);
        self.count = 0;
        if row.is_empty() {
            return true;
        }
        let (_, _, written, ended) = self.reader.read_record(row, &mut self.bytes, &mut self.ends);
        let (result, _, _, last) =
            self.reader.read_record(b"\n", &mut self.bytes[written..], &mut self.ends[ended..]);
        self.count = ended + last;
        result == ReadRecordResult::Record
    }

    /// Empty beyond the end of the row.
    pub fn cell(&self, column: usize) -> &[u8] {
        let start = column.checked_sub(1).and_then(|before| self.ends.get(before)).unwrap_or(&0);
        self.ends[..self.count].get(column).map_or(&[], |end| self.bytes[*start..*end].trim_ascii())
    }

    pub fn text(&self, column: usize) -> Result<&str, String> {
        std::str::from_utf8(self.cell(column))
            .map(str::trim)
            .map_err(|_| "the row is not UTF-8".into())
    }

    /// Where semicolons separate the cells, `1,5` is one and a half.
    pub fn payload(&self, column: usize) -> Cow<'_, [u8]> {
        let text = self.text(column).unwrap_or_default();
        let with_point =
            (self.separator == b';' && text.contains(',')).then(|| text.replacen(',', ".", 1));
        with_point
            .filter(|number| number.parse::<f64>().is_ok())
            .map_or(text.as_bytes().into(), |number| number.into_bytes().into())
    }
}
