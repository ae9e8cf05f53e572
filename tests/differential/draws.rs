//! The choices that a generator makes. They are recorded, so that a failing case can be shrunk.

pub struct Draws {
    /// `None` when the choices are replayed. Past their end, each is 0.
    rng: Option<fastrand::Rng>,
    choices: Vec<usize>,
    used: usize,
}

impl Draws {
    pub fn seeded(seed: u64) -> Self {
        Self { rng: Some(fastrand::Rng::with_seed(seed)), choices: Vec::new(), used: 0 }
    }

    /// A number below `count`. A generator should make 0 its simplest choice.
    pub fn below(&mut self, count: usize) -> usize {
        if self.used == self.choices.len() {
            self.choices.push(self.rng.as_mut().map_or(0, |rng| rng.usize(..count)));
        }
        self.used += 1;
        self.choices[self.used - 1] % count
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == count - 1
    }

    pub fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())].clone()
    }

    /// The same choices with one of `parts` stretches left out, or set to 0.
    pub fn simpler(&self, parts: usize) -> Vec<Self> {
        let choices = &self.choices[..self.used];
        let length = choices.len().div_ceil(parts).max(1);
        let edits = (0..choices.len()).step_by(length).flat_map(|start| {
            let stretch = start..choices.len().min(start + length);
            [0, stretch.len()].map(|zeros| {
                let mut choices = choices.to_vec();
                choices.splice(stretch.clone(), std::iter::repeat_n(0, zeros));
                Self { rng: None, choices, used: 0 }
            })
        });
        edits.collect()
    }
}
