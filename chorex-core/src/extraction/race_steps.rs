//! The steps of a choreography that one edge of the search for races stands for.

use super::terms;
use crate::ProcessId;
use crate::check::automaton::{Automaton, MessageKind, PositionId};
use crate::check::races::{Deed, Loss, Move, State};
use crate::choreography::{Interaction, Message, Passage, Term, TermId};
use crate::network::{Behaviour, Network, Node};

/// The terms for a move from `state` and for its `deaths`, in order. Each has `next` for its
/// continuations, and comes with the branch that it takes. There are none for a failure that no
/// peer can see yet.
pub(super) fn steps(
    network: &Network,
    automaton: &Automaton,
    state: &State,
    action: Move,
    deaths: &[ProcessId],
    next: TermId,
) -> Vec<(Term, usize)> {
    let (loss, at_once) = action.failure(automaton, deaths);
    let fail = |at| (Term::Fail { at, next }, 0);
    let mut steps = Vec::from_iter(at_once.map(fail));
    if let Some(loss) = loss {
        let (at, peer) = loss.ends(automaton);
        let passage = match loss {
            Loss::Outgoing(_) => Passage::Mute(peer),
            Loss::Connection(_) => Passage::Loses(peer),
        };
        steps.push((Term::Pass { at, passage, next }, 0));
    }
    if let Deed::Notice { link, send } = action.deed {
        let (ends, node) = (automaton.links[link.index()], node_at(network, automaton, send));
        let message = terms::message(node, node);
        let interaction = Interaction { from: ends.from, to: ends.to, message };
        steps.push((Term::Send { interaction, next }, 0));
    }
    if !matches!(action.deed, Deed::Lose(_) | Deed::Doom | Deed::Die) {
        steps.push(term(network, automaton, state, action, next));
    }
    steps.extend(deaths.iter().copied().filter(|&dead| Some(dead) != at_once).map(fail));
    steps
}

pub(super) fn node_at<'a>(
    network: &'a Network,
    automaton: &Automaton,
    position: PositionId,
) -> &'a Node {
    network.node(automaton.positions[position.index()].node.expect("it has not ended"))
}

/// The term for the process's own step in a move from `state`, with `next` for each continuation,
/// and the branch that it takes.
fn term(
    network: &Network,
    automaton: &Automaton,
    state: &State,
    action: Move,
    next: TermId,
) -> (Term, usize) {
    let (at, node) = (action.process, node_at(network, automaton, action.at));
    let (then, otherwise) = (next, next);
    let peer = || node.behaviour.peer().expect("it communicates");
    let compare = |sent| Term::Compare { at, from: peer(), sent, then, otherwise };
    let is_comparison = matches!(node.behaviour, Behaviour::Compare { .. });
    match action.deed {
        Deed::Decide { branch } => {
            let Behaviour::If { condition, .. } = node.behaviour else {
                unreachable!("only a conditional decides")
            };
            (Term::If { at, condition, then, otherwise }, branch.into())
        }
        Deed::Put(_) | Deed::Drop => {
            let interaction =
                Interaction { from: at, to: peer(), message: terms::message(node, node) };
            (Term::Send { interaction, next }, 0)
        }
        Deed::Take { branch, .. } if is_comparison => (compare(None), branch.into()),
        Deed::Take { link, .. } => match (state.oldest(link), &node.behaviour) {
            (Some(MessageKind::Label(label)), _) if node.value.is_none() => {
                (Term::ReceiveLabel { from: peer(), to: at, label, next }, 0)
            }
            (_, &Behaviour::Receive { ty, .. }) => {
                (Term::Receive { from: peer(), to: at, ty, next }, 0)
            }
            _ => (Term::Receive { from: peer(), to: at, ty: None, next }, 0),
        },
        Deed::Meet { send, branch, .. } => {
            match terms::message(node_at(network, automaton, send), node) {
                Message::Value { expr, .. } if is_comparison => {
                    (compare(Some(expr)), branch.into())
                }
                message @ (Message::Value { .. } | Message::Label(_)) => (
                    Term::Interact {
                        interaction: Interaction { from: peer(), to: at, message },
                        next,
                    },
                    0,
                ),
            }
        }
        Deed::Lose(_) | Deed::Doom | Deed::Die => unreachable!("a failure is no step"),
        Deed::Close(_)
        | Deed::Notice { .. }
        | Deed::Look(_)
        | Deed::Pass
        | Deed::Event
        | Deed::SeeLoss(_) => {
            let passage = node.behaviour.passage().expect("it moves no message");
            (Term::Pass { at, passage, next }, 0)
        }
    }
}
