//! Projection of a CC graph.
//!
//! A process does not see the choices of others, so it may be at any of several actions. Its state
//! is the set of those. After `if p.e then p->q[L]; A else p->q[R]; B`, for instance, `q` starts in
//! the state of both selections, and the two merge into one offer. The search for the next actions
//! goes through calls and loops, so every merge that is possible is found.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use rustc_hash::{FxHashMap, FxHashSet};

use super::knowledge::{self, First};
use crate::choreography::{Choreography, Interaction, Message, Term, TermId};
use crate::network::{Behaviour, Network};
use crate::{NodeId, ProcessId, Site};

/// How many actions all the states of one process may list: this many, and more for each term.
const MOST_ACTIONS: usize = 4_000_000;
const ACTIONS_PER_TERM: usize = 8;

/// Why a choreography has no projection.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unprojectable {
    /// A process acts differently in the branches of a choice that it is not told of.
    Untold(Conflict),
    /// Merging the branches for this process would take too many states.
    TooLarge(String),
    /// The choreography has races: an `either`, a `timeout`, an `event`, an `ended` or a `close`.
    Races,
}

/// A choice that a process needs to know of, and does not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// The process that cannot know.
    pub process: String,
    /// The process that chooses.
    pub chooser: String,
    /// The conditional.
    pub choice: Site,
    /// What the process does in each of two branches, and where.
    pub actions: [(String, Site); 2],
}

impl fmt::Display for Unprojectable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Untold(Conflict { process, chooser, actions, .. }) => {
                let [(one, _), (other, _)] = actions;
                write!(
                    f,
                    "`{process}` cannot know which way `{chooser}` chooses, \
                     yet it {one} in one branch and {other} in the other"
                )
            }
            Self::Races => f.write_str("a choreography with races cannot be projected"),
            Self::TooLarge(process) => write!(
                f,
                "merging the branches for `{process}` takes more than {MOST_ACTIONS} steps: \
                 tell it of its choices with selections"
            ),
        }
    }
}

impl std::error::Error for Unprojectable {}

/// The network that implements `choreography`. The two share their process ids and sites.
///
/// With `amend`, a process that needs to know of a choice is sent `L` or `R` by the chooser.
///
/// # Errors
///
/// If a process needs to know of a choice and is not told. `amend` cannot mend that where the
/// chooser may have other messages in flight to it. Also if there are races.
pub fn project(choreography: &Choreography, amend: bool) -> Result<Network, Unprojectable> {
    if choreography.has_races() {
        return Err(Unprojectable::Races);
    }
    let mut amended = std::borrow::Cow::Borrowed(choreography);
    let mut told = FxHashSet::default();
    let runs_ahead: FxHashSet<(ProcessId, ProcessId)> = (choreography.terms().iter())
        .filter_map(|term| {
            let Term::Send { interaction, .. } = term else { return None };
            Some((interaction.from, interaction.to))
        })
        .collect();
    loop {
        let mut network = Network::default();
        network.symbols = amended.symbols.clone();
        let mut predecessors = vec![Vec::new(); amended.terms().len()];
        let mut acts_at = vec![Vec::new(); amended.processes().len()];
        for term in amended.reachable() {
            amended.term(term).successors().for_each(|next| predecessors[next.index()].push(term));
            amended.term(term).for_each_actor(|process| acts_at[process.index()].push(term));
        }
        let mut needed = BTreeSet::new();
        for (process, acts_at) in amended.process_ids().zip(acts_at) {
            network.add_process(amended.name(process), amended.site(amended.entry));
            let mut projector = Projector::new(&amended, process, acts_at, &predecessors);
            projector.run(&mut network)?;
            for &(choice, ids) in &projector.conflicts {
                let chooser = chooser(amended.term(choice));
                let is_new = needed.insert((choice, process));
                if !amend
                    || is_new
                        && (!told.insert((choice, process))
                            || runs_ahead.contains(&(chooser, process)))
                {
                    return Err(projector.describe(choice, ids));
                }
            }
        }
        if needed.is_empty() {
            return Ok(network);
        }
        needed
            .into_iter()
            .rev()
            .for_each(|(choice, process)| tell(amended.to_mut(), choice, process));
    }
}

