//! Tries edits until the check accepts one, and says how to make it.

use rustc_hash::FxHashSet;

use super::edit::{Addition, Draft, Edit, Place, Reaction, Whom};
use super::words::Words;
use super::{Test, candidates};
use crate::check::{Analysis, Fault, FaultKind, Mode, Point, accepts};
use crate::network::Behaviour;
use crate::{NodeId, ProcessId};

/// The nodes and states that all attempts together may cost.
const BUDGET: usize = 60_000;
/// The attempts that even a network too large for the budget gets.
const FEWEST_ATTEMPTS: usize = 3;
/// How many of the faults to look for an edit near.
const FAULTS_TRIED: usize = 3;

/// At most one edit of the code, and then each change of a setting that would do too.
pub(super) fn find(words: &Words<'_>, analysis: &Analysis, faults: &[Fault]) -> Vec<String> {
    let landing = &analysis.automaton.landing;
    let confirm = |edits: &[Edit]| {
        let mut draft = Draft::new(words, landing);
        let size = words.network.nodes().len();
        if edits.iter().any(|edit| draft.apply(edit).is_none()) {
            return (false, size / 4);
        }
        draft.options.max_states =
            draft.options.max_states.min(BUDGET + 4 * (analysis.states + size));
        let (is_accepted, states) = accepts(&draft.network, &draft.options);
        (is_accepted, size + states)
    };
    let (mut tried, mut spent, mut repairs) = (FxHashSet::default(), 0, Vec::new());
    for edits in
        faults.iter().take(FAULTS_TRIED).flat_map(|fault| candidates::near(words, landing, fault))
    {
        if spent > BUDGET && tried.len() >= FEWEST_ATTEMPTS {
            break;
        }
        if tried.insert(edits.clone()) {
            let (is_accepted, cost) = confirm(&edits);
            spent += cost;
            if is_accepted {
                let steps: Vec<String> =
                    edits.iter().map(|edit| words.advice(edit, landing)).collect();
                repairs.push(steps.join(",\nand "));
                break;
            }
        }
    }
    let culprit = faults[0].culprits[0];
    let is_left_waiting = matches!(faults[0].kind, FaultKind::PeerFinished | FaultKind::Starved);
    let service = (is_left_waiting && comes_round(words, culprit.node))
        .then_some(Edit::Service(culprit.process));
    for setting in
        service.into_iter().chain((words.options.mode == Mode::Sync).then_some(Edit::DropSync))
    {
        if confirm(std::slice::from_ref(&setting)).0 {
            repairs.push(format!(
                "{}{}",
                if repairs.is_empty() { "" } else { "or " },
                words.advice(&setting, landing)
            ));
        }
    }
    repairs
}

/// Whether `start` is in a loop. A process that waits just once is no service.
fn comes_round(words: &Words<'_>, start: NodeId) -> bool {
    let (mut seen, mut pending) = (FxHashSet::default(), vec![start]);
    while let Some(node) = pending.pop() {
        pending.extend(words.behaviour(node).successors().filter(|&next| seen.insert(next)));
    }
    seen.contains(&start)
}

