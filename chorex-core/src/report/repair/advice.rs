//! Says in words how to make an edit.

use super::edit::{Addition, Edit, InsertAt, Peers, Reaction};
use crate::check::Point;
use crate::network::Behaviour;
use crate::report::Test;
use crate::report::wording::Wording;
use crate::{NodeId, ProcessId};

impl Wording<'_> {
    /// The labels that tell which way a conditional went.
    pub(super) fn announcement(&self, choice: NodeId) -> [&'static str; 2] {
        if self.source.test(self.site(choice)) == Test::Round {
            ["More", "Done"]
        } else {
            ["Yes", "No"]
        }
    }

    pub(super) fn advice(&self, edit: &Edit, past_jumps: &[Option<NodeId>]) -> String {
        let label = |label| self.network.symbols.text(label);
        match *edit {
            Edit::Swap { first, second }
                if matches!(self.behaviour(second), Behaviour::Offer { .. })
                    && self.network.node(second).value.is_none() =>
            {
                format!(
                    "in {}, move {} to the start of each arm of {}",
                    self.author(first.process),
                    self.operation(first.node),
                    self.operation(second)
                )
            }
            Edit::Swap { first, second } => {
                format!(
                    "in {}, move {} before {}",
                    self.author(first.process),
                    self.operation(second),
                    self.operation(first.node)
                )
            }
            Edit::Add { process, place, peers, ref additions } => {
                let (InsertAt::Before(node) | InsertAt::After(node, _)) = place;
                let near = Point { process, node };
                let code: Vec<String> = additions
                    .iter()
                    .map(|&addition| self.addition(near, addition, peers))
                    .collect();
                format!(
                    "in {}, add {} {}",
                    self.author(process),
                    code.join(" then "),
                    self.place(place)
                )
            }
            Edit::AddArm { offer, label: added, reaction } => format!(
                "in {}, give {} an arm for `{}` that {}",
                self.author(offer.process),
                self.operation(offer.node),
                label(added),
                self.reaction(offer.node, reaction)
            ),
            Edit::ChangePeer { at, peer } => {
                format!(
                    "in {}, change `{}` to `{}` in {}",
                    self.author(at.process),
                    self.own_peer_name(at),
                    self.peer_name(at, peer),
                    self.operation(at.node)
                )
            }
            Edit::Remove(at) => format!(
                "in {}, remove {} if it is not needed",
                self.author(at.process),
                self.operation(at.node)
            ),
            Edit::Relabel { at, from, to } => {
                format!(
                    "in {}, change `{}` to `{}` in {}",
                    self.author(at.process),
                    label(from),
                    label(to),
                    self.operation(at.node)
                )
            }
            Edit::Tell { choice, listener, goes_on, otherwise } => {
                self.tell_advice(choice, listener, goes_on, otherwise, past_jumps)
            }
            Edit::Follow { choice, follower } => self.follow_advice(choice, follower, past_jumps),
            Edit::Service(process) => format!(
                "if {} is meant to be left waiting, say so with {}",
                self.author(process),
                self.dialect.service(self.network.name(process))
            ),
        }
    }

    fn tell_advice(
        &self,
        choice: Point,
        listener: Point,
        goes_on: usize,
        otherwise: Reaction,
        past_jumps: &[Option<NodeId>],
    ) -> String {
        let next = self.behaviour(listener.node).successor(0);
        let only_receives = next.and_then(|next| past_jumps[next.index()]) == Some(listener.node);
        if goes_on == 0
            && otherwise == Reaction::Finish
            && only_receives
            && let Some(stream) =
                self.stream(choice, listener.process, Some(listener.node), past_jumps)
        {
            return format!("{stream}, and let it finish after that");
        }
        let labels = self.announcement(choice.node);
        format!(
            "{}\nin {}, put {} before {}: `{}` goes on as now, and `{}` {}",
            self.telling(choice, listener.process),
            self.author(listener.process),
            self.dialect.offer(&self.peer_name(listener, choice.process)),
            self.operation(listener.node),
            labels[goes_on],
            labels[1 - goes_on],
            self.reaction(listener.node, otherwise)
        )
    }

    fn follow_advice(
        &self,
        choice: Point,
        follower: Point,
        past_jumps: &[Option<NodeId>],
    ) -> String {
        let then = self.behaviour(follower.node).successor(0);
        let first = then.and_then(|then| past_jumps[then.index()]);
        if self.source.test(self.site(follower.node)) == Test::Round
            && let Some(stream) = self.stream(choice, follower.process, first, past_jumps)
        {
            return stream;
        }
        let [then, other] = self.announcement(choice.node);
        format!(
            "{}\nin {}, let {} decide in place of {}: \
             `{then}` for one way, `{other}` for the other",
            self.telling(choice, follower.process),
            self.author(follower.process),
            self.dialect.offer(&self.peer_name(follower, choice.process)),
            self.condition(follower.node)
        )
    }

    /// The advice to use a stream, if the loop at `choice` only sends what `receive` takes.
    fn stream(
        &self,
        choice: Point,
        hearer: ProcessId,
        receive: Option<NodeId>,
        past_jumps: &[Option<NodeId>],
    ) -> Option<String> {
        let after = |node| past_jumps[self.behaviour(node).successor(0)?.index()];
        let listener = Point { process: hearer, node: receive? };
        let (send, receive) = (after(choice.node)?, self.behaviour(listener.node));
        let fits = self.source.test(self.site(choice.node)) == Test::Round
            && matches!(self.behaviour(send), Behaviour::Send { to, .. } if *to == hearer)
            && matches!(receive, Behaviour::Receive { from, .. } if *from == choice.process)
            && after(send) == Some(choice.node);
        let (from, to) = (self.peer_name(listener, choice.process), self.peer_name(choice, hearer));
        let [send_all, receive_all] = self.dialect.stream(&from, &to).filter(|_| fits)?;
        let (teller, hearer) = (self.network.name(choice.process), self.network.name(hearer));
        Some(format!(
            "use a stream, which tells `{hearer}` where it ends:\n\
             in `{teller}`, write {send_all} in place of the loop {}\n\
             in `{hearer}`, loop with {receive_all}",
            self.condition(choice.node)
        ))
    }

    /// The advice to select a label in each branch of `choice`.
    fn telling(&self, choice: Point, listener: ProcessId) -> String {
        let (teller, hearer) = (self.name(choice.process), self.author(listener));
        let name = hearer.trim_matches('`');
        let selections =
            [true, false].into_iter().zip(self.announcement(choice.node)).map(|(then, label)| {
                let select = self.dialect.select(name, label);
                format!("\nin {teller}, add {select} where {}", self.outcome(choice.node, then))
            });
        format!("tell {hearer} what {teller} chose:{}", selections.collect::<String>())
    }

    pub(super) fn addition(&self, near: Point, addition: Addition, peers: Peers) -> String {
        let (peer, is_family) = match peers {
            Peers::One(peer) => (self.peer_name(near, peer), false),
            // With one member, the edit is as good for the member that is held there.
            Peers::Family(member)
                if self.members(peers).len() == 1
                    && let name = self.peer_name(near, member)
                    && name != self.network.name(member) =>
            {
                (name, false)
            }
            Peers::Family(member) => (self.author(member), true),
        };
        let (peer, label) = (peer.trim_matches('`'), |label| self.network.symbols.text(label));
        match addition {
            Addition::Send => self.dialect.send(peer, is_family),
            Addition::Receive => self.dialect.receive(peer, is_family),
            Addition::Select(name) => self.dialect.select(peer, label(name)),
            Addition::Expect(name) => self.dialect.offer_of(peer, label(name)),
        }
    }

    fn place(&self, place: InsertAt) -> String {
        match place {
            InsertAt::Before(node) if matches!(self.behaviour(node), Behaviour::Stop) => {
                format!("before it finishes ({})", self.line(node))
            }
            InsertAt::Before(node) => format!("before {}", self.operation(node)),
            InsertAt::After(node, index) => match self.behaviour(node) {
                Behaviour::If { .. } | Behaviour::Compare { .. } => {
                    format!("where {}", self.outcome(node, index == 0))
                }
                Behaviour::Offer { arms, .. } => {
                    format!(
                        "at the start of the arm for `{}` of {}",
                        self.network.symbols.text(arms[index].0),
                        self.operation(node)
                    )
                }
                Behaviour::Send { .. }
                | Behaviour::Receive { .. }
                | Behaviour::Select { .. }
                | Behaviour::Jump { .. }
                | Behaviour::Stop
                | Behaviour::Race { .. }
                | Behaviour::Ended { .. }
                | Behaviour::EndedAs { .. }
                | Behaviour::Peek { .. }
                | Behaviour::Close { .. }
                | Behaviour::Timeout { .. }
                | Behaviour::Event { .. }
                | Behaviour::Fail => format!("after {}", self.operation(node)),
            },
        }
    }

    fn reaction(&self, node: NodeId, reaction: Reaction) -> String {
        match reaction {
            Reaction::LikeArm(arm) => {
                let label = self.network.symbols.text(self.behaviour(node).labels()[arm]);
                format!("communicates as the one for `{label}` does")
            }
            Reaction::GoTo(step) => format!("goes on at {}", self.operation(step)),
            Reaction::OfferAgain => "goes back to the offer".to_owned(),
            Reaction::Skip(1) => "skips it".to_owned(),
            Reaction::Skip(count) => format!("skips {count} communications from there"),
            Reaction::Finish => format!("{}s", self.dialect.finish()),
        }
    }
}
