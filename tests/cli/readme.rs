//! Each headline figure in the README's table of results stands on the page that it links to.

use crate::manual_page::ManualPage;

/// A figure in the README's words, and in the words of the page that its row links to.
struct Figure {
    readme: &'static str,
    page: &'static str,
}

const FIGURES: &[Figure] = &[
    Figure {
        readme: "all 39 injected faults in time",
        page: "Fault runs with an alert in time | 39 of 39",
    },
    Figure {
        readme: "name exactly the right signals",
        page: "are exactly the manipulated signals | 39 of 39",
    },
    Figure {
        readme: "no alert in 6.6 hours",
        page: "False alerts in the production recordings (6.6 hours) | 0",
    },
    Figure { readme: "in 37 of the 39 faults", page: "among the suspects, in time | 37 of 39" },
    Figure {
        readme: "always suspect other signals too",
        page: "are exactly the manipulated signals | None",
    },
    Figure { readme: "the count is 30", page: "without the learnt rule for new topics | 30 of 39" },
    Figure { readme: "`kill -9` loses no state", page: "A crash loses nothing.** After `kill -9`" },
    Figure { readme: "at QoS 1 or 2", page: "Devices publish at QoS 1 or 2" },
    Figure { readme: "cluster of three daemons", page: "These figures are for three daemons" },
    Figure { readme: "about six seconds", page: "is killed, with its partitions. | 5.5 s" },
    Figure { readme: "about five times as many", page: "5.5 times the rate of Node-RED" },
    Figure { readme: "one thirteenth of the CPU", page: "One thirteenth of Node-RED's CPU time" },
    Figure { readme: "a million messages a second", page: "`replay` on one core | 1.15 M/s" },
    Figure { readme: "two-core machine", page: "two virtual cores" },
    Figure { readme: "about twice as fast", page: "0.46 times the rate of a hand-written program" },
];

/// "One" is left out, because it is seldom a measurement.
const NUMBER_WORDS: [&str; 15] = [
    "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "half", "twice",
    "times", "hundred", "thousand", "million",
];

fn is_number(word: &str) -> bool {
    word.contains(|it: char| it.is_ascii_digit()) || NUMBER_WORDS.contains(&word)
}

/// The path of the page that the row links to, without an anchor.
fn linked_page(row: &str) -> &str {
    let (_, link) = row.split_once("](").unwrap_or_else(|| panic!("no link in: {row}"));
    link.split([')', '#']).next().unwrap()
}

#[test]
fn each_headline_figure_stands_on_the_page_that_it_links_to() {
    let table = ManualPage::read("README.md").table("Caveat");
    let rows: Vec<String> = table.iter().map(|cells| cells.join(" ")).collect();
    for figure in FIGURES {
        let Some(row) = rows.iter().find(|row| row.contains(figure.readme)) else {
            panic!("the README's results do not say: {}", figure.readme);
        };
        ManualPage::read(linked_page(row)).assert_states(figure.page);
    }
    for mut row in rows {
        for figure in FIGURES {
            row = row.replace(figure.readme, "");
        }
        let unchecked = row.split(|it: char| !it.is_alphanumeric()).find(|word| is_number(word));
        assert_eq!(unchecked, None, "add this figure to FIGURES. It is in: {row}");
    }
}
