//! Timing on a noisy machine: two programs take turns, and the medians count.

use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Runtime};

const ROUNDS: usize = 15;
const ROUND_TIME: Duration = Duration::from_millis(60);

/// A program that does a given number of repetitions and returns the sum of `0..repetitions`.
pub type Program<'a> = &'a dyn Fn(u64) -> u64;

/// The same, for a program that says how long its repetitions took.
pub type TimedProgram<'a> = &'a dyn Fn(u64) -> Duration;

pub fn one_thread() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

pub fn two_workers() -> Runtime {
    Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap()
}

/// Runs `program` as a task, so that none of it runs on the thread that waits.
pub fn on<T: Send + 'static>(
    runtime: &Runtime,
    program: impl Future<Output = T> + Send + 'static,
) -> T {
    runtime.block_on(runtime.spawn(program)).unwrap()
}

/// Runs the groups of comparisons that the command line names, or else all.
pub fn run_groups(groups: &[(&str, fn())]) {
    let wanted: Vec<String> = std::env::args().skip(1).collect();
    for (name, compare) in groups {
        if wanted.is_empty() || wanted.iter().any(|group| group == name) {
            compare();
        }
    }
}

/// Prints the nanoseconds that each program takes for one of the `steps` of a repetition.
pub fn compare(name: &str, steps: u32, ours: Program<'_>, baseline: Program<'_>) {
    compare_timed(name, steps, &|count| time(ours, count), &|count| time(baseline, count));
}

pub fn compare_timed(name: &str, steps: u32, ours: TimedProgram<'_>, baseline: TimedProgram<'_>) {
    let mut contenders = [ours, baseline].map(|program| (program, calibrate(program), Vec::new()));
    for round in 0..ROUNDS {
        for turn in 0..2 {
            let (program, repetitions, samples) = &mut contenders[(round + turn) % 2];
            let seconds = program(*repetitions).as_secs_f64();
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
fn calibrate(program: TimedProgram<'_>) -> u64 {
    let mut repetitions = 256;
    while program(repetitions).min(program(repetitions)) < ROUND_TIME {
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
