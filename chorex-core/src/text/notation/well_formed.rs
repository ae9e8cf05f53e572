//! What a choreography must satisfy beyond its grammar.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::SyntaxError;
use super::lexer::{Parsed, Parser};
use crate::check::automaton::MessageKind;
use crate::choreography::{Choreography, Interaction, Passage, Term, TermId};
use crate::graph::Components;
use crate::semantics::events::{InFlight, dequeue};
use crate::{ProcessId, Site, Symbol};

/// How much work the checks may do for each unit of the size limit.
const WORK_PER_ACTION: usize = 8;

/// Refuses a cycle of calls. Each is given as its number, that of its target, its name and site.
pub(super) fn refuse_cycle_of_calls(
    parser: &Parser,
    calls: Vec<(usize, usize, Symbol, Site)>,
) -> Parsed<()> {
    let components = Components::new(calls.len(), &|call, index| {
        calls.binary_search_by_key(&calls[call].1, |other| other.0).ok().filter(|_| index == 0)
    });
    let Some(call) = (0..calls.len()).find(|&call| components.is_cyclic[components.of[call]])
    else {
        return Ok(());
    };
    let (_, _, name, site) = calls[call];
    let message = format!("{} comes back to itself without doing anything", parser.quote(name));
    Err(parser.error(parser.span_of(site), message))
}

pub(super) fn check(parser: &Parser, choreography: &Choreography, names: &[Symbol]) -> Parsed<()> {
    let calls = choreography.terms().iter().enumerate().filter_map(|(index, term)| {
        let Term::Call { name: Some(name), next } = *term else { return None };
        Some((index, next.index(), name, choreography.site(TermId::new(index))))
    });
    refuse_cycle_of_calls(parser, calls.collect())?;
    let mut checker = Checker {
        parser,
        choreography,
        names,
        work: parser.max_size.saturating_mul(WORK_PER_ACTION),
    };
    let reachable = choreography.reachable();
    let mut is_buffered = false;
    let mut after_failure = BTreeMap::<ProcessId, Vec<TermId>>::new();
    for &id in &reachable {
        match choreography.term(id) {
            Term::Parallel(parts) => checker.check_parts(id, parts)?,
            &Term::Fail { at, next } => after_failure.entry(at).or_default().push(next),
            Term::Send { .. }
            | Term::Receive { .. }
            | Term::ReceiveLabel { .. }
            | Term::Compare { sent: None, .. } => {
                is_buffered = true;
            }
            Term::Interact { .. }
            | Term::Multicom { .. }
            | Term::If { .. }
            | Term::Compare { sent: Some(_), .. }
            | Term::Either(_)
            | Term::Pass { .. }
            | Term::Call { .. }
            | Term::Stop
            | Term::Stuck(_) => {}
        }
    }
    for (process, starts) in after_failure {
        checker.check_absence(process, starts)?;
    }
    if is_buffered { checker.check_queues() } else { Ok(()) }
}

/// The messages in flight at some point, the links that are closed or lost there, and the
/// processes that have failed.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Links {
    queues: InFlight<MessageKind>,
    closed: BTreeSet<(ProcessId, ProcessId)>,
    failed: BTreeSet<ProcessId>,
}

struct Checker<'a> {
    parser: &'a Parser<'a>,
    choreography: &'a Choreography,
    names: &'a [Symbol],
    work: usize,
}

