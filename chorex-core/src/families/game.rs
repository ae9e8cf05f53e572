//! Decides who wins a game on a finite graph.
//!
//! The prover wins by reaching a vertex that is won. It also wins an endless game in which some
//! loop is shortened again and again, and from some point on never restarted, since no real loop
//! has that many members to visit.

use std::ops::Range;

use super::arena::Loops;
use super::cores::Rules;
use super::reason::Refusal;

/// The most loops that one strategy may count on at once.
const DEEPEST: u32 = 4;
/// Looking at this many choices costs as much as one state.
const CHOICES_PER_STATE: usize = 16;

struct Choice {
    from: usize,
    loops: Loops,
    /// A range of [`Game::targets`].
    targets: Range<usize>,
    /// How many of them are not won yet.
    open: usize,
}

/// A game that grows, and that knows at all times from where the prover can force a won vertex.
#[derive(Default)]
pub(super) struct Game {
    pub is_won: Vec<bool>,
    choices: Vec<Choice>,
    targets: Vec<usize>,
    /// For each vertex, the choices that may lead to it.
    entries: Vec<Vec<usize>>,
}

impl Game {
    pub fn add_vertex(&mut self) -> usize {
        self.is_won.push(false);
        self.entries.push(Vec::new());
        self.is_won.len() - 1
    }

    /// Whether some vertex that is not won may lead to `vertex`.
    pub fn matters(&self, vertex: usize) -> bool {
        self.entries[vertex].iter().any(|&choice| !self.is_won[self.choices[choice].from])
    }

    /// Lets the prover go from `from` to any of `targets`, as the adversary likes.
    pub fn add_choice(&mut self, from: usize, loops: Loops, targets: &[usize]) {
        let first = self.targets.len();
        for &target in targets {
            if !self.is_won.as_slice()[target] {
                self.targets.push(target);
                self.entries.as_mut_slice()[target].push(self.choices.len());
            }
        }
        match self.targets.len() - first {
            0 => self.win(from),
            open => self.choices.push(Choice { from, loops, targets: first..first + open, open }),
        }
    }

    pub fn win(&mut self, vertex: usize) {
        let (is_won, choices) = (self.is_won.as_mut_slice(), self.choices.as_mut_slice());
        let mut pending = vec![vertex];
        while let Some(vertex) = pending.pop() {
            if std::mem::replace(&mut is_won[vertex], true) {
                continue;
            }
            for &choice in &self.entries[vertex] {
                choices[choice].open -= 1;
                if choices[choice].open == 0 {
                    pending.push(choices[choice].from);
                }
            }
        }
    }

    /// The vertices that are not won and that `start` may lead to, itself included.
    pub fn lost_from(&self, start: usize) -> Vec<usize> {
        let mut targets = vec![Vec::new(); self.is_won.len()];
        for choice in &self.choices {
            targets[choice.from].extend(&self.targets[choice.targets.clone()]);
        }
        let lost =
            |vertex: usize| targets[vertex].iter().copied().filter(|&to: &usize| !self.is_won[to]);
        let reached = crate::graph::reachable(targets.len(), start, lost);
        (0..targets.len()).filter(|&vertex| vertex == start || reached[vertex]).collect()
    }

    /// Wins what can be won by shortening loops, and stops once the first `starts` vertices are.
    pub fn count_on_loops(&mut self, starts: usize, rules: &mut Rules) -> Result<(), Refusal> {
        for depth in 1..=DEEPEST {
            if self.is_won[..starts].iter().all(|&is_won| is_won) {
                break;
            }
            let (rest, vertices) = self.rest();
            let loops = rest.choices.iter().fold(0, |all, choice| all | choice.loops.shortened);
            if loops.count_ones() < depth {
                break;
            }
            let nothing = vec![false; vertices.len()];
            let won = rest.solve(nothing, Counted { allowed: loops, banned: 0, depth }, rules)?;
            vertices.iter().zip(won).filter(|pair| pair.1).for_each(|pair| self.win(*pair.0));
        }
        Ok(())
    }

