//! Mermaid and DOT.

use chorex_core::extraction::Graph;
use chorex_core::{Options, sequence_diagram};

use crate::corpus::read;
use crate::property::for_all;
use crate::random::{self, Shape};
use crate::{cc, flat, sp};

fn body(choreography: &str) -> String {
    let diagram = sequence_diagram(&cc(choreography));
    flat(
        &diagram
            .lines()
            .skip(1)
            .filter(|line| !line.contains("participant"))
            .collect::<Vec<_>>()
            .join(" / "),
    )
}

#[test]
fn a_loop_holds_its_choice_and_what_follows_comes_after() {
    assert_eq!(
        sequence_diagram(&cc(&read("paper/auth.cc"))),
        "\
sequenceDiagram
  participant p0 as c
  participant p1 as a
  participant p2 as s
  loop X
    p0->>p1: pwd
    p2->>p1: *
    alt a: equal to the value from s
      p1-->>p0: ok
      p1-->>p2: ok
      Note over p2: leave X
    else otherwise
      p1-->>p0: ko
      p1-->>p2: ko
    end
  end
  p2->>p0: t
"
    );
}

#[test]
fn branches_that_meet_again_share_what_follows() {
    assert_eq!(
        body("def X { q.c->p; stop } main { if p.e then p.a->q; X else if p.f then X else stop }"),
        "alt p: e / p1->>p0: a / else otherwise / alt p: f / Note over p1: go on / \
         else otherwise / Note over p1: stop / end / end / p0->>p1: c"
    );
}

#[test]
fn a_loop_with_two_entries_is_drawn_with_named_jumps() {
    assert_eq!(
        body("def X { p.a->q; Y } def Y { q.b->p; X } main { if p.e then X else Y }"),
        "alt p: e / Note over p0: go on / else otherwise / Note over p0: X: / p1->>p0: b / end / \
         p0->>p1: a / Note over p1: go to X"
    );
}

#[test]
fn every_action_is_drawn_once_and_every_block_is_closed() {
    for_all(300, |rng| {
        let choreography = random::choreography(rng, Shape::SYNCHRONOUS);
        let (text, diagram) = (choreography.to_string(), sequence_diagram(&choreography));
        let starting = |start: &str| {
            diagram.lines().filter(|line| line.trim_start().starts_with(start)).count()
        };
        let arrows = text.matches("->").count() + text.matches(" = ").count();
        assert_eq!(diagram.matches("->>").count(), arrows, "{text}{diagram}");
        assert_eq!(starting("alt "), text.matches("if ").count(), "{text}{diagram}");
        assert_eq!(starting("alt ") + starting("loop "), starting("end"), "{text}{diagram}");
        for target in diagram.lines().filter_map(|line| line.split_once("go to ")) {
            let marks = [format!("loop {}\n", target.1), format!(": {}:\n", target.1)];
            assert!(marks.iter().any(|mark| diagram.contains(mark)), "{text}{diagram}");
        }
    });
}

#[test]
fn code_stays_text() {
    assert_eq!(
        body("main { p.`f(\"a; #1\") <b> %% $$`->q: `Vec<u8>`; stop }"),
        "p0->>p1: f(\"a#59; #35;1\") #60;b#62; #37;#37; #36;#36;: Vec#60;u8#62;"
    );
    let network = sp("p { main { q!<`\"\\N&lt;`>; stop } } | q { main { p?; stop } }");
    let dot = Graph::seg(&network, &Options::default(), 10).unwrap().to_dot(&network);
    assert!(dot.contains(r#"s0 -> s1 [label=" p.`\"\\N&amp;lt;`->q "];"#), "{dot}");
}
