//! Long, deep and wide input, on a stack far too small for any recursion over it.

use chorex_core::equivalence::{Comparison, compare};
use chorex_core::projection::project;
use chorex_core::{Options, extract, sequence_diagram};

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
