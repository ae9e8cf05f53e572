//! What `choreography!` says of each misuse of members, roles, results and parts.

use quote::quote;

use super::findings;
use crate::expand::parse_choreography;

/// Each of `cases` is a body, and words from the first error that it gets.
#[track_caller]
fn refuses(cases: &[(&str, &str)]) {
    for (steps, words) in cases {
        let body: proc_macro2::TokenStream = steps.parse().unwrap();
        let module = quote! {
            mod m {
                async fn p(x: u8);
                async fn q(y: u8);
                #[replicas(2..=3)]
                async fn w(own: u8);
                #[replicas(1..)]
                async fn any();
                #body
            }
        };
        let errors = findings(parse_choreography, module).err().unwrap_or_default();
        assert!(errors.first().is_some_and(|first| first.contains(words)), "{steps}: {errors:?}");
    }
}

#[test]
fn members() {
    refuses(&[
        ("w[2].{ f(); }", "numbered 0 to 1 when there are 2"),
        ("for i in 0..w.len() { w[i + 1].{ f(); } }", "this index is 2"),
        ("for i in 0..w.len() { w[i - 1].{ f(); } }", "this index is -1"),
        ("w[pick()].{ f(); }", "`pick()` is not known at compile time"),
        ("p.x -> w[x].v;", "only `p` knows `x`"),
        ("for i in 0..2 { q.{ let i = 1; } p.x -> w[i].v; }", "only `q` knows `i`"),
        ("p.x -> w[w.index()].v;", "each member has an index of its own"),
        ("p.x -> w[0].v; w[1].v -> q.v: u8;", "`w[1]` has no variable `v`: that lives at `w[0]`"),
        ("p.x -> w[0].v; w.{ f(v); }", "`w` has no variable `v`"),
        ("p.x -> any[0].v;", "for member in any.iter()"),
        ("p.x -> q[0].v;", "`q` is a single process"),
        ("p.x -> each w[0].v: u8;", "`w[0]` is a single process"),
        ("w[0].own -> w[1 - 1].v;", "cannot send to itself"),
        ("p.x -> [w[0].v, w.v];", "`w` already receives in this step"),
        ("p.x -> w[0].v; w.{ log!(); }", "once for a member that acts alone"),
        ("const K: usize = 0; w[K].{ f(); } w.{ const K: usize = 1; }", "hides the module's `K`"),
        ("for one in w.iter() { one.{ f(|one| one.len()); } }", "hides the member `one`"),
        ("def f<role r>() { r.{ g(); } p.{ let r = 1; } } f::<w>();", "hides the role `r`"),
        ("return w[0].own;", "every member of `w` returns a result of its own"),
        ("def f(w[0].x: u8) {}", "a parameter cannot be at one member"),
        ("def f(w.x: u8) {} f(w[0].own);", "write just `w.`"),
    ]);
    let indices = ["a", "b", "c", "d", "e", "f", "g"];
    let loops = indices.map(|index| format!("for {index} in 0..1 {{")).concat();
    let steps = indices.map(|index| format!("p.x -> w[{index}].v;")).concat();
    refuses(&[(&format!("{loops} {steps} {}", "}".repeat(7)), "more than 64 versions")]);
}

#[test]
fn visits() {
    refuses(&[
        ("for m in any.iter() { if m.done() { break; } }", "leave the later members"),
        ("'a: loop { for m in any.iter() { continue 'a; } }", "leave the later members"),
        ("def f() {} for m in any.iter() { f(); return; }", "leave the later members"),
        ("for m in any.iter() { p.x -> any.v; }", "only `m` takes part in this round"),
        ("def f() { w.{ g(); } } for m in w.iter() { f(); }", "`f` needs other members of `w`"),
        ("p.{ let v = [1]; } for m in v.iter() {}", "write `for p.m in p.v.iter()`"),
        ("for p in w.iter() {}", "there is already a process named `p`"),
    ]);
}

#[test]
fn results() {
    refuses(&[
        ("def f() -> u8 {}", "a result needs its place"),
        ("def f() -> p.u8 {}", "`f` can end without a result for `p`"),
        ("def f() -> (p.u8, p.u8) {}", "`p` already has a result here"),
        ("def f() -> (p.u8, q.u8) { return p.1; }", "gives `q` no result"),
        ("def f() -> p.u8 { return p.1, q.2; }", "`f` is declared without a result at `q`"),
        ("def f() -> p.u8 { return g(); } def g() {}", "gives `p` no result"),
        ("def f() -> p.u8 { return f(); } def g() -> q.u8 { return f(); }", "a result at `p`"),
        ("def f() -> p.u8 { return p.1; } let q.z = f();", "`f` has no result at `q`"),
        ("def f() -> p.u8 { return p.1; } let (p.a, p.b) = f();", "already bound"),
        ("def f() {} let p.z = f();", "`f` has no results"),
        ("let p.z = p.(1 + 2);", "here a `let` binds the results of a call"),
        ("let p.z = f().await;", "a call is a step of its own"),
        ("if f() {}", "bind the result of a `def` first"),
    ]);
}

#[test]
fn roles() {
    let call = |call: &str| format!("def f<role a, role b>(a.x: u8) {{ a.x -> b.y; }} {call};");
    refuses(&[
        (&call("f(p.x)"), "nothing says who plays `b`"),
        (&call("f::<p>(p.x)"), "fill in `f::<a, b>`"),
        (&call("f::<p, p>(p.x)"), "`p` would play both `a` and `b`"),
        (&call("f::<w, w[0]>(w.own)"), "`w` would play both `a` and `b`"),
        (&call("f::<p, q>(q.y)"), "this argument is at `q`, but its parameter is at `p`"),
        (&call("f::<p, Vec<u8>>(p.x)"), "expected the process that plays `b`"),
        ("def f<role a>(a.x: u8) { a.x -> q.y; } f(q.y);", "`f` already has steps at `q`"),
        ("def f<role a>(b.x: u8) {} f::<p>(q.y);", "there is no process or role named `b`"),
        ("def f<role w>() {}", "there is already a role or a family named `w`"),
        ("def f<T, role a>() {}", "roles go before types"),
        ("def f<role a>() { a.{ static N: u8 = 0; } } f::<p>(); f::<q>();", "its `static`"),
        ("def f<role a, T>(a.x: T) { a.x -> q.y; } f(p.g());", "nothing states what `T` is"),
        ("def f(p.n: u8) { if p.more() { f(p.n); p.g(); } } f(p.x);", "no two processes take"),
        ("def f<role a>() { q.g(); return a.1; } f::<w[0]>();", "cannot end the whole"),
        ("def f<role a>() { a.(a.index()) -> q.i: usize; } f::<w[0]>();", "it has no `index()`"),
        ("def f() { f(); g(); p.h(); } def g() { g(); f(); q.h(); } f();", "none of them is on"),
    ]);
}

#[test]
fn parts() {
    refuses(&[
        ("std::mem::drop(p.x);", "this has no place"),
        ("a::run(p.first(1), second(q));", "say which process plays each role"),
        ("a::run(p.first(1), p.second());", "`p` would play both `first` and `second`"),
        ("a::run(p.first(1), q.first(1));", "`p` already plays `first`"),
        ("a::run(p.first(y), q.second());", "`p` has no variable `y`"),
        ("a::run(p.first(1), second = q);", "to give `q` the role, write `q.second(..)`"),
        ("a::run(p.first(1));", "name a player for each role of `a`"),
        ("let w.z = a::run(p.first(1), q.second());", "`a` has no result at `w`"),
    ]);
}
