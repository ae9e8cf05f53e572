//! Runs a script, and fails the run where it does what the real process never would.

use std::collections::BTreeSet;
use std::fmt::{Display, Write};
use std::future::{pending, poll_fn};
use std::panic::{AssertUnwindSafe, Location, catch_unwind};
use std::pin::pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::task::Poll;

use super::ends::{Links, Missing};
use super::paths::{Choice, Closings, Paths, Progress, Step};
use crate::error::{Error, ErrorKind};
use crate::link::{Blocked, Endpoint};
use crate::lock::lock;
use crate::protocol::{Operation, ProcessId};
use crate::run::panics::Panic;
use crate::run::{Failure, Outcome, RunState, finish};

/// The argument of a script, which has a field for each peer.
pub trait Peers: Clone {
    /// What they all share.
    fn script(&self) -> &Script;

    /// The ends for the definition `peer`.
    fn links(&self, peer: usize) -> Option<&dyn Links>;
}

/// How far a script has got.
#[derive(Clone, Debug)]
pub struct Script(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    run: Arc<RunState>,
    owner: ProcessId,
    progress: Mutex<Progress>,
    /// The place where the script left the protocol, and what it did there.
    misstep: Mutex<Option<(&'static Location<'static>, String)>>,
    wants_to_fail: AtomicBool,
    /// The links that the real process has closed by now.
    closings: Mutex<Closings>,
    /// Those of them that [`play`] has closed too.
    closed: Mutex<Closings>,
}

/// A message of a script, before its variant is known.
#[derive(Clone, Copy, Debug)]
pub(super) struct Attempt {
    pub(super) peer: usize,
    pub(super) member: usize,
    pub(super) is_outgoing: bool,
    pub(super) location: &'static Location<'static>,
}

impl Script {
    /// The start of the script of the process that owns `links`.
    pub fn new(paths: &Paths, links: &dyn Links) -> Self {
        let Endpoint { run, owner, .. } = links.endpoint();
        let audiences = run.protocol.definitions.iter().enumerate().map(|(index, definition)| {
            let is_other = |&member: &usize| run.sizes.first_of(index).member(member) != owner;
            (!definition.is_open()).then(|| (0..run.sizes.of(index)).filter(is_other).collect())
        });
        run.ledger.iter().for_each(|ledger| ledger.add_stand_in(&run, owner));
        let member = if run.definition(owner).is_uniform { 0 } else { run.index(owner) };
        let progress = Progress::new(paths.0[run.sizes.case()][member], audiences.collect());
        let (progress, (misstep, wants_to_fail, closings, closed)) =
            (Mutex::new(progress), Default::default());
        Self(Arc::new(Shared { run, owner, progress, misstep, wants_to_fail, closings, closed }))
    }

    /// Fails the process as an error of its own would.
    pub async fn fail<T>(&self) -> T {
        self.0.wants_to_fail.store(true, Relaxed);
        pending().await
    }

    pub(super) fn run(&self) -> &RunState {
        &self.0.run
    }

    pub(super) fn is_own(&self, process: ProcessId) -> bool {
        self.0.owner == process
    }

    pub(super) fn peer_name(&self, peer: usize, member: Option<usize>) -> String {
        let definition = &self.run().protocol.definitions[peer];
        member.map_or(definition.name.to_owned(), |member| definition.member_name(member))
    }

    fn choices_for(&self, attempt: Attempt) -> Vec<Choice> {
        let mut choices = lock(&self.0.progress).choices();
        choices.retain(|choice| {
            choice.step.is_outgoing == attempt.is_outgoing
                && choice.is_with(attempt.peer, attempt.member)
        });
        choices
    }

    /// A site at which the real process can now send or receive as `attempt` does.
    pub(super) fn site_for(&self, attempt: Attempt) -> Option<u32> {
        self.head_for(&self.choices_for(attempt))
    }

    /// Moves on by a message, and gives its site. `None` if the real process has no such step now.
    pub(super) fn advance(&self, attempt: Attempt, variant: usize) -> Option<u32> {
        let mut chosen = self.choices_for(attempt);
        chosen.retain(|choice| choice.step.variant == variant);
        let site = self.head_for(&chosen)?;
        lock(&self.0.progress).advance(chosen, attempt.member);
        Some(site)
    }

    /// Notes what the real process closes before any of `choices`, and gives the site of one.
    fn head_for(&self, choices: &[Choice]) -> Option<u32> {
        let (first, others) = choices.split_first()?;
        let closed = others.iter().fold(first.closed.clone(), |all, it| all.merged(&it.closed));
        lock(&self.0.closings).extend(closed.on_every_way);
        Some(first.step.site)
    }

    /// Stops the script, which leaves the protocol by `deed`. [`play`] then fails the run.
    pub(super) async fn stray<T>(&self, attempt: Attempt, deed: String) -> T {
        lock(&self.0.misstep).get_or_insert((attempt.location, deed));
        pending().await
    }

