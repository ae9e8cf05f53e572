//! The forms that extraction gives, and the paper's two graphs.

use chorex_core::choreography::{Leftover, Term};
use chorex_core::equivalence::{Comparison, compare};
use chorex_core::extraction::{Graph, Order};
use chorex_core::{Options, extract};

use crate::corpus::read;
use crate::{cc, extracted, flat, sp, with_capacity};

fn choreography_of(network: &str) -> String {
    flat(&extracted(&sp(network), &Options::default()))
}

#[test]
fn a_buffered_stretch_is_a_multicom_where_it_is_one() {
    assert_eq!(
        choreography_of(&read("traps/two-ahead-each-way.sp")),
        "main { (p.a->q, p.b->q, q.c->p, q.d->p); stop }"
    );
    assert_eq!(
        choreography_of(&read("traps/overtaken.sp")),
        "main { p.a~>q; p.b->r; r.c->q; q<~p; stop }"
    );
}

#[test]
fn a_comparison_can_meet_a_message_in_flight() {
    let network =
        "p { main { q!<1>; q?; stop } } | q { main { p!<2>; if * = p then stop else stop } }";
    assert_eq!(choreography_of(network), "main { p.1~>q; q.2->p; if q <~ p then stop else stop }");
}

#[test]
fn a_stuck_term_carries_the_remaining_code() {
    let network = sp(&read("paper/left-sending.sp"));
    let choreography = extracted(&network, &Options::default());
    let stuck = choreography.terms().iter().find_map(|term| match term {
        Term::Stuck(leftovers) => Some(&leftovers[..]),
        _ => None,
    });
    let Some(&[Leftover::Process { process, code, .. }]) = stuck else { panic!("{choreography}") };
    assert_eq!((network.name(process), choreography.symbols.text(code)), ("r", "q!<*>; Z"));
}

#[test]
fn starvation_is_stuck_beside_the_loop() {
    assert_eq!(
        choreography_of(&read("paper/starved.sp")),
        "def X { p.*->q; X } main { { X } || { 𝟏 } }"
    );
}

#[test]
fn types_that_differ_are_stuck() {
    let network =
        |ty| format!("p {{ main {{ q!<a: Int>; stop }} }} | q {{ main {{ p?{ty}; stop }} }}");
    assert_eq!(choreography_of(&network("<Int>")), "main { p.a->q: Int; stop }");
    assert_eq!(choreography_of(&network("")), "main { p.a->q: Int; stop }");
    assert_eq!(choreography_of(&network("<Text>")), "main { 𝟏 }");
}

#[test]
fn a_failure_excuses_whoever_waits_on_it() {
    let network = "p { main { if e then q!<a>; stop else fail } } | q { main { p?; stop } }";
    assert_eq!(choreography_of(network), "main { if p.e then p.a->q; stop else fail p; stop }");
}

#[test]
fn groups_that_only_dead_code_joins_are_still_written_side_by_side() {
    let network = "a { def X { b+go; X } main { X } } |
        b { def X { a&{go: X, never: c?; stop} } main { X } } |
        c { def X { d!<v>; X } main { X } } | d { def X { c?; X } main { X } }";
    assert_eq!(
        choreography_of(network),
        "def X { a->b[go]; X } def Y { c.v->d; Y } main { { X } || { Y } }"
    );
}

/// Pairs that each loop until they choose to stop, and then report to a hub.
fn workers(count: usize) -> String {
    let pair = |n| {
        format!(
            "a{n} {{ def X {{ if e then b{n}+more; X else b{n}+done; hub!<r>; stop }}
                main {{ X }} }} |
             b{n} {{ def X {{ a{n}&{{more: X, done: stop}} }} main {{ X }} }} |"
        )
    };
    let reports: String = (0..count).map(|n| format!("a{n}?; ")).collect();
    format!("{} hub {{ main {{ {reports} stop }} }}", (0..count).map(pair).collect::<String>())
}

#[test]
fn the_order_is_fair_until_that_is_much_longer() {
    for (count, order) in [(2, Order::Fair), (12, Order::Postponing)] {
        let network = sp(&workers(count));
        let extraction = extract(&network, &Options::default());
        assert_eq!(extraction.order, order);
        assert_eq!(
            extraction.to_string().starts_with("// In postponing order"),
            order == Order::Postponing
        );
        assert_eq!(
            compare(&network, &cc(&extraction.to_string()), &Options::default()),
            Comparison::Equivalent
        );
    }
}

#[test]
fn an_undecided_network_has_no_choreography() {
    let mut options = Options::default();
    options.max_states = 3;
    assert!(extract(&sp(&read("paper/auth.sp")), &options).choreography.is_none());
}

fn edges(graph: &Graph) -> Vec<(usize, &str, usize)> {
    graph
        .edges
        .iter()
        .map(|edge| (edge.from, edge.action.as_deref().unwrap_or("||"), edge.to))
        .collect()
}

#[test]
fn the_annotated_aes_of_two_loops_is_the_papers() {
    let aes = Graph::aes(&sp(&read("paper/two-loops.sp")), &with_capacity(0), 100).unwrap();
    let (left, right) = ("p.*->q", "r.*->s");
    assert_eq!(
        edges(&aes),
        [(0, left, 1), (0, right, 2), (1, left, 1), (1, right, 0), (2, left, 0), (2, right, 2)]
    );
    assert_eq!(aes.states.iter().map(|state| state.marked.len()).collect::<Vec<_>>(), [0, 2, 2]);
}

#[test]
fn the_aes_of_the_papers_figure_is_also_its_seg() {
    let (network, options) = (sp(&read("paper/left-sending.sp")), with_capacity(0));
    for graph in
        [Graph::aes(&network, &options, 100).unwrap(), Graph::seg(&network, &options, 100).unwrap()]
    {
        assert_eq!((graph.states.len(), graph.edges.len()), (6, 6));
        assert_eq!(graph.states.iter().filter(|state| state.is_stuck).count(), 1);
    }
    assert!(
        Graph::aes(&network, &options, 5).is_none() && Graph::seg(&network, &options, 5).is_none()
    );
}
