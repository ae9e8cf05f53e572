//! Chooses the values to follow next, from the runs that stuck.

use super::followed::Followed;
use super::{Formula, Instruction, Model, Part, Template, Test, VariableId};
use crate::check::{Event, Fault, Point, Verdict};
use crate::network::Behaviour;
use crate::{NodeId, Site};

/// A counter that gets further from 0 than this is no longer followed.
pub const COUNTER_BOUND: i128 = 1024;
/// The bounds that are tried in turn. Small ones keep a counter that never stops from costing much.
const BOUNDS: [i128; 3] = [16, 128, COUNTER_BOUND];

/// What the first try follows: only the outcomes of timeouts and their like.
pub(super) fn at_first(template: &Template) -> Followed {
    let mut followed = Followed::default();
    followed.bound = BOUNDS[0];
    if !template.outcomes.is_empty() {
        followed.is_extended = true;
        template.outcomes.iter().for_each(|&outcome| _ = followed.add(template, outcome));
        followed.settle(template);
    }
    followed
}

/// Adds to `followed` what the faults of `model` depend on. Tells whether any of that is new.
pub(super) fn follow_more(
    template: &Template,
    model: &Model,
    verdict: &Verdict,
    followed: &mut Followed,
) -> bool {
    let faults: &[Fault] = match verdict {
        Verdict::Rejected(faults) => faults,
        Verdict::Accepted | Verdict::Undecided(_) => &[],
    };
    let guesses: Vec<Point> = faults.iter().flat_map(|fault| model.guesses(fault)).collect();
    let mut guessed: Vec<Site> =
        guesses.iter().map(|at| model.network.node(at.node).site).collect();
    guessed.sort_unstable();
    // With no run to go by, any conditional may be the cause.
    let is_guessed = |site: &Site| faults.is_empty() || guessed.binary_search(site).is_ok();
    let (tested, needs_extension) = tested_at(template, model, is_guessed);
    let mut messages = match verdict {
        Verdict::Accepted => possible_messages(template),
        Verdict::Rejected(_) | Verdict::Undecided(_) => messages_of(model, faults),
    };
    messages.sort_unstable();
    messages.dedup();

    let mut is_new = needs_extension && !std::mem::replace(&mut followed.is_extended, true);
    is_new |= follow(template, &messages, followed, tested);
    let is_past_bound = |node: &NodeId| matches!(model.tests.get(node), Some(Test::PastBound));
    if guesses.iter().any(|at| is_past_bound(&at.node)) {
        is_new |= raise_bound(followed);
    }
    // A run never shows a conditional whose other side fails, though that may be what rules it out.
    if !is_new {
        is_new = follow(template, &messages, followed, template.fails_on.clone());
        followed.is_extended |= is_new;
    }
    let is_hidden =
        |node: &NodeId| !matches!(model.network.node(*node).behaviour, Behaviour::If { .. });
    if !is_new && model.tests.keys().any(|node| is_past_bound(node) && is_hidden(node)) {
        is_new = raise_bound(followed);
    }
    if is_new {
        followed.settle(template);
    }
    is_new
}

/// The variables that the guessed conditionals read, and whether one of those could be worked out
/// with formulas that are not basic.
fn tested_at(
    template: &Template,
    model: &Model,
    is_guessed: impl Fn(&Site) -> bool,
) -> (Vec<VariableId>, bool) {
    let (mut tests, mut has_range): (Vec<&Formula>, _) = (Vec::new(), false);
    for slot in &template.slots {
        match &slot.instruction {
            Instruction::Branch { site, test, .. } if is_guessed(site) => tests.push(test),
            Instruction::Race { arms, .. } => {
                // One conditional may stand for several guards.
                let guards = || arms.iter().filter_map(|arm| arm.guard.as_ref());
                if guards().any(|guard| is_guessed(&guard.0)) {
                    tests.extend(guards().map(|guard| &guard.1));
                }
            }
            Instruction::Round { site, .. } => {
                has_range |= is_guessed(site) && !model.too_long.contains(site);
            }
            _ => {}
        }
    }
    let mut variables = Vec::new();
    tests.iter().for_each(|test| test.for_each_variable(&mut |read| variables.push(read)));
    (variables, has_range || tests.iter().any(|test| !matches!(test.part(), Part::Unknown)))
}

