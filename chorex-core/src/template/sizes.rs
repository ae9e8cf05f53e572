//! Checks a template at every size that its families may have.
//!
//! A family with no upper limit needs the proof for every size. Any other is searched exactly, at
//! each of its sizes. That search grows fast, so a large family gets the proof first, if it can.

use super::refine::{Case, Refiner, Refusal};
use super::unroll::{Texts, UnrollError};
use super::{Audience, Model, Replicas, Template};
use crate::Extraction;
use crate::check::{Analysis, Options, Traffic, Verdict};
use crate::extraction::choreography_if_brief;

/// The most combinations of sizes that are checked one by one.
pub const MAX_CASES: usize = 256;
/// When the proof fails, sizes up to this one are searched for a run that sticks.
const MAX_SEARCHED_SIZE: usize = 8;
/// A family that may have more members than this gets the proof first.
const MAX_SMALL_FAMILY: usize = 4;
/// The size of a family in the choreography, if it may have that size.
const SHOWN_SIZE: usize = 2;
/// What the choreography of a proved template may cost, in states.
const SHOWN_BUDGET: usize = 20_000;

/// The size of each definition, as in [`Model::sizes`].
type Sizes = Vec<Option<usize>>;

/// A template that cannot stick.
#[derive(Debug)]
pub struct Accepted {
    /// One for each combination of the sizes that were not proved at once. The size of the first
    /// definition changes least often.
    pub cases: Vec<Case>,
    /// The choreography at one small combination of sizes, if that could be found.
    pub shown: Option<(Sizes, Extraction)>,
}

/// Decides whether `template` can stick. `well_typed` tells whether the messages that meet in a
/// model may have one type.
pub fn check(
    template: &Template,
    texts: &dyn Texts,
    options: &Options,
    well_typed: impl Fn(&Model, &Traffic) -> bool,
) -> Result<Accepted, Refusal> {
    let attempt = |is_outlined: &[bool]| {
        let refiner = Refiner::new(template, texts, options, &well_typed);
        check_cases(template, refiner, options, is_outlined)
    };
    let (necessary, preferred) = (unbounded(template), worth_outlining(template));
    if preferred == necessary {
        return attempt(&necessary);
    }
    attempt(&preferred).or_else(|by_proof| match by_proof {
        Refusal::Sticks { ref model, .. } if is_allowed(template, &model.sizes) => Err(by_proof),
        Refusal::Malformed(_) | Refusal::TooManySizes => attempt(&necessary),
        _ => {
            attempt(&necessary).map_err(|exact| if is_too_large(&exact) { by_proof } else { exact })
        }
    })
}

/// The first model of `template` at `sizes`, for tests of the checks against each other.
pub fn model_at(template: &Template, texts: &dyn Texts, sizes: &[Option<usize>]) -> Option<Model> {
    Refiner::new(template, texts, &Options::default(), &|_, _| true).first_model(sizes).ok()
}

fn check_cases(
    template: &Template,
    mut refiner: Refiner<'_>,
    options: &Options,
    is_outlined: &[bool],
) -> Result<Accepted, Refusal> {
    let choices = template.definitions.iter().zip(is_outlined).map(|(definition, is_outlined)| {
        match definition.replicas.and_then(|size| Some(size.least()..=size.most()?)) {
            _ if *is_outlined => vec![None],
            Some(range) => range.take(MAX_CASES + 1).map(Some).collect(),
            None => vec![Some(1)],
        }
    });
    let all = combinations(choices).ok_or(Refusal::TooManySizes)?;
    let shown_sizes = shown_sizes(template, is_outlined);
    let mut shown: Option<(Model, Analysis)> = None;
    let mut cases = Vec::new();
    for sizes in &all {
        if is_outlined.contains(&true) {
            cases.push(refiner.prove(sizes, &small_sizes(template, sizes))?);
            continue;
        }
        let (case, analysis) = refiner.search(sizes)?;
        if all.len() == 1 {
            let extraction = as_shown(&case.model, analysis, options);
            return Ok(Accepted { cases: vec![case], shown: Some((sizes.clone(), extraction)) });
        } else if *sizes == shown_sizes {
            shown = Some((case.model.clone(), analysis));
        }
        cases.push(case);
    }
    let shown = shown.or_else(|| refiner.try_within(&shown_sizes, &mut { SHOWN_BUDGET }));
    let shown = shown
        .filter(|(_, analysis)| analysis.is_accepted())
        .map(|(model, analysis)| (shown_sizes, as_shown(&model, analysis, options)));
    Ok(Accepted { cases, shown })
}

/// The choreography of `model`, with each part as one step.
fn as_shown(model: &Model, analysis: Analysis, options: &Options) -> Extraction {
    let mut extraction = choreography_if_brief(&model.network, analysis, options);
    extraction.choreography.iter_mut().for_each(|shown| model.meetings.fold(shown));
    extraction
}

