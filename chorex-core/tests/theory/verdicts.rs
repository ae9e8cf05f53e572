//! The check against exhaustive search, on random networks.

use chorex_core::{check, extract};

use crate::property::for_all;
use crate::random::{self, Shape};
use crate::{exhaustive, with_capacity};

#[derive(Debug, Default)]
struct Tally {
    networks: usize,
    safe_without_buffering: usize,
    safe_only_with_buffering: usize,
    safe_only_with_marks: usize,
    rejected: usize,
    too_large_to_search: usize,
}

#[test]
fn the_check_agrees_with_exhaustive_search() {
    let mut tally = Tally::default();
    for_all(600, |rng| {
        let plain = random::network(rng, Shape::ANY);
        let mut network = plain.clone();
        if rng.u8(..3) == 0 {
            plain
                .process_ids()
                .for_each(|process| network.process_mut(process).service = rng.u8(..3) > 0);
        }
        let capacity = rng.usize(1..=3);
        let [sync, buffered] = [0, capacity].map(|capacity| {
            let extraction = extract(&network, &with_capacity(capacity));
            let is_accepted = extraction.analysis.is_accepted();
            let context =
                || format!("capacity {capacity}, {:?}\n{network}{extraction}", network.processes());
            assert_eq!(extraction.to_string().contains('𝟏'), !is_accepted, "{}", context());
            let found = exhaustive::accepts(&network, &|_, _| capacity)?;
            assert_eq!(is_accepted, found, "{}", context());
            if is_accepted && capacity > 0 {
                let links = &extraction.analysis.links;
                let needed = |from, to| {
                    let link = links
                        .iter()
                        .find(|link| (link.from.index(), link.to.index()) == (from, to));
                    link.map_or(0, |link| link.capacity)
                };
                assert_eq!(
                    exhaustive::accepts(&network, &needed),
                    Some(true),
                    "{links:?} {}",
                    context()
                );
            }
            Some(found)
        });
        tally.networks += 1;
        match (sync, buffered) {
            (None, _) | (_, None) => tally.too_large_to_search += 1,
            (_, Some(false)) => tally.rejected += 1,
            _ if !check(&plain, &with_capacity(capacity)).is_accepted() => {
                tally.safe_only_with_marks += 1
            }
            (Some(false), _) => tally.safe_only_with_buffering += 1,
            (Some(true), _) => tally.safe_without_buffering += 1,
        }
    });
    println!("{tally:#?}");
    let percent = |count: usize| 100 * count / tally.networks;
    assert!(
        percent(tally.rejected) >= 20 && percent(tally.safe_without_buffering) >= 15,
        "{tally:?}"
    );
    assert!(percent(tally.safe_only_with_buffering) >= 15, "{tally:?}");
    assert!(tally.safe_only_with_marks > 0 && percent(tally.too_large_to_search) < 2, "{tally:?}");
}
