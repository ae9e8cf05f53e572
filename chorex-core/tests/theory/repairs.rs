//! How often a broken network gets a repair.
//!
//! This prints the shares:
//! `CHOREX_CASES=20000 cargo test --release -p chorex-core repairs -- --nocapture`

use std::collections::BTreeMap;

use chorex_core::network::{Behaviour, Network};
use chorex_core::projection::project;
use chorex_core::report::{Dialect, Source, explain};
use chorex_core::{NodeId, Options, ProcessId, Site, check};

use crate::property::{Draws, for_all};
use crate::random::{Shape, Values, choreography};
use crate::sp;

/// Sends are of constants, so no communication needs the value of another.
struct Constants;

impl Source for Constants {
    fn dialect(&self) -> Dialect {
        Dialect::Sp
    }

    fn line(&self, _: Site) -> usize {
        1
    }

    fn may_swap(&self, _: Site, _: Site) -> bool {
        true
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Mistake {
    Omit,
    Add,
    Swap,
    WrongPeer,
    WrongLabel,
    MissingArm,
    StopEarly,
}

const MISTAKES: [Mistake; 7] = [
    Mistake::Omit,
    Mistake::Add,
    Mistake::Swap,
    Mistake::WrongPeer,
    Mistake::WrongLabel,
    Mistake::MissingArm,
    Mistake::StopEarly,
];

fn communications(network: &Network, process: ProcessId) -> Vec<NodeId> {
    let mut seen = vec![network.process(process).entry];
    let mut done = 0;
    while let Some(&node) = seen.get(done) {
        let new: Vec<NodeId> =
            network.node(node).behaviour.successors().filter(|next| !seen.contains(next)).collect();
        seen.extend(new);
        done += 1;
    }
    seen.retain(|&node| network.node(node).behaviour.peer().is_some());
    seen
}

/// `None` if the mistake cannot be made at the communication that was drawn.
fn make(mistake: Mistake, rng: &mut Draws, network: &mut Network) -> Option<()> {
    let process = rng.choice(network.process_ids().collect::<Vec<_>>())?;
    let node = rng.choice(communications(network, process))?;
    let other =
        rng.choice(network.process_ids().filter(|&other| other != process).collect::<Vec<_>>())?;
    let (mut old, site) = (network.node(node).behaviour.clone(), network.node(node).site);
    let next = old.successor(0).filter(|_| old.successor(1).is_none());
    match (mistake, &mut old) {
        (Mistake::Omit, _) => old = Behaviour::Jump { name: None, next: next? },
        (Mistake::Add, _) => {
            let (next, expr) = (network.add_node(old, site), network.symbols.opaque("extra"));
            let send = Behaviour::Send { to: other, expr, ty: None, next };
            old =
                if rng.bool() { send } else { Behaviour::Receive { from: other, ty: None, next } };
        }
        (Mistake::Swap, _) => {
            let mut second = network.node(next?).behaviour.clone();
            let after = second
                .successor(0)
                .filter(|_| second.peer().is_some() && second.successor(1).is_none())?;
            old.redirect(|_| after);
            let delayed = network.add_node(old, site);
            second.redirect(|_| delayed);
            old = second;
        }
        (
            Mistake::WrongPeer,
            Behaviour::Send { to: peer, .. }
            | Behaviour::Select { to: peer, .. }
            | Behaviour::Receive { from: peer, .. }
            | Behaviour::Offer { from: peer, .. },
        ) => *peer = other,
        (Mistake::WrongLabel, Behaviour::Select { label, .. }) => {
            *label = network.symbols.intern("Typo")
        }
        (Mistake::MissingArm, Behaviour::Offer { arms, .. }) if arms.len() > 1 => {
            _ = arms.remove(rng.usize(..arms.len()))
        }
        (Mistake::StopEarly, _) => old = Behaviour::Stop,
        _ => return None,
    }
    network.node_mut(node).behaviour = old;
    Some(())
}

#[test]
fn most_mistakes_get_a_repair() {
    let shape = Shape { values: Values::Symbolic, ..Shape::SYNCHRONOUS };
    let (options, mut tally) = (Options::default(), BTreeMap::<Mistake, (usize, usize)>::new());
    for_all(500, |rng| {
        let mut network = project(&choreography(rng, shape), true).unwrap();
        assert!(check(&network, &options).is_accepted());
        let mistake = MISTAKES[rng.usize(..MISTAKES.len())];
        let is_made = (0..10).any(|_| make(mistake, rng, &mut network).is_some());
        // Read back, so that each node has a site of its own.
        let text = network.to_string();
        let Some(network) = (is_made && !text.contains("busy")).then(|| sp(&text)) else {
            return;
        };
        let errors = explain(&network, &options, &check(&network, &options), &Constants);
        if let Some(first) = errors.first() {
            let (repaired, rejected) = tally.entry(mistake).or_default();
            *repaired += usize::from(!first.story.as_ref().unwrap().repairs.is_empty());
            *rejected += 1;
        }
    });
    let (repaired, rejected) =
        tally.values().fold((0, 0), |sum, each| (sum.0 + each.0, sum.1 + each.1));
    println!("{repaired} of {rejected} rejections are repaired: {tally:?}");
    assert!(
        rejected > 200 && 100 * repaired >= 95 * rejected,
        "{repaired} of {rejected}: {tally:?}"
    );
    for (mistake, (repaired, rejected)) in tally {
        assert!(100 * repaired >= 75 * rejected, "{mistake:?}: {repaired} of {rejected}");
    }
}
