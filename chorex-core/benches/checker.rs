//! The checker's speed: against peers' recorded times, and as its input grows tenfold.
//!
//! Rows on the peers' own networks need the corpus: `CHOREX_CORPUS` names its folder.
//!
//! `--profile dev` measures the unoptimised build that the macros get, on its hardest input.

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Duration;

use chorex_core::check::Verdict;
use chorex_core::extraction::extract_if_brief;
use chorex_core::network::Network;
use chorex_core::report::{SpSource, explain};
use chorex_core::{Options, check, extract, sequence_diagram};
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

/// The processes `p0` and on. `body` gets the number of one, and a function that repeats a text for
/// each other process, with its name in place of `#`.
fn family(size: usize, body: impl Fn(usize, &dyn Fn(&str) -> String) -> String) -> String {
    let process = |own: usize| {
        let others = (0..size).filter(|&other| other != own);
        let for_others =
            |text: &str| others.clone().map(|n| text.replace('#', &format!("p{n}"))).collect();
        format!("p{own} {{ {} }}", body(own, &for_others))
    };
    (0..size).map(process).collect::<Vec<_>>().join(" | ")
}

/// A hub answers whichever of its clients asks. With `ends`, each client may leave at any time.
fn hub(clients: usize, ends: bool) -> String {
    let leave = if ends { "stop" } else { "h!<y>; h?; X" };
    let client =
        |n| format!("c{n} {{ def X {{ h!<x>; h?; if e then X else {leave} }} main {{ X }} }} | ");
    let arms = joined(clients, |n| format!("c{n}?; c{n}!<z>; X | "));
    format!(
        "{} h {{ def X {{ race {{ {arms} timeout; X }} }} main {{ X }} }}",
        joined(clients, client)
    )
}

/// Each process sends to whoever has room, and receives from whoever has sent.
fn racing_flood(size: usize) -> String {
    family(size, |_, each| {
        format!("def X {{ race {{ {} timeout; X }} }} main {{ X }}", each("#!<x>; X | #?; X | "))
    })
}

/// In each round, every process sends to all the others and then receives from them. `p0` then
/// does `extra`.
fn all_to_all(size: usize, rounds: usize, extra: &str) -> String {
    family(size, |own, each| {
        let round = each("#!<x>; ") + &each("#?; ");
        format!("main {{ {} {} stop }}", round.repeat(rounds), if own == 0 { extra } else { "" })
    })
}

/// Every process tells all the others of a choice, before it reads theirs.
fn all_choose(size: usize) -> String {
    family(size, |_, each| {
        let [yes, no, read] = ["#+A; ", "#+B; ", "#&{A:, B:}; "].map(each);
        format!("main {{ if e then {yes} else {no} continue {read} stop }}")
    })
}

/// Each process makes a choice, and acts on it only after all have chosen.
fn remembered_choices(count: usize) -> String {
    let body = "main { if e then h!<a>; h?; h!<b>; stop else h!<a>; h?; h!<c>; stop }";
    format!(
        "{} h {{ main {{ {} {} stop }} }}",
        joined(count, |n| format!("p{n} {{ {body} }} | ")),
        joined(count, |n| format!("p{n}?; ")),
        joined(count, |n| format!("p{n}!<x>; p{n}?; "))
    )
}

/// After many rounds with a hub, every process waits for one message too many.
fn many_faults(count: usize, rounds: usize) -> String {
    let body = "h!<x>; h?; ".repeat(rounds);
    format!(
        "{} h {{ main {{ {} stop }} }}",
        joined(count, |n| format!("p{n} {{ main {{ {body} h?; stop }} }} | ")),
        joined(count, |n| format!("p{n}?; p{n}!<x>; ")).repeat(rounds)
    )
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

/// Times all that a macro asks of this crate, once: the check, extraction, the errors with their
/// repairs or else the traffic, the printed choreography and its diagram.
fn as_in_a_macro(name: &str, text: &str) {
    let (network, options) = (parse(text), Options::default());
    let start = ThreadTime::now();
    let extraction = extract_if_brief(&network, &options);
    let analysis = &extraction.analysis;
    black_box(explain(&network, &options, analysis, &SpSource::new(&network, |_| 1)));
    if analysis.is_accepted() {
        black_box(analysis.traffic(&network));
        black_box((extraction.to_string(), extraction.choreography.as_ref().map(sequence_diagram)));
    }
    let verdict = match analysis.verdict {
        Verdict::Accepted => "accepted",
        Verdict::Rejected(_) => "rejected",
        _ => "undecided",
    };
    let seconds = start.elapsed().as_secs_f64();
    println!("{name:44} {verdict:>9} {:9} {seconds:8.3}", analysis.states);
}

fn hardest_input() {
    println!("\n{:44} {:>9} {:>9} {:>8}", "all that a macro does", "verdict", "states", "seconds");
    for (size, rounds) in [(91, 1), (92, 1), (128, 1), (256, 1), (96, 3), (256, 3)] {
        let messages = size * (size - 1) * rounds;
        let name = format!("all to all, {size} x {rounds}: {messages} messages");
        as_in_a_macro(&name, &all_to_all(size, rounds, ""));
    }
    as_in_a_macro("all to all, 256 x 1, one receive too many", &all_to_all(256, 1, "p1?;"));
    as_in_a_macro("256 faults after 300 rounds", &many_faults(256, 300));
    let flood = family(128, |_, each| format!("def X {{ {} X }} main {{ X }}", each("#!<x>; ")));
    as_in_a_macro("128 processes flood each other", &flood);
    as_in_a_macro("17 choices remembered at once", &remembered_choices(17));
    as_in_a_macro("24 processes tell all of a choice", &all_choose(24));
    as_in_a_macro("128 processes tell all of a choice", &all_choose(128));
    for (size, ends) in [(14, true), (48, true), (48, false)] {
        let name =
            format!("a hub races {size} clients that {}", if ends { "may end" } else { "go on" });
        as_in_a_macro(&name, &hub(size, ends));
    }
    as_in_a_macro("8 processes race to flood each other", &racing_flood(8));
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

fn against_peers(corpus: Option<&Path>) {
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
            Generated(text) => Some(text),
            Corpus(folder) => corpus.and_then(|corpus| {
                std::fs::read_to_string(corpus.join(folder).join(format!("{name}.sp"))).ok()
            }),
        };
        let Some(text) = text else {
            println!("{name:28} not run: CHOREX_CORPUS does not name a folder that has it");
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
        hardest_input();
        return println!("That is the unoptimised build. The other rows need an optimised one.");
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

    growth("all to all, 81 to 256 processes", &all_to_all(81, 1, ""), &all_to_all(256, 1, ""));

    hardest_input();
    against_peers(std::env::var_os("CHOREX_CORPUS").map(PathBuf::from).as_deref());
}
