//! Strongly connected components, by Tarjan's algorithm, without recursion.

const UNSET: usize = usize::MAX;

/// The components of a graph whose vertices are `0..count`.
pub(crate) struct Components {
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
            of: vec![UNSET; count],
            is_cyclic: Vec::new(),
            is_bottom: Vec::new(),
            members: Vec::with_capacity(count),
            starts: vec![0],
        };
        // A vertex's place on `stack` serves as its preorder number.
        let mut low = vec![UNSET; count];
        let (mut has_exit, mut closes_cycle) = (vec![false; count], vec![false; count]);
        let mut stack = Vec::new();
        let mut path: Vec<(usize, usize, usize)> = Vec::new();
        for root in 0..count {
            if low[root] == UNSET {
                low[root] = 0;
                path.push((root, 0, 0));
                stack.push(root);
            }
            while let Some(&mut (vertex, place, ref mut index)) = path.last_mut() {
                match successor(vertex, *index) {
                    Some(next) if next < count && low[next] == UNSET => {
                        low[next] = stack.len();
                        path.push((next, stack.len(), 0));
                        stack.push(next);
                    }
                    Some(next) => {
                        *index += 1;
                        if next < count && found.of[next] == UNSET {
                            low[vertex] = low[vertex].min(low[next]);
                            closes_cycle[vertex] = true;
                        } else {
                            has_exit[vertex] = true;
                        }
                    }
                    None => {
                        path.pop();
                        if low[vertex] == place {
                            let mut is_bottom = true;
                            while stack.len() > place
                                && let Some(member) = stack.pop()
                            {
                                found.of[member] = found.is_cyclic.len();
                                found.members.push(member);
                                is_bottom &= !has_exit[member];
                            }
                            found.is_cyclic.push(closes_cycle[vertex]);
                            found.is_bottom.push(is_bottom);
                            found.starts.push(found.members.len());
                        }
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
