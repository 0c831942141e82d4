//! Predicts timing on N processing elements (PEs), after Lee's chapters 5 and 6.
//!
//! The work is always the engine's own. `simulator` only decides when each piece of it happens.

mod dataflow_driver;
mod forecast;
mod goal;
mod lee_protocol;
mod machine;
mod simulator;
mod timing;
mod traffic;

pub use forecast::{Forecast, Utilisation};
pub use goal::Goal;
pub use machine::{Costs, IntakeCosts, Machine, Micros, Protocol, Routing};
pub use timing::{Hot, Sample, Timing};
pub use traffic::{Intake, Latency, Pace, Traffic};
