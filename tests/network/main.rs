//! Programs written with `network!`, run for their values.

#[path = "../common/both.rs"]
mod both;
mod control;
mod everyday;
mod expressions;
mod failures;
mod families;
mod followed;
mod generics;
mod hygiene;
mod instrument;
mod labels;
mod lifecycle;
mod members;
mod names;
mod numbers;
mod procedures;
mod select;
mod services;
mod shorthand;
mod sizes;
mod streams;
mod temporaries;
mod timeouts;
mod types;

use both::both;
