//! What each form means to the proof.

use chorex_core::Options;
use chorex_core::families::Reason::{ListensAfterClose, MayGoUnread, MayWait, Mismatch};

use crate::{outline, pinned, proved, refused, sticks};

#[test]
fn a_label_needs_a_branch_at_either_end() {
    assert_eq!(sticks("h { f!r } f[1..] { h?l }"), (Mismatch, 1));
    assert_eq!(sticks("h { f?l } f[1..] { h!r }"), (Mismatch, 1));
    proved("h { for(a,f) { race { a?l | a?r } } } f[1..] { h!r }");
}

#[test]
fn every_message_is_read_or_dropped() {
    assert_eq!(sticks("h { } f[1..] { h! }"), (MayGoUnread, 1));
    assert_eq!(sticks("h { f! } f[1..] { }"), (MayGoUnread, 1));
    assert_eq!(sticks("h { while(a,f) { } } f[1..] { h! }"), (MayGoUnread, 1));
    assert_eq!(sticks("h { get(a,f) a? } f[1..] { h! }"), (MayGoUnread, 2));
    proved("h { get(a,f) a? close(f) } f[1..] { h! }");
}

#[test]
fn next_yields_a_failed_member_once() {
    assert_eq!(sticks("h { while(a,f) { a? } } f[1..] may_fail { h! }"), (MayWait, 1));
    proved("h { while(a,f) { race { a? | failed(a) } } s! } s { h? } f[1..] may_fail { h! }");
}

#[test]
fn as_ready_visits_a_member_that_has_ended_and_none_that_is_closed() {
    assert_eq!(sticks("h { ready(a,f) { a? } } f[1..] { if { h! } else { } }"), (MayWait, 1));
    proved("h { close(f) ready(a,f) { hang } while(a,f) { hang } } f[1..] { h! }");
    assert_eq!(sticks("h { close(f) f? } f[1..] { h! }"), (ListensAfterClose, 1));
}

#[test]
fn closing_a_family_covers_those_that_join_later() {
    proved("h { close(f) while(a,f) { hang } } f[open] { h! }");
    assert_eq!(sticks("h { for(a,f) { close(a) } } f[open] { h! }"), (MayGoUnread, 1));
}

#[test]
fn none_for_a_closed_family_does_not_close_admission() {
    let text = "
        h { close(f) while(a,f) { } s! }
        s { h? for(a,f) { a? } }
        f[open] { s! }";
    assert_eq!(sticks(text), (MayGoUnread, 1));
    proved(
        &text
            .replace("close(f) while(a,f) { }", "while(a,f) { }")
            .replace("h? for", "close(f) h? ready"),
    );
}

#[test]
fn get_of_an_open_family_may_give_a_ghost() {
    let member = "{ race { h? h! | ended(h) } }";
    proved(&format!("h {{ get(a,f) a! a? }} f[0..] {member}"));
    assert_eq!(sticks(&format!("h {{ get(a,f) a! a? }} f[open] {member}")), (MayWait, 0));
    proved(&format!("h {{ get(a,f) a! race {{ a? | returned(a) }} }} f[open] {member}"));
}

#[test]
fn a_loop_may_pass_over_a_member_that_is_gone() {
    let text = "h { get(a,f) a? ended(a) for(b,f) { return } hang } f[1..] { h! }";
    proved(&text.replace("return", "close(f) return"));
    let text = "
        h { race { next(a,f) a? ended(a) | none(f) return } for(b,f) { close(f) return } hang }
        f[open] { h! }";
    assert_eq!(sticks(text), (MayWait, 1));
}

#[test]
fn a_visit_to_a_member_that_is_gone_is_not_counted_on() {
    let system = |size| {
        let first = "race { next(a,f) a? | none(f) s! return }";
        let again = "loop { ended(a) for(b,f) { s! close(f) return } }";
        format!("h {{ {first} {again} }} s {{ h? }} f[{size}] {{ h! }}")
    };
    assert_eq!(refused(&system("open"), &Options::default()), MayWait);
    proved(&system("0.."));
}

#[test]
fn a_parked_member_is_the_same_one_afterwards() {
    let inner = "for(b,f) { b!n }";
    let member = "h! loop { h?{ n | l h! | r break } }";
    let system = |hub: &str| format!("h {{ f? for(a,f) {{ {hub} }} f!r }} f[1..] {{ {member} }}");
    proved(&system(&format!("a!l {inner} a?")));
    assert_eq!(sticks(&system(&format!("a!n {inner} a?"))), (MayWait, 1));
}

