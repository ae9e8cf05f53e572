//! Two processes whose communications depend on flags, counters and variants.
//!
//! Both follow one script, and keep their variables equal by writing them alike or by sending them.
//! One side may then get a mistake. Exhaustive search on the concrete values gives the verdict.

mod program;
mod search;

use crate::draws::Draws;
use crate::harness::{Case, Verdict};
use program::{Disguise, Expr, Stmt, Variable};

type Code = [Vec<Stmt>; 2];

const FLAGS: [Variable; 4] =
    [Variable::Flag, Variable::Other, Variable::Element(0), Variable::Element(1)];

fn condition(draws: &mut Draws, depth: usize) -> Expr {
    let inner = |draws: &mut Draws| Box::new(condition(draws, depth + 1));
    match draws.below(if depth < 2 { 9 } else { 6 }) {
        0 | 1 => Expr::Read(draws.pick(&FLAGS)),
        2 => Expr::CountIs(draws.below(3) as i32),
        3 => Expr::CountAbove(draws.below(2) as i32),
        4 => Expr::IsSome,
        5 => Expr::AnyElement,
        6 => Expr::Not(inner(draws)),
        7 => Expr::And(inner(draws), inner(draws)),
        _ => Expr::Or(inner(draws), inner(draws)),
    }
}

/// A variable, and a new value that both processes can work out.
fn write(draws: &mut Draws, may_count: bool) -> (Variable, Expr) {
    match draws.below(if may_count { 5 } else { 3 }) {
        0 => (draws.pick(&FLAGS), Expr::Literal(draws.below(2) as i32)),
        1 => (draws.pick(&FLAGS), condition(draws, 1)),
        2 => (Variable::Maybe, Expr::Literal(draws.below(2) as i32)),
        3 => (Variable::Count, Expr::Literal(draws.below(3) as i32)),
        _ => (Variable::Count, Expr::CountPlusOne),
    }
}

fn block(draws: &mut Draws, depth: usize, may_count: bool) -> Code {
    let mut code = Code::default();
    for _ in 0..draws.below(3) + if depth == 0 { 4 } else { 1 } {
        let (me, you) = draws.pick(&[(0, 1), (1, 0)]);
        let mut both =
            |stmts: [Stmt; 2]| code.iter_mut().zip(stmts).for_each(|(code, stmt)| code.push(stmt));
        match draws.below(if depth < 2 { 10 } else { 6 }) {
            0 | 1 => {
                code[me].push(Stmt::Send(None));
                code[you].push(Stmt::Receive(None));
            }
            2 | 3 => {
                let (variable, value) = write(draws, may_count);
                both([(), ()].map(|()| Stmt::Assign(variable, value.clone(), Disguise::None)));
            }
            // One process decides a value, and sends it.
            4 | 5 => {
                let (variable, value) = write(draws, may_count);
                let change = vec![Stmt::Assign(variable, value, Disguise::None)];
                let decision = draws.pick(&[Expr::Toss, Expr::Input]);
                code[me]
                    .extend([Stmt::If(decision, change, Vec::new()), Stmt::Send(Some(variable))]);
                code[you].push(Stmt::Receive(Some(variable)));
            }
            6..=8 => {
                let test = condition(draws, 0);
                let [then, otherwise] = [(), ()].map(|()| block(draws, depth + 1, may_count));
                both(
                    [0, 1]
                        .map(|me| Stmt::If(test.clone(), then[me].clone(), otherwise[me].clone())),
                );
            }
            _ if may_count && draws.one_in(2) => {
                both(block(draws, depth + 1, false).map(Stmt::Drain))
            }
            _ => both(block(draws, depth + 1, false).map(Stmt::Repeat)),
        }
    }
    code
}

/// Changes one statement. Tells whether it put a write out of the check's reach.
fn spoil(draws: &mut Draws, block: &mut Vec<Stmt>) -> bool {
    if block.is_empty() {
        return false;
    }
    let index = draws.below(block.len());
    match (draws.below(4), &mut block[index]) {
        (1.., Stmt::If(_, inner, _) | Stmt::Drain(inner) | Stmt::Repeat(inner)) => {
            return spoil(draws, inner);
        }
        (0, Stmt::If(test, ..)) => *test = condition(draws, 1),
        (0 | 1, Stmt::Assign(_, Expr::Literal(value), _)) => *value = i32::from(*value == 0),
        (2, Stmt::Assign(..)) => _ = block.remove(index),
        _ => {
            let (variable, value) = (draws.pick(&FLAGS[..2]), condition(draws, 2));
            block.insert(index, Stmt::Assign(variable, value, draws.pick(&Disguise::ALL)));
            return true;
        }
    }
    false
}

pub fn case(draws: &mut Draws) -> Case {
    let mut code = block(draws, 0, true);
    let mut is_disguised = false;
    for _ in 0..draws.below(4) {
        let me = draws.below(2);
        is_disguised |= spoil(draws, &mut code[me]);
    }
    let verdict = match search::is_safe(&code) {
        false => Verdict::Refused,
        true if is_disguised => Verdict::AcceptedUnless(""),
        true => Verdict::Accepted,
    };
    let source = format!(
        "chorex::network!(mod m {{\n{}{}}});\n\
         pub async fn check() {{ for bits in 0..64_u32 {{
             let coins = bits.wrapping_mul(0x9e37_79b9);
             let (p, q) = (m::p(bits % 2 == 0, coins), m::q(bits % 4 < 2, coins >> 9));
             m::run_local(p, q).deadline(HANG).await.unwrap();
         }} }}",
        program::process("p", "q", &code[0]),
        program::process("q", "p", &code[1]),
    );
    Case { source, verdict }
}
