//! Processes that may fail, case by case, and the steps that `next()` is made of.

use chorex_core::check::{FaultKind, Verdict};
use chorex_core::choreography::Choreography;
use chorex_core::network::{Behaviour, Network};
use chorex_core::report::{Dialect, Source, SpSource};
use chorex_core::{NodeId, Options, Site, check, sequence_diagram};

use crate::races::{errors, fault};
use crate::{cc, corpus, exhaustive, extracted, flat, sp, with_capacity};

const CALL: &str = "client { main { server!<n>; server?; stop } } |
    server { main { client?; client!<n>; stop } }";

/// The network `text`, in which the processes `fallible` may fail. An offer of the one label
/// `peek`, `failed` or `returned` stands for that step, which has no syntax.
fn network(text: &str, fallible: &[&str]) -> Network {
    let mut network = sp(text);
    for name in fallible {
        network.process_mut(network.find_process(name).unwrap()).may_fail = true;
    }
    for node in (0..network.nodes().len()).map(NodeId::new) {
        let Behaviour::Offer { from, ref arms } = network.node(node).behaviour else { continue };
        let (label, next) = arms[0];
        network.node_mut(node).behaviour = match network.symbols.text(label) {
            "peek" => Behaviour::Peek { from, next },
            "failed" => Behaviour::EndedAs { peer: from, has_failed: true, next },
            "returned" => Behaviour::EndedAs { peer: from, has_failed: false, next },
            _ => continue,
        };
    }
    network
}

fn fault_of(text: &str, fallible: &[&str]) -> Option<FaultKind> {
    fault(&network(text, fallible), &Options::default())
}

/// A source in Rust, which quotes every site as the same call.
struct Quoted(&'static str);

impl Source for Quoted {
    fn dialect(&self) -> Dialect {
        Dialect::Rust
    }

    fn line(&self, _: Site) -> usize {
        1
    }

    fn may_swap(&self, _: Site, _: Site) -> bool {
        false
    }

    fn quote(&self, _: Site) -> Option<String> {
        Some(self.0.to_owned())
    }
}

#[test]
fn a_plain_receive_from_a_process_that_may_fail_is_told_the_arm_to_add() {
    let call = network(CALL, &["server"]);
    assert_eq!(fault(&call, &Options::default()), Some(FaultKind::PeerFailed));
    let story = "`client` waits for a value from `server`, which may fail
the run up to there:
  client -> server: `n`
  server fails
  𝟏 (stuck)
help: wait for its end too:";
    assert_eq!(
        errors(&call, &SpSource::new(&call, |_| 1)),
        format!("{story}\n      race {{ server?; .. | ended server; .. }}\n")
    );
    let select = "tokio::select! {
          value = w.recv::<u32>() => ..,
          _ = w.ended() => ..,
      }";
    assert_eq!(errors(&call, &Quoted("w.recv::<u32>()")), format!("{story}\n      {select}\n"));
}

#[test]
fn the_arm_to_add_fits_each_way_to_wait() {
    let offer = "c { main { s&{ok: stop} } } | s { main { c+ok; stop } }";
    let race = "c { main { race { s?; stop | event; close s; stop } } } | s { main { c!<n> } }";
    for (text, call, help) in [
        (CALL, "s[i.recv()].recv()", "= s[i.recv()].recv() => .., _ = s[i.recv()].ended() => .."),
        (CALL, "s.gather::<u8>()", "in s.iter() { tokio::select! { value = member.recv::<u8>() =>"),
        (CALL, "s.recv_all::<u8>()", "Label(item) = s.offer() => .., _ = s.ended() => .."),
        (offer, "w.offer()", "Label(..) = w.offer() => .., _ = w.ended() => .."),
        (race, "w.recv::<u8>()", "an arm for that: _ = w.ended() => .."),
    ] {
        let network = network(text, &[if text == CALL { "server" } else { "s" }]);
        let errors = flat(&errors(&network, &Quoted(call)));
        assert!(errors.contains("may fail") && errors.contains(help), "{errors}");
    }
}

