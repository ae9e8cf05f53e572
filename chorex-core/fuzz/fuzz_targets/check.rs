//! Any bytes as a small network: the verdict must be that of exhaustive search, the choreography
//! must behave like the network, and a rejection must have a report.
#![no_main]

#[path = "../../tests/theory/exhaustive.rs"]
mod exhaustive;

use chorex_core::check::{Mode, Verdict};
use chorex_core::choreography::Choreography;
use chorex_core::equivalence::{Comparison, compare};
use chorex_core::network::{Behaviour, Network};
use chorex_core::report::{Dialect, Source, explain};
use chorex_core::{Options, ProcessId, Site, extract};

struct Anywhere;

impl Source for Anywhere {
    fn dialect(&self) -> Dialect {
        Dialect::Sp
    }

    fn line(&self, site: Site) -> usize {
        site.index()
    }

    fn may_swap(&self, _: Site, _: Site) -> bool {
        true
    }
}

/// Each process gets an equal share of the bytes, three for each node.
fn network(services: u8, processes: usize, bytes: &[u8]) -> Network {
    let mut network = Network::default();
    let [a, b] = ["a", "b"].map(|name| network.symbols.intern(name));
    let expr = network.symbols.opaque("e");
    let (triples, _) = bytes.as_chunks::<3>();
    let share = triples.len() / processes;
    for own in 0..processes {
        let process = network.add_process(&format!("p{own}"), Site::new(0));
        let mut nodes: Vec<_> = (0..share)
            .map(|index| network.add_node(Behaviour::Stop, Site::new(1 + own * share + index)))
            .collect();
        nodes.push(network.process(process).entry);
        for (index, &[kind, one, other]) in triples[own * share..][..share].iter().enumerate() {
            let [next, otherwise] =
                [one, other].map(|step| nodes[(index + 1 + usize::from(step)) % nodes.len()]);
            let peer =
                ProcessId::new((own + 1 + usize::from(kind / 8) % (processes - 1)) % processes);
            let ty = [None, None, Some(a), Some(b)][usize::from(other % 4)];
            network.node_mut(nodes[index]).behaviour = match kind % 8 {
                0 | 1 => Behaviour::Send { to: peer, expr, ty, next },
                2 | 3 => Behaviour::Receive { from: peer, ty, next },
                4 => Behaviour::Select { to: peer, label: ty.unwrap_or(a), next },
                5 => Behaviour::Offer { from: peer, arms: vec![(a, next), (b, otherwise)] },
                6 => Behaviour::If { condition: expr, then: next, otherwise },
                _ => Behaviour::Compare { from: peer, then: next, otherwise },
            };
        }
        network.process_mut(process).entry = nodes[0];
        network.process_mut(process).service = services >> own & 1 == 1;
    }
    network
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [shape, services, nodes @ ..] = bytes else { return };
    let (capacity, processes) = (usize::from(shape % 3), 2 + usize::from(shape / 4 % 3));
    let network = network(*services, processes, &nodes[..nodes.len().min(72)]);
    let mut options = Options::default();
    (options.max_in_flight, options.max_states) = (capacity, 5_000);
    options.mode = if capacity == 0 { Mode::Sync } else { Mode::Async };

    let extraction = extract(&network, &options);
    if matches!(extraction.analysis.verdict, Verdict::Undecided(_)) {
        return;
    }
    let is_accepted = extraction.analysis.is_accepted();
    if let Some(found) = exhaustive::accepts(&network, &|_, _| capacity) {
        assert_eq!(is_accepted, found, "{network}");
    }
    if shape & 0xC0 == 0xC0 {
        assert_eq!(
            explain(&network, &options, &extraction.analysis, &Anywhere).is_empty(),
            is_accepted
        );
    }
    if extraction.choreography.is_some() {
        let choreography: Choreography = extraction.to_string().parse().unwrap();
        assert_eq!(choreography.can_stick(), !is_accepted, "{network}");
        assert!(
            !is_accepted
                || !matches!(compare(&network, &choreography, &options), Comparison::Different(_)),
            "{network}"
        );
    }
});