    /// The game on the vertices that are not won, and which vertices those are.
    fn rest(&self) -> (Self, Vec<usize>) {
        let (mut rest, mut numbers) = (Self::default(), vec![0; self.is_won.len()]);
        let vertices: Vec<usize> = (0..numbers.len()).filter(|&at| !self.is_won[at]).collect();
        vertices.iter().for_each(|&vertex| numbers[vertex] = rest.add_vertex());
        for choice in self.choices.iter().filter(|choice| !self.is_won[choice.from]) {
            let open = self.targets[choice.targets.clone()].iter().filter(|&&to| !self.is_won[to]);
            let targets: Vec<usize> = open.map(|&to| numbers[to]).collect();
            rest.add_choice(numbers[choice.from], choice.loops, &targets);
        }
        (rest, vertices)
    }

    /// From where the prover can force a vertex of `goal`, and start none of the `banned` loops.
    fn attract(&self, mut goal: Vec<bool>, banned: u32) -> Vec<bool> {
        let (choices, is_in) = (self.choices.as_slice(), goal.as_mut_slice());
        let mut reached: Box<[usize]> = vec![0; choices.len()].into();
        let mut pending: Vec<usize> = (0..is_in.len()).filter(|&vertex| is_in[vertex]).collect();
        while let Some(vertex) = pending.pop() {
            let mut entries = self.entries.as_slice()[vertex].as_slice();
            while let [index, later @ ..] = entries {
                let choice = &choices[*index];
                reached[*index] += 1;
                if reached[*index] == choice.open
                    && choice.loops.started & banned == 0
                    && !is_in[choice.from]
                {
                    is_in[choice.from] = true;
                    pending.push(choice.from);
                }
                entries = later;
            }
        }
        goal
    }

    /// From where the prover can force a vertex of `goal`, or shorten a loop for ever.
    fn solve(
        &self,
        goal: Vec<bool>,
        counted: Counted,
        rules: &mut Rules,
    ) -> Result<Vec<bool>, Refusal> {
        rules.spend(1 + self.targets.len() / CHOICES_PER_STATE)?;
        let mut won = self.attract(goal, counted.banned);
        let loops = (0..u32::BITS).map(|slot| 1 << slot).filter(|bit| counted.allowed & bit != 0);
        let mut has_grown = counted.depth > 0;
        while std::mem::take(&mut has_grown) && won.contains(&false) {
            for bit in loops.clone() {
                let more = self.shorten_for_ever(&won, bit, counted, rules)?;
                if more != won {
                    (won, has_grown) = (self.attract(more, counted.banned), true);
                }
            }
        }
        Ok(won)
    }

    /// The greatest region in which the prover can get to `won`, or shorten the loop `bit` once
    /// more and stay in the region.
    fn shorten_for_ever(
        &self,
        won: &[bool],
        bit: u32,
        outer: Counted,
        rules: &mut Rules,
    ) -> Result<Vec<bool>, Refusal> {
        let (allowed, banned) = (outer.allowed & !bit, outer.banned | bit);
        let shortening = |choice: &&Choice| choice.loops.shortened & bit != 0;
        let choices: Vec<&Choice> = self.choices.iter().filter(shortening).collect();
        let mut region = vec![true; won.len()];
        loop {
            let mut goal = won.to_vec();
            for choice in &choices {
                goal[choice.from] |=
                    self.targets[choice.targets.clone()].iter().all(|&to| region[to]);
            }
            if goal == won {
                return Ok(goal);
            }
            let smaller =
                self.solve(goal, Counted { allowed, banned, depth: outer.depth - 1 }, rules)?;
            if smaller == region {
                return Ok(region);
            }
            region = smaller;
        }
    }
}

/// The loops that a strategy may count on, and those that it counts on already.
#[derive(Clone, Copy)]
struct Counted {
    allowed: u32,
    /// It may not start these.
    banned: u32,
    /// How many more it may add.
    depth: u32,
}
