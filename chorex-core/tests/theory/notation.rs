//! Reading and writing `.sp` and `.cc`.

use chorex_core::Options;

use chorex_core::equivalence::{Comparison, compare};
use chorex_core::network::{Behaviour, Network};
use chorex_core::notation::{decode, parse_choreography, parse_network};
use chorex_core::{Site, extract};

use crate::{cc, flat, sp};

/// The error for `body` as the code of `p`, whose first column is 1.
fn sp_error(body: &str) -> String {
    format!("q {{ main {{ stop }} }} | p {{\n{body} }}").parse::<Network>().unwrap_err().to_string()
}

#[test]
fn network_errors_name_the_cause_and_the_place() {
    for (body, error) in [
        ("main { q!<a> q?; stop }", "2:14: expected `;`, found `q`"),
        ("main { z?; stop }", "2:8: there is no process `z`"),
        ("main { p?; stop }", "2:8: `p` cannot communicate with itself"),
        ("main { X }", "2:8: `p` has no procedure `X`"),
        ("def X { stop } def X { stop } main { X }", "2:20: there is already a procedure `X`"),
        (
            "def X { Y } def Y { X } main { X }",
            "2:9: `Y` comes back to itself without doing anything",
        ),
        ("main { q&{a: stop, a: stop} }", "2:20: this offer already has the label `a`"),
        ("main { q&{} }", "2:11: expected a label, found `}`"),
        ("main { if e then stop }", "2:23: expected `else`, found `}`"),
        ("main { q!<`a>; stop }", "2:11: this backtick is never closed"),
        ("main { q!<99999999999999999999>; stop }", "2:11: this integer does not fit in 64 bits"),
        (
            "main { é\u{200B}?; stop }",
            "2:9: expected `!`, `?`, `+`, `&` or the end of a call, found `\\u{200b}` (U+200B)",
        ),
        ("main { stop", "2:14: expected `}`, found the end of the input"),
        ("main { spawn r with stop continue stop }", "2:8: `spawn` is not supported"),
        ("main { q<->r; stop }", "2:9: introductions with `<->` are not supported"),
        ("def X(r) { stop } main { stop }", "2:6: process parameters are not supported"),
        (
            "main { if a then else if b then else continue stop }",
            "2:38: this `continue` could belong to either of two `if`s",
        ),
        (
            "def X { if e then q?; X; q?; else } main { X }",
            "2:23: recursion through here leaves more and more to do afterwards",
        ),
    ] {
        assert_eq!(sp_error(body), error);
    }
    assert!(
        sp_error(&format!("main {{ q!<1{}> }}", "+1".repeat(101)))
            .ends_with("at most 100 operators")
    );
    assert!(
        sp_error(&format!("main {{ q!<{} }}", "(".repeat(100_000))).ends_with("at most 101 deep")
    );
}

#[test]
fn choreography_errors_name_the_cause_and_the_place() {
    for (text, error) in [
        ("", "1:1: expected `def` or `main`, found the end of the input"),
        ("main { p.a->p; stop }", "1:13: `p` cannot communicate with itself"),
        ("main { p->q; stop }", "1:12: expected `[`, found `;`"),
        ("main { X }", "1:8: there is no procedure `X`"),
        ("def X { X } main { X }", "1:9: `X` comes back to itself without doing anything"),
        ("def X { stop } main { X; stop }", "1:26: nothing can follow a call or an ending"),
        ("main { p.a->q } || main { q.a->r }", "1:27: `q` acts on both sides of a `||`"),
        ("def X { { X } || { stop } } main { X }", "1:9: a part of this `||` comes back to it"),
        (
            "main { q<~p; stop }",
            "1:8: this cannot be received: nothing is in flight from `p` to `q`",
        ),
        (
            "main { p~>q[a]; q<~p[b] }",
            "1:17: this cannot be received: the label `a` is next in flight from `p` to `q`",
        ),
        ("def X { fail p; X } main { X }", "1:9: `p` acts here after it has failed"),
        (
            "main { p.a~>q; p.b->q }",
            "1:16: this overtakes a message from `p` to `q` that is in flight",
        ),
        ("def X { p.a~>q; X } main { X }", "1:17: messages in flight pile up here"),
        (
            "main { (p.a~>q, q.b->p) }",
            "1:9: a multicom is written with `->`: it receives all that it sends",
        ),
    ] {
        assert_eq!(parse_choreography(text, 1000).unwrap_err().to_string(), error);
    }
}

