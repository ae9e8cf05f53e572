use proc_macro2::TokenStream;
use quote::quote;

use super::accepted;
use crate::expand::{parse_choreography, parse_network};

fn with_sender(p: TokenStream) -> u64 {
    let q = quote!(loop {
        match p.offer() {
            More => {
                p.recv::<u8>();
            }
            Done => break,
        }
    });
    accepted(parse_network, quote!(mod m { async fn p() { #p } async fn q() { #q } })).fingerprint
}

#[test]
fn local_code_does_not_change_it() {
    let original = with_sender(quote!(q.send_all(items);));
    for variant in [
        quote!(while more() { q.select(More); q.send(next()); } q.select(Done);),
        quote! {
            loop { if done { break } q.select(More); if big { q.send(9) } else { q.send(1) } }
            q.select(Done);
        },
        quote! {
            if empty { return q.select(Done) }
            q.select(More); q.send(first); q.send_all(rest);
        },
    ] {
        assert_eq!(with_sender(variant), original);
    }
    let projected =
        quote!(mod m { async fn p(); async fn q(); for p.x in p.items { p.x -> q._: u8; } });
    assert_eq!(accepted(parse_choreography, projected).fingerprint, original);
}

#[test]
fn another_protocol_does() {
    let exchange = |one, other| {
        let p = quote!(
            async fn p() {
                q.send(1);
                q.send(2);
            }
        );
        let module = quote!(mod m { #p async fn q() { p.recv::<#one>(); p.recv::<#other>(); } });
        accepted(parse_network, module).fingerprint
    };
    let (small, large) = (quote!(u8), quote!(u16));
    assert_ne!(exchange(&small, &large), exchange(&large, &small));
    assert_ne!(exchange(&small, &small), exchange(&large, &large));
    assert_ne!(
        with_sender(quote!(q.select(More); q.send(1); q.send_all(rest);)),
        with_sender(quote!(q.send_all(rest);))
    );
}
