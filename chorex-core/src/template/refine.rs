//! Checks a template, and follows as few of its values as will do.
//!
//! The first try follows only the outcomes of timeouts and their like. If it finds a run that
//! sticks, that run may be one that the values rule out. So the next try follows the variables that
//! the run's conditionals read, and all that flows into them. This goes on until a try is accepted,
//! or its run depends on nothing new.
//!
//! Each try allows every run of the program, so any of them may accept it.

use super::followed::Followed;
use super::unroll::{MAX_NODES, Texts, UnrollError, unroll};
use super::{Formula, Instruction, Model, Part, Template, Test, VariableId};
use crate::check::{Analysis, Event, Fault, Options, Point, Verdict};
use crate::extraction::extract_if_brief;
use crate::network::Behaviour;
use crate::{Extraction, NodeId, Site};

/// A counter that gets further from 0 than this is no longer followed.
pub const COUNTER_BOUND: i128 = 1024;
/// The bounds that are tried in turn. Small ones keep a counter that never stops from costing much.
const BOUNDS: [i128; 3] = [16, 128, COUNTER_BOUND];
/// The share of the limit on states that all tries after the first may cost together, in tenths.
const BUDGET_TENTHS: usize = 6;
/// What unrolling one node costs of that budget.
const STATES_PER_NODE: usize = 6;

/// The last model of a template, and its verdict.
#[derive(Debug)]
pub enum Checked {
    /// No run can stick.
    Accepted(Box<Model>, Box<Extraction>),
    /// Some run sticks, or the check could not tell.
    Refused {
        /// The most exact model that could be decided.
        model: Box<Model>,
        /// What the check says of it.
        analysis: Box<Analysis>,
        /// Whether a more exact model was too large.
        gave_up: bool,
    },
}

/// Decides whether `template` can stick.
///
/// An accepted model may let messages of different types meet, in a run that the values rule out.
/// So if it is not `well_typed`, more values are followed. It stands if that does not help.
pub fn check(
    template: &Template,
    texts: &dyn Texts,
    options: &Options,
    well_typed: impl Fn(&Model, &Analysis) -> bool,
) -> Result<Checked, Vec<UnrollError>> {
    let mut followed = Followed::default();
    followed.bound = BOUNDS[0];
    if !template.outcomes.is_empty() {
        followed.is_extended = true;
        template.outcomes.iter().for_each(|&outcome| _ = followed.add(template, outcome));
        followed.settle(template);
    }
    let mut model = unroll(template, texts, &followed, MAX_NODES).or_else(|errors| {
        // An index may be in range only thanks to a formula that is not basic.
        let are_indices = errors.iter().all(|error| matches!(error, UnrollError::BadIndex { .. }));
        if are_indices && !std::mem::replace(&mut followed.is_extended, true) {
            unroll(template, texts, &followed, MAX_NODES)
        } else {
            Err(errors)
        }
    })?;
    let extraction = extract_if_brief(&model.network, options);
    if extraction.analysis.is_accepted() && well_typed(&model, &extraction.analysis) {
        return Ok(Checked::Accepted(model.into(), extraction.into()));
    }
    let (mut analysis, mut gave_up) = (extraction.analysis, false);
    let mut budget = options.max_states / 10 * BUDGET_TENTHS;
    while !gave_up && follow_more(template, &model, &analysis.verdict, &mut followed) {
        gave_up = true;
        let Ok(finer) = unroll(template, texts, &followed, MAX_NODES.min(budget / STATES_PER_NODE))
        else {
            break;
        };
        budget = budget.saturating_sub(STATES_PER_NODE * finer.network.nodes().len());
        let found =
            crate::check(&finer.network, &Options { max_states: budget, ..options.clone() });
        budget = budget.saturating_sub(found.states);
        match found.verdict {
            Verdict::Accepted => {
                (model, analysis, gave_up) = (finer, found, false);
                if well_typed(&model, &analysis) {
                    break;
                }
            }
            Verdict::Rejected(_) if !analysis.is_accepted() => {
                (model, analysis, gave_up) = (finer, found, false)
            }
            Verdict::Rejected(_) | Verdict::Undecided(_) => {}
        }
    }
    if analysis.is_accepted() {
        let extraction = extract_if_brief(&model.network, options);
        return Ok(Checked::Accepted(model.into(), extraction.into()));
    }
    Ok(Checked::Refused { model: model.into(), analysis: analysis.into(), gave_up })
}

