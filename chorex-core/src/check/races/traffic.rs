//! Finds which sends reach which receives, as `check::origins` does where there are no races.

use rustc_hash::{FxHashMap, FxHashSet};

use super::failures::Loss;
use super::moves::Deed;
use super::search::Round;
use crate::check::automaton::{Automaton, LinkId, PositionId};
use crate::check::origins::{Origins, Pairs};

/// The link and the send of each message in flight: by link, and there the oldest first.
type InFlight = Vec<(LinkId, PositionId)>;

pub(in crate::check) fn trace(automaton: &Automaton, round: &Round) -> Origins {
    let positions = automaton.positions.len();
    let (mut received, mut alike) = (Pairs::new(positions), Pairs::new(positions));
    let mut is_sent: Box<[bool]> = vec![false; positions].into();
    let mut known: Box<[Option<InFlight>]> = vec![None; round.vertices.len()].into();
    known[0] = Some(Vec::new());
    // The search went on from a state only once, with the messages that first came there.
    let mut arrive = |known: &mut Option<InFlight>, messages: InFlight| match known {
        Some(first) => {
            let pairs = first.iter().zip(messages).filter(|(first, later)| first.1 != later.1);
            pairs.for_each(|(first, later)| alike.insert(first.1, later.1));
        }
        None => *known = Some(messages),
    };
    for vertex in round.breadth_first().0 {
        let before = known[vertex].clone().expect("an earlier vertex leads here");
        for edge in &round.edges[round.vertices[vertex].edges.clone()] {
            let (at, mut after) = (edge.action.at, before.clone());
            let mut put = |link, send: PositionId| {
                is_sent[send.index()] = true;
                after.insert(after.partition_point(|each| each.0 <= link), (link, send));
            };
            match edge.action.deed {
                Deed::Put(link) => put(link, at),
                Deed::Notice { link, send } => put(link, send),
                Deed::Drop => is_sent[at.index()] = true,
                Deed::Take { link, .. } => {
                    let (_, send) = after.remove(after.partition_point(|each| each.0 < link));
                    received.insert(send, at);
                }
                Deed::Meet { send, .. } => {
                    is_sent[send.index()] = true;
                    received.insert(send, at);
                }
                Deed::Close(link)
                | Deed::Lose(Loss::Connection(link))
                | Deed::SeeLoss(Loss::Connection(link)) => after.retain(|each| each.0 != link),
                Deed::Decide { .. }
                | Deed::Look(_)
                | Deed::Pass
                | Deed::Event
                | Deed::Lose(Loss::Outgoing(_))
                | Deed::SeeLoss(Loss::Outgoing(_))
                | Deed::Doom
                | Deed::Die => {}
            }
            for &dead in round.deaths(edge) {
                after.retain(|each| automaton.links[each.0.index()].to != dead);
            }
            arrive(&mut known[edge.to], after);
        }
        if let Some(endless) = round.loop_at(vertex) {
            let mut after = before;
            after.retain(|each| !endless.retired.contains(&automaton.links[each.0.index()].to));
            arrive(&mut known[endless.rest], after);
        }
    }
    let interchangeable = that_are_received(&alike.list, &received.list);
    Origins { received: received.list, interchangeable, is_sent }
}

/// The pairs of `alike` whose first send stands in for a message that is received. Two messages
/// that are only ever dropped need not agree.
fn that_are_received(
    alike: &[(PositionId, PositionId)],
    received: &[(PositionId, PositionId)],
) -> Vec<(PositionId, PositionId)> {
    let mut stands_for = FxHashMap::<PositionId, Vec<PositionId>>::default();
    alike.iter().for_each(|&(first, later)| stands_for.entry(first).or_default().push(later));
    let mut pending: Vec<PositionId> = received.iter().map(|pair| pair.0).collect();
    let mut is_received = FxHashSet::default();
    while let Some(send) = pending.pop() {
        is_received.insert(send);
        pending.extend(stands_for.remove(&send).unwrap_or_default());
    }
    alike.iter().copied().filter(|pair| is_received.contains(&pair.0)).collect()
}
