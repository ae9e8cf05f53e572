//! The headline and the story of each kind of fault.

use super::wording::{Wording, list};
use super::{Diagnostic, Story};
use crate::ProcessId;
use crate::check::{Event, Fault, FaultKind, Link, Mode, Point};
use crate::network::Behaviour;

/// How many lines of a long list are shown at each end.
const SHOWN_AT_EACH_END: usize = 4;

/// The lines for `items`, without the middle if there are many.
fn elided<T>(items: &[T], what: &str, line: impl Fn(&T) -> String) -> Vec<String> {
    if items.len() <= 2 * SHOWN_AT_EACH_END + 1 {
        return items.iter().map(line).collect();
    }
    let tail = items.len() - SHOWN_AT_EACH_END;
    let gap = format!("… {} more {what} …", tail - SHOWN_AT_EACH_END);
    items[..SHOWN_AT_EACH_END]
        .iter()
        .map(&line)
        .chain([gap])
        .chain(items[tail..].iter().map(&line))
        .collect()
}

impl Wording<'_> {
    /// The headline for the culprit with index `rank`. `stuck_here` is that process, followed by
    /// the others that are stuck at the same site.
    pub fn headline(&self, fault: &Fault, rank: usize, stuck_here: &[ProcessId]) -> String {
        let at = fault.culprits[rank];
        let (who, peer, message) =
            (self.name(at.process), self.peer(at.node), self.message(at.node));
        let cycle = || self.names(fault.culprits.iter().map(|culprit| culprit.process));
        let sent = self.message(fault.culprits[0].node);
        let is_race = matches!(
            self.behaviour(at.node),
            Behaviour::Race { .. } | Behaviour::Ended { .. } | Behaviour::EndedAs { .. }
        );
        let awaited = || self.all_awaited(at.node);
        let headline = match (fault.kind, rank) {
            _ if let Some(headline) = self.meeting_headline(fault, rank) => headline,
            (FaultKind::Cycle, 1..) if is_race => {
                format!("deadlock: {who} waits here for {}", awaited())
            }
            (FaultKind::PeerFinished, _) if is_race => {
                let peers = self.network.peers_at(at.node);
                let verb = if peers.len() == 1 { "has" } else { "have" };
                format!("{who} waits for {}, but {} {verb} finished", awaited(), self.names(peers))
            }
            (FaultKind::Starved, _) if is_race => {
                format!("{who} waits for {}, which may never come", awaited())
            }
            (FaultKind::PeerFailed, _) => self.failure_headline(fault),
            (FaultKind::OnlyEvents, _) => {
                format!("{who} waits only for events, which may never come")
            }
            (FaultKind::ListensAfterClose, _) => {
                format!("{who} waits for {} after it has closed that link", awaited())
            }
            (FaultKind::SendArmInSync, _) => format!(
                "{who} races a send to {peer}, which {} does not allow",
                self.dialect.sync()
            ),
            (FaultKind::Overflow, _) if !fault.full.is_empty() => {
                format!("deadlock: {who} waits for room on its full link to {peer}")
            }
            (FaultKind::Cycle, 0) if fault.culprits.len() == 2 => {
                return format!("deadlock: {} wait for each other", cycle());
            }
            (FaultKind::Cycle, 0) => {
                return format!("deadlock: {} wait for each other in a circle", cycle());
            }
            (FaultKind::Cycle, _) if self.behaviour(at.node).is_outgoing() => {
                format!("deadlock: {who} waits here for {peer} to take {message}")
            }
            (FaultKind::Cycle, _) => {
                format!("deadlock: {who} waits here for {message} from {peer}")
            }
            (FaultKind::PeerFinished, _) => {
                format!("{who} waits for {message} from {peer}, which has finished")
            }
            (FaultKind::Starved, _) => {
                format!("{who} waits for {message} from {peer}, which never sends it")
            }
            (FaultKind::NeverReceived, _) => {
                format!("{who} sends {message} that {peer} never receives")
            }
            (FaultKind::Overflow, _) => {
                format!(
                    "{who} gets more than {} messages ahead of {peer}",
                    self.options.max_in_flight
                )
            }
            (FaultKind::LabelNotOffered, 0) => {
                format!("{who} selects {message}, which {peer} does not offer")
            }
            (FaultKind::ValueMeetsOffer, 0) => {
                format!("{who} sends a value where {peer} waits for a label")
            }
            (FaultKind::LabelMeetsReceive, 0) => {
                format!("{who} selects {message} where {peer} waits for a value")
            }
            (FaultKind::WrongType, 0) => {
                format!("{who} sends {message} where {peer} waits for another type")
            }
            (
                FaultKind::LabelNotOffered
                | FaultKind::ValueMeetsOffer
                | FaultKind::LabelMeetsReceive
                | FaultKind::WrongType,
                _,
            ) => format!("{who} waits here for {message}, and gets {sent} from {peer}"),
        };
        match &stuck_here[1..] {
            [] => headline,
            others => {
                format!("{headline}; the same goes for {}", self.names(others.iter().copied()))
            }
        }
    }

    pub fn story(&self, fault: &Fault) -> Story {
        // A single culprit gets no line here, since the headline says what it waits for.
        let several = if fault.culprits.len() > 1 { &fault.culprits[..] } else { &[] };
        let is_one_site = several.len() > 3
            && several.iter().all(|at| self.site(at.node) == self.site(several[0].node));
        let shown = if is_one_site { &several[..2] } else { several };
        let mut waits = elided(shown, "processes", |&culprit| self.standing(culprit));
        waits.extend(
            is_one_site.then(|| format!("… and so on for {} more members", several.len() - 2)),
        );
        let is_about_peer = !matches!(
            fault.kind,
            FaultKind::ListensAfterClose | FaultKind::SendArmInSync | FaultKind::PeerFailed
        );
        if is_about_peer
            && fault.culprits.iter().all(|culprit| culprit.process != fault.peer.process)
        {
            waits.push(self.peer_standing(fault));
        }
        let is_choice = |event: &&Event| matches!(event, Event::Branch { .. } | Event::Won { .. });
        let branches: Vec<&Event> = fault.run.iter().filter(is_choice).collect();
        // Equal branches in a row share a line.
        let branches: Vec<&[&Event]> = branches.chunk_by(|one, next| one == next).collect();
        let steps: Vec<&Event> = fault.run.iter().filter(|event| !is_choice(event)).collect();
        let mut run = elided(&steps, "steps", |event| self.event(event));
        run.extend(run.first().map(|_| "𝟏 (stuck)".to_owned()));
        Story {
            waits,
            branches: elided(&branches, "branches", |same| match same.len() {
                1 => self.event(same[0]),
                times => format!("{}, {times} times", self.event(same[0])),
            }),
            run,
            notes: self.notes(fault),
            repairs: Vec::from_iter(
                (fault.kind == FaultKind::PeerFailed).then(|| self.ended_arm(fault)),
            ),
        }
    }

    fn peer_standing(&self, fault: &Fault) -> String {
        let (peer, culprit) = (fault.peer, self.name(fault.culprits[0].process));
        let is_stuck = fault.behind.iter().any(|at| at.process == peer.process);
        let is_looping = fault.kind != FaultKind::Overflow
            && !(is_stuck && self.network.has_races())
            && self.behaviour(peer.node).successor(0).is_some();
        let verb = if fault.kind == FaultKind::Starved { "sending to" } else { "receiving from" };
        match (is_looping, self.behaviour(peer.node)) {
            (false, _) | (_, Behaviour::Jump { .. }) => self.standing(peer),
            _ if self.network.process(peer.process).service => {
                format!(
                    "the service {} stays at {} without {verb} {culprit}",
                    self.name(peer.process),
                    self.line(peer.node)
                )
            }
            _ => format!(
                "{} loops for ever ({}) without {verb} {culprit}",
                self.name(peer.process),
                self.line(peer.node)
            ),
        }
    }

    fn notes(&self, fault: &Fault) -> Vec<String> {
        let mut notes = Vec::new();
        if !fault.behind.is_empty() {
            // An unread message holds its sender up only once the link is full.
            let is_buffered =
                fault.kind == FaultKind::NeverReceived && self.options.mode != Mode::Sync;
            let verb = match fault.behind.len() {
                _ if is_buffered => "may be",
                1 => "is",
                _ => "are",
            };
            notes.push(format!(
                "{} {verb} stuck behind this too",
                self.names(fault.behind.iter().map(|at| at.process))
            ));
        }
        let first = fault.culprits[0];
        if matches!(fault.kind, FaultKind::PeerFinished | FaultKind::Starved)
            && self.network.process(first.process).service
        {
            notes.push(format!(
                "a service cannot be left waiting in the middle of {}: \
                 it would lose what it has taken",
                self.operation(first.node)
            ));
        }
        notes.extend(self.failure_notes(fault));
        notes.extend(self.race_notes(fault));
        if fault.kind == FaultKind::Overflow && fault.full.is_empty() {
            let limit = self.dialect.max_in_flight("N");
            notes.push(format!(
                "{limit} moves the limit, but none is enough for a sender that can go on gaining"
            ));
        }
        let sends = |at: &Point| self.behaviour(at.node).is_outgoing();
        if fault.kind == FaultKind::Cycle
            && self.options.mode == Mode::Sync
            && fault.culprits.iter().any(sends)
        {
            notes.push(format!("under {} a send waits for its receive", self.dialect.sync()));
        }
        notes
    }

    /// Which links were full, and which events were not counted on.
    fn race_notes(&self, fault: &Fault) -> Vec<String> {
        let mut notes = Vec::new();
        if let (FaultKind::NeverReceived, &Behaviour::Ended { peer, .. }) =
            (fault.kind, self.behaviour(fault.peer.node))
            && peer == fault.culprits[0].process
        {
            notes.push(format!(
                "{} goes on only once all that {} sent has been received",
                self.operation(fault.peer.node),
                self.name(peer)
            ));
        }
        let full: Vec<&Link> = fault.full.iter().filter(|link| link.capacity > 0).collect();
        if !full.is_empty() {
            let links = full.iter().map(|link| {
                let plural = if link.capacity == 1 { "" } else { "s" };
                let (from, to) = (self.name(link.from), self.name(link.to));
                format!("from {from} to {to} ({} message{plural})", link.capacity)
            });
            let (noun, verb) = if full.len() == 1 { ("link", "is") } else { ("links", "are") };
            notes.push(format!("the {noun} {} {verb} full", list(links, "and")));
            if full.iter().any(|link| link.capacity < self.options.max_in_flight) {
                let limit = self.dialect.max_states();
                notes
                    .push(format!("longer links were too much to check: {limit} moves that limit"));
            }
        }
        if !fault.events.is_empty() {
            let mut events = fault.events.clone();
            events.sort_by_key(|at| self.site(at.node));
            events.dedup_by_key(|at| self.site(at.node));
            let events = events
                .iter()
                .map(|at| format!("{} in {}", self.operation(at.node), self.author(at.process)));
            notes.push(format!(
                "the check does not count on {}, since an event may never come; {}",
                list(events, "or"),
                self.dialect.counting_on_events()
            ));
        }
        if fault.kind == FaultKind::SendArmInSync {
            notes.push(
                "a send arm is ready when its link has room, and a link without a queue has none"
                    .to_owned(),
            );
        }
        notes
    }

    fn event(&self, event: &Event) -> String {
        let name = |at: &Point| self.network.name(at.process);
        let what = |send: &Point| {
            let node = self.network.node(send.node);
            let expr = if let Behaviour::Send { expr, .. } = node.behaviour {
                Some(expr)
            } else {
                node.value
            };
            expr.map_or_else(
                || self.message(send.node),
                |expr| format!("`{}`", self.network.symbols.expr_text(expr)),
            )
        };
        match event {
            _ if let Some(line) = self.meeting_event(event) => line,
            Event::Message { send, receive } => {
                format!("{} -> {}: {}", name(send), name(receive), what(send))
            }
            Event::Sent { send } => {
                let receiver =
                    self.behaviour(send.node).peer().map_or("", |peer| self.network.name(peer));
                format!("{} -> {receiver}: {} (queued)", name(send), what(send))
            }
            Event::Taken { send, receive } => {
                format!("{} takes {} from {}", name(receive), what(send), name(send))
            }
            // One call, such as a family's `next`, stands for a whole race.
            Event::Won { at, arm }
                if self.site(at.node) == self.site(*arm)
                    && self.behaviour(*arm).peer().is_some() =>
            {
                let (process, call) = (self.name(at.process), self.operation(*arm));
                format!("in {process}, {call} finds {} of {}", self.message(*arm), self.peer(*arm))
            }
            Event::Won { at, arm } => format!(
                "in {}, the race at {} is won by {}",
                self.name(at.process),
                self.line(at.node),
                self.operation(*arm)
            ),
            Event::Passed { at } => {
                let behaviour = self.behaviour(at.node);
                let peer = behaviour.peer().map_or("", |peer| self.network.name(peer));
                let deed = if let Behaviour::Close { .. } = behaviour {
                    format!("closes its link from {peer}")
                } else if let Behaviour::EndedAs { has_failed: true, .. } = behaviour {
                    format!("sees that {peer} has failed")
                } else if let Behaviour::Peek { .. } = behaviour {
                    format!("sees a message from {peer}")
                } else if let Behaviour::Ended { .. } | Behaviour::EndedAs { .. } = behaviour {
                    format!("sees that {peer} has ended")
                } else if let Behaviour::Timeout { .. } = behaviour {
                    "stops waiting".to_owned()
                } else {
                    "gets its event".to_owned()
                };
                format!("{} {deed}", name(at))
            }
            Event::Dropped { send } => {
                let receiver =
                    self.behaviour(send.node).peer().map_or("", |peer| self.network.name(peer));
                format!("{} -> {receiver}: {} (dropped)", name(send), what(send))
            }
            Event::Lost { at, peer, is_one_way } => {
                let deed =
                    if *is_one_way { "no longer reaches" } else { "loses its connection with" };
                format!("{} {deed} {}", name(at), self.network.name(*peer))
            }
            Event::Failed { at } => format!("{} fails", name(at)),
            Event::Branch { at, then } => {
                format!("in {}, {}", self.name(at.process), self.outcome(at.node, *then))
            }
        }
    }

    /// The error for a check that gave up after `states`.
    pub fn undecided(&self, blocked: &[Point], states: usize) -> Diagnostic {
        let first = blocked.first().copied().unwrap_or_else(|| {
            let process = ProcessId::new(0);
            Point { process, node: self.network.process(process).entry }
        });
        let limit = self.dialect.max_states();
        let mut waits = vec![
            "this is where the processes first blocked, or where the check stopped:".to_owned(),
        ];
        waits.extend(
            elided(blocked, "processes", |&at| self.standing(at))
                .iter()
                .map(|line| format!("  {line}")),
        );
        let mut notes = vec![format!(
            "{limit} moves the limit; \
             fewer choices and messages in flight at once need fewer states"
        )];
        if states < self.options.max_states {
            notes.push(format!(
                "a large state counts as several, \
                 so {states} states of this network reach the limit"
            ));
        }
        Diagnostic {
            site: self.site(first.node),
            processes: blocked.iter().map(|at| at.process).collect(),
            headline: format!(
                "the check gave up after {} states, so this network is not known to be safe",
                self.options.max_states
            ),
            story: Some(Story { waits, notes, ..Story::default() }),
        }
    }
}
