//! The orders in which a process can communicate, and how far along them a script has got.

use std::collections::BTreeMap;

/// By combination of sizes and then by member, an automaton that starts at its first waypoint.
#[derive(Debug)]
pub struct Paths(pub &'static [&'static [&'static [Waypoint]]]);

/// A state of the automaton.
#[derive(Debug)]
pub struct Waypoint {
    /// Whether the process may finish here.
    pub may_finish: bool,
    /// What it may do next, each with the waypoint after that.
    pub actions: &'static [(Action, usize)],
}

/// Something that the real process does. A script has to do only the [`Step`]s.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Action {
    /// It looks at a link, or waits for an end.
    Silent,
    /// It closes links.
    Close(Closing),
    /// The holder with this number binds a member.
    Bind(usize),
    /// It sends or receives.
    Step(Step),
}

/// A `close` of the real process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Closing {
    /// The definition whose links it closes.
    pub peer: usize,
    /// Which of its members.
    pub whom: Whom,
    /// Where it is in the source.
    pub site: u32,
}

/// One message of the real process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Step {
    /// Where it is in the source.
    pub site: u32,
    /// Whether it is sent.
    pub is_outgoing: bool,
    /// The definition at the other end.
    pub peer: usize,
    /// Which of its members.
    pub whom: Whom,
    /// The variant of the lane's enum.
    pub variant: usize,
}

/// The members of a definition that an action is with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Whom {
    /// This one, or 0 for a single process.
    Member(usize),
    /// The one that this holder has bound.
    Held(usize),
    /// Each in turn.
    Each,
}

/// The members that a [`Whom::Each`] covers, by definition. For an open family they are not known.
pub(super) type Audiences = Vec<Option<Vec<usize>>>;

/// One way in which the real process could have done what the script has.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    waypoint: usize,
    /// The member of each holder, from the first message that shows it.
    held: BTreeMap<usize, usize>,
    /// A step with each member that has to be finished first, and the last member that it was with.
    sweep: Option<(Step, usize)>,
}

/// The links that the real process has closed on its ways to a position.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Closed {
    pub(super) on_every_way: Closings,
    pub(super) on_some_way: Closings,
}

/// By definition and member, or `None` for all, a site that closes the link.
pub(super) type Closings = BTreeMap<(usize, Option<usize>), u32>;

impl Closed {
    fn add(&mut self, Closing { peer, whom, site }: Closing, at: &Position) {
        let member = match whom {
            Whom::Member(member) => Some(member),
            Whom::Held(holder) => at.held.get(&holder).copied(),
            Whom::Each => None,
        };
        self.on_some_way.insert((peer, member), site);
        // A member that is held and has had no message could be any.
        if member.is_some() || whom == Whom::Each {
            self.on_every_way.insert((peer, member), site);
        }
    }

    pub(super) fn merged(mut self, other: &Self) -> Self {
        self.on_every_way.retain(|link, _| other.on_every_way.contains_key(link));
        other.on_some_way.iter().for_each(|(&link, &site)| {
            self.on_some_way.entry(link).or_insert(site);
        });
        self
    }
}

/// A step that can come next.
pub(super) struct Choice {
    pub(super) step: Step,
    /// The member that it must be with, if that is settled.
    pub(super) member: Option<usize>,
    pub(super) closed: Closed,
    /// Where it leads, but for what its member changes.
    after: Position,
}

#[derive(Debug)]
pub(super) struct Progress {
    waypoints: &'static [Waypoint],
    audiences: Audiences,
    positions: BTreeMap<Position, Closed>,
}

impl Choice {
    pub(super) fn is_with(&self, peer: usize, member: usize) -> bool {
        self.step.peer == peer
            && self.member.is_none_or(|settled| settled == member)
            && self.after.sweep.is_none_or(|(_, last)| last < member)
    }
}

impl Progress {
    pub(super) fn new(waypoints: &'static [Waypoint], audiences: Audiences) -> Self {
        let mut progress = Self { waypoints, audiences, positions: BTreeMap::new() };
        progress.move_to(vec![Default::default()]);
        progress
    }

    /// The member that a step with each one goes to after `last`. `None` for an open family.
    fn next_member(&self, step: Step, last: Option<usize>) -> Option<Option<usize>> {
        let audience = self.audiences[step.peer].as_ref()?;
        Some(audience.iter().copied().find(|&member| Some(member) > last))
    }

    fn may_be_over(&self, step: Step, last: Option<usize>) -> bool {
        self.next_member(step, last).flatten().is_none()
    }

    /// Moves to `pending`, and to wherever those lead with no message.
    fn move_to(&mut self, mut pending: Vec<(Position, Closed)>) {
        self.positions.clear();
        while let Some((position, closed)) = pending.pop() {
            let known = self.positions.get(&position);
            let closed = known.cloned().map_or(closed.clone(), |known| known.merged(&closed));
            if known == Some(&closed) {
                continue;
            }
            self.positions.insert(position.clone(), closed.clone());
            if let Some((step, last)) = position.sweep {
                let after = Position { sweep: None, ..position };
                pending.extend(self.may_be_over(step, Some(last)).then_some((after, closed)));
                continue;
            }
            for &(action, waypoint) in self.waypoints[position.waypoint].actions {
                let (mut after, mut closed) =
                    (Position { waypoint, ..position.clone() }, closed.clone());
                match action {
                    Action::Silent => {}
                    Action::Close(closing) => closed.add(closing, &position),
                    Action::Bind(holder) => _ = after.held.remove(&holder),
                    Action::Step(step)
                        if step.whom == Whom::Each && self.may_be_over(step, None) => {}
                    Action::Step(_) => continue,
                }
                pending.push((after, closed));
            }
        }
    }

    pub(super) fn choices(&self) -> Vec<Choice> {
        let mut choices = Vec::new();
        for (position, closed) in &self.positions {
            let mut add = |step: Step, after: Position| {
                let member = match step.whom {
                    Whom::Member(member) => Some(member),
                    Whom::Held(holder) => after.held.get(&holder).copied(),
                    Whom::Each => match self.next_member(step, after.sweep.map(|(_, last)| last)) {
                        Some(None) => return,
                        next => next.flatten(),
                    },
                };
                choices.push(Choice { step, member, closed: closed.clone(), after });
            };
            if let Some((step, _)) = position.sweep {
                add(step, position.clone());
                continue;
            }
            for &(action, waypoint) in self.waypoints[position.waypoint].actions {
                if let Action::Step(step) = action {
                    add(step, Position { waypoint, ..position.clone() });
                }
            }
        }
        choices
    }

    /// Moves on by a message with `member`, which is one of `chosen`.
    pub(super) fn advance(&mut self, chosen: Vec<Choice>, member: usize) {
        let positions = chosen.into_iter().map(|Choice { step, mut after, closed, .. }| {
            match step.whom {
                Whom::Member(_) => {}
                Whom::Held(holder) => _ = after.held.insert(holder, member),
                Whom::Each => after.sweep = Some((step, member)),
            }
            (after, closed)
        });
        self.move_to(positions.collect());
    }

    /// If the real process can finish here, what it has closed by then.
    pub(super) fn finish(&self) -> Option<Closed> {
        let ends = self.positions.iter().filter(|(position, _)| {
            position.sweep.is_none() && self.waypoints[position.waypoint].may_finish
        });
        ends.map(|(_, closed)| closed.clone()).reduce(|all, closed| all.merged(&closed))
    }
}
