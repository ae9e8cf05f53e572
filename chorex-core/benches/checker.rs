//! The checker's speed: against peers' recorded times, and as its input grows tenfold.
//!
//! Rows on the peers' own networks need the corpus: its folder is `CHOREX_CORPUS`, or else
//! `../shared/corpus` from the checkout.

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Duration;

use chorex_core::network::Network;
use chorex_core::{Options, check, extract};
use cpu_time::ThreadTime;
use peak_alloc::PeakAlloc;

#[global_allocator]
static MEMORY: PeakAlloc = PeakAlloc;

const ROUNDS: usize = 15;
/// Quick work is repeated until it has taken this long, so that both sizes meet the same noise.
const SHORTEST_SAMPLE: Duration = Duration::from_millis(20);

fn joined(count: usize, piece: impl Fn(usize) -> String) -> String {
    (0..count).map(piece).collect()
}

fn chain(length: usize) -> String {
    let sends = joined(length, |n| format!("q!<m{n}>; "));
    format!("p {{ main {{ {sends} stop }} }} | q {{ main {{ {} stop }} }}", "p?; ".repeat(length))
}

/// A token goes round the ring for ever. Each process spells out `laps` laps.
fn ring(size: usize, laps: usize) -> String {
    let process = |n: usize| {
        let (before, after) = ((n + size - 1) % size, (n + 1) % size);
        let lap = |lap| match n {
            0 => format!("p{after}!<t{lap}>; p{before}?; "),
            _ => format!("p{before}?; p{after}!<t{lap}>; "),
        };
        format!("p{n} {{ def X {{ {} X }} main {{ X }} }}", joined(laps, lap))
    };
    (0..size).map(process).collect::<Vec<_>>().join(" | ")
}

/// Each process makes `rounds` choices of its own, and tells a hub of each.
fn conditionals(count: usize, rounds: usize) -> String {
    let voter = |n| {
        format!(
            "a{n} {{ main {{ {} stop }} }} | ",
            "if e then h!<y> else h!<n> continue ".repeat(rounds)
        )
    };
    format!(
        "{} h {{ main {{ {} stop }} }}",
        joined(count, voter),
        joined(count, |n| format!("a{n}?; ")).repeat(rounds)
    )
}

/// A hub starts `count` pairs, whose halves are `a` and `b`, and then does `join` for each.
fn forked(count: usize, a: &str, b: &str, join: &str) -> String {
    let pair = format!(
        "a# {{ def X {{ {a} }} main {{ h?; X }} }} | b# {{ def X {{ {b} }} main {{ X }} }} | "
    );
    let for_each = |text: &str| joined(count, |n| text.replace('#', &n.to_string()));
    format!(
        "{} h {{ main {{ {} {} stop }} }}",
        for_each(&pair),
        for_each("a#!<go>; "),
        for_each(join)
    )
}

fn endless_pairs(count: usize) -> String {
    forked(count, "b#!<e>; b#?; X", "a#?; a#!<e>; X", "")
}

fn endless_choices(count: usize) -> String {
    forked(count, "if e then b#+L; b#!<x>; X else b#+R; b#?; X", "a#&{L: a#?; X, R: a#!<y>; X}", "")
}

/// Each pair loops over `length` messages until it chooses to stop, and reports to the hub.
fn loops_that_join(count: usize, length: usize) -> String {
    let a = format!(
        "if e then b#+more; {} X else b#+done; h!<r>; stop",
        joined(length, |n| format!("b#!<m{n}>; "))
    );
    forked(count, &a, &format!("a#&{{more: {} X, done: stop}}", "a#?; ".repeat(length)), "a#?; ")
}

fn parse(text: &str) -> Network {
    text.parse().expect("the benchmark's networks are well formed")
}

type Work = fn(&Network);

fn checking(network: &Network) {
    assert!(black_box(check(network, &Options::default())).is_accepted());
}

fn extracting(network: &Network) {
    let extraction = black_box(extract(network, &Options::default()));
    assert!(extraction.analysis.is_accepted() && extraction.choreography.is_some());
}

/// The median CPU milliseconds of each piece of work, over rounds in which they take turns.
fn milliseconds<const N: usize>(works: [&dyn Fn(); N]) -> [f64; N] {
    let mut samples = [const { Vec::new() }; N];
    for _ in 0..ROUNDS {
        for (work, samples) in works.iter().zip(&mut samples) {
            let (start, mut runs) = (ThreadTime::now(), 0);
            while start.elapsed() < SHORTEST_SAMPLE {
                work();
                runs += 1;
            }
            samples.push(start.elapsed().as_secs_f64() * 1e3 / f64::from(runs));
        }
    }
    samples.map(|mut samples| {
        samples.sort_by(f64::total_cmp);
        samples[ROUNDS / 2]
    })
}

fn peak_megabytes(work: impl FnOnce()) -> f64 {
    MEMORY.reset_peak_usage();
    let before = MEMORY.current_usage();
    work();
    (MEMORY.peak_usage() - before) as f64 / 1e6
}

