//! Equivalence: by example, and against a search through all interleavings.

use chorex_core::check::Mode;
use chorex_core::choreography::{Term, TermId};
use chorex_core::equivalence::{Comparison, Side, System, compare};
use chorex_core::semantics::Execution;
use chorex_core::{Options, check};

use crate::property::for_all;
use crate::random::{self, Shape, Values};
use crate::theorems::bisimilar;
use crate::{cc, sp};

const FINITE: Shape =
    Shape { loops: false, multicoms: false, types: false, values: Values::Symbolic };

fn difference<'a>(
    first: impl Into<System<'a>>,
    second: impl Into<System<'a>>,
) -> Option<(Vec<String>, Side, Option<String>)> {
    match compare(first, second, &Options::default()) {
        Comparison::Equivalent => None,
        Comparison::Different(found) => Some((found.run, found.side, found.step)),
        other => panic!("{other:?}"),
    }
}

#[test]
fn finite_networks_are_equivalent_exactly_when_they_are_bisimilar() {
    let mut counts = [0, 0];
    for_all(1500, |rng| {
        let one = random::network(rng, Shape { multicoms: true, ..FINITE });
        let mut other = random::shuffled(rng, &one);
        random::spoil(rng, &mut other);
        if [&one, &other].iter().all(|network| check(network, &Options::default()).is_accepted()) {
            let [left, right] =
                [&one, &other].map(|network| Execution::of_network(network, Mode::Async));
            let is_bisimilar = bisimilar(left, right, usize::MAX).is_ok();
            assert_eq!(difference(&one, &other).is_none(), is_bisimilar, "{one}{other}");
            counts[usize::from(is_bisimilar)] += 1;
        }
    });
    assert!(counts.iter().all(|&count| count >= 10), "{counts:?}");
}

#[test]
fn finite_choreographies_are_equivalent_exactly_when_they_are_bisimilar() {
    let mut counts = [0, 0];
    for_all(400, |rng| {
        let one = random::choreography(rng, FINITE);
        let mut other = one.clone();
        // Moves an interaction past what follows it, into both branches if that is a conditional.
        let first = TermId::new(rng.usize(..other.terms().len()));
        let Term::Interact { interaction, next } = *other.term(first) else { return };
        let (mut second, site) = (other.term(next).clone(), other.site(first));
        second.redirect(|next| other.add_term(Term::Interact { interaction, next }, site));
        *other.term_mut(first) = second;
        let [left, right] = [&one, &other].map(Execution::of_choreography);
        let is_bisimilar = bisimilar(left, right, usize::MAX).is_ok();
        assert_eq!(difference(&one, &other).is_none(), is_bisimilar, "{one}{other}");
        counts[usize::from(is_bisimilar)] += 1;
    });
    assert!(counts.iter().all(|&count| count >= 10), "{counts:?}");
}

#[test]
fn a_difference_comes_with_its_run() {
    let network = sp("p { main { q!<a>; if e then q!<b>; stop else q!<c>; stop } } | \
         q { main { p?; p?; stop } }");
    let choreography = cc("main { p.a->q; if p.e then p.b->q; stop else p.d->q; stop }");
    let run = vec!["p.a->q".to_owned(), "p.e: else".to_owned()];
    assert_eq!(
        difference(&network, &choreography),
        Some((run, Side::Second, Some("p.d~>q".to_owned())))
    );
}

#[test]
fn independent_loops_are_equivalent_at_any_pace() {
    let even = cc("def X { p.a->q; r.b->s; X } main { X }");
    let uneven = cc("def X { p.a->q; p.a->q; r.b->s; X } main { X }");
    let apart = cc("def X { p.a->q; X } main { X } || def X { r.b->s; X } main { X }");
    assert_eq!(difference(&even, &uneven), None);
    assert_eq!(difference(&apart, &uneven), None);
}

#[test]
fn unprojectable_choreographies_are_compared_too() {
    let telepathic =
        cc("def X { if p.e then q.a->r; s.c->t; X else q.b->r; s.c->t; stop } main { X }");
    let reordered = cc("def X { s.c->t; if p.e then q.a->r; X else q.b->r; stop } main { X }");
    let flipped = cc("def X { s.c->t; if p.e then q.b->r; X else q.a->r; stop } main { X }");
    assert_eq!(difference(&telepathic, &reordered), None);
    assert!(difference(&telepathic, &flipped).is_some());
}

#[test]
fn an_action_is_not_taken_out_of_a_branch_when_the_other_loops_without_it() {
    let maybe = cc("def X { p.a->q; X } main { if p.e then X else r.b->s; X }");
    let always = cc("def X { p.a->q; X } main { r.b->s; if p.e then X else X }");
    assert_eq!(
        difference(&always, &maybe),
        Some((Vec::new(), Side::First, Some("r.b~>s".to_owned())))
    );
}

#[test]
fn a_process_that_is_left_waiting_is_a_difference_unless_it_is_a_service() {
    let mut network = sp("p { main { q!<a>; stop } } | q { def X { p?; X } main { X } }");
    let choreography = cc("main { p.a->q; stop }");
    assert_eq!(
        difference(&network, &choreography),
        Some((vec!["p.a->q".to_owned()], Side::First, None))
    );
    assert_eq!(difference(&network, &cc("main { p.a->q; 𝟏 }")), None);
    let service = network.find_process("q").unwrap();
    network.process_mut(service).service = true;
    assert_eq!(difference(&network, &choreography), None);
}

#[test]
fn types_are_compared_where_both_state_one() {
    let network = sp("p { main { q!<a>; stop } } | q { main { p?<T>; stop } }");
    assert_eq!(difference(&network, &cc("main { p.a->q: T; stop }")), None);
    assert_eq!(difference(&network, &cc("main { p.a->q; stop }")), None);
    assert!(difference(&network, &cc("main { p.a->q: U; stop }")).is_some());
}

#[test]
fn a_queue_without_bound_leaves_the_comparison_undecided() {
    let network = sp("p { def X { q!<a>; X } main { X } } | q { def X { p!<a>; X } main { X } }");
    assert_eq!(compare(&network, &network, &Options::default()), Comparison::Undecided);
}

#[test]
fn the_limit_holds_within_one_wide_multicom() {
    let ring: Vec<String> = (0..300).map(|n| format!("p{n}.e->p{}", (n + 1) % 300)).collect();
    let (wide, mut options) =
        (cc(&format!("main {{ ({}) }}", ring.join(", "))), Options::default());
    assert_eq!(compare(&wide, &wide, &options), Comparison::Equivalent);
    options.max_states = 100;
    assert_eq!(compare(&wide, &wide, &options), Comparison::Undecided);
}