/// Each way to take one of each list, unless there are more than [`MAX_CASES`].
fn combinations(mut choices: impl Iterator<Item = Vec<Option<usize>>>) -> Option<Vec<Sizes>> {
    choices.try_fold(vec![Vec::new()], |starts: Vec<Sizes>, choice| {
        let longer = |start: &Sizes| -> Vec<Sizes> {
            choice.iter().map(|&size| [&start[..], &[size]].concat()).collect()
        };
        (starts.len() * choice.len() <= MAX_CASES).then(|| starts.iter().flat_map(longer).collect())
    })
}

fn shown_sizes(template: &Template, is_outlined: &[bool]) -> Sizes {
    let size = |replicas: Replicas, is_outlined: bool| match replicas.least() {
        least if is_outlined && least > MAX_SMALL_FAMILY => SHOWN_SIZE,
        least => SHOWN_SIZE.clamp(least, replicas.most().unwrap_or(usize::MAX)),
    };
    let definitions = template.definitions.iter().zip(is_outlined);
    definitions.map(|(of, &is)| Some(of.replicas.map_or(1, |of| size(of, is)))).collect()
}

/// `sizes`, with small numbers where it has none. Each comes with the largest of those, by which
/// they are sorted.
fn small_sizes(template: &Template, sizes: &[Option<usize>]) -> Vec<(usize, Sizes)> {
    let up_to = |limit: usize| {
        combinations(template.definitions.iter().zip(sizes).map(|(definition, size)| {
            match definition.replicas.filter(|_| size.is_none()) {
                // A size that the family cannot have is still a better lead than none.
                Some(replicas) if replicas.least() > limit => (1..=limit).map(Some).collect(),
                Some(replicas) => {
                    let most = replicas.most().map_or(limit, |most| most.min(limit));
                    (replicas.least()..=most).map(Some).collect()
                }
                None => vec![*size],
            }
        }))
    };
    let all = (1..=MAX_SEARCHED_SIZE).rev().find_map(up_to).unwrap_or_default();
    let chosen = |small: &Sizes| -> Vec<usize> {
        small
            .iter()
            .zip(sizes)
            .filter_map(|(small, size)| small.filter(|_| size.is_none()))
            .collect()
    };
    let mut all: Vec<(usize, Sizes)> = all
        .into_iter()
        .map(|small| (chosen(&small).into_iter().max().unwrap_or(0), small))
        .collect();
    all.sort_by_key(|(largest, small)| (*largest, chosen(small).iter().sum::<usize>()));
    all
}

fn is_allowed(template: &Template, sizes: &[Option<usize>]) -> bool {
    let least = template.definitions.iter().map(|of| of.replicas.map_or(1, Replicas::least));
    least.zip(sizes).all(|(least, size)| size.is_none_or(|size| size >= least))
}

fn is_too_large(refusal: &Refusal) -> bool {
    match refusal {
        Refusal::Malformed(errors) => {
            errors.iter().all(|error| matches!(error, UnrollError::TooLarge { .. }))
        }
        Refusal::Sticks { analysis, .. } => matches!(analysis.verdict, Verdict::Undecided(_)),
        Refusal::Unproved { .. } => false,
        Refusal::TooManySizes => true,
    }
}

fn unbounded(template: &Template) -> Vec<bool> {
    let definitions = template.definitions.iter();
    definitions.map(|of| of.replicas.is_some_and(|size| size.most().is_none())).collect()
}

/// The families with no upper limit, and the large ones that the proof can take beside them.
fn worth_outlining(template: &Template) -> Vec<bool> {
    let (definitions, mut is_outlined) = (&template.definitions, unbounded(template));
    // Without these, the search is quick. A released module's fingerprint also rests on it.
    let is_costly = !template.holders.is_empty()
        || definitions.iter().any(|definition| {
            definition.may_fail || definition.replicas.is_some_and(|size| size.fixed().is_none())
        });
    let mut large: Vec<(usize, usize)> = (definitions.iter().enumerate())
        .filter_map(|(family, definition)| Some((definition.replicas?.most()?, family)))
        .filter(|&(most, _)| is_costly && most > MAX_SMALL_FAMILY)
        .collect();
    large.sort_by_key(|&(most, _)| std::cmp::Reverse(most));
    for (_, family) in large {
        is_outlined[family] = true;
        is_outlined[family] = template.slots.iter().all(|slot| {
            let (peer, is_indexed) = match (slot.instruction.peers(), slot.instruction.binding()) {
                (Some((_, peers)), _) => {
                    (peers.definition, matches!(peers.audience, Audience::Member(_)))
                }
                (None, Some((_, holder))) => (template.family_of(holder), false),
                (None, None) => return true,
            };
            !(is_outlined[peer] && (is_indexed || is_outlined[slot.definition]))
        });
    }
    is_outlined
}
