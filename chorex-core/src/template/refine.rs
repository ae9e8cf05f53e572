//! Checks a template at given sizes, and follows as few of its values as will do.
//!
//! The first try follows only the outcomes of timeouts and their like. If it finds a run that
//! sticks, that run may be one that the values rule out. So the next try follows the variables that
//! the run's conditionals read, and all that flows into them. This goes on until a try is accepted,
//! or its run depends on nothing new.
//!
//! Each try allows every run of the program, so any of them may accept it.

use super::followed::Followed;
use super::following::{at_first, follow_more};
use super::unroll::{MAX_NODES, Plan, Texts, UnrollError, unroll};
use super::{Definition, Model, Template};
use crate::check::{Analysis, Link, Options, Traffic, Verdict};
use crate::families::{Proof, Unproved, prove};

/// The share of the limit on states that all tries after the first may cost together, in tenths.
const BUDGET_TENTHS: usize = 6;
/// What unrolling one node costs of that budget.
const STATES_PER_NODE: usize = 6;
/// The search of small sizes, after a proof has failed, may cost this fraction of the limit.
const SMALL_SIZES_SHARE: usize = 8;

/// A model that cannot stick.
#[derive(Debug)]
pub struct Case {
    /// The model, which may be an outline.
    pub model: Model,
    /// Its links. Those of a representative stand for each member's.
    pub links: Vec<Link>,
    /// Which of its ends meet.
    pub traffic: Traffic,
    anonymous: Option<Model>,
}

impl Case {
    fn new(model: Model, links: Vec<Link>, traffic: Traffic) -> Self {
        Self { model, links, traffic, anonymous: None }
    }

    /// What each monitored process may do, whichever members it holds. Every step that binds one
    /// has a [`FamilyStep`](super::FamilyStep).
    pub fn conduct(&self) -> &Model {
        self.anonymous.as_ref().unwrap_or(&self.model)
    }
}

/// Why a template is not accepted.
#[derive(Debug)]
pub enum Refusal {
    /// It has no network.
    Malformed(Vec<UnrollError>),
    /// Some run sticks, or the check could not tell.
    Sticks {
        /// The most exact model that could be decided.
        model: Box<Model>,
        /// What the check says of it.
        analysis: Box<Analysis>,
        /// Whether a more exact model was too large.
        gave_up: bool,
    },
    /// The proof for every size failed, and no small size sticks.
    Unproved {
        /// What the proof was about.
        outline: Box<Model>,
        /// Where and why it failed.
        unproved: Unproved,
        /// The largest size that was searched to the end.
        searched: Option<usize>,
    },
    /// Its bounded ranges have too many combinations of sizes.
    TooManySizes,
}

/// Decides one template, at one combination of sizes after another. What it has come to follow for
/// one, it follows for the next.
pub(super) struct Refiner<'a> {
    template: &'a Template,
    texts: &'a dyn Texts,
    /// `max_states` is what the sizes so far have left.
    options: Options,
    well_typed: &'a dyn Fn(&Model, &Traffic) -> bool,
    followed: Followed,
}

impl<'a> Refiner<'a> {
    pub fn new(
        template: &'a Template,
        texts: &'a dyn Texts,
        options: &Options,
        well_typed: &'a dyn Fn(&Model, &Traffic) -> bool,
    ) -> Self {
        Self { template, texts, options: options.clone(), well_typed, followed: at_first(template) }
    }

    fn plan<'p>(&'p self, sizes: &'p [Option<usize>]) -> Plan<'p> {
        let Self { template, texts, ref followed, .. } = *self;
        Plan { template, texts, followed, sizes, is_anonymous: false }
    }

    fn follow_more(&mut self, model: &Model, verdict: &Verdict) -> bool {
        follow_more(self.template, model, verdict, &mut self.followed)
    }

    pub fn first_model(&mut self, sizes: &[Option<usize>]) -> Result<Model, Refusal> {
        let model = unroll(self.plan(sizes), MAX_NODES).or_else(|errors| {
            // An index may be in range only thanks to a formula that is not basic.
            let are_indices = errors.iter().all(|of| matches!(of, UnrollError::BadIndex { .. }));
            if are_indices && !std::mem::replace(&mut self.followed.is_extended, true) {
                unroll(self.plan(sizes), MAX_NODES)
            } else {
                Err(errors)
            }
        });
        model.map_err(Refusal::Malformed)
    }

    /// The model at `sizes`, and the limits for its check, if `budget` has room for it.
    fn affordable(&self, sizes: &[Option<usize>], budget: &mut usize) -> Option<(Model, Options)> {
        let model = unroll(self.plan(sizes), MAX_NODES.min(*budget / STATES_PER_NODE)).ok()?;
        *budget = budget.saturating_sub(STATES_PER_NODE * model.network.nodes().len());
        Some((model, Options { max_states: *budget, ..self.options.clone() }))
    }

    /// The model at `sizes` and its verdict, at the cost of `budget`.
    pub fn try_within(
        &self,
        sizes: &[Option<usize>],
        budget: &mut usize,
    ) -> Option<(Model, Analysis)> {
        let (model, options) = self.affordable(sizes, budget)?;
        let analysis = crate::check(&model.network, &options);
        *budget = budget.saturating_sub(analysis.states);
        Some((model, analysis))
    }

