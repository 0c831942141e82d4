//! A small program that drives the five library crates by their released names.

#![cfg(test)]
// The released names are the point of this program, even after they have been replaced.
#![allow(deprecated)]

mod alarms;
mod monitoring;
mod plant;
mod state_folder;
