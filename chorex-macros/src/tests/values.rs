//! Which values the check follows, and that it follows none unless it has to.

use proc_macro2::TokenStream;
use quote::quote;

use super::{accepted, findings};
use crate::expand::parse_network;

/// `p` promises a message if `test` holds, runs `between`, and sends it if `test` holds again.
fn twice(setup: TokenStream, test: TokenStream, between: TokenStream) -> Result<(), String> {
    let module = quote!(mod m {
        async fn p(limit: u32, config: Config, items: Vec<u8>, out: &mut bool) {
            #setup
            if #test { q.select(Ask) } else { q.select(Rest) }
            #between
            if #test { q.send(1) }
        }
        async fn q() { if let Ask = p.offer() { p.recv::<u8>(); } }
    });
    findings(parse_network, module).map(drop).map_err(|errors| errors.join("\n"))
}

#[test]
fn a_condition_on_unchanged_values_is_remembered() {
    let tests = [
        quote!(limit > 3),
        quote!(limit % 2 == 0 && config.verbose),
        quote!(!items.is_empty() || items[0] == 7),
        quote!(config.mode == Mode::Fast),
        quote!(matches!(config.mode, Mode::Fast | Mode::Eager)),
        quote!(let Some(_) = config.path),
        quote!(cfg!(unix)),
        quote!(VERBOSE),
    ];
    for test in tests {
        let between = quote!(log(&items, limit, items.iter().count()););
        assert_eq!(twice(quote!(), test.clone(), between), Ok(()), "{test}");
    }
}

#[test]
fn any_other_condition_is_guessed_and_the_error_says_so() {
    for test in
        [quote!(toss()), quote!(config.is_ready()), quote!(clock.elapsed() > limit), quote!(*out)]
    {
        let error = twice(quote!(), test.clone(), quote!()).expect_err(&test.to_string());
        assert!(error.contains("the check guessed"), "{error}");
    }
}

#[test]
fn a_variable_that_may_have_been_written_is_forgotten() {
    let setup = || quote!(let mut flag = toss(););
    assert_eq!(twice(setup(), quote!(flag), quote!(println!("{}", flag == true);)), Ok(()));
    let writes = [
        quote!(flag = toss();),
        quote!(flag ^= toss();),
        quote!((flag, _) = pair();),
        quote!([flag, _] = array();),
        quote!(Pair { first: flag, .. } = pair();),
        quote!(let flag = toss();),
        quote!(let (flag, _) = pair();),
        quote!(change(&mut flag);),
        quote!(flag.clone_from(&other);),
        quote!(let ref mut own = flag;),
        quote!(if let ref mut own @ true = flag {
            *own = false
        }),
        quote!(items.iter().for_each(|_| flag = false);),
        quote!(items.iter().for_each(|_| { let ref mut own = flag; *own = false });),
        quote!(async { flag = false }.await;),
        quote!(change!(flag);),
        quote!(println!("{}", std::mem::take(&mut flag));),
        quote!(assert!({ flag = false; true });),
        quote!(for _ in items {
            if toss() {
                flag = !flag
            }
        }),
        quote!(while toss() {
            flag = false
        }),
        quote!(let _ = toss() && { flag = false; true };),
        quote!(
            #[cfg(unix)]
            {
                flag = false
            }
        ),
        quote!(#[cfg(unix)] let flag = flag;),
    ];
    for write in writes {
        assert!(twice(setup(), quote!(flag), write.clone()).is_err(), "{write}");
    }
}

#[test]
fn a_variable_that_can_be_written_later_is_never_followed() {
    let escapes = [
        (quote!(let pointer = &raw mut flag;), quote!(unsafe { *pointer = false })),
        (quote!(let pointer = &mut flag as *mut bool;), quote!(unsafe { pointer.write(false) })),
        (
            quote!(
                macro_rules! clear {
                    () => {
                        flag = false
                    };
                }
            ),
            quote!(clear!();),
        ),
    ];
    for (escape, write) in escapes {
        let setup = quote!(let mut flag = toss(); #escape);
        assert!(twice(setup, quote!(flag), write.clone()).is_err(), "{write}");
    }
}

#[test]
fn a_counter_is_followed_up_to_its_bound() {
    let counting_to = |limit: u32| {
        let module = quote!(mod m {
            async fn p() { let mut sent = 0; while sent < #limit { q.send(1); sent += 1; } }
            async fn q() { for _ in 0..#limit { p.recv::<u8>(); } }
        });
        findings(parse_network, module).map(drop).map_err(|errors| errors.join("\n"))
    };
    assert_eq!(counting_to(1024), Ok(()));
    assert!(counting_to(1025).unwrap_err().contains("a counter only up to 1024"));
}

#[test]
fn a_network_that_is_safe_for_any_values_follows_none() {
    let module = quote!(
        mod m {
            async fn p() {
                let mut sent = 0;
                while sent < 3 {
                    q.select(More);
                    sent += 1;
                }
                for _ in (0..4).step_by(2) {
                    q.select(More);
                }
                q.select(Done);
            }
            async fn q() {
                while let More = p.offer() {}
            }
        }
    );
    let opaque = quote!(
        mod m {
            async fn p() {
                while toss() {
                    q.select(More);
                }
                q.select(Done);
            }
            async fn q() {
                while let More = p.offer() {}
            }
        }
    );
    let found = accepted(parse_network, module);
    assert!(found.monitors.tables.is_empty());
    assert_eq!(found.fingerprint, accepted(parse_network, opaque).fingerprint);
}

#[test]
fn the_fingerprint_covers_what_a_receiver_does_with_a_value() {
    let sending_on = |test: TokenStream, reply: TokenStream| {
        let module = quote!(mod m {
            async fn p(flag: bool) { q.send(flag); if #test { q.send(1) } }
            async fn q() { let flag = p.recv::<bool>(); if #reply { p.recv::<u8>(); } }
        });
        accepted(parse_network, module).fingerprint
    };
    assert_ne!(sending_on(quote!(flag), quote!(flag)), sending_on(quote!(!flag), quote!(!flag)));
}

#[test]
fn a_flag_can_decide_the_type_of_the_next_message() {
    let found = |one: TokenStream, other: TokenStream| {
        let module = quote!(mod m {
            struct Order;
            async fn p(flag: bool) { q.send(flag); if flag { q.send(a) } else { q.send(b) } }
            async fn q() { if p.recv::<bool>() { p.recv::<#one>(); } else { p.recv::<#other>(); } }
        });
        let findings = accepted(parse_network, module);
        (findings.lanes.lanes[0].variants.len(), findings.monitors.tables.len())
    };
    assert_eq!(found(quote!(u8), quote!(&str)), (3, 2));
    assert_eq!(found(quote!(Order), quote!(Vec<Order>)), (3, 2));
    // These may be one type, and then no value has to be followed.
    assert_eq!(found(quote!(Id), quote!(u64)), (2, 0));
    assert_eq!(found(quote!(&str), quote!(&'static str)), (2, 0));
}
