//! Runs two processes on concrete values, for every input and every toss. It shares no code with
//! the check.

use std::collections::{HashSet, VecDeque};

use super::program::{Expr, Stmt, Variable, type_of};

#[derive(Clone, PartialEq, Eq, Hash)]
struct Process<'a> {
    /// The statements that are left, the next one last.
    left: Vec<&'a Stmt>,
    values: [i32; 6],
    input: bool,
    /// The type and the value of each message that waits for it.
    inbox: VecDeque<(&'static str, i32)>,
}

fn slot(variable: Variable) -> usize {
    match variable {
        Variable::Flag => 0,
        Variable::Other => 1,
        Variable::Count => 2,
        Variable::Maybe => 3,
        Variable::Element(index) => 4 + index,
    }
}

impl<'a> Process<'a> {
    fn value(&self, expr: &Expr, toss: bool) -> i32 {
        let (read, truth) =
            (|variable| self.values[slot(variable)], |of| self.value(of, toss) == 1);
        match expr {
            Expr::Literal(value) => *value,
            Expr::Read(variable) => read(*variable),
            Expr::Input => self.input.into(),
            Expr::Toss => toss.into(),
            Expr::CountIs(value) => (read(Variable::Count) == *value).into(),
            Expr::CountAbove(value) => (read(Variable::Count) > *value).into(),
            Expr::CountPlusOne => read(Variable::Count) + 1,
            Expr::IsSome => read(Variable::Maybe),
            Expr::AnyElement => read(Variable::Element(0)) | read(Variable::Element(1)),
            Expr::Not(inner) => (!truth(inner)).into(),
            Expr::And(left, right) => (truth(left) && truth(right)).into(),
            Expr::Or(left, right) => (truth(left) || truth(right)).into(),
        }
    }

    /// Whether it has a statement left, and any message that this needs.
    fn can_act(&self) -> bool {
        match self.left.last() {
            Some(Stmt::Receive(into)) => {
                self.inbox.front().is_some_and(|next| next.0 == type_of(*into))
            }
            next => next.is_some(),
        }
    }

    fn act(&mut self, peer: &mut Self, toss: bool) {
        let (stmt, count) = (self.left.pop().unwrap(), slot(Variable::Count));
        match stmt {
            Stmt::Send(sent) => {
                peer.inbox
                    .push_back((type_of(*sent), sent.map_or(0, |sent| self.values[slot(sent)])));
            }
            Stmt::Receive(into) => {
                let (_, value) = self.inbox.pop_front().unwrap();
                into.iter().for_each(|&into| self.values[slot(into)] = value);
            }
            Stmt::Assign(variable, value, _) => {
                self.values[slot(*variable)] = self.value(value, toss)
            }
            Stmt::If(test, then, otherwise) => {
                self.left.extend(
                    if self.value(test, toss) == 1 { then } else { otherwise }.iter().rev(),
                );
            }
            Stmt::Drain(_) if self.values[count] <= 0 => {}
            Stmt::Drain(body) => {
                self.values[count] -= 1;
                self.left.push(stmt);
                self.left.extend(body.iter().rev());
            }
            Stmt::Repeat(body) => {
                (0..self.values[count]).for_each(|_| self.left.extend(body.iter().rev()))
            }
        }
    }
}

/// Whether both processes always finish, with every message received. Each waits only for the
/// other, so one order of their steps stands for all.
pub fn is_safe(code: &[Vec<Stmt>; 2]) -> bool {
    let start = |me: usize, input| {
        let left = code[me].iter().rev().collect();
        Process { left, values: [0, 1, 1, 0, 0, 0], input, inbox: VecDeque::new() }
    };
    let mut pending: Vec<[Process; 2]> =
        (0..4).map(|bits| [start(0, bits % 2 == 0), start(1, bits < 2)]).collect();
    let mut seen = HashSet::new();
    while let Some(state) = pending.pop() {
        let Some(actor) = state.iter().position(Process::can_act) else {
            if state.iter().any(|process| !process.left.is_empty() || !process.inbox.is_empty()) {
                return false;
            }
            continue;
        };
        for toss in [false, true] {
            let mut next = state.clone();
            let [own, peer] = next.get_disjoint_mut([actor, 1 - actor]).unwrap();
            own.act(peer, toss);
            pending.extend(seen.insert(next.clone()).then_some(next));
        }
    }
    true
}
