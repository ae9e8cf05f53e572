//! The verdicts on meetings, against players that leave a part only once all have come to it.

use std::cell::Cell;

use proc_macro2::TokenStream;
use proptest::collection::vec;
use proptest::prelude::*;
use quote::quote;

use super::{accepted, findings, seeded_runner};
use crate::expand::parse_network;

/// Two single processes, and the two members of each of two families.
const NAMES: [&str; 6] = ["p", "q", "v[0]", "v[1]", "w[0]", "w[1]"];
/// The role `crowd` is a family, and the others are single processes.
const ROLES: [&str; 4] = ["a", "crowd", "m", "z"];

#[derive(Clone, Debug, PartialEq)]
enum Event {
    Message {
        from: usize,
        to: usize,
    },
    /// The players of each role. A role may have none.
    Part([Vec<usize>; 4]),
}

impl Event {
    fn new(order: &[usize], kind: u8) -> Self {
        let crowd = [vec![], vec![2, 3], vec![4, 5]][usize::from(kind % 3)].clone();
        let mut singles = order.iter().filter(|process| !crowd.contains(process));
        let mut single = |plays: bool| Vec::from_iter(singles.next().copied().filter(|_| plays));
        let [a, m, z] = [kind & 4 != 0, crowd.is_empty() || kind & 8 != 0, true].map(&mut single);
        match kind {
            16.. => Self::Message { from: order[0], to: order[1] },
            _ => Self::Part([a, crowd, m, z]),
        }
    }

    fn processes(&self) -> Vec<usize> {
        match self {
            Self::Message { from, to } => vec![*from, *to],
            Self::Part(cast) => cast.concat(),
        }
    }

    fn code(&self, process: usize) -> String {
        let cast = match self {
            Self::Message { from, to } if *from == process => {
                return format!("{}.send::<u8>(1);", NAMES[*to]);
            }
            Self::Message { from, .. } => return format!("{}.recv::<u8>();", NAMES[*from]),
            Self::Part(cast) => cast.iter().zip(ROLES).filter(|(players, _)| !players.is_empty()),
        };
        let (own, others): (Vec<_>, Vec<_>) = cast.partition(|(it, _)| it.contains(&process));
        let others = others.iter().map(|(players, role)| match players[..] {
            [one] => format!("{role} = {},", NAMES[one]),
            _ => format!("{role} = {},", &NAMES[players[0]][..1]),
        });
        format!("part::{}().run_with({});", own[0].1, String::from_iter(others))
    }
}

/// Whether all processes get to their ends with no message left.
fn finishes(mut todo: Vec<&[Event]>) -> bool {
    let mut in_flight = [[0; 6]; 6];
    loop {
        let next = (0..6).find_map(|process| match todo[process].first()? {
            &Event::Message { from, to } => {
                let count = &mut in_flight[from][to];
                let change = if from == process { 1 } else { -1 };
                (*count + change >= 0).then(|| *count += change).map(|()| vec![process])
            }
            part => Some(part.processes())
                .filter(|players| players.iter().all(|&it| todo[it].first() == Some(part))),
        });
        match next {
            Some(moved) => moved.into_iter().for_each(|it| todo[it] = &todo[it][1..]),
            None => return todo.iter().all(|rest| rest.is_empty()) && in_flight == [[0; 6]; 6],
        }
    }
}

fn module(events: &[Vec<Event>]) -> TokenStream {
    let body =
        |process: usize| String::from_iter(events[process].iter().map(|it| it.code(process)));
    let family = |name: &str, first: usize| {
        let (first, second) = (body(first), body(first + 1));
        format!(
            "#[replicas(2)] async fn {name}() {{
                if {name}.index() == 0 {{ {first} }} else {{ {second} }}
            }}"
        )
    };
    let (p, q, v, w) = (body(0), body(1), family("v", 2), family("w", 4));
    format!("mod outer {{ async fn p() {{ {p} }} async fn q() {{ {q} }} {v} {w} }}")
        .parse()
        .unwrap()
}

#[test]
fn no_player_of_an_accepted_network_waits_for_ever() {
    let event = (Just(Vec::from_iter(0..6)).prop_shuffle(), 0..22_u8);
    let event = event.prop_map(|(order, kind)| Event::new(&order, kind));
    let verdicts = [const { Cell::new(0) }; 2];
    let cases = (vec(event, 2..5), vec((0..6_usize, 0..3_usize), 0..4));
    let result = seeded_runner(150).run(&cases, |(all, swaps)| {
        let own = |process| all.iter().filter(move |it| it.processes().contains(&process)).cloned();
        let mut events = Vec::from_iter((0..6).map(|process| Vec::from_iter(own(process))));
        for &(process, at) in &swaps {
            events[process].get_mut(at..at + 2).into_iter().for_each(<[Event]>::reverse);
        }
        let found = findings(parse_network, module(&events)).map(drop);
        verdicts[usize::from(found.is_ok())].update(|count| count + 1);
        let is_safe = finishes(events.iter().map(Vec::as_slice).collect());
        prop_assert!(found.is_err() || is_safe, "it can stick: {}", module(&events));
        prop_assert!(found.is_ok() || !swaps.is_empty(), "{found:?}: {}", module(&events));
        Ok(())
    });
    result.unwrap();
    assert!(verdicts.iter().all(|count| count.get() >= 20), "{verdicts:?}");
}