/// Adds to `followed` what the faults of `model` depend on. Tells whether any of that is new.
fn follow_more(
    template: &Template,
    model: &Model,
    verdict: &Verdict,
    followed: &mut Followed,
) -> bool {
    let site = |at: Point| model.network.node(at.node).site;
    let faults: &[Fault] = match verdict {
        Verdict::Rejected(faults) => faults,
        Verdict::Accepted | Verdict::Undecided(_) => &[],
    };
    let guesses: Vec<Point> = faults.iter().flat_map(|fault| model.guesses(fault)).collect();
    let mut guessed: Vec<Site> = guesses.iter().map(|&at| site(at)).collect();
    guessed.sort_unstable();
    // With no run to go by, any conditional may be the cause.
    let is_guessed = |site: &Site| faults.is_empty() || guessed.binary_search(site).is_ok();

    let mut wanted: Vec<VariableId> = Vec::new();
    let mut needs_extension = false;
    for slot in &template.slots {
        match &slot.instruction {
            Instruction::Branch { site, test, .. } if is_guessed(site) => {
                needs_extension |= !matches!(test.part(), Part::Unknown);
                test.for_each_variable(&mut |variable| wanted.push(variable));
            }
            Instruction::Race { arms, .. } => {
                // One conditional may stand for several guards.
                let guards = || arms.iter().filter_map(|arm| arm.guard.as_ref());
                if guards().any(|guard| is_guessed(&guard.0)) {
                    for (_, guard) in guards() {
                        needs_extension |= !matches!(guard.part(), Part::Unknown);
                        guard.for_each_variable(&mut |variable| wanted.push(variable));
                    }
                }
            }
            Instruction::Round { site, .. } => {
                needs_extension |= is_guessed(site) && !model.too_long.contains(site);
            }
            _ => {}
        }
    }
    let mut is_new = needs_extension && !std::mem::replace(&mut followed.is_extended, true);

    let events = faults.iter().flat_map(|fault| &fault.run);
    let mut messages: Vec<(Site, Site)> = (events.filter_map(|event| match *event {
        Event::Message { send, receive } | Event::Taken { send, receive } => {
            Some((site(receive), site(send)))
        }
        Event::Sent { .. }
        | Event::Branch { .. }
        | Event::Won { .. }
        | Event::Passed { .. }
        | Event::Dropped { .. }
        | Event::Lost { .. }
        | Event::Failed { .. } => None,
    }))
    .collect();
    if matches!(verdict, Verdict::Accepted) {
        messages = possible_messages(template);
    }
    messages.sort_unstable();
    messages.dedup();
    let follow = |followed: &mut Followed, wanted: &mut Vec<VariableId>| {
        let mut is_new = false;
        loop {
            let sends = follow_sources(template, &messages, followed, wanted);
            let added = wanted.drain(..).filter(|&variable| followed.add(template, variable));
            if added.count() + sends == 0 {
                return is_new;
            }
            is_new = true;
        }
    };
    is_new |= follow(followed, &mut wanted);
    let is_past_bound = |at: &Point| matches!(model.tests.get(&at.node), Some(Test::PastBound));
    if guesses.iter().any(is_past_bound) {
        is_new |= raise_bound(followed);
    }
    // A run never shows a conditional whose other side fails, though that may be what rules it out.
    if !is_new {
        is_new = follow(followed, &mut template.fails_on.clone());
        followed.is_extended |= is_new;
    }
    let is_hidden =
        |node: NodeId| !matches!(model.network.node(node).behaviour, Behaviour::If { .. });
    if !is_new
        && model
            .tests
            .iter()
            .any(|(&node, test)| matches!(test, Test::PastBound) && is_hidden(node))
    {
        is_new = raise_bound(followed);
    }
    followed.settle(template);
    is_new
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
