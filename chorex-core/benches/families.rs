//! What the proof for every size costs on the usual programs.
//!
//! `--profile dev` measures the unoptimised build that the macros get.

#[path = "../tests/families/programs.rs"]
mod programs;
#[path = "../tests/families/system.rs"]
mod system;

use chorex_core::Options;
use chorex_core::families::prove;
use cpu_time::ThreadTime;

const ROUNDS: usize = 3;

/// Sticks at any capacity, so it is tried at each.
const FLOOD: &str = "
    hub { loop { if { member!left } else { member!right } } }
    member[1..] { loop { if { hub!left } else { hub!right } } }";

/// Six processes that go their own ways multiply their states.
fn many_hubs() -> String {
    let hub = |n| format!("h{n} {{ while(m,member) {{ m? m! m? m! }} }} ");
    let visit = |n| format!("if {{ h{n}! h{n}? h{n}! h{n}? }} else {{ }} ");
    let (hubs, visits) = ((0..6).map(hub), (0..6).map(visit));
    format!("{} member[1..] {{ {} }}", String::from_iter(hubs), String::from_iter(visits))
}

fn main() {
    // `cargo test --all-targets` runs this too, and has no use for timings.
    if !std::env::args().any(|argument| argument == "--bench") {
        return;
    }
    println!("{:20} {:>9} {:>9}  verdict", "every size", "states", "ms");
    let hubs = many_hubs();
    for (name, text) in programs::ALL.into_iter().chain([("Flood", FLOOD), ("Six hubs", &hubs)]) {
        let outline = system::outline(text).expect("it is well formed");
        let run = || {
            let start = ThreadTime::now();
            (prove(&outline, &Options::default()), start.elapsed())
        };
        let (result, time) = (0..ROUNDS).map(|_| run()).min_by_key(|run| run.1).expect("it ran");
        let (states, verdict) = match result {
            Ok(proof) => {
                let pinned = proof.links.iter().filter(|link| link.is_pinned).count();
                (proof.states, format!("proved, with {pinned} pinned links"))
            }
            Err(unproved) => (unproved.states, unproved.reason.to_string()),
        };
        println!("{name:20} {states:9} {:9.1}  {verdict}", time.as_secs_f64() * 1e3);
    }
}
