//! Races, case by case: their notation, capacities, stories and repairs.

use chorex_core::check::{FaultKind, Mode, Verdict};
use chorex_core::equivalence::{Comparison, compare};
use chorex_core::network::Network;
use chorex_core::projection::{Unprojectable, project};
use chorex_core::report::{Source, SpSource, explain};
use chorex_core::semantics::{Ending, Execution};
use chorex_core::{NodeId, Options, check, extract, sequence_diagram};

use crate::advice::Rust;
use crate::{cc, corpus, extracted, flat, sp, with_capacity};

const FIRST_ANSWER: &str = "c { main { race { a?; stop | b?; stop } } } |
    a { main { c!<x>; stop } } | b { main { c!<y>; stop } }";
const TOKENS: &str = "l { main { race { r?; r!<n>; stop | event; stop } } } |
    r { main { race { l?; l!<n>; stop | event; stop } } }";
const BOTH_FILL: &str = "l { def X { race { timeout; r!<m>; X | r?; X } } main { X } } |
    r { def X { race { timeout; l!<m>; X | l?; X } } main { X } }";

const RUST: Rust = Rust(0..0);

pub fn errors(network: &Network, source: &dyn Source) -> String {
    let options = with_capacity(4);
    let errors = explain(network, &options, &check(network, &options), source);
    let text: String = errors.iter().map(|error| format!("{error}\n")).collect();
    text.replace(" (line 1)", "")
}

pub fn fault(network: &Network, options: &Options) -> Option<FaultKind> {
    match check(network, options).verdict {
        Verdict::Accepted => None,
        Verdict::Rejected(faults) => Some(faults[0].kind),
        other => panic!("{other:?}"),
    }
}

#[test]
fn every_form_of_race_prints_as_it_is_read() {
    let network = "p { main { race { q!<a>; stop | q+l; stop | q?; close q; stop | q&{ l: stop } \
                   | ended q; stop | timeout; ended q; stop | event; stop } } } \
                   | q { main { stop } }";
    assert_eq!(flat(&sp(network)), flat(&network));
    let choreography = "main { either { p: timeout; p: close q; q.a~>p; stop } \
                        or { p: event; stop } or { p: ended q; stop } }";
    assert_eq!(flat(&cc(choreography)), flat(&choreography));
}

#[test]
fn the_words_of_races_are_still_names() {
    for word in ["race", "close", "ended", "event", "timeout", "either", "or"] {
        let network = "# { def # { q+#; q?; if # then # else # } main { # } } | \
                       q { def # { #&{ #: #!<#>; # } } main { # } }";
        let network = network.replace('#', word);
        assert_eq!(flat(&sp(&network)), network);
        let choreography = extracted(&sp(&network), &Options::default());
        assert!(!choreography.has_races() && !cc(&choreography.to_string()).can_stick());
        let as_peer = "p { main { race { #?; stop | ended #; stop } } } | # { main { stop } }";
        let as_peer = as_peer.replace('#', word);
        assert_eq!(flat(&sp(&as_peer)), as_peer);
    }
}

#[test]
fn arms_share_a_follow_up_and_must_be_able_to_wait() {
    let shared = "p { main { race { timeout | q? }; close q; stop } } | q { main { p!<a> } }";
    assert_eq!(fault(&sp(shared), &Options::default()), None);
    for arm in ["", "stop", "close q; stop", "X", "if e then stop else stop", "race { event }"] {
        let text = format!("p {{ main {{ race {{ {arm} }} }} }} | q {{ main {{ stop }} }}");
        let error = text.parse::<Network>().unwrap_err();
        assert!(error.message.starts_with("expected an arm of the race"), "{error}");
    }
}

#[test]
fn each_way_to_stick_in_a_race_has_its_kind() {
    for (p, q, kind) in [
        ("race { event; stop }", "stop", Some(FaultKind::OnlyEvents)),
        ("race { q?; stop | event; stop }", "stop", Some(FaultKind::PeerFinished)),
        ("ended q; stop", "busy", Some(FaultKind::Starved)),
        ("ended q; stop", "ended p; stop", Some(FaultKind::Cycle)),
        ("ended q; stop", "p!<a>; stop", Some(FaultKind::NeverReceived)),
        ("close q; race { q?; stop | timeout; stop }", "stop", Some(FaultKind::ListensAfterClose)),
        ("race { q&{a: stop} | timeout; close q }", "p+b", Some(FaultKind::LabelNotOffered)),
        ("race { q&{a: stop} | q?; stop }", "if e then p+a else p!<b>", None),
        ("race { q?; stop | event; stop }", "fail", None),
        ("ended q; stop", "fail", None),
        ("close q; stop", "p!<a>; p+b; stop", None),
    ] {
        let text = format!("p {{ main {{ {p} }} }} | q {{ main {{ {q} }} }}");
        assert_eq!(fault(&sp(&text), &Options::default()), kind, "{text}");
    }
    let send_arm = sp("p { main { race { q!<a> } } } | q { main { p? } }");
    assert_eq!(fault(&send_arm, &with_capacity(0)), Some(FaultKind::SendArmInSync));
}