impl Words<'_> {
    /// The labels that tell which way a conditional went.
    pub fn announcement(&self, choice: NodeId) -> [&'static str; 2] {
        if self.source.test(self.site(choice)) == Test::Round {
            ["More", "Done"]
        } else {
            ["Yes", "No"]
        }
    }

    fn advice(&self, edit: &Edit, landing: &[Option<NodeId>]) -> String {
        let label = |label| self.network.symbols.text(label);
        match *edit {
            Edit::Swap { first, second }
                if matches!(self.behaviour(second), Behaviour::Offer { .. }) =>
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
            Edit::Add { process, place, whom, ref additions } => {
                let code: Vec<String> =
                    additions.iter().map(|&addition| self.addition(addition, whom)).collect();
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
                    "in {}, change {} to {} in {}",
                    self.author(at.process),
                    self.peer(at.node),
                    self.name(peer),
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
                let [then, other] = self.announcement(choice.node);
                let (go_on, react) = if goes_on { (then, other) } else { (other, then) };
                let (hearer, offer) =
                    (self.author(listener.process), self.offer_code(choice.process));
                let is_stream = goes_on && otherwise == Reaction::Finish;
                let stream = self
                    .stream(choice, listener.process, Some(listener.node), landing)
                    .filter(|_| is_stream);
                let is_loop = self
                    .behaviour(listener.node)
                    .successor(0)
                    .and_then(|next| landing[next.index()])
                    == Some(listener.node);
                stream.filter(|_| is_loop).map(|stream| format!("{stream}, and let it finish after that")).unwrap_or_else(|| {
                    format!(
                        "{}\nin {hearer}, put {offer} before {}: `{go_on}` goes on as now, and `{react}` {}",
                        self.telling(choice, listener.process),
                        self.operation(listener.node),
                        self.reaction(listener.node, otherwise)
                    )
                })
            }
            Edit::Follow { choice, follower } => {
                let first = self
                    .behaviour(follower.node)
                    .successor(0)
                    .and_then(|then| landing[then.index()]);
                let is_loop = self.source.test(self.site(follower.node)) == Test::Round;
                self.stream(choice, follower.process, first, landing).filter(|_| is_loop).unwrap_or_else(|| {
                    let [then, other] = self.announcement(choice.node);
                    format!(
                        "{}\nin {}, let {} decide in place of {}: `{then}` for one way, `{other}` for the other",
                        self.telling(choice, follower.process),
                        self.author(follower.process),
                        self.offer_code(choice.process),
                        self.condition(follower.node)
                    )
                })
            }
            Edit::Service(process) => {
                let mark = self.spelled(
                    "#[service]".into(),
                    format!("--service {}", self.network.name(process)),
                );
                format!(
                    "if {} is meant to be left waiting, say so with {mark}",
                    self.author(process)
                )
            }
            Edit::DropSync => {
                format!(
                    "remove {}: with buffered links the network is safe",
                    self.spelled("#[chorex(sync)]".into(), "--sync".into())
                )
            }
            Edit::MaxInFlight(limit) => {
                format!(
                    "{} is enough here",
                    self.spelled(
                        format!("#[chorex(max_in_flight = {limit})]"),
                        format!("--max-in-flight {limit}")
                    )
                )
            }
        }
    }

    /// The advice to use a stream, if the loop at `choice` only sends what `receive` takes.
    fn stream(
        &self,
        choice: Point,
        hearer: ProcessId,
        receive: Option<NodeId>,
        landing: &[Option<NodeId>],
    ) -> Option<String> {
        let after = |node| landing[self.behaviour(node).successor(0)?.index()];
        let send = after(choice.node)?;
        let fits = self.source.test(self.site(choice.node)) == Test::Round
            && matches!(self.behaviour(send), Behaviour::Send { to, .. } if *to == hearer)
            && matches!(self.behaviour(receive?), Behaviour::Receive { from, .. } if *from == choice.process)
            && after(send) == Some(choice.node);
        let (teller, hearer) = (self.network.name(choice.process), self.network.name(hearer));
        (fits && self.is_rust()).then(|| {
            format!(
                "use a stream, which tells `{hearer}` where it ends:\n\
                 in `{teller}`, write `{hearer}.send_all(items)` in place of the loop {}\n\
                 in `{hearer}`, loop with `for item in {teller}.recv_all::<T>()`",
                self.condition(choice.node)
            )
        })
    }

    fn telling(&self, choice: Point, listener: ProcessId) -> String {
        let (teller, hearer) = (self.name(choice.process), self.author(listener));
        let name = hearer.trim_matches('`');
        let selections =
            [true, false].into_iter().zip(self.announcement(choice.node)).map(|(then, label)| {
                let select =
                    self.spelled(format!("{name}.select({label})"), format!("{name}+{label}"));
                format!("\nin {teller}, add {select} where {}", self.outcome(choice.node, then))
            });
        format!("tell {hearer} what {teller} chose:{}", selections.collect::<String>())
    }

    fn offer_code(&self, teller: ProcessId) -> String {
        let teller = self.network.name(teller);
        self.spelled(format!("match {teller}.offer()"), format!("{teller}&{{..}}"))
    }

    fn addition(&self, addition: Addition, whom: Whom) -> String {
        let (peer, send, receive) = match whom {
            Whom::One(peer) => (self.name(peer), "send", "recv"),
            Whom::Family(member) => (self.author(member), "broadcast", "gather"),
        };
        let (peer, label) = (peer.trim_matches('`'), |label| self.network.symbols.text(label));
        match addition {
            Addition::Send => self.spelled(format!("{peer}.{send}(..)"), format!("{peer}!<..>")),
            Addition::Receive => {
                self.spelled(format!("{peer}.{receive}::<T>()"), format!("{peer}?"))
            }
            Addition::Select(name) => self.spelled(
                format!("{peer}.select({})", label(name)),
                format!("{peer}+{}", label(name)),
            ),
            Addition::Expect(name) => self.spelled(
                format!("match {peer}.offer() {{ {} => {{}} }}", label(name)),
                format!("{peer}&{{{}: ..}}", label(name)),
            ),
        }
    }

    fn place(&self, place: Place) -> String {
        match place {
            Place::Before(node) if matches!(self.behaviour(node), Behaviour::Stop) => {
                format!("before it finishes ({})", self.line(node))
            }
            Place::Before(node) => format!("before {}", self.operation(node)),
            Place::After(node, index) => match self.behaviour(node) {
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
                _ => format!("after {}", self.operation(node)),
            },
        }
    }

    fn reaction(&self, node: NodeId, reaction: Reaction) -> String {
        match (reaction, self.behaviour(node)) {
            (Reaction::LikeArm(arm), Behaviour::Offer { arms, .. }) => {
                format!(
                    "communicates as the one for `{}` does",
                    self.network.symbols.text(arms[arm].0)
                )
            }
            (Reaction::GoTo(step), _) => format!("goes on at {}", self.operation(step)),
            (Reaction::OfferAgain, _) => "goes back to the offer".to_owned(),
            (Reaction::Skip(1), _) => "skips it".to_owned(),
            (Reaction::Skip(count), _) => format!("skips {count} communications from there"),
            _ => if self.is_rust() { "returns" } else { "stops" }.to_owned(),
        }
    }
}