#[test]
fn an_unhandled_failure_comes_before_other_faults() {
    let text = format!("a {{ main {{ b+x }} }} | b {{ main {{ stop }} }} | {CALL}");
    let verdict = check(&network(&text, &["server"]), &Options::default()).verdict;
    let Verdict::Rejected(faults) = verdict else { panic!("{verdict:?}") };
    let kinds: Vec<_> = faults.iter().map(|fault| fault.kind).collect();
    assert_eq!(kinds, [FaultKind::PeerFailed, FaultKind::NeverReceived]);
}

#[test]
fn an_unhandled_failure_is_no_deadlock_with_the_peers_that_live() {
    let text = "hub { main { race { a?; b!<go>; b?; stop | b?; close a; stop } } } |
        a { main { hub!<n> } } | b { main { hub?; hub!<n> } }";
    assert_eq!(fault_of(text, &[]), None);
    assert_eq!(fault_of(text, &["a"]), Some(FaultKind::PeerFailed));
}

#[test]
fn fail_ends_the_run_unless_the_process_may_fail() {
    let plain = "p { main { fail } } | q { main { p?; stop } }";
    assert_eq!(fault_of(plain, &[]), None);
    assert_eq!(fault_of(plain, &["p"]), Some(FaultKind::PeerFailed));
    let careful = "p { main { fail } } | q { main { p!<a>; p!<b>; ended p; stop } }";
    assert_eq!(fault_of(careful, &["p"]), None);
}

#[test]
fn a_message_that_was_peeked_at_outlasts_its_sender() {
    let reader = |arms| format!("p {{ main {{ q!<a> }} }} | q {{ main {{ race {{ {arms} }} }} }}");
    assert_eq!(fault_of(&reader("p&{peek: p?} | ended p"), &["p"]), None);
    assert_eq!(fault_of(&reader("p&{peek: p?}"), &["p"]), Some(FaultKind::PeerFailed));
    assert_eq!(fault_of(&reader("p&{peek: stop}"), &[]), Some(FaultKind::NeverReceived));
    let choreography = extracted(&network(&reader("p&{peek: p?}"), &[]), &Options::default());
    assert_eq!(flat(&choreography), "main { p.a->q; stop }");
}

#[test]
fn each_kind_of_end_has_its_own_arm() {
    let watcher = |arms| format!("p {{ main {{ stop }} }} | q {{ main {{ race {{ {arms} }} }} }}");
    let trap_if_failed = watcher("p&{returned: stop} | p&{failed: race { event }}");
    assert_eq!(fault_of(&trap_if_failed, &[]), None);
    assert_eq!(fault_of(&trap_if_failed, &["p"]), Some(FaultKind::OnlyEvents));
    assert_eq!(fault_of(&watcher("p&{returned: stop}"), &["p"]), Some(FaultKind::PeerFailed));
    assert_eq!(fault_of(&watcher("p&{failed: stop}"), &["p"]), Some(FaultKind::PeerFinished));
}

#[test]
fn a_doomed_process_can_still_be_seen_to_return() {
    // Only if `r` sees `p` fail, and `q` afterwards sees it return, does `q` meet its trap.
    let text = "p { main { stop } } |
        r { main { race { p&{failed: q+lost} | p&{returned: q+fine} } } } |
        q { main { r&{fine: stop, lost:
            race { p&{failed: stop} | p&{returned: race { event }} }} } }";
    assert_eq!(fault_of(text, &["p"]), Some(FaultKind::OnlyEvents));
}

