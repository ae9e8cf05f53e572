//! Programs written with `choreography!`, run for their values and for who hears what.

#[path = "../common/both.rs"]
mod both;
mod families;
mod forms;
mod knowledge;
mod meaning;
mod members;
mod parts;
mod procedures;
mod scopes;

use both::both;