fn chooser(conditional: &Term) -> ProcessId {
    let (Term::If { at, .. } | Term::Compare { at, .. }) = *conditional else {
        unreachable!("ways part only at conditionals")
    };
    at
}

/// Starts the branches of `choice` with a selection of `L` and of `R` for `to`.
fn tell(choreography: &mut Choreography, choice: TermId, to: ProcessId) {
    let (mut term, site) = (choreography.term(choice).clone(), choreography.site(choice));
    let (from, mut labels) = (chooser(&term), ["L", "R"].into_iter());
    term.redirect(|next| {
        let message =
            Message::Label(choreography.symbols.intern(labels.next().unwrap_or_default()));
        choreography
            .add_term(Term::Interact { interaction: Interaction { from, to, message }, next }, site)
    });
    *choreography.term_mut(choice) = term;
}

/// An action of the process: the term, and which of its actions in that term.
type ActionId = (TermId, usize);

/// One path to an action, known by the last branch of another process on it.
#[derive(Clone, Copy)]
struct Way {
    id: ActionId,
    fork: usize,
}

/// A branch of a conditional of another process.
struct Fork {
    parent: usize,
    depth: usize,
    conditional: TermId,
}

struct Projector<'a> {
    choreography: &'a Choreography,
    process: ProcessId,
    /// The terms from which the process can still come to act.
    will_act: Vec<bool>,
    forks: Vec<Fork>,
    states: FxHashMap<Vec<ActionId>, NodeId>,
    pending: Vec<(NodeId, Vec<Way>)>,
    work: usize,
    conflicts: Vec<(TermId, [ActionId; 2])>,
}

/// A placeholder for every continuation, so that behaviours compare by their first step alone.
const NOWHERE: NodeId = NodeId::new(0);

impl<'a> Projector<'a> {
    fn new(
        choreography: &'a Choreography,
        process: ProcessId,
        mut acts_at: Vec<TermId>,
        predecessors: &[Vec<TermId>],
    ) -> Self {
        let mut will_act = vec![false; predecessors.len()];
        while let Some(term) = acts_at.pop() {
            if !std::mem::replace(&mut will_act[term.index()], true) {
                acts_at.extend(&predecessors[term.index()]);
            }
        }
        let forks = vec![Fork { parent: 0, depth: 0, conditional: choreography.entry }];
        Self {
            choreography,
            process,
            will_act,
            forks,
            states: FxHashMap::default(),
            pending: Vec::new(),
            work: 0,
            conflicts: Vec::new(),
        }
    }

    /// What the process does at `id`, if anything.
    fn action(&self, (term, index): ActionId) -> Option<Behaviour> {
        let (me, next) = (self.process, NOWHERE);
        let send = |&Interaction { from, to, message }: &Interaction| {
            (from == me).then_some(match message {
                Message::Value { expr, ty } => Behaviour::Send { to, expr, ty, next },
                Message::Label(label) => Behaviour::Select { to, label, next },
            })
        };
        let receive = |&Interaction { from, to, message }: &Interaction| {
            (to == me).then(|| match message {
                Message::Value { ty, .. } => Behaviour::Receive { from, ty, next },
                Message::Label(label) => Behaviour::Offer { from, arms: vec![(label, next)] },
            })
        };
        if !self.will_act[term.index()] {
            return Some(Behaviour::Stop);
        }
        let only = match *self.choreography.term(term) {
            Term::Multicom { ref interactions, .. } => {
                return interactions
                    .iter()
                    .filter_map(send)
                    .chain(interactions.iter().filter_map(receive))
                    .nth(index);
            }
            Term::Interact { interaction, .. } => {
                send(&interaction).or_else(|| receive(&interaction))
            }
            Term::Send { interaction, .. } => send(&interaction),
            Term::Receive { from, to, ty, .. } if to == me => {
                Some(Behaviour::Receive { from, ty, next })
            }
            Term::ReceiveLabel { from, to, label, .. } => {
                receive(&Interaction { from, to, message: Message::Label(label) })
            }
            Term::If { at, condition, .. } if at == me => {
                Some(Behaviour::If { condition, then: next, otherwise: next })
            }
            Term::Compare { at, from, .. } if at == me => {
                Some(Behaviour::Compare { from, then: next, otherwise: next })
            }
            Term::Compare { at, from, sent: Some(expr), .. } => {
                send(&Interaction { from, to: at, message: Message::Value { expr, ty: None } })
            }
            Term::Fail { at, .. } if at == me => Some(Behaviour::Fail),
            Term::Receive { .. }
            | Term::If { .. }
            | Term::Compare { .. }
            | Term::Fail { .. }
            | Term::Call { .. }
            | Term::Parallel(_)
            | Term::Either(_)
            | Term::Pass { .. }
            | Term::Stop
            | Term::Stuck(_) => None,
        };
        only.filter(|_| index == 0)
    }

