//! The name of one run among all that share a transport.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::io;

use smallvec::SmallVec;

use super::misconfigured;

const MAX_RUN_ID_BYTES: usize = 128;
const RANDOM_DIGITS: usize = 32;

/// Text that takes no allocation if it is as short as a random id.
#[derive(Default)]
pub(crate) struct RunId(SmallVec<[u8; RANDOM_DIGITS]>);

impl RunId {
    pub(super) fn new(text: &str) -> Self {
        Self(text.as_bytes().into())
    }

    /// An id that has come from a peer, unless it is too long or is no text.
    #[inline]
    pub(super) fn read(bytes: &[u8]) -> Option<Self> {
        match <[u8; RANDOM_DIGITS]>::try_from(bytes) {
            Ok(digits) if digits.is_ascii() => Some(Self(digits.into())),
            _ => {
                str::from_utf8(bytes).ok().filter(|id| id.len() <= MAX_RUN_ID_BYTES).map(Self::new)
            }
        }
    }

    /// Hex digits. The hasher has a secret random key, and asking the system for bits each time
    /// would take a tenth of a short run.
    #[inline]
    pub(super) fn random() -> Self {
        const EACH_BYTE: u64 = 0x0101_0101_0101_0101;
        let (mut hasher, mut digits) = (RandomState::new().build_hasher(), [0; RANDOM_DIGITS]);
        for half in digits.as_chunks_mut::<16>().0 {
            hasher.write_u8(0);
            let bits = hasher.finish();
            // Each byte holds a number under 16, and gets 39 more if its digit is a letter.
            for (quarter, bits) in half.as_chunks_mut().0.iter_mut().zip([bits, bits >> 4]) {
                let numbers = bits & (0x0f * EACH_BYTE);
                let letters = ((numbers + 6 * EACH_BYTE) >> 4) & EACH_BYTE;
                *quarter = (numbers + 0x30 * EACH_BYTE + 39 * letters).to_le_bytes();
            }
        }
        Self(digits.into())
    }

    #[inline]
    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub(super) fn as_str(&self) -> &str {
        str::from_utf8(&self.0).expect("an id is made only of text")
    }
}

pub(super) fn check_run_id(id: &str) -> io::Result<()> {
    match id.len() {
        0..=MAX_RUN_ID_BYTES => Ok(()),
        length => Err(misconfigured(format!(
            "the run id takes {length} bytes and the limit is {MAX_RUN_ID_BYTES}"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn random_ids_differ_and_use_every_hex_digit() {
        let ids = BTreeSet::from_iter((0..100).map(|_| RunId::random().as_str().to_owned()));
        assert!(ids.len() == 100 && ids.iter().all(|id| id.len() == 32 && id[..16] != id[16..]));
        let digits = BTreeSet::from_iter(ids.iter().flat_map(|id| id.chars()));
        assert_eq!(String::from_iter(digits), "0123456789abcdef");
    }

    #[test]
    fn a_peers_id_must_be_short_text() {
        for text in ["", &"a".repeat(32), &"é".repeat(16), &"a".repeat(128)] {
            assert_eq!(RunId::read(text.as_bytes()).unwrap().as_str(), text);
        }
        assert!(
            [&[0xff; 32][..], &[0xff], &[b'a'; 129]].iter().all(|it| RunId::read(it).is_none())
        );
    }
}
