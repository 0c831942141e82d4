//! Prints figures as they come, and plots the rates.

use std::fmt::Write;
use std::time::Instant;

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

    /// Bars on a scale of their own in each group.
    pub(crate) fn plot(&self) -> String {
        let (mut body, mut y) = (String::new(), 0);
        for (title, rates) in &self.groups {
            y += 32;
            write!(
                body,
                r#"<text x="10" y="{y}" font-weight="bold">{title}, messages a second</text>"#
            )
            .unwrap();
            let most = rates.iter().map(|(_, rate)| *rate).fold(0.0, f64::max);
            for (name, rate) in rates {
                y += 20;
                let (width, colour) = (
                    380.0 * rate / most,
                    if name.starts_with("knomes") { "#1f6fb2" } else { "#9aa0a6" },
                );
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

/// The seconds that it takes, and its result.
pub(crate) fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed().as_secs_f64(), result)
}

/// Runs the contenders in turn, several times over, and returns each one's best seconds. All must give
/// the same lines, in any order.
pub(crate) fn race<const N: usize>(
    mut contenders: [&mut dyn FnMut() -> (f64, Vec<String>); N],
) -> [f64; N] {
    let (mut best, mut agreed) = ([f64::MAX; N], None);
    for _ in 0..3 {
        for (index, contender) in contenders.iter_mut().enumerate() {
            let (seconds, mut lines) = contender();
            lines.sort_unstable();
            assert!(
                !lines.is_empty() && lines == *agreed.get_or_insert_with(|| lines.clone()),
                "contender {index} disagrees"
            );
            best[index] = best[index].min(seconds);
        }
    }
    best
}
