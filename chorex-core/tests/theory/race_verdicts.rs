//! The check of races against exhaustive search, on random networks and on the listed ones.

use std::collections::{HashMap, HashSet, VecDeque};

use chorex_core::check::{Analysis, Event, Fault, FaultKind, Point, Verdict};
use chorex_core::graph::UnionFind;
use chorex_core::network::{Behaviour, Network};
use chorex_core::report::{SpSource, explain};
use chorex_core::{NodeId, Options, ProcessId, check, extract, sequence_diagram};

use crate::property::{Draws, for_all};
use crate::{cc, corpus, exhaustive, random_races, sp, with_capacity};

/// The capacity of each link: exact if it is pinned, and otherwise `spare` more than it needs.
fn capacities(analysis: &Analysis, spare: usize) -> impl Fn(usize, usize) -> usize {
    move |from, to| {
        let mut links = analysis.links.iter();
        let link = links.find(|link| (link.from.index(), link.to.index()) == (from, to));
        link.map_or(0, |link| link.capacity + if link.is_pinned { 0 } else { spare })
    }
}

/// Whether some failure ends the whole run.
fn may_abort(network: &Network) -> bool {
    let mut sound = network.processes().iter().filter(|process| !process.may_fail);
    sound.any(|process| {
        let (mut seen, mut pending) = (HashSet::from([process.entry]), vec![process.entry]);
        while let Some(node) = pending.pop() {
            let later = network.node(node).behaviour.successors();
            pending.extend(later.filter(|&next| seen.insert(next)));
        }
        seen.into_iter().any(|node| network.node(node).behaviour == Behaviour::Fail)
    })
}

#[derive(Debug, Default)]
struct Tally {
    networks: usize,
    accepted: usize,
    accepted_with_a_pinned_link: usize,
    rejected: usize,
    also_compared_without_buffering: usize,
    too_large_to_search: usize,
}

/// Whether the search confirms `analysis` at its capacities. `None` if it cannot tell.
fn confirms(network: &Network, analysis: &Analysis, spare: usize) -> Option<bool> {
    let is_accepted = analysis.is_accepted();
    // The search excuses all that a failure could cut short, and the check only those who wait.
    let agrees = |found| found == is_accepted || found && may_abort(network);
    let at = |spare| exhaustive::accepts(network, &capacities(analysis, spare)).map(agrees);
    Some(at(spare)? && (!is_accepted || spare == 0 || at(0)?))
}

#[test]
fn the_check_of_races_agrees_with_exhaustive_search() {
    let tally = compare_with_exhaustive_search(500, random_races::network);
    assert!(tally.accepted_with_a_pinned_link > tally.networks / 100, "{tally:?}");
    assert!(tally.too_large_to_search < tally.networks / 20, "{tally:?}");
}

#[test]
fn the_check_of_failures_agrees_with_exhaustive_search() {
    let tally = compare_with_exhaustive_search(200, random_races::with_failures);
    assert!(tally.too_large_to_search < tally.networks / 2, "{tally:?}");
}

fn compare_with_exhaustive_search(cases: u64, generate: fn(&mut Draws) -> Network) -> Tally {
    let mut tally = Tally::default();
    for_all(cases, |rng| {
        let network = generate(rng);
        let (most, spare) = (rng.usize(1..=3), rng.usize(1..=2));
        let analysis = check(&network, &with_capacity(most));
        let context = || {
            format!(
                "at most {most}, {:?}\n{network}{:?}\n{:?}",
                network.processes(),
                analysis.links,
                analysis.verdict
            )
        };
        assert!(!matches!(analysis.verdict, Verdict::Undecided(_)), "{}", context());
        assert!(analysis.links.iter().all(|link| link.capacity <= most), "{}", context());
        let confirmed = confirms(&network, &analysis, spare);
        assert_ne!(confirmed, Some(false), "{}", context());
        if let Verdict::Rejected(faults) = &analysis.verdict {
            // More room was tried on each link that might need it.
            assert!(faults[0].full.iter().all(|link| link.capacity == most), "{}", context());
        }

        let sync = check(&network, &with_capacity(0));
        let has_send_arms = matches!(&sync.verdict, Verdict::Rejected(faults)
            if faults[0].kind == FaultKind::SendArmInSync);
        let in_sync = if has_send_arms { None } else { confirms(&network, &sync, 0) };
        assert_ne!(in_sync, Some(false), "without buffering, {}", context());

        tally.networks += 1;
        tally.also_compared_without_buffering += usize::from(in_sync.is_some());
        let is_pinned = analysis.links.iter().any(|link| link.is_pinned);
        *match (confirmed, analysis.is_accepted()) {
            (None, _) => &mut tally.too_large_to_search,
            (_, false) => &mut tally.rejected,
            _ if is_pinned => &mut tally.accepted_with_a_pinned_link,
            _ => &mut tally.accepted,
        } += 1;
    });
    println!("{tally:#?}");
    assert!(tally.accepted.min(tally.rejected) > tally.networks / 5, "{tally:?}");
    tally
}