#[track_caller]
fn refusal(module: TokenStream) -> String {
    findings(parse_network, module).map(drop).unwrap_err().join("\n")
}

/// Each pair agrees on its own two roles, so only the third player tells the meetings apart.
#[test]
fn players_that_name_different_third_players_do_not_meet() {
    let errors = refusal(quote!(
        mod m {
            async fn p() {
                trio::a().run_with(b = q, c = w[0]);
                trio::a().run_with(b = q, c = w[1]);
            }
            async fn q() {
                trio::b().run_with(a = p, c = w[1]);
                trio::b().run_with(a = p, c = w[0]);
            }
            #[replicas(2)]
            async fn w() {
                trio::c().run_with(a = p, b = q);
            }
        }
    ));
    let expected = "`q` starts `trio(a = p, b = q, c = w[1])`, but `p` starts `trio(a = p, b = q, \
                    c = w[0])`";
    assert!(errors.contains(expected), "{errors}");
}

#[test]
fn two_holders_are_known_to_have_one_member_only_at_a_bounded_size() {
    let module = |sizes: TokenStream| {
        quote!(
            mod m {
                async fn p() {
                    for one in w.iter() {
                        trio::a().run_with(b = q, c = one);
                    }
                }
                async fn q() {
                    for one in w.iter() {
                        trio::b().run_with(a = p, c = one);
                    }
                }
                #[replicas(#sizes)]
                async fn w() {
                    trio::c().run_with(a = p, b = q);
                }
            }
        )
    };
    accepted(parse_network, module(quote!(1..=3)));
    assert!(refusal(module(quote!(1..))).contains("cannot prove this safe for every size"));
}

/// One member would be through the meeting while the other has yet to come.
#[test]
fn no_member_gets_past_a_part_that_the_rest_of_its_family_has_not_come_to() {
    for hub in [quote!(), quote!(#[replicas(1)])] {
        let name = if hub.is_empty() { quote!(hub) } else { quote!(hub[0]) };
        let errors = refusal(quote!(mod m {
            #hub
            async fn hub() { poll::z().run_with(a = w); }
            #[replicas(2)]
            async fn w() {
                if w.index() == 1 { w[0].recv::<u8>(); }
                poll::a().run_with(z = #name);
                if w.index() == 0 { w[1].send(1); }
            }
        }));
        assert!(errors.contains("deadlock"), "{errors}");
    }
}

#[test]
fn a_meeting_needs_no_queue_and_is_shown_as_one_step() {
    let found = accepted(
        parse_network,
        quote!(
            #[chorex(sync)]
            mod m {
                async fn p() {
                    poll::chair().run_with(clerk = q, voter = w);
                    q.send(1_u8);
                }
                async fn q() {
                    poll::clerk().run_with(chair = p, voter = w);
                    p.recv::<u8>();
                }
                #[replicas(2)]
                async fn w() {
                    poll::voter().run_with(chair = p, clerk = q);
                }
            }
        ),
    );
    let shown = found.accepted.unwrap().shown.unwrap().1.choreography.unwrap();
    let diagram = chorex_core::sequence_diagram(&shown);
    let steps = Vec::from_iter(diagram.lines().skip(5).map(str::trim));
    let part = "Note over p0,p3: run poll(chair = p, clerk = q, voter = w)";
    assert_eq!(steps, [part, "p0->>p1: 1_u8"]);
}

#[test]
fn a_module_can_end_unless_it_can_get_into_a_loop_with_no_way_out() {
    let forward = |to: TokenStream| {
        quote!(loop {
            match #to.offer() {
                More => #to.select(More),
                Done => break #to.select(Done),
            }
        })
    };
    let (to_p, to_q) = (forward(quote!(p)), forward(quote!(q)));
    let (echo, service) = (
        quote!(loop {
            p.send(p.recv::<u8>())
        }),
        quote!(#[service]),
    );
    let ask = quote!(q.send(1); q.recv::<u8>(););
    let repeat = quote!(loop {
        if go() {
            q.select(More)
        } else {
            q.select(Done)
        }
        let More = q.offer() else { break };
    });
    for (can_end, p, q, attributes) in [
        (true, quote!(while go() { #ask }), &echo, [quote!(), service.clone()]),
        (false, quote!(loop { #ask }), &echo, [quote!(), service.clone()]),
        (false, quote!(if go() { loop { #ask } }), &echo, [quote!(), service.clone()]),
        (false, quote!(loop { #ask }), &echo, [service.clone(), service.clone()]),
        (true, quote!(loop { #ask todo!() }), &echo, [quote!(), service.clone()]),
        (false, quote!(q.select(More); #to_q), &to_p, [quote!(), quote!()]),
        (false, quote!(q.select(More); #to_q; let _ = q.ended();), &to_p, [quote!(), quote!()]),
        (true, quote!(#repeat let _ = q.ended();), &to_p, [quote!(), quote!()]),
    ] {
        let [first, second] = attributes;
        let module = quote!(mod m { #first async fn p() { #p } #second async fn q() { #q } });
        assert_eq!(accepted(parse_network, module.clone()).can_end, can_end, "{module}");
    }
}