fn growth(name: &str, small: &str, large: &str) {
    let [small, large] = [small, large].map(parse);
    for (what, work) in [("check", checking as Work), ("extract", extracting)] {
        let [quick, slow] = milliseconds([&|| work(&small), &|| work(&large)]);
        let [little, much] = [&small, &large].map(|network| peak_megabytes(|| work(network)));
        println!(
            "{name:44} {what:8} {quick:8.2} {slow:8.2} {:6.1}x {little:8.2} {much:8.2} {:6.1}x",
            slow / quick,
            much / little
        );
    }
}

enum Input {
    Generated(String),
    Corpus(&'static str),
}

enum Peer {
    /// The paper authors' extractor, on extraction alone. `None` is over 20 s.
    Extractor(Option<f64>),
    /// k-MC, from the text to the verdict.
    Kmc(f64),
}

fn against_peers(corpus: &Path) {
    use Input::{Corpus, Generated};
    use Peer::{Extractor, Kmc};
    let rows = [
        ("gen-200-5-5-5-C11444065", Corpus("extractor/generated"), Extractor(Some(8.0))),
        ("gen-500-100-0-0-C191", Corpus("extractor/generated"), Extractor(Some(98.0))),
        ("gen-2100-6-0-0-C415", Corpus("extractor/generated"), Extractor(Some(1143.0))),
        ("gen-50-6-40-0-C1038", Corpus("extractor/generated"), Extractor(Some(1293.0))),
        ("ring-400", Generated(ring(400, 1)), Extractor(Some(338.0))),
        ("chain-10000", Generated(chain(10_000)), Extractor(Some(11_234.0))),
        ("pairs-12", Generated(endless_pairs(12)), Extractor(Some(1403.0))),
        ("conds-12", Generated(conditionals(12, 1)), Extractor(Some(7950.0))),
        ("condloops-4", Generated(endless_choices(4)), Extractor(None)),
        ("pairs-16", Generated(endless_pairs(16)), Extractor(None)),
        ("conds-16", Generated(conditionals(16, 1)), Extractor(None)),
        ("large_8peers-30msg-k30", Corpus("kmc"), Kmc(14_473.0)),
        ("autotest1", Corpus("kmc"), Kmc(11_430.0)),
    ];
    println!("\n{:28} {:>9} {:>10} {:>10}", "against a peer", "ours ms", "its ms", "its/ours");
    for (name, input, peer) in rows {
        let text = match input {
            Generated(text) => Ok(text),
            Corpus(folder) => {
                std::fs::read_to_string(corpus.join(folder).join(format!("{name}.sp")))
            }
        };
        let Ok(text) = text else {
            println!("{name:28} not run: it is not in {}; set CHOREX_CORPUS", corpus.display());
            continue;
        };
        let network = parse(&text);
        let ([ours], theirs) = match peer {
            Extractor(theirs) => (milliseconds([&|| extracting(&network)]), theirs),
            Kmc(theirs) => (milliseconds([&|| checking(&parse(&text))]), Some(theirs)),
        };
        match theirs {
            Some(theirs) => println!("{name:28} {ours:9.3} {theirs:10.0} {:10.0}", theirs / ours),
            None => println!("{name:28} {ours:9.3} {:>10}", "> 20000"),
        }
    }
}

fn main() {
    // `cargo test --all-targets` runs this too, and has no use for timings.
    if !std::env::args().any(|argument| argument == "--bench") {
        return;
    }
    println!(
        "{:53} {:>8} {:>8} {:>7} {:>8} {:>8}",
        "ten times the input", "ms", "ms", "", "MB", "MB"
    );
    growth("chain, 1,000 to 10,000", &chain(1_000), &chain(10_000));
    if cfg!(debug_assertions) {
        return println!(
            "That is the unoptimised build, which macros get. The other rows need an optimised one."
        );
    }
    growth("chain, 10,000 to 100,000", &chain(10_000), &chain(100_000));
    growth("ring, 100 to 1,000 processes", &ring(100, 1), &ring(1_000, 1));
    growth("the same, up to 100,000 actions", &ring(100, 100), &ring(1_000, 100));
    growth("conditionals, 100 to 1,000 processes", &conditionals(100, 1), &conditionals(1_000, 1));
    growth("the same, up to 100,000 actions", &conditionals(100, 33), &conditionals(1_000, 33));
    growth(
        "loops that join, 100 to 1,000 processes",
        &loops_that_join(50, 1),
        &loops_that_join(500, 1),
    );
    growth(
        "the same, up to 100,000 actions",
        &loops_that_join(50, 195),
        &loops_that_join(500, 195),
    );
    growth("endless loops, 100 to 1,000 processes", &endless_choices(50), &endless_choices(500));

    let beside = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/corpus");
    against_peers(&std::env::var_os("CHOREX_CORPUS").map_or(beside, PathBuf::from));
}
