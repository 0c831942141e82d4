//! A compile-time check of the released API, with one module for each library crate.
//!
//! Nothing here is ever called. If this crate stops compiling, so may a user's program.
//!
//! | What is checked | How |
//! | --- | --- |
//! | Trait implementations | A `where` clause |
//! | Fields and their types | A struct literal, which also fails if a field is added |
//! | Variants | An exhaustive `match`, and a `use` that a type alias could not serve |
//! | Signatures | A function pointer, or a forwarding function if the signature is generic |

// The released names are the point of this crate, even after they have been replaced.
#![allow(deprecated)]
#![allow(dead_code, unused_imports, clippy::type_complexity)]

mod alarms;
mod decode;
mod engine;
mod rules;
mod store;

/// Stands for a value of any type.
fn any<T>() -> T {
    unreachable!("this crate is only compiled")
}
