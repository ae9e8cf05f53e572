//! The concrete semantics, rule by rule.

use chorex_core::check::Mode;
use chorex_core::semantics::{Ending, Execution, Value};

use crate::corpus::read;
use crate::{cc, sp};

fn possible(execution: &Execution) -> Vec<String> {
    execution.steps().unwrap().iter().map(ToString::to_string).collect()
}

fn run(execution: &mut Execution) -> Vec<String> {
    execution.run(|| true).take(100).map(|step| step.unwrap().to_string()).collect()
}

#[test]
fn a_comparison_looks_at_both_cells() {
    let (network, choreography) = (sp(&read("paper/auth.sp")), cc(&read("paper/auth.cc")));
    for mut execution in
        [Execution::of_network(&network, Mode::Async), Execution::of_choreography(&choreography)]
    {
        assert_eq!(run(&mut execution.clone())[..2], ["c.pwd->a", "a = s: else"]);
        assert!(execution.set("s", "pwd".into()));
        assert_eq!(
            run(&mut execution),
            ["c.pwd->a", "a = s: then", "a->c[ok]", "a->s[ok]", "s.t->c"]
        );
        assert_eq!(
            (execution.ending(), execution.cell("c")),
            (Ending::Finished, Some(&"t".into()))
        );
    }
}

#[test]
fn arithmetic_has_the_usual_precedence() {
    let choreography = cc("main { p.(1 + * * 3 - -8 / 2 % 3)->q; q.(n - * >= 0)->p; stop }");
    let mut execution = Execution::of_choreography(&choreography);
    assert!(
        execution.set("p", Value::Int(2))
            && execution.set("n", Value::Int(7))
            && !execution.set("m", Value::Int(7))
    );
    assert_eq!(run(&mut execution), ["p.8->q", "q.false->p"]);
}

#[test]
fn arithmetic_without_a_result_is_an_error() {
    for (expression, cause) in [
        ("1 / *", "p cannot compute 1 / 0: that divides by zero"),
        ("x + 1", "p cannot compute x + 1: x is not an integer"),
        (
            "9223372036854775807 + 1",
            "p cannot compute 9223372036854775807 + 1: the result does not fit in 64 bits",
        ),
    ] {
        let choreography = cc(&format!("main {{ p.({expression})->q; stop }}"));
        assert_eq!(
            Execution::of_choreography(&choreography).steps().unwrap_err().to_string(),
            cause
        );
    }
}

#[test]
fn independent_actions_happen_in_any_order() {
    let steps = |text| possible(&Execution::of_choreography(&cc(text)));
    assert_eq!(steps("main { p.1->q; r.2->s; q.3->t; stop }"), ["p.1->q", "r.2->s"]);
    assert_eq!(
        steps("main { if p.true then r.2->s; stop else r.2->s; stop }"),
        ["p.true: then", "r.2->s"]
    );
    assert_eq!(steps("main { if p.e then r.2->s; stop else stop }"), ["p.e: then", "p.e: else"]);
}

#[test]
fn a_multicom_computes_every_value_before_any_is_received() {
    let choreography = cc(&read("paper/exchange.cc"));
    let mut execution = Execution::of_choreography(&choreography);
    execution.set("p", Value::Int(1));
    assert_eq!(run(&mut execution), ["(p.1->q, q.0->p)"]);
    assert_eq!(
        execution.cells().collect::<Vec<_>>(),
        [("p", &Value::Int(0)), ("q", &Value::Int(1))]
    );
}

#[test]
fn an_exchange_needs_queues() {
    let network = sp(&read("paper/exchange.sp"));
    let sync = Execution::of_network(&network, Mode::Sync);
    assert_eq!(possible(&sync), [""; 0]);
    assert!(matches!(sync.ending(), Ending::Stuck(left) if left.len() == 2));
    let mut buffered = Execution::of_network(&network, Mode::Async);
    assert_eq!(possible(&buffered), ["p.0~>q", "q.0~>p"]);
    assert_eq!(run(&mut buffered), ["p.0~>q", "q.0->p", "q<~p.0"]);
    assert_eq!(buffered.ending(), Ending::Finished);
}

#[test]
fn a_run_does_not_starve_an_exchange_beside_a_loop() {
    let network = sp(&read("traps/exchange-beside-loop.sp"));
    assert!(run(&mut Execution::of_network(&network, Mode::Async)).contains(&"s.b->r".to_owned()));
}
