//! The strongly connected components of a graph that is known in advance.

use super::Tarjan;

/// The components of a graph whose vertices are `0..count`.
#[derive(Clone, Debug)]
pub struct Components {
    /// The component of each vertex. No edge leads to a component with a higher number.
    pub of: Vec<usize>,
    /// Whether each component holds a cycle.
    pub is_cyclic: Vec<bool>,
    /// Whether no edge leaves each component.
    pub is_bottom: Vec<bool>,
    members: Vec<usize>,
    starts: Vec<usize>,
}

impl Components {
    /// `successor(vertex, index)` lists the edges. A target of `count` or more is outside the
    /// graph, and only keeps its source's component from being a bottom one.
    pub fn new(count: usize, successor: &dyn Fn(usize, usize) -> Option<usize>) -> Self {
        let mut found = Self {
            of: vec![0; count],
            is_cyclic: Vec::new(),
            is_bottom: Vec::new(),
            members: Vec::with_capacity(count),
            starts: vec![0],
        };
        let mut tarjan = Tarjan::with_vertices(count);
        // Each vertex on the search path, with the index of its next edge.
        let mut path: Vec<(usize, usize)> = Vec::new();
        for root in 0..count {
            if !tarjan.has_entered(root) {
                tarjan.enter(root);
                path.push((root, 0));
            }
            while let Some(&mut (vertex, ref mut index)) = path.last_mut() {
                match successor(vertex, *index) {
                    Some(next) if next >= count => {
                        *index += 1;
                        tarjan.exit(vertex);
                    }
                    Some(next) if tarjan.has_entered(next) => {
                        *index += 1;
                        tarjan.edge(vertex, next);
                    }
                    // The index stays, so the edge is seen again, and reported, on the way back.
                    Some(next) => {
                        tarjan.enter(next);
                        path.push((next, 0));
                    }
                    None => {
                        path.pop();
                        let Some(component) = tarjan.leave(vertex) else { continue };
                        for &member in component.members.iter().rev() {
                            found.of[member] = found.is_cyclic.len();
                            found.members.push(member);
                        }
                        found.is_cyclic.push(component.is_cyclic);
                        found.is_bottom.push(component.is_bottom);
                        found.starts.push(found.members.len());
                    }
                }
            }
        }
        found
    }

    /// How many components there are.
    pub fn count(&self) -> usize {
        self.is_cyclic.len()
    }

    /// The vertices of one component.
    pub fn members(&self, component: usize) -> &[usize] {
        &self.members[self.starts[component]..self.starts[component + 1]]
    }
}
