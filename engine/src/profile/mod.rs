//! A discrete-event simulator that predicts timing on a machine with many processing elements
//! (PEs), after Lee (1988), chapters 5 and 6.
//!
//! The engine itself does all the work, and only the time is simulated. A [`Machine`] gives the
//! costs. There are three kinds of prediction:
//!
//! - [`Goal`] times one query.
//! - [`Traffic`] times a recording.
//! - [`Forecast`] estimates the utilisation for the messages of a running daemon.

mod activity;
mod dataflow_driver;
mod forecast;
mod goal;
mod intake;
mod lee_protocol;
mod machine;
mod simulator;
mod timing;
mod traffic;

pub use forecast::{Forecast, Utilisation};
pub use goal::Goal;
pub use intake::Intake;
pub use machine::{Costs, IntakeCosts, Machine, Micros, Protocol, Routing};
pub use timing::{Hot, Latency, Sample, Timing};
pub use traffic::{Pace, Traffic};