#[test]
fn follow_ups_are_written_out() {
    let peer = "q { def X { p&{a: X, b: X, c: X, d: X} } main { X } }";
    for (short, long) in [
        (
            "main { if e then q+a; else q+b; stop continue q+c; stop }",
            "main { if e then q+a; q+c; stop else q+b; stop }",
        ),
        ("def X { q+a; » } main { X; q+b; X; stop }", "main { q+a; q+b; q+a; stop }"),
        (
            "def X { if e then q+a; X else } main { X; q+b; X }",
            "def X { if e then q+a; X else q+b; Y } \
             def Y { if e then q+a; Y else stop } main { X }",
        ),
        (
            "main { if e then q+a else if f then q+b else q+c endif continue q+d }",
            "main { if e then q+a; q+d else if f then q+b; q+d else q+c; q+d }",
        ),
        (
            "main { if e then q+a else if f then q+b else q+c continue q+d endif }",
            "main { if e then q+a else if f then q+b; q+d else q+c; q+d }",
        ),
    ] {
        let [short, long] = [short, long].map(|code| sp(&format!("p {{ {code} }} | {peer}")));
        assert_eq!(compare(&short, &long, &Options::default()), Comparison::Equivalent, "{short}");
    }
}

#[test]
fn follow_ups_that_multiply_meet_the_size_limit() {
    let doubling: String = (1..60).map(|n| format!("def X{n} {{ X{0}; X{0} }} ", n - 1)).collect();
    let text = format!(
        "p {{ def X0 {{ q!<a>; }} {doubling} main {{ X59; stop }} }} | q {{ main {{ stop }} }}"
    );
    assert!(parse_network(&text, 10_000).unwrap_err().is_too_large);
}

#[test]
fn every_form_prints_as_it_is_read() {
    let network = "`main` { def `if` { w[2]!<(* + 1) * -2: T>; w[2]?<`Vec<u8>`>; \
        w[2]+Reply::Ok; `if` } main { \
        w[2]&{ stop: fail, b: busy, c: if * = w[2] then `if` \
        else if * - (1 - 2) >= `a``b` then stop else stop } } } | \
        w[2] { main { stop } }";
    assert_eq!(flat(&sp(network)), network);
    let choreography = "def X { (p.(* % 2)->q: T, q->p[l]); p.-1~>q; p~>q[l]; \
        q<~p: T; q<~p[l]; X } main { \
        { if r = s.größe then r.1~>s; if s <~ r then fail r; stop else 𝟏 \
        else if r.(* != 1) then stop else stop } || { X } }";
    assert_eq!(flat(&cc(choreography)), choreography);
    assert_eq!(
        flat(&cc("main { if p.e then 0 else 1 } // done")),
        "main { if p.e then stop else 𝟏 }"
    );
}

#[test]
fn rust_text_is_quoted_so_that_it_parses() {
    let (mut network, site) = (Network::default(), Site::new(0));
    let [worker, hub] = ["worker[2]", "r#else"].map(|name| network.add_process(name, site));
    let (expr, ty) =
        (network.symbols.opaque("f(\"`\", // x\n)"), Some(network.symbols.intern("&'static str")));
    for process in [worker, hub] {
        let next = network.process(process).entry;
        let first = if process == worker {
            Behaviour::Send { to: hub, expr, ty, next }
        } else {
            Behaviour::Receive { from: worker, ty, next }
        };
        network.process_mut(process).entry = network.add_node(first, site);
    }
    let text = extract(&network, &Options::default()).to_string();
    assert_eq!(
        text,
        "main {\n  worker[2].`f(\"``\", // x\n)`->`r#else`: `&'static str`;\n  stop\n}\n"
    );
    assert_eq!(compare(&network, &cc(&text), &Options::default()), Comparison::Equivalent);
}

#[test]
fn encodings_and_line_ends_make_no_difference() {
    let clean = "größe {\n\tmain { stop }\n}";
    let marked = format!("\u{FEFF}{}", clean.replace('\n', "\r\n"));
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<u8>>()
    };
    for bytes in [
        marked.clone().into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        utf16(clean, u16::to_be_bytes),
    ] {
        assert_eq!(decode(&bytes).unwrap(), clean);
    }
    assert_eq!(decode(b"p {\n gr\xF6").unwrap_err().to_string(), "2:4: byte 0xF6 is not UTF-8");
    assert_eq!(
        decode(b"\xFF\xFEp\0q").unwrap_err().to_string(),
        "1:2: the file ends in half a UTF-16 character"
    );
}
