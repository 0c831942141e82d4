//! Prints figures as they come, and plots the rates.

use std::fmt::Write;
use std::time::Instant;

const ROUNDS: usize = 3;

#[derive(Default)]
pub(crate) struct Report {
    /// Each group's title, and its contenders with their messages a second.
    groups: Vec<(String, Vec<(String, f64)>)>,
}

impl Report {
    /// The first contender is the one that the others are compared with.
    pub(crate) fn rates(&mut self, title: &str, rates: &[(&str, f64)]) {
        println!("\n{title}");
        for (name, rate) in rates {
            println!("  {name:44}{:>10} messages/s {:8.2} times", short(*rate), rate / rates[0].1);
        }
        self.groups.push((
            title.into(),
            rates.iter().map(|(name, rate)| (name.to_string(), *rate)).collect(),
        ));
    }

    /// Draws the rates as an SVG bar chart. Each group has its own scale.
    pub(crate) fn plot(&self) -> String {
        let mut body = String::new();
        let mut y = 0;
        for (title, rates) in &self.groups {
            y += 32;
            write!(
                body,
                r#"<text x="10" y="{y}" font-weight="bold">{title}, messages a second</text>"#
            )
            .unwrap();
            let highest = rates.iter().map(|(_, rate)| *rate).fold(0.0, f64::max);
            for (name, rate) in rates {
                y += 20;
                let width = 380.0 * rate / highest;
                let colour = if name.starts_with("knomes") { "#1f6fb2" } else { "#9aa0a6" };
                let bar = format!(
                    r#"<rect x="270" y="{}" width="{width:.1}" height="14" fill="{colour}"/>"#,
                    y - 12
                );
                writeln!(body, r#"<text x="262" y="{y}" text-anchor="end">{name}</text>{bar}<text x="{:.0}" y="{y}">{}</text>"#, 276.0 + width, short(*rate)).unwrap();
            }
        }
        let start = format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="720" height="{}" font-family="sans-serif" font-size="13">"#,
            y + 16
        );
        format!("{start}\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n")
    }
}

fn short(rate: f64) -> String {
    if rate >= 1e6 { format!("{:.2} M", rate / 1e6) } else { format!("{:.1} k", rate / 1e3) }
}

/// Returns the seconds that the work takes, and its result.
pub(crate) fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed().as_secs_f64(), result)
}

/// One timed run of one contender.
pub(crate) struct Trial {
    pub seconds: f64,
    /// A line for each alert, which all contenders must agree on, in any order.
    pub alert_keys: Vec<String>,
}

/// Runs the contenders in turn, several times over, and returns each one's best seconds.
pub(crate) fn best_times<const N: usize>(
    mut contenders: [&mut dyn FnMut() -> Trial; N],
) -> [f64; N] {
    let mut best = [f64::MAX; N];
    let mut first_keys = None;
    for _ in 0..ROUNDS {
        for (index, contender) in contenders.iter_mut().enumerate() {
            let Trial { seconds, mut alert_keys } = contender();
            alert_keys.sort_unstable();
            let expected = first_keys.get_or_insert_with(|| alert_keys.clone());
            assert!(
                !alert_keys.is_empty() && alert_keys == *expected,
                "contender {index} disagrees"
            );
            best[index] = best[index].min(seconds);
        }
    }
    best
}
