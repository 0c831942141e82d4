//! Predicts timing on N processing elements (PEs), after Lee's chapters 5 and 6.
//!
//! The work is always the engine's own. `simulator` only decides when each piece of it happens.

mod forecast;
mod goal;
mod machine;
mod simulator;
mod timing;
mod traffic;
mod written;

pub use forecast::{Forecast, Utilisation};
pub use goal::Goal;
pub use machine::{Costs, IntakeCosts, Machine, Micros, Protocol, Routing};
pub(crate) use simulator::{Envelope, Service, Simulator, Work};
pub use timing::{Hot, Sample, Timing};
pub use traffic::{Intake, Latency, Pace, Traffic};