/// `text`, with `s` as a service.
fn with_service(text: &str) -> Network {
    let mut network = sp(text);
    network.process_mut(network.find_process("s").unwrap()).service = true;
    network
}

#[test]
fn an_idle_service_with_an_event_hides_no_fault_beside_it() {
    let network = with_service(
        "s { def X { race { q?; X | event; X } } main { X } } | q { main { stop } } |
         a { main { if e then stop else q? } }",
    );
    assert_eq!(fault(&network, &Options::default()), Some(FaultKind::PeerFinished));
}

#[test]
fn a_service_is_set_aside_with_the_loop_that_waits_on_it() {
    let network = with_service(
        "p { def X { race { s?; X | timeout; X } } main { X } } |
         s { def X { race { p?; X | event; p!<m>; X } } main { X } }",
    );
    assert_eq!(fault(&network, &Options::default()), None);
}

#[test]
fn full_links_below_a_polling_process_get_more_room() {
    let network = sp("a { main { b!<m>; b!<m>; b?; b?; c!<done> } } |
        b { main { a!<m>; a!<m>; a?; a? } } |
        c { def X { race { a? | timeout; X } } main { X } }");
    assert_eq!(fault(&network, &Options::default()), None);
}

#[test]
fn an_event_of_a_peer_may_come_before_a_timer() {
    let network = with_service(
        "p { main { race { s?; race { event } | timeout; close s } } } |
         s { main { race { r? | event; p!<m> } } } | r { main { stop } }",
    );
    assert_eq!(fault(&network, &Options::default()), Some(FaultKind::OnlyEvents));
}

#[test]
fn the_reduction_keeps_the_states_few() {
    for (file, states) in
        [("chat-2", 5450), ("pipeline-2", 412), ("capacity-diamond", 213), ("retry-try-send", 56)]
    {
        let analysis = check(&corpus::with_marks(&format!("races/{file}.sp")), &Options::default());
        assert!(analysis.is_accepted() && analysis.states <= states, "{file}: {}", analysis.states);
    }
}

#[test]
fn links_grow_until_they_are_long_enough() {
    let burst =
        |peer| format!("{}{}", format!("{peer}!<m>; ").repeat(5), format!("{peer}?; ").repeat(5));
    let text =
        format!("p {{ main {{ {} ended q }} }} | q {{ main {{ {} }} }}", burst("q"), burst("p"));
    assert_eq!(fault(&sp(&text), &with_capacity(5)), None);
    assert_eq!(fault(&sp(&text), &with_capacity(4)), Some(FaultKind::Overflow));
}

#[test]
fn a_link_is_pinned_where_more_room_would_be_unsafe() {
    let network = sp(&corpus::read("races/capacity-more-is-unsafe.sp"));
    let analysis = check(&network, &with_capacity(1));
    let pinned = analysis.links.iter().filter(|link| link.is_pinned);
    let pinned: Vec<_> = pinned.map(|link| (network.name(link.from), link.capacity)).collect();
    assert_eq!((analysis.is_accepted(), pinned), (true, vec![("a", 1)]));
    assert_eq!(fault(&network, &Options::default()), Some(FaultKind::NeverReceived));
}

#[test]
fn a_round_that_is_too_large_leaves_the_one_before_it_standing() {
    let network = sp(&corpus::read("races/capacity-diamond.sp"));
    let mut options = Options::default();
    options.max_states = check(&network, &with_capacity(1)).states;
    let analysis = check(&network, &options);
    assert!(analysis.is_accepted() && analysis.links.iter().all(|link| link.capacity <= 1));
    options.max_states -= 1;
    assert!(matches!(check(&network, &options).verdict, Verdict::Undecided(_)));
}

#[test]
fn independent_choices_and_races_do_not_multiply() {
    let pair = "a# { def X { if e then b#+more; X else b#+done; stop } main { X } } | \
                b# { def X { race { a#&{more: X, done: stop} | timeout; X } } main { X } }";
    let pairs: Vec<String> = (0..40).map(|n| pair.replace('#', &n.to_string())).collect();
    let analysis = check(&sp(&pairs.join(" | ")), &Options::default());
    assert_eq!((analysis.is_accepted(), analysis.states), (true, 41));
}

#[test]
fn a_story_tells_of_arms_links_and_events() {
    for (text, phrases) in [
        (
            FIRST_ANSWER,
            &["never receives", "is won by `a?`", "add `b.close()` before it finishes"][..],
        ),
        (
            BOTH_FILL,
            &["from `l` to `r` (4 messages)", "are full", "write `r.try_send(..)` in place of"],
        ),
        (
            TOKENS,
            &["does not count on `event` in `l` or `event` in `r`", "`chorex::eventually(..)`"],
        ),
        (
            "p { def X { race { q?; X | event; close q } } main { X } } | q { main { p!<a> } }",
            &["but `q` has finished", "give `select!` an arm `_ = q.ended()` that returns"],
        ),
        (
            "p { main { race { event } } }",
            &["only for events", "wrap it in `chorex::eventually(..)`"],
        ),
    ] {
        let said = errors(&sp(text), &RUST);
        phrases.iter().for_each(|phrase| assert!(said.contains(phrase), "{phrase}\n{said}"));
    }
    let network = sp(FIRST_ANSWER);
    assert!(errors(&network, &SpSource::new(&network, |_| 1)).contains("add `close b` before"));
}

#[test]
fn no_help_drops_a_cancellation() {
    let network =
        sp("w { main { race { timeout | boss&{cancel:} } } } | boss { main { w+cancel } }");
    let said = errors(&network, &RUST);
    assert!(said.contains("never receives") && !said.contains("close"), "{said}");
}

#[test]
fn a_followed_value_is_spoken_of_as_a_value() {
    let followed = |text: &str, process: &str| {
        let mut network = sp(text);
        let (value, id) = (network.symbols.opaque("flag"), network.find_process(process).unwrap());
        let entry: NodeId = network.process(id).entry;
        network.node_mut(entry).value = Some(value);
        network
    };
    let mut network = followed("p { main { q+v } } | q { main { p&{v:} } }", "p");
    assert_eq!(flat(&extracted(&network, &Options::default())), "main { p.flag->q; stop }");
    network = followed("p { main { q+v } } | q { main { p&{w:} } }", "p");
    assert_eq!(fault(&network, &Options::default()), Some(FaultKind::ValueMeetsOffer));
    assert!(!errors(&network, &RUST).contains("`v`"));
    network = followed("p { main { q+v } } | q { main { p&{w:} } }", "q");
    assert_eq!(fault(&network, &Options::default()), Some(FaultKind::LabelMeetsReceive));
    assert!(!errors(&network, &RUST).contains("`w`"));
}

#[test]
fn a_race_is_an_either_that_projection_and_comparison_refuse() {
    let network = sp("c { main { race { s&{ok:, no:} | timeout; close s } } } |
        s { main { if e then c+ok else c+no } }");
    let choreography = extracted(&network, &Options::default());
    assert_eq!(
        flat(&choreography),
        "main { either { if s.e then s->c[ok]; stop else s->c[no]; stop } \
         or { c: timeout; c: close s; if s.e then s~>c[ok]; stop else s~>c[no]; stop } }"
    );
    let diagram = sequence_diagram(&choreography);
    assert!(diagram.contains("alt either") && diagram.contains("times out"), "{diagram}");
    assert_eq!(project(&choreography, true).unwrap_err(), Unprojectable::Races);
    assert_eq!(compare(&network, &choreography, &Options::default()), Comparison::Races);
}

#[test]
fn an_endless_race_stands_beside_the_rest() {
    let network = sp("a { def X { race { timeout; X } } main { X } } |
        b { main { race { timeout; c!<m> } } } | c { main { b? } }");
    assert_eq!(
        flat(&extract(&network, &Options::default())),
        "def X { a: timeout; X } main { { X } || { b: timeout; b.m->c; stop } }"
    );
}

#[test]
fn a_run_takes_only_arms_that_are_ready() {
    let network = sp("p { main { race { ended q; stop | q?; close r; ended q | r&{x:} } } } |
        q { main { p!<7> } } | r { main { ended q; p!<1> } }");
    let mut execution = Execution::of_network(&network, Mode::Async);
    let steps: Vec<String> = execution.run(|| true).map(|step| step.unwrap().to_string()).collect();
    assert_eq!(
        steps,
        ["p: arm 2 wins (q?)", "q.7->p", "r: ended q", "p: close r", "p: ended q", "r.1~>p"]
    );
    assert_eq!(execution.ending(), Ending::Finished);
}
