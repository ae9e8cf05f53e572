fn mix(sum: u64, received: u64) -> u64 {
    (sum ^ received.rotate_left(17)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 3
}

fn is_odd(sum: u64) -> bool {
    sum % 2 == 1
}

/// What the processes of a module return. With time paused, a hang passes the deadline at once.
macro_rules! sums {
    ($module:ident::$run:ident, $seed:ident) => {{
        use $module::{p0, p1, p2, p3};
        let run = $module::$run(p0($seed), p1($seed / 2), p2($seed / 4), p3($seed / 8));
        let outputs = run.deadline(std::time::Duration::from_secs(60)).await.unwrap();
        [outputs.p0, outputs.p1, outputs.p2, outputs.p3]
    }};
}

macro_rules! compare {
    ($whole:ident, $outer:ident) => {
        for seed in 0..16 {
            let expected = sums!($whole::run_local, seed);
            assert_eq!(sums!($outer::run, seed), expected);
            assert_eq!(sums!($outer::run_local, seed), expected);
        }
    };
}
