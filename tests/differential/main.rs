//! Seeded random programs, compiled through the macros and held against another reading of them.
//!
//! `CHOREX_CASES=1000 cargo test --test differential -- --nocapture` tries more of them.

mod bodies;
mod choreographies;
mod cuts;
mod draws;
mod harness;
mod servers;
mod values;

use harness::Suite;

#[test]
fn bodies_do_what_plain_async_rust_does() {
    let prelude = include_str!("preludes/bodies.rs");
    let suite = Suite { name: "bodies", prelude, generate: bodies::case, quick: 16 };
    suite.check(&["2021", "2024"]);
}

#[test]
fn projections_do_what_the_sequential_reading_does() {
    let (prelude, generate) = (include_str!("preludes/choreographies.rs"), choreographies::case);
    let tally =
        Suite { name: "choreographies", prelude, generate, quick: 12 }.check(&["2021", "2024"]);
    assert!(tally.refused <= tally.ran / 10, "{tally:?}");
}

#[test]
fn followed_values_give_the_verdict_of_exhaustive_search() {
    let prelude = include_str!("preludes/values.rs");
    let tally =
        Suite { name: "values", prelude, generate: values::case, quick: 60 }.check(&["2024"]);
    assert!(tally.ran >= tally.refused / 2 && tally.refused >= tally.ran / 10, "{tally:?}");
}

#[test]
fn a_stretch_that_is_cut_out_into_a_part_gives_the_same_values_or_an_error() {
    let prelude = include_str!("preludes/cuts.rs");
    let tally = Suite { name: "cuts", prelude, generate: cuts::case, quick: 12 }.check(&["2024"]);
    assert!(tally.ran >= tally.refused && tally.refused > 0, "{tally:?}");
}

#[test]
fn a_server_that_compiles_hangs_under_no_seed_of_a_simulation() {
    let (prelude, generate) = (include_str!("preludes/servers.rs"), servers::case);
    let tally = Suite { name: "servers", prelude, generate, quick: 16 }.check(&["2024"]);
    assert!(tally.ran >= tally.refused, "{tally:?}");
}
