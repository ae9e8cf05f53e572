//! The paper's theorems, as properties of the concrete semantics.

use std::collections::{BTreeMap, HashSet, VecDeque};

use chorex_core::check::Mode;
use chorex_core::choreography::{Choreography, Interaction, Term};
use chorex_core::equivalence::{Comparison, compare};
use chorex_core::extraction::Order;
use chorex_core::projection::project;
use chorex_core::semantics::{Ending, Execution, Payload, Step, Value};
use chorex_core::{Options, extract};

use crate::property::{Draws, for_all};
use crate::random::{self, Shape, Values};
use crate::{cc, extracted, sp, with_capacity};

/// Loops can run ahead of each other without end, so the search for a difference must stop.
const MOST_PAIRS: usize = 150;

/// A step's label determines where it leads, so two systems are bisimilar when they offer the
/// same steps after every run. Looks at `most_pairs` pairs of states, the nearest first.
pub fn bisimilar(left: Execution, right: Execution, most_pairs: usize) -> Result<(), String> {
    let mut seen = HashSet::new();
    let mut pending = VecDeque::from([(left, right, Vec::new())]);
    while let Some((left, right, run)) = pending.pop_front().filter(|_| seen.len() < most_pairs) {
        if !seen.insert((left.clone(), right.clone())) {
            continue;
        }
        let [mut steps, mut others] = [&left, &right].map(|side| side.steps().unwrap());
        steps.sort();
        others.sort();
        if steps != others {
            return Err(format!("after {run:?}: {steps:?} against {others:?}"));
        }
        for step in steps {
            let (mut left, mut right) = (left.clone(), right.clone());
            assert!(left.take(&step).unwrap() && right.take(&step).unwrap());
            pending.push_back((left, right, [&run[..], &[step.to_string()]].concat()));
        }
    }
    Ok(())
}

fn with_random_cells<'a>(
    rng: &mut Draws,
    mut executions: [Execution<'a>; 2],
) -> [Execution<'a>; 2] {
    for process in 0..5 {
        let value = Value::Int(rng.usize(..3) as i64);
        executions.iter_mut().for_each(|each| _ = each.set(&format!("p{process}"), value.clone()));
    }
    executions
}

/// A random choreography with the selections that it needs, or as it is if it needs none.
fn projectable(rng: &mut Draws, shape: Shape) -> Choreography {
    let choreography = random::choreography(rng, shape);
    if project(&choreography, false).is_ok() {
        return choreography;
    }
    let told = extracted(&project(&choreography, true).unwrap(), &with_capacity(0));
    if told.can_stick() || project(&told, false).is_err() {
        panic!("amending\n{choreography}gives\n{told}")
    } else {
        told
    }
}

#[test]
fn a_projectable_choreography_is_bisimilar_to_its_projection() {
    for_all(80, |rng| {
        let choreography = projectable(rng, Shape::SYNCHRONOUS);
        let network = project(&choreography, false).unwrap();
        let both = [
            Execution::of_choreography(&choreography),
            Execution::of_network(&network, Mode::Sync),
        ];
        let [left, right] = with_random_cells(rng, both);
        assert_eq!(bisimilar(left, right, MOST_PAIRS), Ok(()), "{choreography}{network}");
        assert_eq!(
            compare(&choreography, &network, &Options::default()),
            Comparison::Equivalent,
            "{choreography}{network}"
        );
    });
}

#[test]
fn a_synchronous_extraction_is_bisimilar_to_its_network() {
    for_all(120, |rng| {
        let network = random::network(rng, Shape::ANY);
        let choreography = cc(&extract(&network, &with_capacity(0)).to_string());
        let both = [
            Execution::of_choreography(&choreography),
            Execution::of_network(&network, Mode::Sync),
        ];
        let [left, right] = with_random_cells(rng, both);
        assert_eq!(bisimilar(left, right, MOST_PAIRS), Ok(()), "{network}{choreography}");
    });
}

#[test]
fn finite_extraction_inverts_projection() {
    for_all(80, |rng| {
        let original = projectable(
            rng,
            Shape { loops: false, values: Values::Symbolic, ..Shape::SYNCHRONOUS },
        );
        let again = extracted(&project(&original, false).unwrap(), &with_capacity(0));
        let [left, right] = [&original, &again].map(Execution::of_choreography);
        assert_eq!(bisimilar(left, right, usize::MAX), Ok(()), "{original}{again}");
        assert!(!again.can_stick(), "{original}{again}");
    });
}

