//! A set of small integers that finds its least member quickly.

#[derive(Clone, Debug)]
pub(crate) struct BitSet {
    words: Box<[u64]>,
    /// One bit for each word that is not zero.
    occupied: Box<[u64]>,
    len: usize,
}

impl BitSet {
    pub fn new(capacity: usize) -> Self {
        let words = capacity.div_ceil(64);
        Self { words: vec![0; words].into(), occupied: vec![0; words.div_ceil(64)].into(), len: 0 }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn insert(&mut self, member: usize) {
        let (index, bit) = (member / 64, 1 << (member % 64));
        let word = &mut self.words[index];
        if *word & bit == 0 {
            *word |= bit;
            self.occupied[index / 64] |= 1 << (index % 64);
            self.len += 1;
        }
    }

    #[inline(always)]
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

    pub fn iter(&self) -> impl Iterator<Item = usize> + '_ {
        ones(&self.occupied)
            .flat_map(|index| ones(&self.words[index..=index]).map(move |bit| index * 64 + bit))
    }

    #[inline(always)]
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

/// The numbers of the bits that are set in `words`, in order.
pub(crate) fn ones(words: &[u64]) -> impl Iterator<Item = usize> + '_ {
    let (mut next, mut word) = (0, 0u64);
    std::iter::from_fn(move || {
        while word == 0 {
            word = *words.get(next)?;
            next += 1;
        }
        let bit = word.trailing_zeros() as usize;
        word &= word - 1;
        Some((next - 1) * 64 + bit)
    })
}
