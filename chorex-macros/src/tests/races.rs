//! The verdicts on races, and what their guards and patterns are taken to allow.

use proc_macro2::TokenStream;
use quote::quote;

use super::{accepted, findings};
use crate::expand::parse_network;

/// Whether `p` is safe beside a `q` that sends it one value, and an `r` that sends nothing.
fn is_safe(p: &TokenStream) -> bool {
    let module = quote!(mod m {
        async fn p(wanted: bool) { #p }
        async fn q() { p.send::<u8>(1); }
        async fn r() {}
    });
    match findings(parse_network, module) {
        Ok(_) => true,
        Err(errors) => {
            let is_verdict = ["waits", "never receives"].map(|words| errors[0].contains(words));
            assert!(is_verdict.contains(&true), "{p}: {errors:?}");
            false
        }
    }
}

#[test]
fn a_timer_is_counted_on_and_an_event_is_not() {
    let race = |future| quote!(q.close(); select! { _ = r.recv::<u8>() => {} _ = #future => {} });
    for timer in [quote!(sleep(d)), quote!(time::sleep_until(t)), quote!(clock.tick())] {
        assert!(is_safe(&race(timer.clone())), "{timer}");
    }
    assert!(is_safe(&race(quote!(chorex::eventually(&mut job)))));
    for event in [quote!(stop.cancelled()), quote!(&mut job), quote!(async { sleep(d).await })] {
        assert!(!is_safe(&race(event.clone())), "{event}");
    }
}

#[test]
fn a_guard_or_a_pattern_may_take_an_arm_away() {
    let race = |arms| quote!(q.close(); select! { _ = r.recv::<u8>() => {} #arms });
    let unsafe_arms = [
        quote!(_ = sleep(d), if toss() => {}),
        quote!(Some(_) = eventually(job) => {}),
        quote!(_ = sleep(d), if toss() => {} _ = sleep(d), if !toss() => {}),
        quote!(Err(_) = r.ended() => {}),
    ];
    for arms in unsafe_arms {
        assert!(!is_safe(&race(arms.clone())), "{arms}");
    }
    let safe_arms = [
        quote!(_ = sleep(d), if wanted => {} _ = sleep(d), if !wanted => {}),
        quote!(_ = sleep(d), if 1 < 2 => {}),
        quote!((_, _) = eventually(job) => {}),
        quote!(Ok(()) = r.ended() => {}),
    ];
    for arms in safe_arms {
        assert!(is_safe(&race(arms.clone())), "{arms}");
    }
}

#[test]
fn each_guarded_arm_may_be_the_only_one() {
    for stuck in 0..4 {
        let arms = (0..4).map(|arm| match arm == stuck {
            true => quote!(_ = r.recv::<u8>(), if toss() => {}),
            false => quote!(_ = sleep(d), if toss() => {}),
        });
        assert!(!is_safe(&quote!(q.close(); select! { #(#arms)* else => {} })), "{stuck}");
    }
}

#[test]
fn else_runs_only_if_every_arm_can_be_disabled() {
    let race = |guard| quote!(select! { _ = q.recv::<u8>() #guard => {} else => {} });
    assert!(is_safe(&race(quote!())));
    assert!(!is_safe(&race(quote!(, if wanted))));
    let followed = race(quote!(, if is_open));
    assert!(is_safe(&quote!(let mut is_open = false; is_open = !is_open; #followed)));
}

#[test]
fn a_guard_is_read_before_the_futures_are_made() {
    let arms = quote! {
        _ = q.recv::<u8>(), if is_open => {}
        _ = { is_open = true; event }, if false => {}
        else => {}
    };
    assert!(!is_safe(&quote!(let mut is_open = false; select! { #arms })));
}

#[test]
fn local_arms_alone_are_a_conditional() {
    let race = |other| quote!(select! { _ = one => { q.recv::<u8>(); } _ = two => #other });
    assert!(is_safe(&race(quote!(q.close()))));
    assert!(!is_safe(&race(quote!({}))));
}

#[test]
fn the_outcome_of_a_timeout_is_followed() {
    let timed = quote!(timeout(d, q.recv::<u8>()).await);
    let safe = [
        quote!(#timed?;),
        quote!(#timed.context("late")?;),
        quote!(#timed.expect("late");),
        quote!(if #timed.is_err() { q.close() }),
        quote!(match #timed { Ok(_) => {} Err(_) => bail!("late") }),
        quote!(if let None = #timed.ok() { q.recv::<u8>(); }),
        quote!(let got = #timed; log(&got); let Ok(_) = got else { return q.close() };),
        quote!(while #timed.is_err() {}),
    ];
    for p in safe {
        assert!(is_safe(&p), "{p}");
    }
    for p in [quote!(let _ = #timed;), quote!(if #timed.is_ok() { q.close() })] {
        assert!(!is_safe(&p), "{p}");
    }
}

#[test]
fn waiting_for_both_is_another_protocol_than_choosing_one() {
    let fingerprint = |p| {
        let peers = quote!(async fn q() { p.send::<u8>(1); } async fn r() { p.send::<u8>(1); });
        accepted(parse_network, quote!(mod m { async fn p() { #p } #peers })).fingerprint
    };
    let (q, r) = (quote!(q.recv::<u8>()), quote!(r.recv::<u8>()));
    let race = fingerprint(quote!(select! { _ = #q => { #r; } _ = #r => { #q; } }));
    assert_eq!(race, fingerprint(quote!(select! { _ = #r => { #q; } _ = #q => { #r; } })));
    assert_ne!(race, fingerprint(quote!(if toss() { #q; #r; } else { #r; #q; })));
}
