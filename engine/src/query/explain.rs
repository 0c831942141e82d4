//! How a query was run, for `query --explain`.

use std::fmt::{self, Display, Formatter};

use crate::query::dataflow::Outcome;
use crate::query::plan::Plan;

pub enum Explanation {
    /// Says why.
    Sequential(&'static str),
    Planned {
        templates: Vec<(String, Vec<Line>)>,
        sequential_products: usize,
    },
}

pub struct Line {
    pub text: String,
    pub estimated: f64,
    pub counted: u64,
    /// Of those, the messages that came from another shard.
    pub crossed: u64,
    /// The variables in each message.
    pub width: usize,
}

impl Explanation {
    pub(super) fn of(plan: &Plan, outcome: &Outcome) -> Explanation {
        let mut templates: Vec<(String, Vec<Line>)> =
            plan.templates.iter().map(|title| (title.clone(), Vec::new())).collect();
        // Steps are made from a template's end to its start.
        for (step, tally) in
            plan.steps.iter().zip(&outcome.tallies).rev().filter(|(step, _)| !step.text.is_empty())
        {
            let line = Line {
                text: step.text.clone(),
                estimated: step.estimate,
                counted: tally.rows,
                crossed: tally.crossed,
                width: step.inputs.len(),
            };
            templates[step.template].1.push(line);
        }
        Explanation::Planned { templates, sequential_products: outcome.sequential_products }
    }
}

impl Display for Explanation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (templates, sequential_products) = match self {
            Explanation::Sequential(why) => {
                return writeln!(f, "It ran one step at a time, since {why}.");
            }
            Explanation::Planned { templates, sequential_products } => {
                (templates, sequential_products)
            }
        };
        writeln!(f, "{:>10} {:>10} {:>10} {:>7}", "estimated", "counted", "crossed", "carries")?;
        for (number, (title, lines)) in templates.iter().enumerate() {
            writeln!(f, "{:41} {number}: {title}", "")?;
            for Line { text, estimated, counted, crossed, width } in lines {
                writeln!(
                    f,
                    "{:>10.0} {counted:>10} {crossed:>10} {width:>7}     {text}",
                    estimated.min(9_999_999_999.0)
                )?;
            }
        }
        let lines = || templates.iter().flat_map(|(_, lines)| lines);
        let (estimated, counted) = (
            lines().map(|line| line.estimated).sum::<f64>(),
            lines().map(|line| line.counted).sum::<u64>(),
        );
        let crossed: u64 = lines().map(|line| line.crossed).sum();
        writeln!(
            f,
            "{:>10.0} {counted:>10} {crossed:>10} {:9} messages in all",
            estimated.min(9_999_999_999.0),
            ""
        )?;
        if *sequential_products > 0 {
            writeln!(
                f,
                "Products that outgrew their budget and went sequential: {sequential_products}"
            )?;
        }
        Ok(())
    }
}
