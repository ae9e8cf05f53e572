//! A key exchange that any two processes of another module can run as a part.
//!
//! The numbers and the cipher are far too weak to keep a secret.

const PRIME: u64 = 2_147_483_647;
const GENERATOR: u64 = 7;

/// What both ends of an exchange know, and nobody else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key(u64);

impl Key {
    /// Encrypts `bytes`, or decrypts them.
    pub fn apply(self, bytes: &[u8]) -> Vec<u8> {
        let pad = (1..).map(|position| raise(self.0, position) as u8);
        bytes.iter().zip(pad).map(|(byte, pad)| byte ^ pad).collect()
    }
}

fn raise(base: u64, exponent: u64) -> u64 {
    match exponent {
        0 => 1,
        odd if odd % 2 == 1 => raise(base, odd - 1) * (base % PRIME) % PRIME,
        even => raise(base, even / 2).pow(2) % PRIME,
    }
}

chorex::network!(
    /// Diffie-Hellman, in which the responder also shows that it has the key.
    pub mod handshake {
        async fn initiator(secret: u64) -> Key {
            responder.send(raise(GENERATOR, secret));
            let (public, proof): (u64, Vec<u8>) = responder.recv();
            let key = Key(raise(public, secret));
            (key.apply(&proof) == b"ready").then_some(key).ok_or("the keys differ")?
        }

        async fn responder(secret: u64) -> Key {
            let key = Key(raise(initiator.recv::<u64>(), secret));
            initiator.send((raise(GENERATOR, secret), key.apply(b"ready")));
            key
        }
    }
);
