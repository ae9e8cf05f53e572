//! `def` with results and with roles.

use std::array::from_fn;

use crate::both;

#[tokio::test]
async fn results_are_bound_where_they_are() {
    chorex::choreography! {
        mod shop {
            async fn buyer(mut budget: u32) -> (Vec<bool>, u32);
            async fn seller() -> u32;

            def quote(buyer.item: char) -> buyer.Option<u32> {
                buyer.item -> seller.item;
                seller.(item.to_digit(10)) -> buyer.price: Option<u32>;
                return buyer.price;
            }

            def buy(buyer.item: char, buyer.budget: &mut u32) -> (buyer.bool, seller.u32) {
                let buyer.price = quote(buyer.item);
                if let Some(price) = buyer.(price.filter(|price| price <= budget)) {
                    buyer.{ *budget -= price; }
                    buyer.price -> seller.paid: u32;
                    return buyer.true, seller.paid;
                }
                return seller.0, buyer.false;
            }

            buyer.{ let mut bought = Vec::new(); }
            let (buyer._, seller.mut till) = buy(buyer.'1', buyer.(&mut budget));
            for buyer.item in buyer.("5x7".chars()) {
                let (seller.paid, buyer.has_it) = buy(buyer.item, buyer.(&mut budget));
                buyer.bought.push(has_it);
                seller.{ till += paid; }
            }
            quote(buyer.'9');
            return buyer.(bought, budget), seller.till;
        }
    }
    let out = both!(shop(shop::buyer(10), shop::seller()));
    assert_eq!((out.buyer, out.seller), ((vec![true, false, false], 4), 6));
}

#[tokio::test]
async fn a_result_ends_its_scope_with_its_block() {
    chorex::choreography! {
        mod hidden {
            async fn p(x: u8) -> u8;
            async fn q() -> u8;

            def nine() -> p.u8 { return p.9; }

            q.{ let mut seen = 0; }
            {
                let p.x = nine();
                p.x -> q.x;
                q.{ seen += x; }
            }
            { let p.x: u8 = nine(); p.{ let _ = x; } }
            return p.x, q.seen;
        }
    }
    let out = both!(hidden(hidden::p(1), hidden::q()));
    assert_eq!((out.p, out.q), (1, 9));
}

#[tokio::test]
async fn roles_come_from_arguments_results_or_a_turbofish() {
    chorex::choreography! {
        mod relay {
            async fn alice() -> (String, u8);
            async fn bob() -> u8;
            async fn carol() -> String;

            def pass<role from, role via, role to, T>(from.value: T) -> to.T {
                from.value -> via.value;
                via.value -> to.value;
                return to.value;
            }

            def swap<role a, role b, T, U>(a.x: T, b.y: U) -> (a.U, b.T) where T: Clone {
                (a.(x.clone()) -> b.x: T, b.y -> a.y);
                return a.y, b.x;
            }

            let carol.word = pass::<_, bob, _, String>(alice.("hi".into()));
            let bob.number: u8 = pass::<carol, alice, bob>(carol.7);
            let (alice.theirs, bob.mine) = swap(alice.1_u8, bob.number);
            let (carol._, alice.word) = swap::<_, _, String, ()>(carol.(word + "!"), alice.());
            return alice.(word, theirs), bob.mine, carol.(String::new());
        }
    }
    let out = both!(relay(relay::alice(), relay::bob(), relay::carol()));
    assert_eq!((out.alice, out.bob), (("hi!".to_owned(), 7), 1));
}

#[tokio::test]
async fn a_tail_recursion_turns_its_roles_in_constant_space() {
    chorex::choreography! {
        mod rally {
            async fn left(hits: u32);
            async fn right();
            async fn umpire() -> (u32, char);

            def hit<role a, role b>(a.rest: u32, a.name: char, b.name: char, umpire.count: u32)
                -> umpire.(u32, char)
            {
                if a.(rest == 0) {
                    b.name -> umpire.winner;
                    return umpire.(count, winner);
                }
                a.(rest - 1) -> b.rest: u32;
                return hit(b.rest, b.name, a.name, umpire.(count + 1));
            }

            return hit(left.hits, left.'l', right.'r', umpire.0);
        }
    }
    for (hits, winner) in [(0, 'r'), (20_001, 'l')] {
        let out = both!(rally(rally::left(hits), rally::right(), rally::umpire()));
        assert_eq!(out.umpire, (hits, winner));
    }
}

#[tokio::test]
async fn a_family_plays_a_role() {
    chorex::choreography! {
        mod polls {
            async fn chair() -> (usize, usize);
            #[replicas(2)]
            async fn senate() -> usize;
            #[replicas(1..=3)]
            async fn house();

            def poll<role voters>(chair.motion: usize) -> (chair.usize, voters.usize) {
                chair.motion -> voters.motion;
                voters.(motion + voters.index()) -> chair.votes: usize;
                voters[0].(voters.len()) -> chair.size: usize;
                return chair.(votes.iter().sum::<usize>() * size), voters.motion;
            }

            let (chair.upper, senate.motion) = poll(chair.10);
            let chair.lower = poll::<house>(chair.100);
            return chair.(upper, lower), senate.motion;
        }
    }
    let house = || (0..3).map(|_| polls::house());
    let out = both!(polls(polls::chair(), from_fn(|_| polls::senate()), house()));
    assert_eq!((out.chair, out.senate), ((42, 909), [10, 10]));
}

#[tokio::test]
async fn a_generic_recursion_is_called_with_two_types() {
    chorex::choreography! {
        mod bounce {
            async fn p();
            async fn q();
            async fn end() -> (String, u8);

            def go<role a, role b, T>(a.value: T, a.left: u8) -> end.T {
                if a.(left == 0) {
                    a.value -> end.value;
                    return end.value;
                }
                a.(value, left - 1) -> b.(value, left): (T, u8);
                return go::<b, a>(b.value, b.left);
            }

            let end.word = go::<p, q, String>(p.("hi".into()), p.3);
            let end.number = go::<q, p>(q.7_u8, q.2);
            return end.(word, number);
        }
    }
    assert_eq!(both!(bounce(bounce::p(), bounce::q(), bounce::end())).end, ("hi".to_owned(), 7));
}
