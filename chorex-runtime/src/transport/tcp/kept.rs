//! The calling end of trunks: finds or makes the one to an address, and calls early on it.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::Instant;

use super::call::{self, Call, Search, Secret};
use super::carrier::TcpCarrier;
use super::line::Line;
use super::recovery::{self, Contact, Recovery, Side};
use super::{Tcp, node::Node};
use crate::identity::Identity;
use crate::transport::answer::Answer;
use crate::transport::rendezvous::nonce;
use crate::transport::trunk::{Circuit, EarlyCall, Manner, News, NotEarly, Opening, Trunk};
use crate::transport::{Connected, Route};

/// For how long early calls go by the addresses that a host name had.
const NAMES_LAST: Duration = Duration::from_secs(5);

/// The addresses of all copies of a peer, and until when they hold.
#[derive(Default)]
pub(super) struct Targets(Vec<SocketAddr>, Option<Instant>);

/// Orders the copies of a server. Runs spread over them, and all callers in a run agree.
pub(super) fn rank(run: &str, target: &SocketAddr) -> u64 {
    let mut hasher = DefaultHasher::new();
    (run, target).hash(&mut hasher);
    hasher.finish()
}

/// A call that has had its first answer.
pub(super) struct Answered {
    pub(super) answer: Answer,
    pub(super) line: Line,
    pub(super) identity: Identity,
}

impl Node {
    /// `are_names` says whether they have been looked up.
    pub(super) fn note_targets(&self, route: &Route, targets: &[SocketAddr], are_names: bool) {
        let targets = Targets(targets.to_vec(), are_names.then(|| Instant::now() + NAMES_LAST));
        self.trunks.with_group(route, |group| group.notes = targets);
    }

    /// Calls at `target`: on the trunk to it if there is one, or else on a new connection.
    pub(super) async fn call(
        &self,
        (route, target): (&Route, SocketAddr),
        (call, search): (&Call, &Search),
        on_connect: impl FnOnce(),
    ) -> io::Result<Answered> {
        let Search { ref starter, has_others, may_start } = *search;
        let is_server = starter.as_deref().is_some_and(|starter| starter != route.peer());
        let is_direct = is_server && may_start && route.is_only_neighbour();
        let manner = Manner { has_others, may_start, is_direct, is_early: false };
        let opening = Opening {
            run: call.run.as_bytes(),
            starter: starter.as_deref().map(str::as_bytes),
            manner,
        };
        let place = self.trunks.place(route, target);
        let turn = match place.is_plain.load(Relaxed) {
            true => None,
            false => place.turn().await.filter(|_| !place.is_plain.load(Relaxed)),
        };
        if let Some(circuit) = place.trunk().and_then(|trunk| trunk.call(opening)) {
            drop(turn);
            on_connect();
            return first_answer(circuit).await;
        }

        let keys = self.security.keys_in_use();
        let stream = recovery::connect(target).await?;
        on_connect();
        let (mut connection, identity) = self.security.connect(stream, route.peer()).await?;
        let secret = Secret([nonce(), nonce()]);
        call::write(&mut *connection, &(call, search, secret)).await?;
        let answer = call::read(&mut *connection).await?;
        place.is_plain.store(answer != Answer::Kept, Relaxed);
        if answer != Answer::Kept {
            return Ok(Answered { answer, line: Line::Own(connection), identity });
        }

        let (security, addresses) = (self.security.clone(), vec![target.to_string()]);
        let (me, peer) = (call.from.clone(), call.to.clone());
        let contact = (Contact { security, secret, me, peer, addresses }, Side::Caller);
        let recovery = Recovery::new(contact, (&identity, keys), &self.registry);
        let carrier = TcpCarrier::new(connection, recovery.expect("a secret is 128 random bits"));
        let trunk = place.keep(Trunk::start(carrier, (&call.from, identity), None));
        drop(turn);
        first_answer(trunk.call(opening).ok_or(io::ErrorKind::ConnectionAborted)?).await
    }
}

async fn first_answer(circuit: Circuit) -> io::Result<Answered> {
    let (identity, mut line) = (circuit.identity(), Line::Shared(circuit));
    Ok(Answered { answer: line.next_answer().await?, line, identity })
}

impl Tcp {
    /// Calls a server without waiting for its answer, if it is known and will not call back.
    pub(super) fn call_early(&self, route: &Route, news: News) -> Result<Connected, NotEarly> {
        let starter = self.ticket.starter(route).filter(|starter| starter != route.peer());
        let starter = starter.ok_or(NotEarly::Unfit)?;
        let (trunk, has_others) = self.first_choice(route).ok_or(NotEarly::Unfit)?;
        let is_direct = route.is_only_neighbour();
        let may_start = is_direct || !has_others || route.is_parent_from(&starter);
        if !(is_direct || may_start && !self.node.can_listen(route.process())) {
            return Err(NotEarly::Unfit);
        }
        let manner = Manner { has_others, may_start, is_direct, is_early: true };
        let (run, starter) = (self.ticket.id.as_bytes(), Some(starter.as_bytes()));
        let call = trunk.call_early(route, Opening { run, starter, manner }, news)?;
        Ok(EarlyCall::start(call, route, self.clone(), |tcp, route| {
            Box::pin(async move { tcp.connect_and_wait(&route).await })
        }))
    }

    /// The trunk to the copy of the peer that this run tries first, and whether there are others.
    fn first_choice(&self, route: &Route) -> Option<(Arc<Trunk>, bool)> {
        self.node.trunks.with_group(route, |group| {
            let Targets(targets, expiry) = &group.notes;
            let first = match &targets[..] {
                _ if expiry.is_some_and(|expiry| Instant::now() > expiry) => return None,
                [only] => only,
                copies => copies.iter().min_by_key(|target| rank(self.run_id(), target))?,
            };
            let (_, place) = group.places().iter().find(|(target, _)| target == first)?;
            Some((place.trunk()?, targets.len() > 1))
        })
    }
}
