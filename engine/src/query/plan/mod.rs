//! The query planner: compiles a query without effects to templates that shards match by passing
//! messages (Lee 1988, chapter 3).
//!
//! `unfold` flattens each body to `literal`s, and `order` finds their cheapest order. `template`
//! turns that order into `step`s, with the help of `access` for facts, `calls` for tabled calls,
//! `products` for independent branches, and `aggregates` for `not` and aggregates.

mod access;
mod aggregates;
mod calls;
mod error;
mod literal;
mod order;
mod planner;
mod products;
mod sources;
mod step;
mod template;
mod text;
mod unfold;

pub(crate) use error::NotPlannable;
pub(crate) use planner::plan;
pub(crate) use sources::Sources;
pub(crate) use step::{
    AggregatePlanId, ColumnSearch, ColumnTest, Distribution, FollowEdges, FrameExpression,
    FramePattern, JoinKind, Operator, PARTIAL_AGGREGATE_CELLS, Plan, StepId, TableJoin,
    TablePlanId,
};