#[test]
fn a_service_is_idle_through_a_peer_that_is_fine() {
    proved("h { f! } f[1..] service { loop { h? } }");
    proved("h service { while(a,f) { a? } } f[1..] { loop { timeout } }");
    proved("h service { while(a,f) { a? } } f[1..] service { loop { s? h! } } s { f! }");
    let circle = "h service { while(a,f) { a? } } f[1..] service { loop { h? } }";
    assert_eq!(sticks(circle), (MayWait, 1));
}

#[test]
fn neither_an_event_nor_a_failed_peer_makes_a_service_idle() {
    let waiting = "h service { race { next(a,f) | none(f) | event } } f[1..] service { h? }";
    assert_eq!(sticks(waiting), (MayWait, 1));
    assert_eq!(sticks("h may_fail { f! } f[1..] service { loop { h? } }"), (MayWait, 1));
    assert_eq!(sticks("h service { get(a,f) a? } f[1..] may_fail { }"), (MayWait, 1));
    proved("h service { get(a,f) a? } f[1..] { }");
    assert_eq!(sticks("h service { get(a,f) a? } f[open] { }"), (MayWait, 0));
}

#[test]
fn a_service_may_be_left_at_the_start_of_a_gather_and_not_midway() {
    proved("h service { f? } f[1..] { }");
    assert_eq!(sticks("h service { f? } f[1..] { if { h! } else { } }"), (MayWait, 2));
}

#[test]
fn a_sure_failure_ends_the_run_unless_the_process_may_fail() {
    proved("h { f? } f[1..] { fail }");
    assert_eq!(sticks("h { f? } f[1..] may_fail { fail }"), (MayWait, 1));
    proved("h { for(a,f) { failed(a) } } f[1..] may_fail { fail }");
    // The search counts on a failure that a conditional could avoid, and the proof does not.
    let maybe = "h { f? } f[1..] { loop { if { fail } else { timeout } } }";
    assert_eq!(refused(maybe, &Options::default()), MayWait);
}

#[test]
fn the_least_size_counts() {
    let system = |least| {
        let two = "race { next(a,f) a? race { next(a,f) a? | none(f) hang } | none(f) hang }";
        format!("h {{ {two} close(f) }} f[{least}..] {{ h! }}")
    };
    assert_eq!(sticks(&system(1)), (MayWait, 1));
    proved(&system(2));
}

#[test]
fn links_get_the_room_that_they_need() {
    let text = "h { f! f! f! f? f? f? } f[1..] { h! h! h! h? h? h? }";
    assert_eq!(proved(text).links.iter().map(|link| link.capacity).max(), Some(4));
    let mut options = Options::default();
    options.max_in_flight = 2;
    assert_eq!(refused(text, &options), MayWait);
}

#[test]
fn a_stream_is_not_pinned() {
    for (sent, taken) in
        [("h!", "a?"), ("if { h!l } else { h!r }", "a?l/r"), ("h!head h!body", "a?head a?body")]
    {
        let member = format!("loop {{ if {{ {sent} }} else {{ break }} }}");
        assert_eq!(
            pinned(&format!("h {{ while(a,f) {{ {taken} }} }} f[1..] {{ {member} }}")),
            [""; 0]
        );
    }
    let last = "h { loop { if { f!l } else { break } } f!r } f[1..] { loop { h?{ l | r break } } }";
    assert_eq!(pinned(last), [""; 0]);
}

#[test]
fn the_traffic_keeps_apart_what_never_meets() {
    let text = "h { f! f! for(a,f) { a?{ l | r } } } f[1..] { h? h? h!l }";
    let (network, traffic) = (outline(text).network, proved(text).traffic);
    let labels = traffic.used.iter().filter_map(|end| end.label);
    assert_eq!(Vec::from_iter(labels.map(|label| network.symbols.text(label))), ["l", "l"]);
    assert_eq!((traffic.used.len(), traffic.agreements.len()), (6, 3));
}

#[test]
fn the_usual_programs_are_proved_with_no_link_pinned() {
    for (name, text) in crate::programs::ALL {
        assert_eq!(pinned(text), [""; 0], "{name}");
    }
}