    /// The state in which the process is somewhere on `ways`.
    fn state(&mut self, network: &mut Network, mut ways: Vec<Way>) -> NodeId {
        ways.reverse();
        let (mut found, mut seen) = (Vec::new(), FxHashSet::default());
        while let Some(Way { id, fork }) = ways.pop() {
            let term = self.choreography.term(id.0);
            if self.action(id).is_some() {
                found.extend(seen.insert(id).then_some(Way { id, fork }));
            } else if let Term::Parallel(parts) = term {
                ways.extend(
                    parts
                        .iter()
                        .find(|part| self.will_act[part.index()])
                        .map(|&part| Way { id: (part, 0), fork }),
                );
            } else if let (Some(then), Some(otherwise)) = (term.successor(0), term.successor(1)) {
                // A cycle that leads on to an action passes a conditional, so the walk ends.
                if !seen.insert(id) {
                    continue;
                }
                self.work += 1;
                for branch in [otherwise, then] {
                    self.forks.push(Fork {
                        parent: fork,
                        depth: self.forks[fork].depth + 1,
                        conditional: id.0,
                    });
                    ways.push(Way { id: (branch, 0), fork: self.forks.len() - 1 });
                }
            } else {
                ways.extend(term.successor(0).map(|next| Way { id: (next, 0), fork }));
            }
        }
        self.work += found.len();
        let mut ids: Vec<ActionId> = found.iter().map(|way| way.id).collect();
        ids.sort_unstable();
        *self.states.entry(ids).or_insert_with(|| {
            let site = self
                .choreography
                .site(found.first().map_or(self.choreography.entry, |way| way.id.0));
            let node = network.add_node(Behaviour::Stop, site);
            self.pending.push((node, found));
            node
        })
    }

    fn run(&mut self, network: &mut Network) -> Result<(), Unprojectable> {
        let start = Way { id: (self.choreography.entry, 0), fork: 0 };
        network.process_mut(self.process).entry = self.state(network, vec![start]);
        while let Some((node, ways)) = self.pending.pop() {
            if self.work > MOST_ACTIONS + ACTIONS_PER_TERM * self.will_act.len() {
                return Err(Unprojectable::TooLarge(
                    self.choreography.name(self.process).to_owned(),
                ));
            }
            let actions: Vec<Behaviour> =
                ways.iter().filter_map(|way| self.action(way.id)).collect();
            if knowledge::merge(actions.iter().map(first)).is_some() {
                network.node_mut(node).behaviour = self.merged(network, &ways, actions);
                continue;
            }
            for (pair, both) in ways.windows(2).zip(actions.windows(2)) {
                if knowledge::merge(both.iter().map(first)).is_none() {
                    self.conflicts
                        .push((self.parting(pair[0].fork, pair[1].fork), [pair[0].id, pair[1].id]));
                }
            }
            // Each way goes on alone, so that one pass finds the later conflicts too.
            ways.into_iter().for_each(|way| _ = self.state(network, vec![way]));
        }
        Ok(())
    }

