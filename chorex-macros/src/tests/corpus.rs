//! The paper's examples, and networks that a naive checker gets wrong, written as `network!`.

use proc_macro2::TokenStream;
use quote::quote;

use super::findings;
use crate::expand::parse_network;

#[derive(Debug, PartialEq)]
enum Safe {
    Always,
    OnlyBuffered,
    Never,
}

#[track_caller]
fn verdict(expected: Safe, processes: TokenStream) {
    let is_accepted = |options| {
        let Err(errors) = findings(parse_network, quote!(#options mod m { #processes })) else {
            return true;
        };
        let faults = ["waits", "wait for", "never receives", "does not offer", "ahead of"];
        let is_stuck = |error: &String| faults.iter().any(|fault| error.contains(fault));
        assert!(errors.iter().any(is_stuck), "{errors:?}");
        false
    };
    let found = match (is_accepted(quote!()), is_accepted(quote!(#[chorex(sync)]))) {
        (true, true) => Safe::Always,
        (true, false) => Safe::OnlyBuffered,
        (false, false) => Safe::Never,
        (false, true) => panic!("buffering made a safe network unsafe"),
    };
    assert_eq!(found, expected);
}

macro_rules! networks {
    ($($name:ident: $safe:ident { $($processes:tt)* })*) => {$(
        #[test]
        fn $name() {
            verdict(Safe::$safe, quote!($($processes)*));
        }
    )*};
}

networks! {
    auth: Always {
        async fn c() {
            loop { a.send(pwd); match a.offer() { Ok => { s.recv::<V>(); break } Ko => {} } }
        }
        async fn a() {
            loop {
                let mine: V = c.recv();
                if mine == s.recv::<V>() { c.select(Ok); s.select(Ok); return }
                c.select(Ko);
                s.select(Ko);
            }
        }
        async fn s() { loop { a.send(v); match a.offer() { Ok => return c.send(t), Ko => {} } } }
    }
    exchange: OnlyBuffered {
        async fn p() { q.send(v); q.recv::<V>(); }
        async fn q() { p.send(v); p.recv::<V>(); }
    }
    finite_beside_loop: Always {
        async fn p() { loop { q.send(v); } }
        async fn q() { loop { p.recv::<V>(); } }
        async fn r() { s.send(v); }
        async fn s() { r.recv::<V>(); }
    }
    left_sending: Never {
        async fn p() {
            q.send(v); loop { q.send(v); match q.offer() { L => q.send(v), R => break } }
        }
        async fn q() {
            loop {
                p.recv::<V>();
                if p.recv::<V>() == r.recv::<V>() { p.select(L) } else { break p.select(R) }
            }
        }
        async fn r() { loop { q.send(v); } }
    }
    starved: Never {
        async fn p() { loop { q.send(v); } }
        async fn q() { loop { p.recv::<V>(); } }
        async fn r() { loop { p.recv::<V>(); } }
    }
    two_bit: OnlyBuffered {
        async fn a() {
            b.send(0); b.send(1); loop { b.recv::<V>(); b.send(0); b.recv::<V>(); b.send(1); }
        }
        async fn b() { loop { a.recv::<V>(); a.send(ack0); a.recv::<V>(); a.send(ack1); } }
    }
    two_loops: Always {
        async fn p() { loop { q.send(v); } }
        async fn q() { loop { p.recv::<V>(); } }
        async fn r() { loop { s.send(v); } }
        async fn s() { loop { r.recv::<V>(); } }
    }
    two_pairs: Always {
        async fn p() { q.send(e); }
        async fn q() { p.recv::<V>(); }
        async fn r() { s.send(f); }
        async fn s() { r.recv::<V>(); }
    }
    choice_before_receive: OnlyBuffered {
        async fn p() { q.send(m); if e { q.recv::<V>(); } else { q.recv::<V>(); } }
        async fn q() { p.send(m); p.recv::<V>(); }
    }
    equal_sends_hide_deadlock: Never {
        async fn p() { q.select(A); q.select(A); match q.offer() { C => q.select(B) } }
        async fn q() { p.select(C); match p.offer() { A => match p.offer() { B => {} } } }
    }
    exchange_beside_loop: OnlyBuffered {
        async fn p() { r.send(go); loop { q.send(v); } }
        async fn q() { loop { p.recv::<V>(); } }
        async fn r() { p.recv::<V>(); s.send(a); s.recv::<V>(); }
        async fn s() { r.send(b); r.recv::<V>(); }
    }
    finite_stuck_beside_loop: Never {
        async fn p() { loop { q.send(v); } }
        async fn q() { loop { p.recv::<V>(); } }
        async fn r() { q.send::<V>(v); }
    }
    label_not_offered: Never {
        async fn p() { q.select(A); match q.offer() { B => {} } }
        async fn q() { p.select(B); match p.offer() { C => {} } }
    }
    never_listens: Never {
        async fn p() { q.send::<V>(m); }
        async fn q() { loop { r.send(m); } }
        async fn r() { loop { q.recv::<V>(); } }
    }
    oneway_mention: Always {
        async fn a() { if e { b.send(x) } else { b.send(y) } }
        async fn b() { a.recv::<V>(); }
        async fn c() { d.select(L); }
        async fn d() { match c.offer() { L => {} R => a.send(z) } }
    }
    overtaken: OnlyBuffered {
        async fn p() { q.send(a); r.send(b); }
        async fn q() { r.recv::<V>(); p.recv::<V>(); }
        async fn r() { p.recv::<V>(); q.send(c); }
    }
    send_to_stopped: Never {
        async fn p() { q.send::<V>(a); }
        async fn q() {}
    }
    third_waits_out_loop: Always {
        async fn p() { while e { q.select(More); } q.select(Fin); r.send(m); }
        async fn q() { loop { match p.offer() { More => continue, Fin => break } } }
        async fn r() { p.recv::<V>(); }
    }
    twins: Never {
        async fn a() {
            async fn x() { s.send(v); y().await }
            async fn y() { s.recv::<V>(); x().await }
            x().await
        }
        async fn b() {
            async fn x() { s.send(v); y().await }
            async fn y() { s.recv::<V>(); x().await }
            y().await
        }
        async fn s() { loop { a.recv::<V>(); b.send(v); } }
    }
    two_ahead_each_way: OnlyBuffered {
        async fn p() { q.send(a); q.send(b); q.recv::<V>(); q.recv::<V>(); }
        async fn q() { p.send(c); p.send(d); p.recv::<V>(); p.recv::<V>(); }
    }
    two_loops_joined: Always {
        async fn p() { r.send(go); loop { q.send(e1); } }
        async fn q() { loop { p.recv::<V>(); } }
        async fn r() { p.recv::<V>(); loop { s.send(e2); } }
        async fn s() { loop { r.recv::<V>(); } }
    }
    two_sends_one_receive: Never {
        async fn p() { q.send(a); q.send(b); q.recv::<V>(); }
        async fn q() { p.send(c); p.recv::<V>(); }
    }
    window_of_three: OnlyBuffered {
        async fn c() {
            for _ in 0..3 { s.select(Next); s.send(request); }
            loop {
                s.recv::<V>();
                if !more { break }
                s.select(Next);
                s.send(request);
            }
            s.select(Done);
            s.recv::<V>();
            s.recv::<V>();
        }
        async fn s() {
            loop { match c.offer() { Next => { c.recv::<V>(); c.send(reply) } Done => return } }
        }
    }
}

// Rust's own ways to skip a communication.
networks! {
    short_circuit: Never {
        async fn p() { let _ = e && q.recv::<bool>(); }
        async fn q() { p.send(v); }
    }
    short_circuit_in_a_condition: Never {
        async fn p() { if !(e || q.recv::<bool>()) {} }
        async fn q() { p.send(v); }
    }
    guard: Never {
        async fn p() { match e { Some(_) if q.recv::<bool>() => {} _ => {} } }
        async fn q() { p.send(v); }
    }
    let_else: Never {
        async fn p() { let Some(x) = e else { return }; q.send(x); }
        async fn q() { p.recv::<V>(); }
    }
    return_in_an_argument: Never {
        async fn p() { q.send(if e { return } else { v }); }
        async fn q() { p.recv::<V>(); }
    }
    return_in_a_local_loop: Never {
        async fn p() { for x in xs { if x { return } } q.send(v); }
        async fn q() { p.recv::<V>(); }
    }
    break_in_a_counted_loop: Never {
        async fn p() { for _ in 0..3 { q.send(v); if e { break } } }
        async fn q() { for _ in 0..3 { p.recv::<V>(); } }
    }
    labelled_block: Never {
        async fn p() { 'skip: { while e { if f { break 'skip } } q.send(v); } }
        async fn q() { p.recv::<V>(); }
    }
    break_that_a_macro_may_hide: Never {
        async fn p() { 'out: { hidden!(); if false { break 'out } return } q.send::<V>(v); }
        async fn q() {}
    }
    a_condition_on_literals_is_decided: Always {
        async fn p() { let go = 1; if go == 1 { q.send(v); } }
        async fn q() { p.recv::<V>(); }
    }
    a_variable_that_hides_a_counter: Never {
        async fn p() { for i in 0..1 { let i = e; if i == 0 { q.send(v); } } }
        async fn q() { p.recv::<V>(); }
    }
    a_failure_excuses_only_those_who_wait_for_it: Never {
        async fn p() { q.send(v); panic!() }
        async fn q() { p.recv::<V>(); p.recv::<V>(); }
        async fn r() { s.recv::<V>(); }
        async fn s() { r.recv::<V>(); }
    }
}

networks! {
    formatting_arguments_count: Never {
        async fn p() { while e { println!("{}", q.recv::<V>()); } }
        async fn q() { p.send(v); }
    }
}
