//! Whatever they are given, the macros answer with code or an error, never with a panic.

use fastrand::Rng;
use proc_macro2::{Group, TokenStream, TokenTree};
use quote::quote;

use super::{Macro, expand};
use crate::expand::{choreography, network};

fn flatten(tokens: TokenStream, pool: &mut Vec<TokenTree>) {
    for token in tokens {
        if let TokenTree::Group(group) = &token {
            flatten(group.stream(), pool);
        }
        pool.push(token);
    }
}

/// Now and then drops a token or a statement, doubles a statement, or puts in another token.
fn garble(tokens: TokenStream, pool: &[TokenTree], rng: &mut Rng) -> TokenStream {
    let tokens: Vec<TokenTree> = tokens.into_iter().collect();
    let mut garbled = TokenStream::new();
    for statement in tokens
        .split_inclusive(|token| matches!(token, TokenTree::Punct(end) if end.as_char() == ';'))
    {
        let copies = if statement.len() > 3 && rng.u8(..40) == 0 { 2 * rng.usize(..2) } else { 1 };
        for token in statement.iter().cycle().take(copies * statement.len()) {
            let is_alike = |other: &&TokenTree| {
                std::mem::discriminant(*other) == std::mem::discriminant(token)
            };
            garbled.extend(match (rng.usize(..2 * pool.len()), token) {
                (0, _) => None,
                (1..=3, _) => rng.choice(pool.iter().filter(is_alike).collect::<Vec<_>>()).cloned(),
                (_, TokenTree::Group(group)) => {
                    Some(Group::new(group.delimiter(), garble(group.stream(), pool, rng)).into())
                }
                _ => Some(token.clone()),
            });
        }
    }
    garbled
}

fn survives(with: Macro, module: &TokenStream) {
    assert!(
        !expand(with, module.clone()).contains("compile_error"),
        "{}",
        expand(with, module.clone())
    );
    let mut pool = Vec::new();
    flatten(module.clone(), &mut pool);
    let cases = std::env::var("CHOREX_CASES").map_or(300, |count| count.parse().unwrap());
    let mut refused = 0;
    for seed in 0..cases {
        let garbled = garble(module.clone(), &pool, &mut Rng::with_seed(seed));
        let expansion = std::panic::catch_unwind(|| expand(with, garbled.clone()));
        refused += u64::from(
            expansion.unwrap_or_else(|_| panic!("on {garbled}")).contains("compile_error"),
        );
    }
    assert!(refused > cases / 4 && refused < cases, "{refused} of {cases}");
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
    survives(network, &module);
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
                match q.item { 0 => continue 'outer, n if n > 9 => { break; } _ => q.{ let z = 1; } }
                for step in 1..w.len() { w.item -> w[+step].next: u8; }
                while let Some(top) = q.stack.pop() { w.item -> p.all: u8; p.all -> each w.one: u8; }
            }
            if p.x == q.y { w[0].(1) -> q._: u8; } else if q.(y > 1) { loop { q.y -> w.y; } }
            count(p.x, q.0);
        }
    };
    survives(choreography, &module);
}
