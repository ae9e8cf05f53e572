//! Disjoint sets of numbers.

/// A partition of `0..count`. Each set is named by its least member, its root.
#[derive(Clone, Debug, Default)]
pub struct UnionFind {
    parents: Vec<usize>,
}

impl UnionFind {
    /// Each of `0..count` in a set of its own.
    pub fn new(count: usize) -> Self {
        Self { parents: (0..count).collect() }
    }

    /// Adds the next number, in a set of its own, and returns it.
    pub fn add(&mut self) -> usize {
        let member = self.parents.len();
        self.parents.push(member);
        member
    }

    /// The least member of the set that holds `member`.
    pub fn root(&mut self, mut member: usize) -> usize {
        while self.parents[member] != member {
            // Halve the path, to shorten later look-ups.
            self.parents[member] = self.parents[self.parents[member]];
            member = self.parents[member];
        }
        member
    }

    /// Merges the sets that hold `a` and `b`.
    pub fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        self.parents[a.max(b)] = a.min(b);
    }
}

#[test]
fn the_least_member_names_a_set() {
    let mut sets = UnionFind::new(4);
    let added = sets.add();
    sets.join(added, 3);
    sets.join(3, 1);
    assert_eq!([0, 1, 2, 3, 4].map(|member| sets.root(member)), [0, 1, 2, 1, 1]);
}