impl Checker<'_> {
    fn error(&self, at: TermId, message: String) -> SyntaxError {
        self.parser.error(self.parser.span_of(self.choreography.site(at)), message)
    }

    fn name(&self, process: ProcessId) -> String {
        self.parser.quote(self.names[process.index()])
    }

    fn spend(&mut self, work: usize, at: TermId, cause: &str) -> Parsed<()> {
        self.work = self.work.checked_sub(work).ok_or_else(|| SyntaxError {
            is_too_large: true,
            ..self.error(at, cause.to_owned())
        })?;
        Ok(())
    }

    /// Refuses a `||` whose parts share a process, or lead back to it.
    fn check_parts(&mut self, fork: TermId, parts: &[TermId]) -> Parsed<()> {
        let mut owners = FxHashMap::default();
        for (number, &part) in parts.iter().enumerate() {
            let (mut seen, mut pending) = (FxHashSet::default(), vec![part]);
            while let Some(id) = pending.pop() {
                if id == fork {
                    return Err(self.error(fork, "a part of this `||` comes back to it".to_owned()));
                }
                if !seen.insert(id) {
                    continue;
                }
                self.spend(1, fork, "`||` is nested too deeply to check")?;
                let mut shared = None;
                self.choreography.term(id).for_each_actor(|process| {
                    if *owners.entry(process).or_insert(number) != number {
                        shared = Some(process);
                    }
                });
                if let Some(process) = shared {
                    return Err(self.error(
                        id,
                        format!("{} acts on both sides of a `||`", self.name(process)),
                    ));
                }
                pending.extend(self.choreography.term(id).successors());
            }
        }
        Ok(())
    }

    /// Refuses an action of `failed` in the terms that `pending` leads to.
    fn check_absence(&mut self, failed: ProcessId, mut pending: Vec<TermId>) -> Parsed<()> {
        let mut seen = FxHashSet::default();
        while let Some(id) = pending.pop() {
            if seen.insert(id) {
                self.spend(1, id, "too many processes fail before this to check")?;
                let mut acts = false;
                self.choreography.term(id).for_each_actor(|process| acts |= process == failed);
                if acts {
                    return Err(self.error(
                        id,
                        format!("{} acts here after it has failed", self.name(failed)),
                    ));
                }
                pending.extend(self.choreography.term(id).successors());
            }
        }
        Ok(())
    }

    /// Follows every path with the messages in flight on it.
    fn check_queues(&mut self) -> Parsed<()> {
        let mut seen = FxHashSet::default();
        let mut pending = vec![(self.choreography.entry, Links::default())];
        while let Some((id, mut links)) = pending.pop() {
            let term = self.choreography.term(id);
            self.pass(id, &mut links)?;
            let is_call = matches!(term, Term::Call { .. });
            if is_call || term.successor(1).is_some() {
                let queued: usize = links.queues.values().map(|queue| queue.len() + 1).sum();
                let size = queued + links.closed.len() + links.failed.len();
                self.spend(
                    size * term.successors().count(),
                    id,
                    "messages in flight pile up here",
                )?;
            }
            let Some(next) = term.successor(0) else { continue };
            if !is_call || seen.insert((next, links.clone())) {
                pending.extend(term.successors().skip(1).map(|other| (other, links.clone())));
                self.spend(1, id, "messages in flight pile up here")?;
                pending.push((next, links));
            }
        }
        Ok(())
    }

    /// Applies the first action of a term to `links`, or refuses it if it cannot happen.
    fn pass(&self, id: TermId, links: &mut Links) -> Parsed<()> {
        let Links { queues, closed, failed } = links;
        let direct = |from, to| {
            if queues.contains_key(&(from, to)) {
                let (from, to) = (self.name(from), self.name(to));
                let error = self.error(
                    id,
                    format!("this overtakes a message from {from} to {to} that is in flight"),
                );
                return Err(error.with_help("receive that message first, with `<~`"));
            }
            Ok(())
        };
        let (from, to, wanted) = match *self.choreography.term(id) {
            Term::Interact { interaction: Interaction { from, to, .. }, .. }
            | Term::Pass { at: to, passage: Passage::Ended(from), .. }
            | Term::Compare { from, at: to, sent: Some(_), .. } => return direct(from, to),
            Term::Multicom { ref interactions, .. } => {
                return interactions.iter().try_for_each(|each| direct(each.from, each.to));
            }
            Term::Send { interaction: Interaction { from, to, message }, .. } => {
                if !closed.contains(&(from, to)) && !failed.contains(&to) {
                    queues.entry((from, to)).or_default().push_back(message.kind());
                }
                return Ok(());
            }
            Term::Pass { at, passage: Passage::Close(from), .. } => {
                queues.remove(&(from, at));
                closed.insert((from, at));
                return Ok(());
            }
            Term::Pass { at, passage: Passage::Loses(peer), .. } => {
                queues.remove(&(peer, at));
                closed.extend([(peer, at), (at, peer)]);
                return Ok(());
            }
            Term::Pass { at, passage: Passage::Mute(peer), .. } => {
                closed.insert((at, peer));
                return Ok(());
            }
            Term::Fail { at, .. } => {
                queues.retain(|link, _| link.1 != at);
                closed.retain(|link| link.0 != at && link.1 != at);
                failed.insert(at);
                return Ok(());
            }
            Term::Receive { from, to, ty, .. } => (from, to, MessageKind::Value(ty)),
            Term::Compare { from, at: to, .. } => (from, to, MessageKind::Value(None)),
            Term::ReceiveLabel { from, to, label, .. } => (from, to, MessageKind::Label(label)),
            Term::If { .. }
            | Term::Call { .. }
            | Term::Either(_)
            | Term::Pass { .. }
            | Term::Parallel(_)
            | Term::Stop
            | Term::Stuck(_) => return Ok(()),
        };
        let found = match (dequeue(queues, (from, to)), wanted) {
            (None, _) => "nothing is".to_owned(),
            (Some(MessageKind::Value(Some(sent))), MessageKind::Value(Some(ty))) if sent != ty => {
                format!("a value of type {} is next", self.parser.quote(sent))
            }
            (Some(MessageKind::Value(_)), MessageKind::Label(_)) => "a value is next".to_owned(),
            (Some(sent @ MessageKind::Label(label)), _) if sent != wanted => {
                format!("the label {} is next", self.parser.quote(label))
            }
            _ => return Ok(()),
        };
        let (from, to) = (self.name(from), self.name(to));
        Err(self
            .error(id, format!("this cannot be received: {found} in flight from {from} to {to}")))
    }
}
