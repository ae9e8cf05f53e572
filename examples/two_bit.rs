//! The alternating 2-bit protocol of the paper. Alice keeps two bits in flight, so the protocol
//! is safe only because links buffer, and it is extracted with multicoms.

use std::time::Duration;

use tokio::sync::mpsc;

chorex::network!(
    mod two_bit {
        async fn alice() {
            bob.send(0);
            bob.send(1);
            loop {
                bob.recv::<&str>();
                bob.send(0);
                bob.recv::<&str>();
                bob.send(1);
            }
        }

        async fn bob(delivered: mpsc::Sender<u8>) {
            loop {
                delivered.send(alice.recv::<u8>()).await?;
                alice.send("ack0");
                delivered.send(alice.recv::<u8>()).await?;
                alice.send("ack1");
            }
        }
    }
);

/// The protocol never ends. Dropping its future stops it.
async fn first_bits(count: usize) -> Result<Vec<u8>, chorex::Error> {
    let (delivered, mut inbox) = mpsc::channel(1);
    let run = two_bit::run(two_bit::alice(), two_bit::bob(delivered));
    let mut bits = Vec::new();
    tokio::select! {
        outcome = run.deadline(Duration::from_secs(60)) => { outcome?; }
        () = async { while bits.len() < count { bits.extend(inbox.recv().await) } } => {}
    }
    Ok(bits)
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    println!("delivered: {:?}\n\n{}", first_bits(8).await?, two_bit::CHOREOGRAPHY);
    Ok(())
}

#[tokio::test]
async fn the_bits_alternate() {
    assert_eq!(first_bits(5).await.unwrap(), [0, 1, 0, 1, 0]);
    assert_eq!(two_bit::CHOREOGRAPHY.matches("(alice.").count(), 2, "{}", two_bit::CHOREOGRAPHY);
}

#[test]
#[cfg(feature = "simulation")]
fn delays_change_nothing() {
    chorex::simulation::Simulation::new().seeds(100).run(async || {
        assert_eq!(first_bits(5).await.unwrap(), [0, 1, 0, 1, 0]);
    });
}