/// Each case is one that the search gets wrong without one of its rules. Only `p` may fail.
#[test]
fn no_loss_is_left_for_too_late() {
    let cases = [
        // It fails before a send that is made ahead of its receive.
        (
            "p { main { q!<a>; r!<b> } } | q { main { r?; p? } } |
             r { main { race { p? | ended p }; q!<c> } }",
            1,
            Some(FaultKind::PeerFailed),
        ),
        // Its send arm is lost, and `q` hears from `r` before it sees that.
        (
            "p { main { race { q!<a>; r!<b> | q? } } } |
             q { main { race { p?; close r | ended p; close r |
                               r?; race { p? | ended p; race { event } } } } } |
             r { main { race { p?; q!<c> | ended p } } }",
            1,
            Some(FaultKind::OnlyEvents),
        ),
        // It gets past a full link by a loss, and overtakes `q`.
        (
            "p { main { q!<a>; q!<b>; r!<c> } } |
             q { main { r!<d>; r&{fine: close p, odd: race { p?; race { event } | ended p }} } } |
             r { main { race { q?; q+fine; close p | p?; q?; q+odd } } }",
            1,
            Some(FaultKind::OnlyEvents),
        ),
        // Doomed, it sends to a process that will never come for the message.
        (
            "p { main { race { r? | ended r; q!<a> } } } | q { main { stop } } |
             r { main { p!<b> } }",
            1,
            Some(FaultKind::NeverReceived),
        ),
        // Doomed, it dies between two rendezvous.
        (
            "p { main { r!<a>; q!<b>; q!<c> } } |
             q { main { r&{fine: close p, lost: race { p?; p? | ended p }} } } |
             r { main { race { p?; q+fine | ended p; q+lost } } }",
            0,
            Some(FaultKind::PeerFailed),
        ),
        // Doomed, it dies before its return is seen.
        (
            "p { main { stop } } | q { main { r&{fine: stop, lost: p&{returned: stop}} } } |
             r { main { race { p&{failed: q+lost} | p&{returned: q+fine} } } }",
            1,
            Some(FaultKind::PeerFailed),
        ),
        // It has returned, and is sent a message. It need not fail to drop that.
        (
            "p { main { stop } } | q { main { if e then p!<a> else stop } }",
            1,
            Some(FaultKind::NeverReceived),
        ),
        // Once it is set aside with `q`, it must not fail without `q` noticing.
        (
            "p { def X { q!<a>; X } main { X } } |
             q { def X { race { p?; X | ended p; r!<b> } } main { X } } |
             r { def X { race { timeout; X | ended p; q? } } main { X } }",
            1,
            None,
        ),
    ];
    for (text, capacity, expected) in cases {
        let network = network(text, &["p"]);
        assert_eq!(fault(&network, &with_capacity(capacity)), expected, "{text}");
        let is_safe = exhaustive::accepts(&network, &|_, _| capacity);
        assert_eq!(is_safe, Some(expected.is_none()), "{text}");
    }
}

#[test]
fn a_doomed_process_owes_nothing() {
    // Only after `p` has lost `q` does it wait for a label that `r` never sends.
    let text = "p { main { race { q?; r?; r!<a>; stop | ended q; r&{other: r!<a>} } } } |
        q { main { p!<a> } } | r { main { p!<a>; race { p? | ended p } } }";
    assert_eq!(fault_of(text, &["p"]), None);
}

#[test]
fn failures_are_written_in_choreographies_and_diagrams() {
    let network = corpus::with_marks("races/failover.sp");
    let choreography = extracted(&network, &Options::default());
    let (text, diagram) = (choreography.to_string(), sequence_diagram(&choreography));
    for step in ["fail primary;", "primary: mute client;", "primary: loses backup;"] {
        assert!(text.contains(step), "{text}");
    }
    for note in [": fails", "no longer reaches client", "loses its connection with backup"] {
        assert!(diagram.contains(note), "{diagram}");
    }
    for lost in ["q.a~>p; p: loses q", "p: loses q; q.a~>p", "q: mute p; q.a~>p"] {
        assert_eq!(flat(&cc(&format!("main {{ {lost} }}"))), format!("main {{ {lost}; stop }}"));
        let read = format!("main {{ {lost}; p<~q }}").parse::<Choreography>();
        assert!(read.unwrap_err().message.starts_with("this cannot be received"));
    }
}

#[test]
fn failures_that_nobody_remembers_do_not_multiply() {
    let names: Vec<String> = (0..40).map(|index| format!("w{index}")).collect();
    let calls: String =
        names.iter().map(|w| format!("{w}!<job>; race {{ {w}? | ended {w} }}; ")).collect();
    let workers: String =
        names.iter().map(|w| format!(" | {w} {{ main {{ hub?; hub!<done> }} }}")).collect();
    let fallible: Vec<&str> = names.iter().map(String::as_str).collect();
    let network = network(&format!("hub {{ main {{ {calls}stop }} }}{workers}"), &fallible);
    let analysis = check(&network, &Options::default());
    assert!(analysis.is_accepted() && analysis.states <= 4 * names.len(), "{}", analysis.states);
}
