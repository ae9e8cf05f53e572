//! Diffie-Hellman key exchange, with the two public keys crossing in one multicom.
//! The numbers are far too small to keep a secret.

const PRIME: u64 = 2_147_483_647;
const GENERATOR: u64 = 7;

fn power(base: u64, exponent: u64) -> u64 {
    (0..u64::BITS).rev().fold(1, |result, bit| {
        let squared = result * result % PRIME;
        if exponent >> bit & 1 == 1 { squared * base % PRIME } else { squared }
    })
}

chorex::choreography! {
    mod exchange {
        async fn alice(secret: u64) -> u64;
        async fn bob(secret: u64) -> u64;

        (alice.power(GENERATOR, secret) -> bob.public: u64,
         bob.power(GENERATOR, secret) -> alice.public: u64);
        return alice.power(public, secret), bob.power(public, secret);
    }
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    let keys = exchange::run(exchange::alice(123_456), exchange::bob(654_321)).await?;
    println!("alice: {}\nbob:   {}\n\n{}", keys.alice, keys.bob, exchange::CHOREOGRAPHY);
    Ok(())
}

#[tokio::test]
async fn both_get_the_same_key() {
    let keys = exchange::run(exchange::alice(3), exchange::bob(2)).await.unwrap();
    assert_eq!((keys.alice, keys.bob), (117_649, 117_649));
}

#[test]
#[cfg(feature = "simulation")]
fn the_keys_may_cross_in_either_order() {
    chorex::simulation::Simulation::new().seeds(100).run(async || {
        let keys = exchange::run(exchange::alice(3), exchange::bob(2)).await.unwrap();
        assert_eq!((keys.alice, keys.bob), (117_649, 117_649));
    });
}
