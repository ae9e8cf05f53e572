//! Seeded random choreographies, compiled and run, against their plain sequential reading.
//!
//! `CHOREX_CHOREOGRAPHIES=500 cargo test --test random_choreographies` tries more of them.

mod generate;

use std::fmt::Write;
use std::path::Path;

/// What both readings call. A process logs what it sees, and flips coins that depend on that.
const PRELUDE: &str = r#"
#![allow(unused, unreachable_code)]
use std::cell::RefCell;

thread_local!(static LOGS: RefCell<[Vec<u64>; 4]> = RefCell::default());

fn note(process: usize, value: u64) {
    LOGS.with_borrow_mut(|logs| logs[process].push(value));
}

/// Always 0 once the process has done enough, which ends every loop and recursion.
fn roll(process: usize, sides: u64) -> u64 {
    let (count, mixed) = LOGS.with_borrow(|logs| {
        let mix = |hash: u64, &seen: &u64| (hash ^ seen).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29);
        (logs[process].len(), logs[process].iter().fold(process as u64, mix))
    });
    let rolled = if count > 60 { 0 } else { (mixed >> 7) % sides };
    note(process, rolled);
    rolled
}

fn flip(process: usize) -> bool {
    roll(process, 3) > 0
}

fn logs() -> [Vec<u64>; 4] {
    LOGS.take()
}
"#;

#[test]
fn projections_do_what_the_sequential_reading_does() {
    let count = std::env::var("CHOREX_CHOREOGRAPHIES").map_or(24, |count| count.parse().unwrap());
    let (mut source, mut checks) = (PRELUDE.to_owned(), String::new());
    for seed in 0..count {
        source += &generate::both_readings(seed);
        writeln!(
            checks,
            "for x in 0..20 {{
                (0..4).for_each(|process| note(process, x));
                plain{seed}::main(x, x, x, x);
                let expected = logs();
                (0..4).for_each(|process| note(process, x));
                use projected{seed}::*;
                run_local(p0(x), p1(x), p2(x), p3(x)).deadline(std::time::Duration::from_secs(20)).await.unwrap();
                assert_eq!(logs(), expected, \"seed {seed}, input {{x}}\");
            }}"
        )
        .unwrap();
    }
    source +=
        &format!("#[tokio::main(flavor = \"current_thread\")] async fn main() {{ {checks} }}");
    let file = Path::new(env!("CARGO_TARGET_TMPDIR")).join("random_choreographies_source.rs");
    std::fs::write(&file, source).unwrap();
    trybuild::TestCases::new().pass(file);
}
