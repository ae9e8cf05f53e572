//! The verdicts on races, and what their guards and patterns are taken to allow.

use std::cell::Cell;

use proc_macro2::TokenStream;
use proptest::prelude::*;
use quote::quote;

use super::{accepted, findings, seeded_runner};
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
        let peers = quote!(
            async fn q() {
                p.send::<u8>(1);
            }
            async fn r() {
                p.send::<u8>(1);
            }
        );
        accepted(parse_network, quote!(mod m { async fn p() { #p } #peers })).fingerprint
    };
    let (q, r) = (quote!(q.recv::<u8>()), quote!(r.recv::<u8>()));
    let race = fingerprint(quote!(select! { _ = #q => { #r; } _ = #r => { #q; } }));
    assert_eq!(race, fingerprint(quote!(select! { _ = #r => { #q; } _ = #q => { #r; } })));
    assert_ne!(race, fingerprint(quote!(if toss() { #q; #r; } else { #r; #q; })));
}

/// What an arm waits for, its body, and whether it has a guard.
type RandomArm = (&'static str, &'static str, bool);

/// A conditional for each guard, with a race of the arms that are left at each leaf.
fn spelt_out(arms: &[RandomArm], chosen: &str) -> String {
    let Some((&(wait, body, is_guarded), rest)) = arms.split_first() else {
        // The arm that is never enabled keeps a race of local arms from being a conditional.
        return format!("select! {{ {chosen} _ = q.ended(), if false => {{}} else => break }}");
    };
    let with = spelt_out(rest, &format!("{chosen} _ = {wait} => {{ {body} }}"));
    match is_guarded {
        true => format!("if toss() {{ {with} }} else {{ {} }}", spelt_out(rest, chosen)),
        false => with,
    }
}

#[test]
fn the_widest_and_narrowest_sets_give_the_verdict_of_all_sets() {
    let waits =
        ["q.recv::<u8>()", "r.recv::<u8>()", "q.send::<u8>(1)", "r.ended()", "sleep(d)", "e"];
    let bodies = ["", "break", "r.send::<u8>(1)", "q.send::<u8>(1); break"];
    let peers = [
        "p.close();",
        "p.close(); p.send::<u8>(1);",
        "p.close(); loop { p.send::<u8>(1) }",
        "select! { _ = p.recv::<u8>() => p.send::<u8>(1), _ = p.ended() => {} } p.close();",
        "loop { select! { _ = p.recv::<u8>() => {} _ = p.ended() => break } }",
    ];
    let pick = |texts: &[&'static str]| prop::sample::select(texts.to_vec());
    let arms =
        prop::collection::vec((pick(&waits), pick(&bodies), prop::bool::weighted(0.7)), 2..5);
    let (mut runner, safe) = (seeded_runner(120), Cell::new(0));
    let outcome = runner.run(&(arms, pick(&peers), pick(&peers)), |(arms, q, r)| {
        let is_safe = |race: String| {
            let module = format!(
                "mod m {{ async fn p() {{ loop {{ {race} }} q.close(); r.close(); }} async fn q() \
                 {{ {q} }} async fn r() {{ {r} }} }}"
            );
            findings(parse_network, module.parse().unwrap()).is_ok()
        };
        let guarded = arms.iter().map(|&(wait, body, is_guarded)| {
            format!("_ = {wait}{} => {{ {body} }}", if is_guarded { ", if toss()" } else { "" })
        });
        let guarded: String = guarded.collect();
        let verdict = is_safe(format!(
            "select! {{ {guarded} _ = q.ended(), if false => {{}} else => break }}"
        ));
        prop_assert_eq!(verdict, is_safe(spelt_out(&arms, "")));
        safe.set(safe.get() + u32::from(verdict));
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
    let cases = runner.config().cases;
    assert!((cases / 10..cases * 9 / 10).contains(&safe.get()), "{safe:?} of {cases}");
}

#[test]
fn a_value_is_followed_through_a_timeout() {
    let timed = quote!(timeout(d, source.recv::<Option<u8>>()).await);
    let verdict = |sink: &TokenStream| {
        let source = quote!(for item in items { sink.send(Some(item)) } sink.send(None););
        findings(
            parse_network,
            quote!(mod m { async fn sink() { #sink } async fn source() { #source } }),
        )
    };
    let safe = [
        quote!(loop { match #timed { Ok(Some(_)) | Err(_) => {} Ok(None) => break } }),
        quote!(while let Some(_) = #timed? {}),
        quote!(while #timed.context("late").unwrap().is_some() {}),
        quote!(loop { let Ok(item) = #timed else { continue }; if item.is_none() { break } }),
    ];
    for sink in safe {
        assert_eq!(verdict(&sink).err(), None, "{sink}");
    }
    let sticking = [
        quote!(while let Ok(Some(_)) = #timed {}),
        quote!(while let Some(_) = #timed.map(change)? {}),
        quote!(while let Ok(Some(_)) | Err(_) = #timed.map(change) {}),
        quote!(loop { let mut got = #timed; got = Ok(other); if let Ok(None) = got { break } }),
    ];
    for sink in sticking {
        assert!(verdict(&sink).is_err(), "{sink}");
    }
}

#[test]
fn giving_up_by_a_failure_is_followed() {
    let retries = |give_up: &TokenStream| {
        let client = quote! {
            let mut tries = 0;
            loop {
                server.send(());
                if timeout(d, server.recv::<()>()).await.is_ok() { break }
                tries += 1;
                #give_up
            }
            server.close();
        };
        let server = quote!(loop {
            client.recv::<()>();
            client.send(());
        });
        let module = quote!(mod m {
            async fn client() { #client }
            #[service] async fn server() { #server }
        });
        findings(parse_network, module).err()
    };
    let limits = [
        quote!(if tries > 5 {
            bail!("gave up")
        }),
        quote!(ensure!(tries < 20, "gave up");),
        quote!(assert!(tries < 5);),
        quote!(match tries {
            0..3 => {}
            _ => panic!(),
        }),
    ];
    for limit in limits {
        assert_eq!(retries(&limit), None, "{limit}");
    }
    for no_limit in [
        quote!(if toss() {
            bail!("gave up")
        }),
        quote!(debug_assert!(tries < 5);),
    ] {
        assert!(retries(&no_limit).is_some(), "{no_limit}");
    }
    let race =
        |won, lost| quote!(select! { value = q.recv::<u8>() => #won, _ = sleep(d) => #lost });
    let direct = race(quote!(Ok(value)), quote!(Err("late")));
    assert!(is_safe(&quote!(let value = #direct?;)));
    let stored = race(quote!(got = Some(value)), quote!({}));
    assert!(is_safe(&quote!(let mut got = None; #stored got.ok_or("late")?;)));
    assert!(!is_safe(&quote!(let mut got = None; #stored got.or(other).ok_or("late")?;)));
}

#[test]
fn sync_does_not_count_on_an_order_that_a_queue_can_change() {
    let module = |late_arm| {
        quote!(
            #[chorex(sync)]
            mod m {
                async fn hub() {
                    select! {
                        _ = first.recv::<u8>() => second.recv::<()>(),
                        () = second.recv::<()>() => { #late_arm }
                    }
                }
                async fn first() {
                    hub.send(1);
                    second.send(());
                }
                async fn second() {
                    first.recv::<()>();
                    hub.send(());
                }
            }
        )
    };
    accepted(parse_network, module(quote!(first.recv::<u8>();)));
    let errors = findings(parse_network, module(quote!())).err().unwrap();
    assert!(errors[0].contains("this run needs queues"), "{errors:?}");
}
