//! What the help of a rejection says.

use std::ops::Range;

use chorex_core::report::{Dialect, Source, SpSource, explain};
use chorex_core::{Options, ProcessId, Site, check};

use crate::{sp, with_capacity};

fn help_with(text: &str, options: &Options, services: &[&str]) -> Vec<String> {
    let mut network = sp(text);
    for name in services {
        let process = network.find_process(name).unwrap();
        network.process_mut(process).service = true;
    }
    let source = SpSource::new(&network, |_| 1);
    let errors = explain(&network, options, &check(&network, options), &source);
    let repairs = errors[0].story.as_ref().unwrap().repairs.iter();
    repairs.map(|repair| repair.replace(" (line 1)", "")).collect()
}

fn help(text: &str) -> Vec<String> {
    help_with(text, &Options::default(), &[])
}

/// Rust in which no statement may be swapped with its neighbour, and `w[..]` is a family.
pub struct Rust(pub Range<usize>);

impl Source for Rust {
    fn dialect(&self) -> Dialect {
        Dialect::Rust
    }

    fn line(&self, _: Site) -> usize {
        1
    }

    fn may_swap(&self, _: Site, _: Site) -> bool {
        false
    }

    fn family(&self, process: ProcessId) -> Option<(String, Range<usize>)> {
        self.0.contains(&process.index()).then(|| ("w".to_owned(), self.0.clone()))
    }
}

fn rust_help(text: &str, options: &Options, family: Range<usize>) -> Vec<String> {
    let network = sp(text);
    let errors = explain(&network, options, &check(&network, options), &Rust(family));
    let repairs = errors[0].story.as_ref().unwrap().repairs.iter();
    repairs.map(|repair| repair.replace(" (line 1)", "")).collect()
}

#[test]
fn the_capacity_is_the_least_that_works() {
    for (ahead, behind) in [(200, 200), (300, 97), (1500, 1500)] {
        let side = |peer: &str, sends: usize, receives: usize| {
            format!("{peer}!<x>; ").repeat(sends) + &format!("{peer}?; ").repeat(receives)
        };
        let (p, q) = (side("q", ahead, behind), side("p", behind, ahead));
        let text = format!("p {{ main {{ {p} stop }} }} | q {{ main {{ {q} stop }} }}");
        assert_eq!(help(&text), [format!("`--max-in-flight {behind}` is enough here")]);
        assert!(!check(&sp(&text), &with_capacity(behind - 1)).is_accepted());
    }
}

const DROP_SYNC: &str = "remove `--sync`: with buffered links the network is safe";

#[test]
fn under_sync_several_moves_are_found() {
    let text =
        "p { main { q!<a>; q!<b>; q?; q?; stop } } | q { main { p!<c>; p!<d>; p?; p?; stop } }";
    assert_eq!(
        help_with(text, &with_capacity(0), &[]),
        [
            "in `q`, move `p?` before `p!<c>`,\nand in `q`, move `p?` before `p!<c>`",
            &format!("or {DROP_SYNC}")
        ]
    );
}

#[test]
fn under_sync_one_member_of_a_ring_receives_first() {
    let member = |own: usize| {
        format!("w[{own}] {{ main {{ w[{}]!<x>; w[{}]?; stop }} }}", (own + 1) % 4, (own + 3) % 4)
    };
    let ring = (0..4).map(member).collect::<Vec<_>>().join(" | ");
    assert_eq!(
        rust_help(&ring, &with_capacity(0), 0..4)[0],
        "in `w[3]` only, move `w[2]?` from `w[2]` before `w[0]!<x>` to `w[0]`"
    );
}

#[test]
fn under_sync_a_cell_that_is_sent_is_not_overwritten_first() {
    let exchange = "p { main { q!<*>; q?; stop } } | q { main { p!<*>; p?; stop } }";
    assert_eq!(help_with(exchange, &with_capacity(0), &[]), [DROP_SYNC]);
}