/// The receive and the send of each message on the way to one of `faults`.
fn messages_of(model: &Model, faults: &[Fault]) -> Vec<(Site, Site)> {
    let site = |at: Point| model.network.node(at.node).site;
    let events = faults.iter().flat_map(|fault| &fault.run);
    let messages = events.filter_map(|event| match *event {
        Event::Message { send, receive } | Event::Taken { send, receive } => {
            Some((site(receive), site(send)))
        }
        _ => None,
    });
    messages.collect()
}

/// Follows `wanted`, and all that flows into them. Tells whether any of that is new.
fn follow(
    template: &Template,
    messages: &[(Site, Site)],
    followed: &mut Followed,
    mut wanted: Vec<VariableId>,
) -> bool {
    let mut is_new = false;
    loop {
        let sends = follow_sources(template, messages, followed, &mut wanted);
        let added = wanted.drain(..).filter(|&variable| followed.add(template, variable));
        if added.count() + sends == 0 {
            return is_new;
        }
        is_new = true;
    }
}

/// Each receive with each send that is on the same lane, and whose value could be followed.
fn possible_messages(template: &Template) -> Vec<(Site, Site)> {
    let (mut sends, mut receives) = (Vec::new(), Vec::new());
    for slot in &template.slots {
        match &slot.instruction {
            Instruction::Send { site, to, value, .. }
            | Instruction::Select { site, to, value, .. }
                if !matches!(value.part(), Part::Unknown) =>
            {
                sends.push(((slot.definition, to.definition), *site))
            }
            Instruction::Receive { site, from, .. } | Instruction::Offer { site, from, .. } => {
                receives.push(((from.definition, slot.definition), *site))
            }
            _ => {}
        }
    }
    let pairs = receives.iter().flat_map(|&(lane, receive)| {
        sends.iter().filter(move |send| send.0 == lane).map(move |send| (receive, send.1))
    });
    pairs.collect()
}

/// Tells whether there was a larger bound to try.
fn raise_bound(followed: &mut Followed) -> bool {
    let larger = BOUNDS.iter().find(|&&bound| bound > followed.bound);
    larger.map(|&larger| followed.bound = larger).is_some()
}

/// Lists in `wanted` the variables that flow into followed ones, and follows each send of
/// `messages` (a receive and a send) whose receive is followed. Tells how many sends are new.
fn follow_sources(
    template: &Template,
    messages: &[(Site, Site)],
    followed: &mut Followed,
    wanted: &mut Vec<VariableId>,
) -> usize {
    let mut senders = Vec::new();
    for slot in &template.slots {
        if let Instruction::Receive { site, into, .. } | Instruction::Offer { site, into, .. } =
            slot.instruction
            && followed.has(into)
        {
            senders.extend(messages.iter().filter(|pair| pair.0 == site).map(|pair| pair.1));
        }
    }
    let known = followed.sends.len();
    let mut sources: Vec<&Formula> = Vec::new();
    for slot in &template.slots {
        match &slot.instruction {
            Instruction::Assign { location, value, .. } if followed.has(location.variable) => {
                sources.extend(location.indices.iter().chain([value]));
            }
            Instruction::Fill { array, length, value, .. } if followed.has(*array) => {
                sources.extend([length, value]);
            }
            Instruction::Send { site, value, .. } | Instruction::Select { site, value, .. }
                if senders.contains(site) && !matches!(value.part(), Part::Unknown) =>
            {
                followed.sends.insert(*site);
                sources.push(value);
            }
            Instruction::Call { procedure, arguments, into, .. } => {
                let callee = &template.procedures[*procedure];
                let passed = callee.parameters.iter().zip(arguments);
                sources.extend(passed.filter(|pair| followed.has(*pair.0)).map(|pair| pair.1));
                wanted.extend(followed.has(*into).then_some(callee.result));
            }
            _ => {}
        }
    }
    for source in sources {
        source.for_each_variable(&mut |variable| wanted.push(variable));
    }
    followed.sends.len() - known
}
