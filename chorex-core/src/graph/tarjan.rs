//! Tarjan's algorithm for strongly connected components, fed by the caller's depth-first search.
//!
//! The caller may build the graph as it searches. For the graph `0 -> 1 -> 0` it calls:
//!
//! ```text
//! enter(0)  enter(1)  edge(1, 0)  leave(1)  edge(0, 1)  leave(0)
//! ```
//!
//! An edge is reported once its target has been entered, and, if the search went down that edge,
//! left again. The last call above returns the component `[0, 1]`.

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Unseen,
    /// On the stack: its component is not complete yet.
    Open,
    Closed,
}

#[derive(Clone, Copy)]
struct Visit {
    status: Status,
    /// Its index on the stack, which serves as its preorder number.
    index: u32,
    /// The lowest index on the stack that it is known to reach.
    low: u32,
    has_exit: bool,
    is_on_cycle: bool,
}

const UNSEEN: Visit =
    Visit { status: Status::Unseen, index: 0, low: 0, has_exit: false, is_on_cycle: false };

/// A complete component. Every component that it leads to was returned before it.
pub(crate) struct Component<'a> {
    /// In the order in which they were entered.
    pub members: &'a [usize],
    pub is_cyclic: bool,
    /// Whether no edge leaves it.
    pub is_bottom: bool,
}

#[derive(Default)]
pub(crate) struct Tarjan {
    visits: Vec<Visit>,
    /// Only the first `height` entries are open. The rest is the component returned last.
    stack: Vec<usize>,
    height: usize,
}

impl Tarjan {
    pub fn with_vertices(count: usize) -> Self {
        Self { visits: vec![UNSEEN; count], stack: Vec::new(), height: 0 }
    }

    /// Starts again on a graph of `count` vertices, and keeps the memory.
    pub fn reset(&mut self, count: usize) {
        self.visits.clear();
        self.visits.resize(count, UNSEEN);
        self.height = 0;
    }

    #[inline]
    pub fn has_entered(&self, vertex: usize) -> bool {
        let visits = self.visits.as_slice();
        vertex < visits.len() && !matches!(visits[vertex].status, Status::Unseen)
    }

    #[inline]
    pub fn enter(&mut self, vertex: usize) {
        while self.visits.len() <= vertex {
            self.visits.push(UNSEEN);
        }
        let index = self.height as u32;
        self.visits.as_mut_slice()[vertex] =
            Visit { status: Status::Open, index, low: index, ..UNSEEN };
        self.stack.truncate(self.height);
        self.stack.push(vertex);
        self.height += 1;
    }

    #[inline]
    pub fn edge(&mut self, from: usize, to: usize) {
        let visits = self.visits.as_mut_slice();
        let target = visits[to];
        let source = &mut visits[from];
        if matches!(target.status, Status::Open) {
            source.low = if target.low < source.low { target.low } else { source.low };
            source.is_on_cycle = true;
        } else {
            source.has_exit = true;
        }
    }

    /// Reports an edge to something that is not part of the graph.
    pub fn exit(&mut self, from: usize) {
        self.visits[from].has_exit = true;
    }

    /// Reports that `vertex` has no more edges. Returns its component, if that is now complete.
    #[inline]
    pub fn leave(&mut self, vertex: usize) -> Option<Component<'_>> {
        let visits = self.visits.as_mut_slice();
        let root = visits[vertex];
        if root.low != root.index {
            return None;
        }
        let members = &self.stack[root.index as usize..self.height];
        self.height = root.index as usize;
        let mut is_bottom = true;
        for &member in members {
            let visit = &mut visits[member];
            visit.status = Status::Closed;
            is_bottom &= !visit.has_exit;
        }
        Some(Component { members, is_cyclic: root.is_on_cycle, is_bottom })
    }
}