#[test]
fn a_cancellation_is_never_removed_renamed_or_ignored() {
    for cancel in ["Cancel", "Abort", "Stop", "Job::ShutDown"] {
        let client = |go: &str, after: &str| {
            format!("c {{ def X {{ if e then {go} X else w+{cancel}; {after} }} main {{ X }} }}")
        };
        // The worker expects no label at all, so only removing the selection would do.
        let deaf = format!("{} | w {{ def X {{ c?; X }} main {{ X }} }}", client("w!<job>;", "X"));
        assert_eq!(help(&deaf), [""; 0], "{deaf}");
        // The client goes on, so only an arm that ignores the label, or another label, would do.
        let worker = "w { def X { c&{Step: X} } main { X } }";
        let ignoring = format!("{} | {worker}", client("w+Step;", "X"));
        assert_eq!(help(&ignoring), [""; 0], "{ignoring}");
        // A service could ignore it and be left waiting, but it is told to stop.
        let ending = format!("{} | {worker}", client("w+Step;", "stop"));
        assert_eq!(
            help_with(&ending, &Options::default(), &["w"]),
            [format!("in `w`, give `c&{{..}}` an arm for `{cancel}` that stops")]
        );
    }
}

#[test]
fn a_misspelt_cancellation_is_corrected() {
    let text = "c { main { w+Abrot; stop } } | w { main { c&{Abort: stop, Go: c?; stop} } }";
    assert_eq!(help(text), ["in `c`, change `Abrot` to `Abort` in `w+Abrot`"]);
}

#[test]
fn no_selection_is_removed() {
    let text = "c { def X { if e then w!<job>; X else w+Enough; X } main { X } } |
        w { def X { c?; X } main { X } }";
    assert!(help(text).iter().all(|repair| !repair.contains("remove")), "{:?}", help(text));
}

#[test]
fn a_missing_arm_is_written_out() {
    let text = "c { def X { if e then s+Get; s?; X else s+Put; s!<k>; s!<v>; s?; X } main { X } } |
        s { def X { c&{Get: c!<v>; X} } main { X } }";
    assert_eq!(
        help(text),
        ["in `s`, give `c&{..}` an arm for `Put` that does this:
  `c?`
  `c?`
  `c!<..>`
  go on at `c&{..}`"]
    );
}

#[test]
fn the_rest_of_a_process_that_stops_early_is_written_out() {
    let text = "c { def X { if e then s+More; s?; X else s+Done; stop } main { s!<hello>; X } } |
        s { main { c?; stop } }";
    assert_eq!(
        rust_help(text, &Options::default(), 0..0),
        ["in `s`, do this where it finishes:
  (1) `match c.offer()`
    for `More`:
      `c.send(..)`
      go on at (1)
    for `Done`:
      return"]
    );
}

/// Rust with the family `worker` of one member, in which every call starts with this text.
struct OneWorker(&'static str);

impl Source for OneWorker {
    fn dialect(&self) -> Dialect {
        Dialect::Rust
    }

    fn line(&self, _: Site) -> usize {
        1
    }

    fn may_swap(&self, _: Site, _: Site) -> bool {
        false
    }

    fn may_remove(&self, _: Site) -> bool {
        false
    }

    fn quote(&self, _: Site) -> Option<String> {
        Some(format!("{}.call()", self.0))
    }

    fn family(&self, process: ProcessId) -> Option<(String, Range<usize>)> {
        (process.index() == 1).then(|| ("worker".to_owned(), 1..2))
    }
}

#[test]
fn added_code_calls_a_held_member_by_its_name() {
    let network = sp("hub { main { worker[0]?; stop } } | worker[0] { main { hub!<a>; hub? } }");
    let options = Options::default();
    for (name, added) in [("w", "w.send"), ("worker[0]", "worker.broadcast")] {
        let errors = explain(&network, &options, &check(&network, &options), &OneWorker(name));
        let help = &errors[0].story.as_ref().unwrap().repairs[0];
        assert!(help.starts_with(&format!("in `hub`, add `{added}(..)`")), "{help}");
    }
}
