//! Procedural attachments: attributes that are computed when they are read, or that act when they
//! are assigned. The library reaches samples, expressions, tables, schedules and windows this way.

use foldhash::HashMap;
use knomes_rules::attachment::{Computation, INCOMING, MEASURE, RESULT};
use knomes_rules::{Expr, PredicateId, Program, Term, WindowSpec};

use super::layout::{not_in_network, unit_of};
use super::{Layout, Slot, TimerSlot};
use crate::types::EvalError;

/// What stands behind an attribute that has no column.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Attachment {
    /// The current message's sample with this number.
    Sample(u32),
    /// The value of the expression with this number.
    Value(u32),
    /// The truth of the expression with this number.
    Truth(u32),
    /// The table or the schedule of the program's computation with this number.
    Lookup(u32),
    /// The window with this number.
    Window(u32),
}

/// A window of every instance of a unit.
#[derive(Clone, Copy)]
pub(crate) struct WindowSlot {
    pub spec: WindowSpec,
    /// Its position among an instance's windows.
    pub column: usize,
    /// The timer that makes it tick.
    pub timer: TimerSlot,
}

/// The attachments of one program.
#[derive(Default)]
pub(crate) struct Attachments {
    by_attribute: HashMap<(PredicateId, Term), Attachment>,
    pub expressions: Vec<Expr<Slot>>,
    pub windows: Vec<WindowSlot>,
    /// The number of values that take samples from messages.
    pub samples: usize,
}

impl Attachments {
    pub(crate) fn find(&self, attribute: PredicateId, vertex: &Term) -> Option<Attachment> {
        self.by_attribute.get(&(attribute, vertex.clone())).copied()
    }

    fn add(
        &mut self,
        program: &Program,
        attribute: &str,
        vertex: &Term,
        attachment: Attachment,
    ) -> Result<(), EvalError> {
        let attribute = super::layout::attribute_named(program, attribute)?;
        self.by_attribute.insert((attribute, vertex.clone()), attachment);
        Ok(())
    }

    /// Attaches `incoming` to a value on a topic, and returns the number of its sample.
    pub(super) fn add_sample(&mut self, program: &Program, value: &Term) -> Result<u32, EvalError> {
        let number = self.samples as u32;
        self.samples += 1;
        self.add(program, INCOMING, value, Attachment::Sample(number))?;
        Ok(number)
    }
}

impl Layout {
    /// Attaches `result` to each vertex that has a computation. Attributes must have their columns.
    pub(super) fn add_computations(&mut self, program: &Program) -> Result<(), EvalError> {
        for (index, (vertex, computation)) in program.tables().computations.iter().enumerate() {
            let attachment = match computation {
                Computation::Value(expr) => Attachment::Value(self.add_expression(expr)?),
                Computation::Truth(expr) => Attachment::Truth(self.add_expression(expr)?),
                Computation::Lookup(_) | Computation::Schedule(_) => {
                    Attachment::Lookup(index as u32)
                }
            };
            self.attachments.add(program, RESULT, vertex, attachment)?;
        }
        Ok(())
    }

    fn add_expression(&mut self, expr: &Expr<Term>) -> Result<u32, EvalError> {
        let mut missing = None;
        let resolved = expr.map(&mut |vertex| match self.value_slot(vertex) {
            Some(slot) => Expr::Leaf(slot),
            None => {
                missing = Some(not_in_network(vertex));
                Expr::And(Vec::new())
            }
        });
        if let Some(error) = missing {
            return Err(error);
        }
        self.attachments.expressions.push(resolved);
        Ok(self.attachments.expressions.len() as u32 - 1)
    }

    /// Gives each window its column, and attaches `measure` to it. Timers must have their columns.
    pub(super) fn add_windows(&mut self, program: &Program) -> Result<(), EvalError> {
        for (vertex, spec) in &program.tables().windows {
            let tick = super::entry_points::TICK.goal([vertex.clone()]);
            let timer = self.timer(&tick).ok_or_else(|| not_in_network(&tick))?;
            let row = &mut self.rows[unit_of(program, vertex)?];
            let (column, _) = row.windows.insert_full(vertex.clone());
            let number = self.attachments.windows.len() as u32;
            self.attachments.windows.push(WindowSlot { spec: *spec, column, timer });
            self.attachments.add(program, MEASURE, vertex, Attachment::Window(number))?;
        }
        Ok(())
    }
}
