//! Timing on a noisy machine: two programs take turns, and the medians count.

use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Runtime};

const ROUNDS: usize = 15;
const ROUND_TIME: Duration = Duration::from_millis(60);

/// A program that does a given number of repetitions and returns the sum of `0..repetitions`.
pub type Program<'a> = &'a dyn Fn(u64) -> u64;

pub fn one_thread() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

pub fn two_workers() -> Runtime {
    Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap()
}

/// Runs `program` as a task, so that none of it runs on the thread that waits.
pub fn on(runtime: &Runtime, program: impl Future<Output = u64> + Send + 'static) -> u64 {
    runtime.block_on(runtime.spawn(program)).unwrap()
}

/// Prints the nanoseconds that each program takes for one of the `steps` of a repetition.
pub fn compare(name: &str, steps: u32, ours: Program<'_>, baseline: Program<'_>) {
    let mut contenders = [ours, baseline].map(|program| (program, calibrate(program), Vec::new()));
    for round in 0..ROUNDS {
        for turn in 0..2 {
            let (program, repetitions, samples) = &mut contenders[(round + turn) % 2];
            let seconds = time(*program, *repetitions).as_secs_f64();
            samples.push(seconds * 1e9 / *repetitions as f64 / f64::from(steps));
        }
    }
    let [ours, baseline] = contenders.map(|(_, _, mut samples)| {
        samples.sort_by(f64::total_cmp);
        samples[ROUNDS / 2]
    });
    println!("{name} {ours:.1} {baseline:.1} {:.3}", ours / baseline);
}

/// The number of repetitions that makes a round long enough to hide its set-up.
fn calibrate(program: Program<'_>) -> u64 {
    let mut repetitions = 256;
    while time(program, repetitions).min(time(program, repetitions)) < ROUND_TIME {
        repetitions *= 2;
    }
    repetitions
}

fn time(program: Program<'_>, repetitions: u64) -> Duration {
    let start = Instant::now();
    let sum = program(repetitions);
    let elapsed = start.elapsed();
    assert_eq!(sum, repetitions * (repetitions - 1) / 2);
    elapsed
}
