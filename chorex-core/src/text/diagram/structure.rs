//! Finds the loops of a choreography, and where its branches meet again.
//!
//! A term that one edge leads to is drawn at that edge. One that several lead to is drawn after
//! the block of its immediate dominator, or after the outermost loop that they all leave. So in
//! `if p.e then A; X else B; X`, `X` is drawn once, below the `alt` block.

use crate::choreography::{Choreography, Message, Term, TermId};

/// Only terms with a continuation are vertices, numbered in reverse postorder.
pub(super) struct Structure {
    pub terms: Vec<TermId>,
    numbers: Vec<Option<usize>>,
    pub is_loop_head: Vec<bool>,
    /// Whether the vertex is drawn at the one edge that leads to it.
    pub is_inline: Vec<bool>,
    /// Whether an edge comes back to it from outside its own loop.
    pub is_reentered: Vec<bool>,
    /// What is drawn after the block of each vertex, and after the loop that it heads.
    pub after_block: Vec<Vec<usize>>,
    pub after_loop: Vec<Vec<usize>>,
}

impl Structure {
    pub fn new(choreography: &Choreography) -> Self {
        let terms = reverse_postorder(choreography);
        let count = terms.len();
        let mut numbers = vec![None; choreography.terms().len()];
        for (number, term) in terms.iter().enumerate() {
            numbers[term.index()] = Some(number);
        }
        let mut sources = vec![Vec::new(); count];
        for (source, &term) in terms.iter().enumerate() {
            for next in choreography.term(term).successors() {
                if let Some(target) = numbers[choreography.unfold(next).index()] {
                    sources[target].push(source);
                }
            }
        }
        let dominators = dominators(&sources);
        let mut structure = Self {
            terms,
            numbers,
            is_loop_head: vec![false; count],
            is_inline: vec![true; count],
            is_reentered: vec![false; count],
            after_block: vec![Vec::new(); count],
            after_loop: vec![Vec::new(); count],
        };
        let enclosing = structure.find_loops(&sources, &dominators);
        structure.place(choreography, &sources, &dominators, &enclosing);
        structure
    }

    /// The vertex of `term`, unless it is an ending.
    pub fn vertex(&self, term: TermId) -> Option<usize> {
        self.numbers[term.index()]
    }

    /// For each vertex, the head of the innermost loop around it, other than its own.
    fn find_loops(&mut self, sources: &[Vec<usize>], dominators: &[usize]) -> Vec<Option<usize>> {
        let mut enclosing: Vec<Option<usize>> = vec![None; sources.len()];
        for head in (0..sources.len()).rev() {
            let mut pending = Vec::new();
            for &source in sources[head].iter().filter(|&&source| source >= head) {
                if common_dominator(dominators, source, head) == head {
                    self.is_loop_head[head] = true;
                    pending.push(source);
                } else {
                    self.is_reentered[head] = true;
                }
            }
            while let Some(mut member) = pending.pop() {
                while let Some(outer) = enclosing[member] {
                    member = outer;
                }
                if member != head {
                    enclosing[member] = Some(head);
                    pending.extend(&sources[member]);
                }
            }
        }
        enclosing
    }

    /// Decides where each vertex is drawn: at its edge, after a block, or after a loop.
    fn place(
        &mut self,
        choreography: &Choreography,
        sources: &[Vec<usize>],
        dominators: &[usize],
        enclosing: &[Option<usize>],
    ) {
        let mut exits = vec![Vec::new(); sources.len()];
        for vertex in 1..sources.len() {
            let dominator = dominators[vertex];
            let mut around =
                if self.is_loop_head[dominator] { Some(dominator) } else { enclosing[dominator] };
            let mut left = None;
            while around != enclosing[vertex]
                && let Some(head) = around
            {
                (left, around) = (Some(head), enclosing[head]);
            }
            let is_join = sources[vertex].iter().filter(|&&source| source < vertex).count() > 1;
            match left {
                Some(head) => exits[head].push((vertex, is_join)),
                None if is_join => self.after_block[dominator].push(vertex),
                None => {}
            }
            self.is_inline[vertex] = !is_join;
        }
        for (head, exits) in exits.into_iter().enumerate() {
            let after = match exits[..] {
                [(only, false)] => self.past_selections(choreography, only).into_iter().collect(),
                _ => exits.iter().filter(|exit| exit.1).map(|exit| exit.0).collect::<Vec<_>>(),
            };
            after.iter().for_each(|&vertex| self.is_inline[vertex] = false);
            self.after_loop[head] = after;
        }
    }

    /// The first vertex from `vertex` on that is no selection. The selections that announce the end
    /// of a loop are drawn inside it, and the rest after it.
    fn past_selections(&self, choreography: &Choreography, mut vertex: usize) -> Option<usize> {
        while !self.is_loop_head[vertex]
            && let Term::Interact { interaction, next } = *choreography.term(self.terms[vertex])
            && let Message::Label(_) = interaction.message
        {
            vertex = self
                .vertex(choreography.unfold(next))
                .filter(|&next| next > vertex && self.is_inline[next])?;
        }
        Some(vertex)
    }
}

fn reverse_postorder(choreography: &Choreography) -> Vec<TermId> {
    let mut seen = vec![false; choreography.terms().len()];
    let mut order = Vec::new();
    let mut pending = vec![(choreography.unfold(choreography.entry), false)];
    while let Some((id, is_done)) = pending.pop() {
        let term = choreography.term(id);
        if is_done {
            order.push(id);
        } else if term.successor(0).is_some() && !std::mem::replace(&mut seen[id.index()], true) {
            pending.push((id, true));
            pending.extend(term.successors().map(|next| (choreography.unfold(next), false)));
        }
    }
    order.reverse();
    order
}

/// Immediate dominators, by the iteration of Cooper, Harvey and Kennedy.
fn dominators(sources: &[Vec<usize>]) -> Vec<usize> {
    // Sources are in order, so the first comes before its target.
    let first = |(vertex, sources): (usize, &Vec<usize>)| if vertex == 0 { 0 } else { sources[0] };
    let mut dominators: Vec<usize> = sources.iter().enumerate().map(first).collect();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for vertex in (1..sources.len()).filter(|&vertex| sources[vertex].len() > 1) {
            // From the last source up, so that a chain of conditionals is climbed only once.
            let others = sources[vertex].iter().rev().copied();
            let found = others.reduce(|all, source| common_dominator(&dominators, all, source));
            let found = common_dominator(&dominators, found.unwrap_or(0), dominators[vertex]);
            changed |= std::mem::replace(&mut dominators[vertex], found) != found;
        }
    }
    dominators
}

fn common_dominator(dominators: &[usize], mut left: usize, mut right: usize) -> usize {
    while left != right {
        if left > right {
            left = dominators[left];
        } else {
            right = dominators[right];
        }
    }
    left
}
