//! Programs written with `network!`, run for their values.

#[path = "../common/both.rs"]
mod both;
mod control;
mod expressions;
mod families;
mod generics;
mod hygiene;
mod labels;
mod lifecycle;
mod procedures;
mod services;
mod streams;
mod types;

use both::both;
