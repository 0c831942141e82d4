//! The report of `query --explain`: each step of the plan, with its estimated and actual rows.

use std::fmt::{self, Display, Formatter};

use crate::query::dataflow::RunSummary;
use crate::query::plan::Plan;

/// The largest estimate that fits in its column.
const MAX_SHOWN_ESTIMATE: f64 = 9_999_999_999.0;

/// How a query was run. It is displayed as `query --explain` prints it.
pub enum Explanation {
    /// It ran in the reference interpreter, for this reason.
    Sequential(&'static str),
    /// It was planned, and ran as a dataflow on the shards.
    Planned {
        /// The title and the steps of each template.
        templates: Vec<(String, Vec<ExplainedStep>)>,
        /// The number of products that outgrew their memory budget, and ran in sequence from then
        /// on.
        sequential_products: usize,
    },
}

/// One step of a plan, with its counts.
pub struct ExplainedStep {
    /// What the step does.
    pub text: String,
    /// The number of messages that the planner expected to reach the step.
    pub estimated: f64,
    /// The number of messages that did reach it.
    pub counted: u64,
    /// How many of those messages came from another shard.
    pub crossed: u64,
    /// The number of variables in each message.
    pub width: usize,
}

impl Explanation {
    pub(super) fn of(plan: &Plan, summary: &RunSummary) -> Explanation {
        let mut templates: Vec<(String, Vec<ExplainedStep>)> =
            plan.templates.iter().map(|title| (title.clone(), Vec::new())).collect();
        // Steps are made from a template's end to its start.
        for (step, counts) in
            plan.steps.iter().zip(&summary.counts).rev().filter(|(step, _)| step.is_shown())
        {
            let line = ExplainedStep {
                text: step.text.clone(),
                estimated: step.estimate,
                counted: counts.rows,
                crossed: counts.crossed,
                width: step.inputs.len(),
            };
            templates[step.template].1.push(line);
        }
        Explanation::Planned { templates, sequential_products: summary.sequential_products }
    }
}

impl Display for Explanation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (templates, sequential_products) = match self {
            Explanation::Sequential(reason) => {
                return writeln!(f, "It ran one step at a time, since {reason}.");
            }
            Explanation::Planned { templates, sequential_products } => {
                (templates, sequential_products)
            }
        };
        writeln!(f, "{:>10} {:>10} {:>10} {:>7}", "estimated", "counted", "crossed", "carries")?;
        for (number, (title, lines)) in templates.iter().enumerate() {
            writeln!(f, "{:41} {number}: {title}", "")?;
            for ExplainedStep { text, estimated, counted, crossed, width } in lines {
                writeln!(
                    f,
                    "{:>10.0} {counted:>10} {crossed:>10} {width:>7}     {text}",
                    estimated.min(MAX_SHOWN_ESTIMATE)
                )?;
            }
        }
        let lines = || templates.iter().flat_map(|(_, lines)| lines);
        let estimated: f64 = lines().map(|line| line.estimated).sum();
        let counted: u64 = lines().map(|line| line.counted).sum();
        let crossed: u64 = lines().map(|line| line.crossed).sum();
        writeln!(
            f,
            "{:>10.0} {counted:>10} {crossed:>10} {:9} messages in all",
            estimated.min(MAX_SHOWN_ESTIMATE),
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
