//! The verdicts on families whose size is not fixed, by the proof and by the search of each size.

use proc_macro2::TokenStream;
use quote::quote;

use super::{accepted, findings};
use crate::expand::parse_network;

/// A `boss` and a family of `worker`s with these attributes.
fn module(attrs: &TokenStream, boss: &TokenStream, worker: &TokenStream) -> TokenStream {
    quote!(mod m {
        async fn boss() { #boss }
        #attrs
        async fn worker() { #worker }
    })
}

/// Sizes that are searched, and sizes that are proved.
fn ranges() -> [TokenStream; 4] {
    [quote!(1..=3), quote!(1..), quote!(1..=100), quote!(1000)]
        .map(|size| quote!(#[replicas(#size)]))
}

#[track_caller]
fn assert_safe(extra: TokenStream, boss: TokenStream, worker: TokenStream) {
    for range in ranges() {
        let module = module(&quote!(#range #extra), &boss, &worker);
        let errors = findings(parse_network, module.clone()).err();
        assert_eq!(errors, None, "{module}");
    }
}

/// Both checks must name `size` as the smallest that sticks.
#[track_caller]
fn assert_sticks_at(size: usize, extra: TokenStream, boss: TokenStream, worker: TokenStream) {
    for range in [quote!(1..=4), quote!(1..)] {
        let module = module(&quote!(#[replicas(#range)] #extra), &boss, &worker);
        let errors = findings(parse_network, module.clone()).err().unwrap_or_default();
        let is_named = errors.iter().any(|error| error.contains(&format!("with {size} member")));
        assert!(is_named, "{module}\n{errors:#?}");
    }
}

fn asks_once() -> TokenStream {
    quote!(boss.send::<u8>(1); boss.recv::<u8>();)
}

#[test]
fn each_form_of_next_serves_every_member() {
    let serve = quote!(w.recv::<u8>(); w.send(1););
    let bosses = [
        quote!(while let Some(w) = worker.next() { #serve }),
        quote!(loop { let Some(w) = worker.next() else { break }; #serve }),
        quote!(loop { if let Some(w) = worker.next() { #serve } else { return } }),
        quote!(loop { match worker.next() { None => break, Some(w) => { #serve } } }),
        quote!(loop {
            match worker.next() {
                Some(w) if toss() => { #serve }
                Some(w) => { #serve }
                _ => break,
            }
        }),
        quote!(loop {
            select! { Some(w) = worker.next() => { #serve } else => break }
        }),
        quote!(loop {
            select! {
                Some(w) = worker.next() => { #serve }
                None = worker.next() => break,
                _ = sleep(d) => {}
            }
        }),
        quote!(loop {
            match timeout(d, worker.next()).await {
                Ok(Some(w)) => { #serve }
                Ok(None) => break,
                Err(_) => {}
            }
        }),
        quote!(for w in worker.iter() { #serve }),
        quote!(for w in worker.as_ready() { #serve }),
    ];
    bosses.into_iter().for_each(|boss| assert_safe(quote!(), boss, asks_once()));
}

#[test]
fn leaving_early_sticks_with_a_second_member() {
    let serve = quote!(w.recv::<u8>(); w.send(1););
    let bosses = [
        quote!(if let Some(w) = worker.next() { #serve }),
        quote!(for w in worker.iter() { #serve break; }),
        quote!(for w in worker.as_ready() { #serve break; }),
        quote!(let w = worker.get(any()); #serve),
    ];
    bosses.into_iter().for_each(|boss| assert_sticks_at(2, quote!(), boss, asks_once()));
}

#[test]
fn an_event_cannot_stand_in_for_the_end_of_a_family() {
    let boss = quote!(loop {
        select! {
            Some(w) = worker.next() => { w.recv::<u8>(); w.send(1); }
            _ = stop.cancelled() => {}
        }
    });
    assert_sticks_at(1, quote!(), boss, asks_once());
}

#[test]
fn a_closed_member_is_never_yielded() {
    let boss = quote!(while let Some(w) = worker.next() {
        w.recv::<u8>();
        w.close();
    });
    assert_safe(quote!(), boss, quote!(boss.send::<u8>(1); boss.send::<u8>(2);));
    let boss = quote!(worker.close(); while let Some(w) = worker.next() { w.recv::<u8>(); });
    assert_safe(quote!(), boss, quote!(boss.send::<u8>(1);));
}

#[test]
fn a_procedure_and_its_caller_agree_on_who_is_closed() {
    let boss = quote! {
        async fn dismiss_one() { if let Some(w) = worker.next() { w.close(); } }
        dismiss_one().await;
        while let Some(w) = worker.next() { w.recv::<u8>(); }
    };
    assert_safe(quote!(), boss, quote!(boss.send::<u8>(1);));
}

#[test]
fn a_member_that_may_fail_needs_an_arm_for_that() {
    let serve = |arm| {
        quote!(while let Some(w) = worker.next() {
            select! { _ = w.recv::<u8>() => w.send(1), #arm }
        })
    };
    for arm in [quote!(_ = w.ended() => {}), quote!(Err(_) = w.ended() => {})] {
        assert_safe(quote!(#[may_fail]), serve(arm), asks_once());
    }
    for arm in [quote!(), quote!(Ok(()) = w.ended() => {}), quote!(Err(A) = w.ended() => {})] {
        assert_sticks_at(1, quote!(#[may_fail]), serve(arm), asks_once());
    }
}

#[test]
fn a_value_that_the_proof_needs_is_followed() {
    let boss = quote!(while let Some(w) = worker.next() {
        if w.recv::<bool>() {
            w.send::<u8>(1);
        }
    });
    let worker = quote!(if toss() {
        boss.send(true);
        boss.recv::<u8>();
    } else {
        boss.send(false);
    });
    assert_safe(quote!(), boss, worker);
}

#[test]
fn a_member_that_joins_late_misses_a_loop() {
    let (boss, worker) = (quote!(worker.broadcast::<u8>(1);), quote!(boss.recv::<u8>();));
    assert_safe(quote!(), boss.clone(), worker.clone());
    let open = module(&quote!(#[replicas(open)]), &boss, &worker);
    assert!(findings(parse_network, open).is_err());
}

#[test]
fn a_fault_beyond_the_searched_sizes_is_not_accepted() {
    let boss = quote! {
        let mut served = 0;
        while let Some(w) = worker.next() {
            w.recv::<u8>();
            served += 1;
            if served < 12 { w.send::<u8>(1); }
        }
    };
    let errors = findings(parse_network, module(&quote!(#[replicas(1..)]), &boss, &asks_once()));
    assert!(errors.is_err());
}

#[test]
fn the_size_and_failures_are_part_of_the_fingerprint() {
    let attrs = [quote!(3), quote!(3..=3), quote!(1..=3), quote!(1..), quote!(2..), quote!(open)]
        .map(|size| quote!(#[replicas(#size)]));
    let all = attrs.iter().flat_map(|size| [size.clone(), quote!(#size #[may_fail])]);
    let (boss, worker) = (quote!(worker.close();), quote!(boss.send::<u8>(1);));
    let mut fingerprints: Vec<u64> = all
        .map(|attrs| accepted(parse_network, module(&attrs, &boss, &worker)).fingerprint)
        .collect();
    fingerprints.sort_unstable();
    fingerprints.dedup();
    assert_eq!(fingerprints.len(), 2 * attrs.len());
}

#[test]
fn a_constant_may_still_be_named_open() {
    let source = quote!(
        mod m {
            const open: usize = 2;
            async fn boss() {
                worker[1].send::<u8>(1);
            }
            #[replicas(open)]
            async fn worker() {
                if worker.index() == 1 {
                    boss.recv::<u8>();
                }
            }
        }
    );
    assert_eq!(accepted(parse_network, source).accepted.unwrap().cases[0].model.sizes[1], Some(2));
}

#[test]
fn a_flag_that_comes_from_an_index_is_followed() {
    let boss = quote!(for w in worker.iter() {
        if w.recv::<bool>() {
            w.send::<u8>(1);
        }
    });
    let worker = quote! {
        let leads = worker.index() == 0;
        boss.send(leads);
        if leads { boss.recv::<u8>(); }
    };
    accepted(parse_network, module(&quote!(#[replicas(1..)]), &boss, &worker));
}

#[test]
fn a_literal_states_the_type_of_a_message_that_nobody_takes() {
    let sends = quote!(boss.send(()); boss.send(true); boss.send(1_u8););
    assert_safe(quote!(), quote!(worker.close();), sends);
}
