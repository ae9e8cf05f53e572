//! Systems that stick, and that a proof with one plausible shortcut would accept.

use chorex_core::families::Reason::{ListensAfterClose, MayWait};

use crate::{pinned, proved, sticks};

#[test]
fn a_member_that_may_be_there_is_not_counted_on() {
    let system = |least| {
        format!("h {{ loop {{ for(a,f) {{ s! return }} }} }} s {{ h? }} f[{least}..] {{ }}")
    };
    assert_eq!(sticks(&system(0)), (MayWait, 0));
    proved(&system(1));
}

#[test]
fn a_loop_that_restarts_gets_no_nearer_its_end() {
    assert_eq!(sticks("h { loop { for(a,f) { } } } s { h? } f[1..] { }"), (MayWait, 1));
    proved("h { for(a,f) { for(b,f) { } } s! } s { h? } f[1..] { }");
}

#[test]
fn none_needs_every_member_of_the_pool_to_end() {
    assert_eq!(sticks("h { while(a,f) { a? } } f[1..] { loop { } }"), (MayWait, 1));
    proved("h { while(a,f) { a? } } f[1..] { }");
}

#[test]
fn a_member_may_join_after_a_loop_has_started() {
    assert_eq!(sticks("h { f! } f[open] { h? }"), (MayWait, 1));
    proved("h { f! } f[0..] { h? }");
}

#[test]
fn two_held_members_may_be_one() {
    let text = "h { get(a,f) get(b,f) close(a) ended(b) } f[2..] { }";
    assert_eq!(sticks(text), (ListensAfterClose, 2));
    proved("h { get(a,f) get(b,f) ended(b) close(a) } f[2..] { }");
}

#[test]
fn a_member_that_one_process_has_lost_may_still_talk_to_another() {
    let text = "
        h { for(a,f) { race { failed(a) | timeout s!r return } } s!l }
        s { h?{ l f! for(a,f) { race { a? hang | ended(a) } } | r close(f) } }
        f[1..] may_fail { race { s? s! | ended(s) } }";
    assert_eq!(sticks(text), (MayWait, 1));
    proved(&text.replace("hang", ""));
}

#[test]
fn a_member_that_is_taken_for_dead_may_still_listen() {
    let text = "
        h { for(a,f) { race { failed(a) a! | timeout } } }
        s { while(a,f) { race { a? hang | ended(a) } } }
        f[1..] may_fail { race { h? s! | ended(h) } }";
    assert_eq!(sticks(text), (MayWait, 1));
    proved(&text.replace("hang", ""));
}

#[test]
fn a_single_process_loses_its_members_one_by_one() {
    let text = "
        h may_fail { race { s? f! | ended(s) } }
        s { race { next(a,f) a?l h! race { next(b,f) b?{ l | r hang } | none(f) } | timeout }
            close(f) }
        f[2..] { race { h? s!r | failed(h) s!l | returned(h) } }";
    // One member hears from `h` only after another, which has lost `h`, has told `s`.
    assert_eq!(sticks(text), (MayWait, 2));
    proved(&text.replace("hang", ""));
}

#[test]
fn a_single_process_that_one_peer_has_lost_may_still_talk_to_another() {
    let text = "
        h may_fail { race { s? t! | ended(s) } }
        s { race { failed(h) h! | timeout } }
        t { race { h? hang | ended(h) } }
        f[0..] { }";
    assert_eq!(sticks(text), (MayWait, 0));
    proved(&text.replace("hang", ""));
}

#[test]
fn a_step_that_can_be_repeated_is_not_final() {
    assert_eq!(sticks("h { loop { f? } } s { h? } f[1..] { loop { h! } }"), (MayWait, 1));
    assert_eq!(sticks("h { loop { get(a,f) close(a) } } s { h? } f[open] { fail }"), (MayWait, 0));
}

#[test]
fn an_event_is_no_progress() {
    assert_eq!(sticks("h { event f! } f[1..] { h? }"), (MayWait, 1));
    assert_eq!(sticks("h { f? } f[1..] { event h! }"), (MayWait, 1));
    proved("h { timeout f! f? } f[1..] { h? timeout h! }");
}

/// With room for two, a member can tell `s` before `h` has read anything.
const EARLY: &str = "
    f[1..] { h! h! s! }
    s { race { next(a,f) a? h!r EARLY_S | none(f) | timeout h!l } while(a,f) { a? } }
    h { s?{ l | r EARLY_H } for(a,f) { a? a? } }";

#[test]
fn a_link_is_pinned_if_more_room_lets_a_message_come_too_early() {
    assert_eq!(pinned(&EARLY.replace("EARLY_S", "hang").replace("EARLY_H", "")), ["f to h"]);
    assert_eq!(pinned(&EARLY.replace("EARLY_S", "").replace("EARLY_H", "")), [""; 0]);
}

#[test]
fn room_that_a_link_may_have_is_not_counted_on() {
    let text = EARLY.replace("EARLY_S", "h! h! h? h?").replace("EARLY_H", "s! s! s? s?");
    assert_eq!(pinned(&text), ["f to h"]);
}

#[test]
fn a_stream_that_only_more_room_starts_is_covered() {
    let text = EARLY.replace("EARLY_S", "loop { if { h!more } else { break } } h!last");
    assert_eq!(pinned(&text.replace("EARLY_H", "loop { s?{ more | last break } }")), [""; 0]);
}

#[test]
fn a_link_is_pinned_if_more_room_would_give_two_messages_one_type() {
    let drain = "for(a,f) { loop { race { a? | ended(a) break } } } return";
    assert_eq!(pinned(&EARLY.replace("EARLY_S", "").replace("EARLY_H", drain)), ["f to h"]);
}

#[test]
fn a_system_may_be_safe_up_to_four_members_and_stick_at_five() {
    let count = |rest: String, _| format!("race {{ next(a,f) a? {rest} | none(f) }}");
    let hub = (0..5).fold("hang".to_owned(), count);
    assert_eq!(sticks(&format!("h {{ {hub} }} f[0..] {{ h! }}")), (MayWait, 5));
}
