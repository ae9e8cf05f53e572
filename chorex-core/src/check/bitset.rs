//! A set of small integers that finds its least member quickly.

#[derive(Clone, Debug)]
pub(super) struct BitSet {
    words: Vec<u64>,
    /// One bit for each word that is not zero.
    occupied: Vec<u64>,
    len: usize,
}

impl BitSet {
    pub fn new(capacity: usize) -> Self {
        let words = capacity.div_ceil(64);
        Self { words: vec![0; words], occupied: vec![0; words.div_ceil(64)], len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn insert(&mut self, member: usize) {
        let (index, bit) = (member / 64, 1 << (member % 64));
        let word = &mut self.words[index];
        if *word & bit == 0 {
            *word |= bit;
            self.occupied[index / 64] |= 1 << (index % 64);
            self.len += 1;
        }
    }

    pub fn remove(&mut self, member: usize) {
        let (index, bit) = (member / 64, 1 << (member % 64));
        let word = &mut self.words[index];
        if *word & bit != 0 {
            *word &= !bit;
            if *word == 0 {
                self.occupied[index / 64] &= !(1 << (index % 64));
            }
            self.len -= 1;
        }
    }

    pub fn first(&self) -> Option<usize> {
        if self.len == 0 {
            return None;
        }
        let mut group = 0;
        while self.occupied[group] == 0 {
            group += 1;
        }
        let index = group * 64 + self.occupied[group].trailing_zeros() as usize;
        Some(index * 64 + self.words[index].trailing_zeros() as usize)
    }
}
