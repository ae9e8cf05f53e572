//! Everyday forms get the verdict and the fingerprint of what they stand for.

use proc_macro2::TokenStream;
use quote::quote;

use super::findings;
use crate::expand::parse_network;

/// The fingerprint, if `p` is safe beside `q`.
fn verdict(p: TokenStream, q: TokenStream) -> Option<u64> {
    let module = quote!(mod m { async fn p() { #p } async fn q() { #q } });
    findings(parse_network, module).ok().map(|findings| findings.fingerprint)
}

#[test]
fn a_let_takes_only_its_label() {
    let asked = |p, label| verdict(p, quote!(p.select(#label);));
    let spelt = asked(
        quote!(match q.offer() {
            Take => {}
        }),
        quote!(Take),
    );
    assert!(spelt.is_some());
    assert_eq!(asked(quote!(let Take = q.offer();), quote!(Take)), spelt);
    assert_eq!(asked(quote!(let Take = q.offer();), quote!(Put)), None);
}

#[test]
fn a_match_in_an_arm_is_spread_only_if_nothing_else_needs_its_variable() {
    let race = |arms| {
        let q = quote!(if coin() { p.select(A) } else { p.select(B) });
        verdict(quote!(select! { #arms }), q)
    };
    let spelt = race(quote!(A = q.offer() => {} B = q.offer() => {}));
    assert!(spelt.is_some());
    assert_eq!(race(quote!(it = q.offer() => match it { A => {} B => {} })), spelt);
    for arms in [
        quote!(it = q.offer() => match it { A => {} }),
        quote!(it = q.offer() => match other { A => {} B => {} }),
        quote!(it = q.offer() => match it { A => log(it), B => {} }),
        quote!(it = q.offer() => match it { A => println!("{it:?}"), B => {} }),
        quote!(it = q.offer() => match it { A => {} #[cfg(test)] B => {} }),
    ] {
        assert_eq!(race(arms.clone()), None, "{arms}");
    }
}

#[test]
fn a_filter_leaves_out_just_its_rounds() {
    let is_safe = |test: TokenStream, count: usize| {
        let p = quote!(for i in (0..5).filter(#test) { q.send::<u8>(i); });
        verdict(p, quote!(for _ in 0..#count { p.recv::<u8>(); })).is_some()
    };
    for count in 0..=5 {
        assert_eq!(is_safe(quote!(|&i| i != 2), count), count == 4);
        assert_eq!(is_safe(quote!(|i| *i % 2 == 1), count), count == 2);
        assert!(!is_safe(quote!(|i| wanted(i)), count));
    }
}

#[test]
fn a_filter_does_not_move_the_fingerprint_of_a_loop_that_tells_of_its_rounds() {
    let stream = |items| {
        let p = quote!(for i in #items { q.select(More); q.send::<u8>(i); } q.select(Done););
        verdict(p, quote!(for _ in p.recv_all::<u8>() {})).unwrap()
    };
    assert_eq!(stream(quote!((0..5).filter(|&i| i != 2))), stream(quote!(items)));
}