#[test]
fn any_two_extractions_of_a_network_are_equivalent() {
    let mut written_differently = 0;
    for_all(400, |rng| {
        let network = random::network(rng, Shape::ANY);
        let (options, shuffled) =
            (with_capacity(rng.usize(..2) * 8), random::shuffled(rng, &network));
        let [one, other] = [&network, &shuffled].map(|network| extracted(network, &options));
        assert_eq!(one.can_stick(), other.can_stick(), "{network}");
        // Which messages are sent in vain before a 𝟏 depends on the order.
        if !one.can_stick() || options.mode == Mode::Sync {
            assert_eq!(
                compare(&one, &other, &Options::default()),
                Comparison::Equivalent,
                "{network}{one}{other}"
            );
            written_differently += usize::from(one.to_string() != other.to_string());
        }
    });
    assert!(written_differently >= 20, "{written_differently}");
}

/// What each process receives in a random run, and whether that run finishes.
fn received(rng: &mut Draws, mut execution: Execution) -> (BTreeMap<String, Vec<Payload>>, bool) {
    let mut received = BTreeMap::<String, Vec<Payload>>::new();
    for _ in 0..80 {
        let Some(step) = rng.choice(execution.steps().unwrap()) else {
            assert_eq!(execution.ending(), Ending::Finished);
            return (received, true);
        };
        assert!(execution.take(&step).unwrap());
        let transfers = match step {
            Step::Interact(transfer) | Step::Receive(transfer) => vec![transfer],
            Step::Multicom(transfers) => transfers,
            _ => Vec::new(),
        };
        transfers
            .into_iter()
            .for_each(|each| received.entry(each.to).or_default().push(each.payload));
    }
    (received, false)
}

#[test]
fn an_asynchronous_extraction_gives_each_process_the_same_values() {
    let (mut buffered, mut finished) = (0, 0);
    for_all(400, |rng| {
        let network = random::network(rng, Shape { values: Values::Computed, ..Shape::ANY });
        let extraction = extract(&network, &with_capacity(8));
        if !extraction.analysis.is_accepted() {
            return;
        }
        let choreography = cc(&extraction.to_string());
        let both = [
            Execution::of_choreography(&choreography),
            Execution::of_network(&network, Mode::Async),
        ];
        let [(told, has_ended), (run, has_run_out)] =
            with_random_cells(rng, both).map(|each| received(rng, each));
        for (process, values) in &told {
            let others = run.get(process).map_or(&[][..], Vec::as_slice);
            assert!(
                values.iter().zip(others).all(|(one, other)| one == other),
                "{network}{choreography}"
            );
        }
        if has_run_out {
            assert!(has_ended && told == run, "{network}{choreography}");
        }
        assert_eq!(
            compare(&network, &choreography, &with_capacity(8)),
            Comparison::Equivalent,
            "{network}{choreography}"
        );
        finished += usize::from(has_run_out);
        buffered += usize::from(extraction.analysis.links.iter().any(|link| link.capacity > 0));
    });
    assert!(buffered >= 40 && finished >= 40, "{buffered} buffered, {finished} finished");
}

/// By the rules MCom-Perm and MCom-MCom, whether `later` cannot be in a multicom before that of
/// `earlier`.
fn must_not_precede(interactions: &[Interaction], later: usize, earlier: usize) -> bool {
    let (one, other) = (interactions[later], interactions[earlier]);
    one.to == other.from || earlier < later && (one.from == other.from || one.to == other.to)
}

#[test]
fn extracted_multicoms_cannot_be_split() {
    let mut multicoms = 0;
    for_all(400, |rng| {
        let network = random::network(rng, Shape::ANY);
        for term in extracted(&network, &with_capacity(4)).terms() {
            let Term::Multicom { interactions, .. } = term else { continue };
            multicoms += 1;
            for first in 0..interactions.len() {
                let mut together = vec![first];
                while let Some(more) = (0..interactions.len()).find(|more| {
                    !together.contains(more)
                        && together.iter().any(|&each| must_not_precede(interactions, each, *more))
                }) {
                    together.push(more);
                }
                assert_eq!(together.len(), interactions.len(), "{network}");
            }
        }
    });
    assert!(multicoms >= 50, "{multicoms}");
}

#[test]
fn printing_and_then_parsing_gives_the_same_term() {
    for_all(300, |rng| {
        let network = random::network(rng, Shape::ANY);
        assert_eq!(sp(&network.to_string()).to_string(), network.to_string());
        let extraction = extract(&network, &with_capacity(2));
        assert_ne!(extraction.order, Order::Abridged, "{network}");
        for choreography in
            [random::choreography(rng, Shape::ANY), extraction.choreography.unwrap()]
        {
            let again = cc(&choreography.to_string());
            assert_eq!(crate::flat(&again), crate::flat(&choreography));
            assert_eq!(
                compare(&again, &choreography, &Options::default()),
                Comparison::Equivalent,
                "{choreography}"
            );
        }
    });
}
