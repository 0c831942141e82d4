//! The output that prints each alert as a line of JSON.

use std::io;
use std::sync::Arc;

use knomes_store::EncodedAlert;

use crate::output::AlertOutput;

type PrintFn = dyn FnMut(&str) -> io::Result<()> + Send;

/// The output called `stdout`. It gives lines of JSON to a function.
pub struct LinePrinter(Box<PrintFn>);

impl LinePrinter {
    /// `print` gets one or more whole lines at a time.
    pub fn new(print: impl FnMut(&str) -> io::Result<()> + Send + 'static) -> LinePrinter {
        LinePrinter(Box::new(print))
    }
}

impl AlertOutput for LinePrinter {
    const NAME: &'static str = "stdout";
    const MAX_BATCH: usize = 256;

    async fn deliver(&mut self, alerts: &[Arc<EncodedAlert>]) -> anyhow::Result<Vec<String>> {
        let lines: String = alerts.iter().flat_map(|alert| [&alert.json, "\n"]).collect();
        (self.0)(&lines)?;
        Ok(Vec::new())
    }
}
