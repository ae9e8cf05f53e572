//! Dining philosophers, with each fork a process that serves whichever neighbour asks first.
//!
//! Each philosopher takes the fork with the lower number first. If all took their left one first,
//! the module would not compile, and the error would show the run in which each holds one fork.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use dinner::SEATS;

/// A fork process hands this to one philosopher at a time, and waits to get it back.
pub struct Fork;

/// Who is eating, so that a philosopher can look at its neighbours.
type Table = Arc<[AtomicBool; SEATS]>;

async fn eat(table: &Table, seat: usize) {
    table[seat].store(true, SeqCst);
    tokio::time::sleep(Duration::from_millis(5)).await;
    let mut neighbours = [seat + 1, seat + SEATS - 1].into_iter();
    assert!(!neighbours.any(|other| table[other % SEATS].load(SeqCst)), "a fork is in two hands");
    table[seat].store(false, SeqCst);
}

chorex::network!(
    mod dinner {
        pub const SEATS: usize = 5;

        #[replicas(SEATS)]
        async fn philosopher(table: Table, meals: u32) -> u32 {
            let (seat, next) = (philosopher.index(), (philosopher.index() + 1) % SEATS);
            let (first, second) = (seat.min(next), seat.max(next));
            let mut eaten = 0;
            while eaten < meals {
                fork[first].select(Take);
                let lower: Fork = fork[first].recv();
                fork[second].select(Take);
                let higher: Fork = fork[second].recv();
                eat(&table, seat).await;
                eaten += 1;
                fork[first].send(lower);
                fork[second].send(higher);
            }
            eaten
        }

        #[service]
        #[replicas(SEATS)]
        async fn fork() {
            let (right, left) = (fork.index(), (fork.index() + SEATS - 1) % SEATS);
            loop {
                tokio::select! {
                    Take = philosopher[left].offer() => {
                        philosopher[left].send(Fork);
                        philosopher[left].recv::<Fork>();
                    }
                    Take = philosopher[right].offer() => {
                        philosopher[right].send(Fork);
                        philosopher[right].recv::<Fork>();
                    }
                }
            }
        }
    }
);

async fn dine(meals: u32) -> Result<[u32; SEATS], chorex::Error> {
    let table = Table::default();
    let philosophers = std::array::from_fn(|_| dinner::philosopher(table.clone(), meals));
    Ok(dinner::run(philosophers, std::array::from_fn(|_| dinner::fork())).await?.philosopher)
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    println!("meals eaten: {:?}", dine(10).await?);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn everyone_eats_and_no_two_neighbours_at_once() {
    assert_eq!(dine(20).await.unwrap(), [20; SEATS]);
}

#[test]
#[cfg(feature = "simulation")]
fn that_holds_whoever_asks_first() {
    chorex::simulation::Simulation::new().seeds(50).run(async || {
        assert_eq!(dine(3).await.unwrap(), [3; SEATS]);
    });
}