    /// Fails the run, even if the real process may fail.
    pub(super) fn abort(&self, kind: ErrorKind, predicate: impl Display) {
        let name = self.run().name(self.0.owner);
        let error = Error::new(kind, format!("the stand-in for `{name}` {predicate}"));
        self.run().fail(error.with_process(name));
    }
}

/// The body of a stand-in.
pub async fn play<P: Peers, F: Future>(
    peers: P,
    script: impl FnOnce(P) -> F,
) -> Outcome<F::Output> {
    let (own, shared) = (peers.clone(), peers.script().clone());
    let mut body = pin!(async move { script(own).await });
    let outcome = poll_fn(|cx| {
        if shared.run().is_stopped() {
            return Poll::Pending;
        }
        let polled = catch_unwind(AssertUnwindSafe(|| body.as_mut().poll(cx)));
        close_links(&peers);
        match polled {
            Ok(Poll::Pending) if shared.0.wants_to_fail.load(Relaxed) => {
                return Poll::Ready(Err(Failure::from("the script of its stand-in said so")));
            }
            Ok(polled) => match lock(&shared.0.misstep).take() {
                Some((location, deed)) => leave_protocol(&peers, &format!(" at {location}"), &deed),
                None => return polled.map(Ok),
            },
            Err(payload) => {
                let message = Panic::caught(payload).message.unwrap_or_default();
                shared.abort(ErrorKind::Panicked, format_args!("panicked: {message}"));
            }
        }
        Poll::Pending
    });
    let output = outcome.await?;
    let end = poll_fn(|_| {
        let polled = poll_end(&peers);
        close_links(&peers);
        polled
    });
    end.await;
    finish(output)
}

/// Closes what the real process has closed by now. Its peers may count on that to get on.
fn close_links(peers: &impl Peers) {
    let Shared { closings, closed, .. } = &*peers.script().0;
    let closings = std::mem::take(&mut *lock(closings));
    for ((peer, member), site) in closings {
        if lock(closed).insert((peer, member), site).is_none() {
            peers.links(peer).inspect(|links| links.close(member, site));
        }
    }
}

/// Ready if the real process may finish here. A service may be left waiting instead.
fn poll_end(peers: &impl Peers) -> Poll<()> {
    let script = peers.script();
    let (Shared { run, owner, .. }, progress) = (&*script.0, lock(&script.0.progress));
    let (finish, mut inputs) = (progress.finish(), progress.choices());
    drop(progress);
    inputs.retain(|it| !it.step.is_outgoing && run.protocol.part_met_at(it.step.site).is_none());
    if let Some(closed) = finish {
        lock(&script.0.closings).extend(closed.on_some_way);
        return Poll::Ready(());
    } else if !run.definition(*owner).service || script.head_for(&inputs).is_none() {
        leave_protocol(peers, "", "its script is over");
        return Poll::Pending;
    }
    let mut waits = Vec::new();
    for Choice { step: Step { site, peer, .. }, member, .. } in inputs {
        match peers.links(peer).map(|links| links.take_any(member, site)) {
            Some(Ok((from, text))) => {
                let from = run.name(from.peer);
                let predicate = format_args!("got {text} from `{from}` after its script was over");
                script.abort(ErrorKind::Protocol, predicate);
                return Poll::Pending;
            }
            Some(Err(Missing(blocked, endpoint))) => waits.push((site, blocked, endpoint)),
            None => {}
        }
    }
    let may_come = waits.iter().find(|wait| !matches!(wait.1, Blocked::ForEver));
    if let Some((site, blocked, endpoint)) = may_come.or(waits.first()) {
        endpoint.wait(*site, *blocked);
    }
    Poll::Pending
}

/// Fails the run, and says what the real process could have done instead of `deed`.
fn leave_protocol(peers: &impl Peers, place: &str, deed: &str) {
    let (script, protocol) = (peers.script(), peers.script().run().protocol);
    let progress = lock(&script.0.progress);
    let choices = BTreeSet::from_iter(progress.choices().iter().map(|choice| {
        let Step { site, is_outgoing, peer, variant, .. } = choice.step;
        let (place, whom) = (protocol.site(site), script.peer_name(peer, choice.member));
        let what = peers.links(peer).map_or("", |links| links.name(is_outgoing, variant));
        match (protocol.part_met_at(site), place.operation) {
            (Some(part), _) => {
                format!("start `{part}`, but a stand-in cannot run a part ({place})")
            }
            (None, Operation::Send) => format!("send `{what}` to `{whom}` ({place})"),
            (None, Operation::Select) => format!("select `{what}` to `{whom}` ({place})"),
            (None, Operation::Offer) => format!("take the label `{what}` from `{whom}` ({place})"),
            (None, _) => format!("receive `{what}` from `{whom}` ({place})"),
        }
    }));
    let mut predicate = format!("leaves the protocol{place}: {deed}, where the real process can");
    let finish = progress.finish().map(|_| "finish");
    predicate += if choices.is_empty() && finish.is_none() { " only fail" } else { " only" };
    for choice in choices.iter().map(String::as_str).chain(finish) {
        let _ = write!(predicate, "\n  {choice}");
    }
    script.abort(ErrorKind::Protocol, predicate);
}
