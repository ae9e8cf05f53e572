//! The code of one process, and the merge of several pieces of it.

use std::collections::VecDeque;
use std::mem::{Discriminant, discriminant};

use super::Action;
use crate::ProcessId;
use crate::projection::knowledge::{self, First, Merge};

/// Steps in sequence. Projection works from the end, and merging from the start.
pub type Code = VecDeque<Step>;

/// A step of one process. A loop is named by its depth, counted from the outermost.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs, reason = "each variant's line explains its fields")]
pub enum Step {
    /// A piece of the front end's code.
    Act(Action),
    /// Sends a label.
    Select { to: ProcessId, label: String },
    /// Waits for a label, and runs its arm.
    Offer { from: ProcessId, arms: Vec<(String, Code)> },
    /// The process's own conditional.
    Choose { test: Action, branches: Vec<Code> },
    /// A block that ends the scope of its variables.
    Scope(Code),
    /// A loop, with its `count` if it has one.
    Loop { depth: usize, count: Option<Action>, body: Code },
    /// A block to break out of. It replaces a loop in whose repeated rounds the process never acts.
    Once { depth: usize, body: Code },
    /// Leaves a loop.
    Break(usize),
    /// Starts the next round of a loop.
    Continue(usize),
    /// Calls a procedure, and with `is_tail` returns what it returns.
    Call { procedure: usize, arguments: Option<Action>, is_tail: bool },
    /// Returns, with the result if there is one.
    Return(Option<Action>),
}

impl Step {
    fn children(&mut self) -> Vec<&mut Code> {
        match self {
            Self::Offer { arms, .. } => arms.iter_mut().map(|arm| &mut arm.1).collect(),
            Self::Choose { branches, .. } => branches.iter_mut().collect(),
            Self::Scope(body) | Self::Loop { body, .. } | Self::Once { body, .. } => vec![body],
            Self::Act(_)
            | Self::Select { .. }
            | Self::Break(_)
            | Self::Continue(_)
            | Self::Call { .. }
            | Self::Return(_) => Vec::new(),
        }
    }

    /// Whether it is a plain jump, which names no variable.
    pub(super) fn is_jump(&self) -> bool {
        matches!(self, Self::Break(_) | Self::Continue(_) | Self::Return(None))
    }

    /// Whether it brings variables into scope for the steps after it.
    fn declares(&self) -> bool {
        matches!(self, Self::Act(own) | Self::Call { arguments: Some(own), .. } if own.declares)
    }

    /// Whether control never goes on to the step after this one.
    fn diverges(&self) -> bool {
        match self {
            Self::Offer { arms, .. } => arms.iter().all(|arm| diverges(&arm.1)),
            Self::Choose { branches, .. } => branches.iter().all(diverges),
            Self::Scope(body) => diverges(body),
            Self::Call { is_tail, .. } => *is_tail,
            Self::Break(_) | Self::Continue(_) | Self::Return(_) => true,
            Self::Act(_) | Self::Select { .. } | Self::Loop { .. } | Self::Once { .. } => false,
        }
    }
}

fn diverges(code: &Code) -> bool {
    code.back().is_some_and(Step::diverges)
}

/// `block` and then `rest`, which must not see the variables of `block`.
pub(super) fn sequence(block: Code, mut rest: Code) -> Code {
    if rest.is_empty() || diverges(&block) {
        return block;
    }
    let is_jump = rest.len() == 1 && rest[0].is_jump();
    if !is_jump && block.iter().any(Step::declares) {
        rest.push_front(Step::Scope(block));
    } else {
        block.into_iter().rev().for_each(|step| rest.push_front(step));
    }
    rest
}