    /// Adds the model that the monitors of an accepted `case` need.
    fn with_conduct(&self, mut case: Case) -> Result<Case, Refusal> {
        let sizes = &case.model.sizes;
        // A lone member that talks to all the others takes no step in the model.
        let is_lone = |(definition, size): (&Definition, _)| {
            definition.replicas.is_some() && size == &Some(1)
        };
        if self.template.holders.iter().any(|&family| sizes[family].is_some())
            || self.template.definitions.iter().zip(sizes).any(is_lone)
        {
            let plan = Plan { is_anonymous: true, ..self.plan(sizes) };
            case.anonymous = Some(unroll(plan, MAX_NODES).map_err(Refusal::Malformed)?);
        }
        Ok(case)
    }

    /// Searches the states at known `sizes`.
    ///
    /// An accepted model may let messages of different types meet, in a run that the values rule
    /// out. So if it is not well typed, more values are followed. It stands if that does not help.
    pub fn search(&mut self, sizes: &[Option<usize>]) -> Result<(Case, Analysis), Refusal> {
        let mut model = self.first_model(sizes)?;
        let mut analysis = crate::check(&model.network, &self.options);
        let (mut budget, mut gave_up) = (self.options.max_states / 10 * BUDGET_TENTHS, false);
        let mut accepted = None;
        loop {
            if analysis.is_accepted() {
                let traffic = analysis.traffic(&model.network);
                let is_done = (self.well_typed)(&model, &traffic);
                accepted = Some((traffic, self.followed.clone()));
                if is_done {
                    break;
                }
            }
            if !self.follow_more(&model, &analysis.verdict) {
                break;
            }
            let finer =
                self.try_within(sizes, &mut budget).filter(|(_, found)| match found.verdict {
                    Verdict::Accepted => true,
                    Verdict::Rejected(_) => accepted.is_none(),
                    Verdict::Undecided(_) => false,
                });
            gave_up = finer.is_none();
            let Some(finer) = finer else { break };
            (model, analysis) = finer;
        }
        let Some((traffic, followed)) = accepted else {
            return Err(Refusal::Sticks {
                model: model.into(),
                analysis: analysis.into(),
                gave_up,
            });
        };
        self.followed = followed;
        let cost = analysis.states + model.network.nodes().len();
        self.options.max_states = self.options.max_states.saturating_sub(cost);
        Ok((self.with_conduct(Case::new(model, analysis.links.clone(), traffic))?, analysis))
    }

    /// Proves the families that have no size in `sizes`. If that fails, it searches each of
    /// `small_sizes` for a run that sticks, to report it or to learn which values matter.
    pub fn prove(
        &mut self,
        sizes: &[Option<usize>],
        small_sizes: &[(usize, Vec<Option<usize>>)],
    ) -> Result<Case, Refusal> {
        let mut outline = self.first_model(sizes)?;
        let mut proof = prove(&outline, &self.options);
        let mut budget = self.options.max_states / 10 * BUDGET_TENTHS;
        let mut small_budget = self.options.max_states / SMALL_SIZES_SHARE;
        let mut searched = None;
        loop {
            let before = self.followed.clone();
            let (is_new, sticks) = match &proof {
                Ok(Proof { traffic, .. }) if (self.well_typed)(&outline, traffic) => break,
                Ok(_) => (self.follow_more(&outline, &Verdict::Accepted), None),
                Err(_) => {
                    match self.smallest_fault(small_sizes, &mut small_budget, &mut searched) {
                        Some((model, analysis)) => {
                            (self.follow_more(&model, &analysis.verdict), Some((model, analysis)))
                        }
                        // With no run to go by, this follows all that can be followed.
                        None => (self.follow_more(&outline, &Verdict::Accepted), None),
                    }
                }
            };
            let finer = is_new.then(|| self.affordable(sizes, &mut budget)).flatten();
            let finer = finer.map(|(finer, options)| {
                let found = prove(&finer, &options);
                (finer, found)
            });
            match finer.filter(|(_, found)| found.is_ok() || proof.is_err()) {
                Some((finer, found)) => {
                    let states = found.as_ref().map_or_else(|no| no.states, |yes| yes.states);
                    budget = budget.saturating_sub(states);
                    (outline, proof) = (finer, found);
                }
                None => {
                    self.followed = before;
                    if let Some((model, analysis)) = sticks {
                        let (model, analysis) = (Box::new(model), Box::new(analysis));
                        return Err(Refusal::Sticks { model, analysis, gave_up: is_new });
                    }
                    break;
                }
            }
        }
        match proof {
            Ok(Proof { links, traffic, states, .. }) => {
                self.options.max_states = self.options.max_states.saturating_sub(states);
                self.with_conduct(Case::new(outline, links, traffic))
            }
            Err(unproved) => Err(Refusal::Unproved { outline: outline.into(), unproved, searched }),
        }
    }

    /// The first of `small_sizes` that sticks. Each comes with the size of its largest family, and
    /// the last that was found safe throughout goes into `searched`.
    fn smallest_fault(
        &self,
        small_sizes: &[(usize, Vec<Option<usize>>)],
        budget: &mut usize,
        searched: &mut Option<usize>,
    ) -> Option<(Model, Analysis)> {
        for alike in small_sizes.chunk_by(|one, other| one.0 == other.0) {
            for (_, sizes) in alike {
                let (model, analysis) = self.try_within(sizes, budget)?;
                match analysis.verdict {
                    Verdict::Accepted => {}
                    Verdict::Rejected(_) => return Some((model, analysis)),
                    Verdict::Undecided(_) => return None,
                }
            }
            *searched = (*searched).max(Some(alike[0].0));
        }
        None
    }
}
