//! Which ends are used and which meet, as far as the invariant can tell.

use rustc_hash::FxHashSet;

use super::links::Usage;
use super::program::{Arm, Deed, Operation, Program, Talk};
use crate::check::automaton::MessageKind;
use crate::check::{End, Traffic};
use crate::graph::UnionFind;

/// Each arm, with each message that it sends or takes.
fn uses<'a>(program: &'a Program, usage: &'a Usage) -> impl Iterator<Item = (&'a Arm, usize)> {
    let arms = program.positions.iter().flat_map(|position| &position.arms);
    arms.flat_map(|arm| usage.messages[arm.id].iter().map(move |&message| (arm, message as usize)))
}

fn is_send(arm: &Arm) -> bool {
    matches!(arm.deed, Deed::Talk(Talk { operation: Operation::Send { .. }, .. }))
}

pub(super) fn find(program: &Program, usage: &Usage) -> Traffic {
    let end = |arm: &Arm, message: usize| End {
        node: arm.node,
        label: match program.messages[message].kind {
            MessageKind::Label(label) => Some(label),
            MessageKind::Value(_) => None,
        },
    };
    // The other ends of a message are tied to one of its sends.
    let mut sends = vec![None; program.messages.len()];
    for (arm, message) in uses(program, usage).filter(|pair| is_send(pair.0)) {
        sends[message].get_or_insert(end(arm, message));
    }
    let (mut traffic, mut used, mut agreed) =
        (Traffic::default(), FxHashSet::default(), FxHashSet::default());
    for (arm, message) in uses(program, usage) {
        let (send, own) = (sends[message].expect("it was sent"), end(arm, message));
        if used.insert(own) {
            traffic.used.push(own);
        }
        if send != own && agreed.insert((send, own)) {
            traffic.agreements.push((send, own));
        }
    }
    traffic
}

/// Whether `after` makes two ends agree that were both in use `before`, and did not have to.
pub(super) fn asks_more(program: &Program, before: &Usage, after: &Usage) -> bool {
    let classes = |usage| {
        let mut classes = UnionFind::new(program.messages.len() + program.arm_count);
        for (arm, message) in uses(program, usage) {
            classes.join(message, program.messages.len() + arm.id);
        }
        classes
    };
    let (mut old, mut new) = (classes(before), classes(after));
    let mut old_class_of = vec![None; program.messages.len()];
    uses(program, before).filter(|pair| !is_send(pair.0)).any(|(_, message)| {
        *old_class_of[new.root(message)].get_or_insert(old.root(message)) != old.root(message)
    })
}
