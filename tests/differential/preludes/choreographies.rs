// What both readings of a choreography call. A process flips coins that depend on what it has seen.

/// Always 0 once the process has done enough, which ends every loop and recursion.
fn roll(process: usize, sides: u64) -> u64 {
    let mix = |hash: u64, &seen: &u64| {
        (hash ^ seen).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29)
    };
    let (count, mixed) =
        LOGS.with_borrow(|logs| {
            (logs[process].len(), logs[process].iter().fold(process as u64, mix))
        });
    let rolled = if count > 60 { 0 } else { (mixed >> 7) % sides };
    note(process, rolled);
    rolled
}

fn flip(process: usize) -> bool {
    roll(process, 3) > 0
}

/// How often this very call has run.
macro_rules! count {
    () => {{
        static COUNT: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
        COUNT.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
    }};
}
