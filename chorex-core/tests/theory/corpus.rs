//! The paper's examples and the traps, with their listed verdicts.

use std::path::{Path, PathBuf};

use chorex_core::choreography::{Choreography, Term};
use chorex_core::equivalence::{Comparison, compare};
use chorex_core::network::Network;
use chorex_core::projection::project;
use chorex_core::{Options, extract};

use crate::{cc, exhaustive, extracted, flat, sp, with_capacity};

fn path(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/corpus").join(file)
}

pub fn read(file: &str) -> String {
    std::fs::read_to_string(path(file)).unwrap()
}

/// The network in `file`, as its `// service:` and `// may-fail:` comments mark it.
pub fn with_marks(file: &str) -> Network {
    let text = read(file);
    let mut network = sp(&text);
    let named = |mark| {
        let lists = text.lines().filter_map(move |line| line.strip_prefix(mark));
        lists.flat_map(|names: &str| names.split(','))
    };
    for name in named("// service: ") {
        network.process_mut(network.find_process(name).unwrap()).service = true;
    }
    for name in named("// may-fail: ") {
        network.process_mut(network.find_process(name).unwrap()).may_fail = true;
    }
    network
}

#[test]
fn every_network_gets_its_listed_verdict() {
    let table = read("expected.tsv");
    for row in table.lines().skip(1) {
        let [file, buffered, sync] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let network = read(file).parse::<Network>();
        assert_eq!(network.is_err(), buffered == "bad-input", "{file}");
        let Ok(network) = network else { continue };
        for (capacity, verdict) in [(4, buffered), (0, sync)] {
            let extraction = extract(&network, &with_capacity(capacity));
            assert_eq!(extraction.analysis.is_accepted(), verdict == "accept", "{file}");
            assert_eq!(extraction.to_string().contains('𝟏'), verdict == "reject", "{file}");
            assert_eq!(
                exhaustive::accepts(&network, &|_, _| capacity),
                Some(verdict == "accept"),
                "{file}"
            );
        }
    }
    assert_eq!(table.lines().count(), 31);
}

fn actions(choreography: &Choreography) -> usize {
    let is_action = |term: &Term| {
        term.successor(0).is_some() && !matches!(term, Term::Call { .. } | Term::Parallel(_))
    };
    choreography.reachable().into_iter().filter(|&id| is_action(choreography.term(id))).count()
}

#[test]
fn the_papers_examples_extract_to_the_papers_choreographies() {
    for name in [
        "auth",
        "exchange",
        "finite-beside-loop",
        "left-sending.extracted",
        "two-bit",
        "two-loops",
        "two-pairs",
    ] {
        let network = sp(&read(&format!("paper/{}.sp", name.trim_end_matches(".extracted"))));
        let (ours, theirs) =
            (extracted(&network, &Options::default()), cc(&read(&format!("paper/{name}.cc"))));
        assert_eq!(compare(&ours, &theirs, &Options::default()), Comparison::Equivalent, "{name}");
        assert_eq!(actions(&ours), actions(&theirs), "{name}");
        match name {
            "two-loops" => assert!(flat(&ours).ends_with("main { { X } || { Y } }"), "{ours}"),
            _ => assert_eq!(flat(&ours), flat(&theirs)),
        }
    }
}

#[test]
fn the_papers_choreographies_project_to_the_papers_networks() {
    for name in ["auth", "exchange", "finite-beside-loop", "two-bit", "two-loops", "two-pairs"] {
        let projected = project(&cc(&read(&format!("paper/{name}.cc"))), false).unwrap();
        let network = sp(&read(&format!("paper/{name}.sp")));
        assert_eq!(
            compare(&projected, &network, &Options::default()),
            Comparison::Equivalent,
            "{name}"
        );
    }
}

#[test]
fn near_misses_are_told_apart() {
    for name in ["auth", "two-bit", "two-loops"] {
        let (network, miss) = (
            sp(&read(&format!("paper/{name}.sp"))),
            cc(&read(&format!("paper/{name}.differs.cc"))),
        );
        assert!(
            matches!(compare(&network, &miss, &Options::default()), Comparison::Different(_)),
            "{name}"
        );
    }
}
