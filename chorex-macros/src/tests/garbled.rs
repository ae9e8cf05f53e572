//! Whatever they are given, the macros answer with code or an error, never with a panic.

use std::cell::Cell;

use proc_macro2::{Group, TokenStream, TokenTree};
use proptest::prelude::*;
use proptest::sample::Index;
use quote::quote;

use super::{Macro, accepted, findings, seeded_runner};
use crate::expand::{expand, parse_choreography, parse_network};

/// What happens to one token.
#[derive(Clone, Debug)]
enum Damage {
    Drop,
    /// Another token of its kind from the module takes its place.
    Replace(Index),
    DropStatement,
    DoubleStatement,
}

fn damage() -> impl Strategy<Value = Damage> {
    prop_oneof![
        1 => Just(Damage::Drop),
        3 => any::<Index>().prop_map(Damage::Replace),
        1 => Just(Damage::DropStatement),
        1 => Just(Damage::DoubleStatement),
    ]
}

fn flatten(tokens: TokenStream, pool: &mut Vec<TokenTree>) {
    for token in tokens {
        if let TokenTree::Group(group) = &token {
            flatten(group.stream(), pool);
        }
        pool.push(token);
    }
}

/// Applies each of `damages` to the token with its number. `seen` counts the tokens.
fn garble(
    tokens: TokenStream,
    pool: &[TokenTree],
    damages: &[(Index, Damage)],
    seen: &mut usize,
) -> TokenStream {
    let tokens: Vec<TokenTree> = tokens.into_iter().collect();
    let is_end = |token: &TokenTree| matches!(token, TokenTree::Punct(end) if end.as_char() == ';');
    let mut garbled = TokenStream::new();
    for statement in tokens.split_inclusive(is_end) {
        let (mut kept, mut copies) = (Vec::new(), 1);
        for token in statement {
            let mut token = Some(match token {
                TokenTree::Group(group) => {
                    let inner = garble(group.stream(), pool, damages, seen);
                    Group::new(group.delimiter(), inner).into()
                }
                other => other.clone(),
            });
            for (_, damage) in damages.iter().filter(|(at, _)| at.index(pool.len()) == *seen) {
                match damage {
                    Damage::Drop => token = None,
                    Damage::Replace(choice) => {
                        let kind = std::mem::discriminant(&pool[*seen]);
                        let alike =
                            pool.iter().filter(|other| std::mem::discriminant(*other) == kind);
                        token = Some(*choice.get(&alike.collect::<Vec<_>>())).cloned();
                    }
                    Damage::DropStatement => copies = 0,
                    Damage::DoubleStatement => copies = 2,
                }
            }
            kept.extend(token);
            *seen += 1;
        }
        garbled.extend(std::iter::repeat_n(kept, copies).flatten());
    }
    garbled
}

fn survives(parse: Macro, module: &TokenStream) {
    accepted(parse, module.clone());
    let mut pool = Vec::new();
    flatten(module.clone(), &mut pool);
    let mut runner = seeded_runner(300);
    let cases = runner.config().cases;
    let refused = Cell::new(0);
    let damages = prop::collection::vec((any::<Index>(), damage()), 1..4);
    let outcome = runner.run(&damages, |damages| {
        let garbled = garble(module.clone(), &pool, &damages, &mut 0);
        let expansion = std::panic::catch_unwind(|| expand(quote!(chorex; #garbled), parse));
        prop_assert!(expansion.is_ok(), "on {garbled}");
        refused.set(refused.get() + u32::from(findings(parse, garbled).is_err()));
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
    assert!((cases / 4..cases).contains(&refused.get()), "{refused:?} of {cases}");
}

#[test]
fn network_never_panics() {
    let module = quote! {
        #[chorex(max_in_flight = 4)]
        mod m {
            const N: usize = 2;
            async fn boss<T>(items: Vec<T>) -> u8 {
                async fn again(left: u8) -> u8 {
                    if left == 0 && done { return 0 }
                    log.send(left);
                    again(left - 1).await
                }
                worker.broadcast::<T>(first);
                'all: for i in 0..worker.len() {
                    match worker[i].offer() {
                        Reply::Found(0) | Reply::Busy if ok => continue 'all,
                        Reply::Found(x) => log.send::<u8>(x),
                        _ => {}
                    }
                    let Some(y) = e else { panic!("{}", worker.len()) };
                }
                worker[1].send_all(items);
                again(3).await
            }
            #[replicas(N)]
            async fn worker<T>() {
                let (me, first) = (worker.index(), boss.recv::<T>());
                if odd { boss.select(Reply::Found(1)) } else { boss.select(Reply::Busy) }
                match me { 1 => for _ in boss.recv_all::<T>() { Err(e)? }, _ => {} }
            }
            #[service]
            async fn log() { loop { let line: u8 = boss.recv(); } }
        }
    };
    survives(parse_network, &module);
}

#[test]
fn races_never_panic() {
    let module = quote! {
        mod m {
            async fn p(stop: Token) -> u8 {
                let mut left = 2;
                while let Ok(Some(1..)) = timeout(d, w[0].offer::<Option<u8>>()).await {}
                let last = loop {
                    tokio::select! {
                        biased;
                        A(x) = w[1].offer::<Reply>(), if left > 0 => left -= 1,
                        B = w[1].offer(), if left > 0 => break 1,
                        () = q.send::<u8>(left) => continue,
                        Some(ref mut y) = stop.next(), if toss() => { w[0].try_select(Stop); }
                        _ = clock.tick() => break timeout(d, q.ended()).await.map_or(0, f),
                        else => return 3,
                    }
                };
                w.close();
                last
            }
            async fn q() { if timeout(d, p.recv::<u8>()).await.is_ok() { log() } p.close() }
            #[replicas(2)]
            async fn w() { p.close(); if w.index() == 1 { p.select(B) } }
        }
    };
    survives(parse_network, &module);
}

#[test]
fn choreography_never_panics() {
    let module = quote! {
        mod m {
            async fn p(items: Vec<u8>, x: u8) -> u8;
            async fn q(y: u8);
            #[replicas(2)]
            async fn w();
            def count(p.left: u8, q.sum: u8) {
                if p.(left == 0) { return p.left; }
                (p.left -> q.mut a: u8, q -> p [Ack]);
                count(p.(left - 1), q.sum);
            }
            'outer: for p.item in p.items {
                p.item -> [q.item, w.item]: u8;
                match q.item {
                    0 => continue 'outer,
                    n if n > 9 => { break; }
                    _ => q.{ let z = 1; }
                }
                for step in 1..w.len() { w.item -> w[+step].next: u8; }
                while let Some(top) = q.stack.pop() {
                    w.item -> p.all: u8;
                    p.all -> each w.one: u8;
                }
            }
            if p.x == q.y { w[0].(1) -> q._: u8; } else if q.(y > 1) { loop { q.y -> w.y; } }
            def pass<role a, role b, T>(a.x: T) -> (b.T, a.u8) where T: Send {
                if a.more { let (b.y: T, a._) = pass(a.x); return b.y, a.1; }
                return pass::<a, b, _>(a.x);
            }
            for i in 1..w.len() {
                while w[i].more { w[i].item -> [w[(i + 1) % w.len()].next, p.x]: u8; }
                w[0] -> w[i], q [Next];
                w.item -> w[i - 1].all: u8;
            }
            for one in w.iter() {
                let (one.mut z, p._) = pass::<p, one, u8>(p.x);
                let q.key = super::agree::run(one.first::<u8>(z), q.second());
            }
            count(p.x, q.0);
        }
    };
    survives(parse_choreography, &module);
}
