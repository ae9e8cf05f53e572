//! What the proof refuses without judging it.

use chorex_core::Options;
use chorex_core::check::Mode;
use chorex_core::families::{Reason, prove};

use crate::{outline, programs, refused};

#[test]
fn what_is_outside_the_class_is_refused_by_name() {
    for (reason, text) in [
        (Reason::MembersTalk, "f[1..] { g! } g[1..] { f? }"),
        (Reason::TooManyHeld, "h { get(a,f) get(b,f) get(c,f) a! b! c! } f[1..] { close(h) }"),
        (
            Reason::TooManyNeighbours,
            "f[1..] may_fail { close(p) close(q) close(r) } p { } q { } r { }",
        ),
        (Reason::UnknownStep, "h { if { get(a,f) } else { } a! } f[1..] { close(h) }"),
    ] {
        assert_eq!(refused(text, &Options::default()), reason, "{text}");
    }
}

#[test]
fn sync_is_refused() {
    let mut options = Options::default();
    options.mode = Mode::Sync;
    assert_eq!(refused("h { f! } f[1..] { h? }", &options), Reason::Sync);
}

#[test]
fn a_refusal_names_its_place() {
    let outline = outline("h { f! } f[1..] { h? h!lost }");
    let at = prove(&outline, &Options::default()).unwrap_err().at;
    assert_eq!(outline.network.name(at.process), "f");
    assert!(outline.network.node(at.node).behaviour.is_outgoing());
}

#[test]
fn the_limit_on_states_holds() {
    let mut options = Options::default();
    options.max_states = 100;
    let unproved = prove(&outline(programs::CHAT), &options).unwrap_err();
    assert_eq!((unproved.reason, unproved.states), (Reason::TooLarge, 100));
}

#[test]
fn a_flood_is_refused_with_a_small_part_of_the_limit() {
    let flood = "loop { if { P!l } else { P!r } }";
    let text =
        format!("h {{ {} }} f[1..] {{ {} }}", flood.replace('P', "f"), flood.replace('P', "h"));
    let options = Options::default();
    let unproved = prove(&outline(&text), &options).unwrap_err();
    assert_eq!(unproved.reason, Reason::MayWait);
    assert!(unproved.states < options.max_states / 4, "{} states", unproved.states);
}

#[test]
fn any_number_of_loops_may_follow_each_other() {
    let hub =
        String::from_iter((0..100).map(|holder| format!("for(a{holder},f) {{ a{holder}? }} ")));
    let text = format!("h {{ {hub} close(f) }} f[1..] {{ loop {{ h! }} }}");
    assert!(prove(&outline(&text), &Options::default()).is_ok());
}

#[test]
fn long_programs_take_work_in_proportion() {
    let states = |length: usize| {
        let (choices, wait) = ("if { h! } else { } ".repeat(length), "timeout ".repeat(length));
        let text = format!(
            "h {{ close(f) close(g) }} f[1..] {{ {choices} }} g[1..] {{ loop {{ {wait} }} }}"
        );
        prove(&outline(&text), &Options::default()).unwrap().states
    };
    assert!(states(1_000) < 12 * states(100));
}
