//! Ring all-reduce, as used to add up gradients: eight workers each end with the sum of all their
//! vectors, and each sends less than twice its own length. All send before they receive.

use std::array::from_fn;

chorex::network!(
    mod ring {
        pub const WORKERS: usize = 8;

        #[replicas(WORKERS)]
        async fn worker(mut values: Vec<u64>) -> Vec<u64> {
            let (me, size, length) = (worker.index(), worker.len(), values.len());
            let (next, previous) = ((me + 1) % size, (me + size - 1) % size);
            let chunk = |number: usize| {
                let number = number % size;
                number * length / size..(number + 1) * length / size
            };

            // Each chunk goes round once and gathers the sum.
            for step in 0..size - 1 {
                worker[next].send(values[chunk(me + size - step)].to_vec());
                let partial: Vec<u64> = worker[previous].recv();
                for (own, theirs) in values[chunk(previous + size - step)].iter_mut().zip(partial) {
                    *own += theirs;
                }
            }
            // Each finished chunk goes round again, for everyone to keep.
            for step in 0..size - 1 {
                worker[next].send(values[chunk(next + size - step)].to_vec());
                let total: Vec<u64> = worker[previous].recv();
                values[chunk(me + size - step)].copy_from_slice(&total);
            }
            values
        }
    }
);

/// Whether every worker ends with the sum that a plain loop finds.
async fn agrees_with_a_loop(length: usize) -> Result<bool, chorex::Error> {
    let vectors: [Vec<u64>; ring::WORKERS] =
        from_fn(|worker| (0..length).map(|index| ((worker + 1) * index % 1009) as u64).collect());
    let sum: Vec<u64> =
        (0..length).map(|index| vectors.iter().map(|vector| vector[index]).sum()).collect();
    let out = ring::run(vectors.map(ring::worker)).await?;
    Ok(out.worker.iter().all(|reduced| *reduced == sum))
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    println!(
        "8 vectors of a million, equal to the sequential sum: {}",
        agrees_with_a_loop(1_000_000).await?
    );
    Ok(())
}

#[tokio::test]
async fn every_worker_has_the_sequential_sum() {
    for length in [0, 5, 200_003] {
        assert!(agrees_with_a_loop(length).await.unwrap(), "length {length}");
    }
}

#[test]
#[cfg(feature = "simulation")]
fn delays_change_nothing() {
    chorex::simulation::Simulation::new().seeds(30).run(async || {
        assert!(agrees_with_a_loop(20).await.unwrap());
    });
}