/// Takes each step of the run of `fault` on the network as written.
fn walk(network: &Network, fault: &Fault) {
    let behaviour = |at: Point| &network.node(at.node).behaviour;
    let mut cursors: Vec<NodeId> = network.processes().iter().map(|each| each.entry).collect();
    let mut step = |at: Point, next: Option<NodeId>| {
        let cursor = &mut cursors[at.process.index()];
        while let Behaviour::Jump { next, .. } = network.node(*cursor).behaviour {
            *cursor = next;
        }
        assert_eq!(*cursor, at.node, "{fault:?}\n{network}");
        *cursor = next.unwrap_or(at.node);
    };
    let after = |send: Point, receive: Point| match (behaviour(send), behaviour(receive)) {
        (Behaviour::Select { label, .. }, Behaviour::Offer { arms, .. }) => {
            Some(arms.iter().find(|arm| arm.0 == *label).unwrap().1)
        }
        (_, Behaviour::Compare { .. }) => None,
        (_, receive) => receive.successor(0),
    };
    let mut queues = HashMap::<(ProcessId, Option<ProcessId>), VecDeque<Point>>::new();
    for &event in &fault.run {
        match event {
            Event::Message { send, receive } => {
                step(send, behaviour(send).successor(0));
                step(receive, after(send, receive));
            }
            Event::Sent { send } => {
                queues.entry((send.process, behaviour(send).peer())).or_default().push_back(send);
                step(send, behaviour(send).successor(0));
            }
            Event::Taken { send, receive } => {
                let queue = queues.get_mut(&(send.process, Some(receive.process))).unwrap();
                assert_eq!(queue.pop_front(), Some(send));
                step(receive, after(send, receive));
            }
            Event::Branch { at, then } => step(at, behaviour(at).successor(usize::from(!then))),
            Event::Won { at, arm } => {
                assert!(behaviour(at).successors().any(|each| each == arm));
                step(at, Some(arm));
            }
            Event::Passed { at } | Event::Dropped { send: at } => {
                step(at, behaviour(at).successor(0))
            }
            Event::Lost { at, peer, is_one_way } => {
                assert!(network.process(at.process).may_fail);
                queues.retain(|&link, _| is_one_way || link != (peer, Some(at.process)));
            }
            Event::Failed { at } => assert!(network.process(at.process).may_fail),
            _ => panic!("{event:?}"),
        }
    }
}

/// Extracts `network`, and sees that all that is made of the result holds together.
fn examine(network: &Network, options: &Options) -> Analysis {
    let extraction = extract(network, options);
    let text = extraction.to_string();
    let read = cc(&text);
    assert_eq!(read.can_stick(), !extraction.analysis.is_accepted(), "{network}{text}");
    assert!(sequence_diagram(&read).starts_with("sequenceDiagram"));
    if let Verdict::Rejected(faults) = &extraction.analysis.verdict {
        faults.iter().for_each(|fault| walk(network, fault));
    }
    extraction.analysis
}

#[test]
fn choreographies_and_runs_with_races_are_well_formed() {
    for_all(400, |rng| {
        let network = random_races::network(rng);
        let printed = network.to_string();
        assert_eq!(sp(&sp(&printed).to_string()).to_string(), sp(&printed).to_string());
        examine(&network, &with_capacity(rng.usize(0..=2)));
    });
}

#[test]
fn choreographies_and_runs_with_failures_are_well_formed() {
    for_all(400, |rng| {
        let network = random_races::with_failures(rng);
        examine(&network, &with_capacity(rng.usize(0..=2)));
    });
}

fn either_kind(rng: &mut Draws) -> Network {
    if rng.bool() { random_races::with_failures(rng) } else { random_races::network(rng) }
}

#[test]
fn a_rejection_with_races_is_always_explained() {
    for_all(80, |rng| {
        let (network, options) = (either_kind(rng), with_capacity(rng.usize(0..=2)));
        let analysis = check(&network, &options);
        let errors = explain(&network, &options, &analysis, &SpSource::new(&network, |_| 1));
        assert_eq!(errors.is_empty(), analysis.is_accepted());
    });
}

#[test]
fn the_traffic_has_every_message_that_any_order_delivers() {
    for_all(500, |rng| {
        let network = either_kind(rng);
        let analysis = check(&network, &with_capacity(2));
        if !analysis.is_accepted() || may_abort(&network) {
            return;
        }
        let traffic = analysis.traffic(&network);
        let mut classes = UnionFind::new(network.nodes().len());
        for (one, other) in &traffic.agreements {
            classes.join(one.node.index(), other.node.index());
        }
        let found = exhaustive::exchanges(&network, &capacities(&analysis, 1));
        for (send, receive) in found.into_iter().flatten() {
            let is_used = |node| traffic.used.iter().any(|end| end.node == node);
            let agree = classes.root(send.index()) == classes.root(receive.index());
            assert!(is_used(send) && is_used(receive) && agree, "{send:?} {receive:?}\n{network}");
        }
    });
}

#[test]
fn every_network_with_races_gets_its_listed_verdict() {
    let table = corpus::read("races/expected.tsv");
    for row in table.lines().skip(1) {
        let (file, verdict) = row.split_once('\t').unwrap();
        let network = corpus::with_marks(&format!("races/{file}"));
        // The largest take seconds to write out with longer links.
        let is_large = ["chat-3.sp", "leader-3.sp"].contains(&file);
        let options = with_capacity(if is_large { 1 } else { 4 });
        assert_eq!(examine(&network, &options).is_accepted(), verdict == "accept", "{file}");
    }
    assert_eq!(table.lines().count(), 82);
}
