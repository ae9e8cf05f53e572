//! Long, deep and wide input, on a stack far too small for any recursion over it.

use chorex_core::choreography::Term;
use chorex_core::equivalence::{Comparison, compare};
use chorex_core::extraction::extract_if_brief;
use chorex_core::projection::project;
use chorex_core::report::{SpSource, explain};
use chorex_core::{Options, check, extract, sequence_diagram};

use crate::{cc, sp};

/// Parses, checks, extracts, prints, draws, projects, compares and drops. Gives the states checked.
fn through_everything(text: String) -> usize {
    let work = move || {
        let network = sp(&text);
        assert_eq!(sp(&network.to_string()).processes().len(), network.processes().len());
        let extraction = extract(&network, &Options::default());
        assert!(extraction.analysis.is_accepted());
        let choreography = cc(&extraction.to_string());
        assert!(sequence_diagram(&choreography).contains("->>"));
        let projected = project(&choreography, false).unwrap();
        assert_eq!(compare(&projected, &choreography, &Options::default()), Comparison::Equivalent);
        extraction.analysis.states
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(work).unwrap().join().unwrap()
}

#[test]
fn a_long_sequence() {
    let (sends, receives) = ("q!<a>; ".repeat(20_000), "p?; ".repeat(20_000));
    assert_eq!(
        through_everything(format!(
            "p {{ main {{ {sends} stop }} }} | q {{ main {{ {receives} stop }} }}"
        )),
        20_001
    );
}

#[test]
fn conditionals_nested_10_000_deep() {
    let [opened, closed] =
        ["if e then q+more; ", " else q+done; stop"].map(|part| part.repeat(10_000));
    let peer = "q { def X { p&{more: X, done: stop} } main { X } }";
    assert!(
        through_everything(format!("p {{ main {{ {opened} q+done; stop {closed} }} }} | {peer}"))
            < 40_000
    );
}

#[test]
fn many_voters_in_a_loop() {
    let voters: String = (0..64)
        .map(|n| format!("v{n} {{ def X {{ h?; if e then h+y; X else h+n; X }} main {{ X }} }} | "))
        .collect();
    let asks: String = (0..64).map(|n| format!("v{n}!<q>; ")).collect();
    let votes: String = (0..64).rev().map(|n| format!("v{n}&{{y:, n:}}; ")).collect();
    assert!(
        through_everything(format!("{voters} h {{ def X {{ {asks} {votes} X }} main {{ X }} }}"))
            < 64 * 20
    );
}

/// Each of `size` processes sends to every other, and then receives from every other.
fn all_to_all(size: usize, rounds: usize) -> String {
    let process = |own: usize| {
        let others = || (0..size).filter(move |&other| other != own);
        let sends: String = others().map(|other| format!("p{other}!<x>; ")).collect();
        let receives: String = others().map(|other| format!("p{other}?; ")).collect();
        format!("p{own} {{ main {{ {} stop }} }}", (sends + &receives).repeat(rounds))
    };
    (0..size).map(process).collect::<Vec<_>>().join(" | ")
}

#[test]
fn each_all_to_all_round_is_one_multicom_at_any_size() {
    let extraction = extract_if_brief(&sp(&all_to_all(96, 2)), &Options::default());
    let choreography = extraction.choreography.unwrap();
    let sizes = choreography.terms().iter().filter_map(|term| match term {
        Term::Multicom { interactions, .. } => Some(interactions.len()),
        _ => None,
    });
    assert_eq!(sizes.collect::<Vec<_>>(), [96 * 95; 2]);
}

#[test]
fn large_states_reach_the_limit_sooner_and_the_error_says_so() {
    // Each way through the choices ends in another state, in which 400 idle services are judged.
    let choosers: String = (0..20)
        .map(|n| format!("v{n} {{ main {{ if e then h?; stop else h?<T>; stop }} }} | "))
        .collect();
    let idle: String = (0..400).map(|n| format!("s{n} {{ main {{ h?; stop }} }} | ")).collect();
    let mut network = sp(&format!("{choosers} {idle} h {{ main {{ stop }} }}"));
    network.process_ids().for_each(|process| network.process_mut(process).service = true);
    let mut options = Options::default();
    options.max_states = 100_000;
    let analysis = check(&network, &options);
    assert!(analysis.states < 10_000, "{}", analysis.states);
    let error = explain(&network, &options, &analysis, &SpSource::new(&network, |_| 1)).remove(0);
    let error = error.to_string();
    assert!(error.contains("--max-states") && error.contains("counts as several"), "{error}");
}