/// `body` as a block that `Break(depth)` leaves. A break that is last anyway needs no block.
pub(super) fn once(depth: usize, mut body: Code) -> Code {
    fn drop_last_breaks(code: &mut Code, depth: usize) {
        match code.back_mut() {
            Some(Step::Break(left)) if *left == depth => _ = code.pop_back(),
            Some(last @ (Step::Offer { .. } | Step::Choose { .. } | Step::Scope(_))) => {
                last.children().into_iter().for_each(|child| drop_last_breaks(child, depth));
            }
            _ => {}
        }
    }
    fn breaks(code: &mut Code, depth: usize) -> bool {
        code.iter_mut().any(|step| {
            *step == Step::Break(depth)
                || step.children().into_iter().any(|child| breaks(child, depth))
        })
    }
    drop_last_breaks(&mut body, depth);
    if breaks(&mut body, depth) { Code::from([Step::Once { depth, body }]) } else { body }
}

/// A first step, without the code inside it.
#[derive(PartialEq)]
enum Shape<'a> {
    End,
    Simple(&'a Step),
    Compound(Discriminant<Step>, Option<Action>, usize),
}

fn first(code: &Code) -> First<Shape<'_>> {
    let Some(step) = code.front() else { return First::Action(Shape::End) };
    let compound = |action, number| Shape::Compound(discriminant(step), action, number);
    First::Action(match *step {
        Step::Offer { from, .. } => return First::Offer(from),
        Step::Choose { test, ref branches } => compound(Some(test), branches.len()),
        Step::Scope(_) => compound(None, 0),
        Step::Loop { depth, count, .. } => compound(count, depth),
        Step::Once { depth, .. } => compound(None, depth),
        Step::Act(_)
        | Step::Select { .. }
        | Step::Break(_)
        | Step::Continue(_)
        | Step::Call { .. }
        | Step::Return(_) => Shape::Simple(step),
    })
}

/// One piece of code that does what each of `ways` does, for a process that is not told which of
/// them was chosen. `None` if there is no such code.
pub(super) fn merge(mut ways: Vec<Code>) -> Option<Code> {
    let mut merged = Code::new();
    while ways.len() > 1 && ways.iter().any(|way| !way.is_empty()) {
        let how = knowledge::merge(ways.iter().map(first))?;
        let mut steps: Vec<Step> = ways.iter_mut().filter_map(Code::pop_front).collect();
        let mut step = steps.remove(0);
        match how {
            _ if steps.iter().all(|other| *other == step) => {}
            // With the same code after them, the offers merge on their own.
            Merge::Offers(from) => {
                let is_shared = ways.iter().all(|rest| *rest == ways[0]);
                steps.insert(0, step);
                let alone = is_shared.then(|| merge_offers(from, steps.clone(), &[])).flatten();
                match alone {
                    Some(offer) => step = offer,
                    None => {
                        merged.push_back(merge_offers(from, steps, &ways)?);
                        return Some(merged);
                    }
                }
            }
            Merge::Together => {
                for (index, child) in step.children().into_iter().enumerate() {
                    let others = steps
                        .iter_mut()
                        .map(|other| std::mem::take(other.children().swap_remove(index)));
                    *child = merge([std::mem::take(child)].into_iter().chain(others).collect())?;
                }
            }
        }
        merged.push_back(step);
    }
    merged.extend(ways.into_iter().next().into_iter().flatten());
    Some(merged)
}

/// One offer of all the labels of `offers`. Each arm goes on with the `rests` of its offer.
fn merge_offers(from: ProcessId, offers: Vec<Step>, rests: &[Code]) -> Option<Step> {
    let mut by_label: Vec<(String, Vec<Code>)> = Vec::new();
    for (index, offer) in offers.into_iter().enumerate() {
        let Step::Offer { arms, .. } = offer else { continue };
        for (label, arm) in arms {
            let way = sequence(arm, rests.get(index).cloned().unwrap_or_default());
            match by_label.iter_mut().find(|known| known.0 == label) {
                Some(known) => known.1.push(way),
                None => by_label.push((label, vec![way])),
            }
        }
    }
    let arms = by_label.into_iter().map(|(label, ways)| Some((label, merge(ways)?)));
    Some(Step::Offer { from, arms: arms.collect::<Option<_>>()? })
}
