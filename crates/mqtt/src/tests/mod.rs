//! The crate's tests. They need no broker.

mod connection;
mod decoder;
mod urls;