    /// The behaviour that does `actions`, which are those of `ways` and can be merged.
    fn merged(
        &mut self,
        network: &mut Network,
        ways: &[Way],
        mut actions: Vec<Behaviour>,
    ) -> Behaviour {
        let past = |way: &Way| Way { id: (way.id.0, way.id.1 + 1), ..*way };
        let mut by_label: BTreeMap<_, Vec<Way>> = BTreeMap::new();
        for (way, action) in ways.iter().zip(&actions) {
            if let Behaviour::Offer { arms, .. } = action {
                by_label.entry(arms[0].0).or_default().push(past(way));
            }
        }
        let mut behaviour = actions.pop().unwrap_or(Behaviour::Stop);
        if let Behaviour::Offer { arms, .. } = &mut behaviour {
            *arms = by_label
                .into_iter()
                .map(|(label, ways)| (label, self.state(network, ways)))
                .collect();
            return behaviour;
        }
        let (decides, mut branches) = (behaviour.successor(1).is_some(), 0..);
        behaviour.redirect(|_| {
            let (choreography, branch) = (self.choreography, branches.next().unwrap_or(0));
            let next = |way: &Way| match choreography.term(way.id.0).successor(branch) {
                Some(term) if decides => Way { id: (term, 0), ..*way },
                _ => past(way),
            };
            self.state(network, ways.iter().map(next).collect())
        });
        behaviour
    }

    /// The conditional at which two ways part.
    fn parting(&self, mut left: usize, mut right: usize) -> TermId {
        let mut conditional = self.forks[left].conditional;
        while left != right {
            let deeper = if self.forks[left].depth >= self.forks[right].depth {
                &mut left
            } else {
                &mut right
            };
            conditional = self.forks[*deeper].conditional;
            *deeper = self.forks[*deeper].parent;
        }
        conditional
    }

    fn describe(&self, choice: TermId, ids: [ActionId; 2]) -> Unprojectable {
        let (choreography, symbols) = (self.choreography, &self.choreography.symbols);
        let actions = ids.map(|id| {
            let action = self.action(id).unwrap_or(Behaviour::Stop);
            let peer = action.peer().map_or("", |peer| choreography.name(peer));
            let text = match action {
                Behaviour::Send { expr, .. } => {
                    format!("sends `{}` to `{peer}`", symbols.expr_text(expr))
                }
                Behaviour::Receive { ty: Some(ty), .. } => {
                    format!("receives a `{}` from `{peer}`", symbols.text(ty))
                }
                Behaviour::Receive { .. } => format!("receives a value from `{peer}`"),
                Behaviour::Select { label, .. } => {
                    format!("selects `{}` at `{peer}`", symbols.text(label))
                }
                Behaviour::Offer { .. } => format!("waits for a label from `{peer}`"),
                Behaviour::If { condition, .. } => {
                    format!("tests `{}`", symbols.expr_text(condition))
                }
                Behaviour::Compare { .. } => format!("compares its value with that of `{peer}`"),
                Behaviour::Fail => "fails".to_owned(),
                Behaviour::Race { .. }
                | Behaviour::Ended { .. }
                | Behaviour::EndedAs { .. }
                | Behaviour::Peek { .. }
                | Behaviour::Close { .. }
                | Behaviour::Timeout { .. }
                | Behaviour::Event { .. } => unreachable!("races are not projected"),
                Behaviour::Jump { .. } | Behaviour::Stop => "does nothing more".to_owned(),
            };
            (text, choreography.site(id.0))
        });
        Unprojectable::Untold(Conflict {
            process: choreography.name(self.process).to_owned(),
            chooser: choreography.name(chooser(choreography.term(choice))).to_owned(),
            choice: choreography.site(choice),
            actions,
        })
    }
}

fn first(action: &Behaviour) -> First<&Behaviour> {
    match *action {
        Behaviour::Offer { from, .. } => First::Offer(from),
        Behaviour::Send { .. }
        | Behaviour::Receive { .. }
        | Behaviour::Select { .. }
        | Behaviour::If { .. }
        | Behaviour::Compare { .. }
        | Behaviour::Jump { .. }
        | Behaviour::Stop
        | Behaviour::Race { .. }
        | Behaviour::Ended { .. }
        | Behaviour::EndedAs { .. }
        | Behaviour::Peek { .. }
        | Behaviour::Close { .. }
        | Behaviour::Timeout { .. }
        | Behaviour::Event { .. }
        | Behaviour::Fail => First::Action(action),
    }
}
