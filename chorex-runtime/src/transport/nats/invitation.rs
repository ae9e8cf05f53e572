//! Gets exactly one copy of a server to take a run. `server` is the other side.
//!
//! Copies are found by invitation, which NATS gives to one of them. Once there are trunks to some,
//! runs take turns among those, and now and then an invitation looks for more.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use async_nats::{Message, Subject, Subscriber};
use futures_util::StreamExt;
use tokio::time::{Instant, timeout};

use super::kept::call;
use super::packet::{self, Packet};
use super::trouble::is_bounce;
use super::{NOT_CONNECTED, Nats, Node, absent, next_within, subject};
use crate::transport::rendezvous::Backoff;
use crate::transport::trunk::{EarlyCall, Manner, News, NotEarly, Opening, Trunk, with_news};
use crate::transport::{Conduit, Connected, Reach, Route};

/// Each of this many first runs looks for more copies, and after that one in each period.
const FIRST_SEARCHES: usize = 16;
const SEARCH_PERIOD: Duration = Duration::from_millis(100);

/// How the copies of one server have been used.
#[derive(Default)]
pub(super) struct Rota {
    runs: usize,
    searched_at: Option<Instant>,
}

impl Rota {
    fn is_search_due(&mut self) -> bool {
        let now = Instant::now();
        let is_due = self.runs <= FIRST_SEARCHES
            || self.searched_at.is_none_or(|last| now >= last + SEARCH_PERIOD);
        self.searched_at = if is_due { Some(now) } else { self.searched_at };
        is_due
    }
}

impl Nats {
    fn opening<'a>(&'a self, starter: &'a str, is_early: bool) -> Opening<'a> {
        let manner = Manner { has_others: true, may_start: true, is_direct: true, is_early };
        Opening { run: self.ticket.id.as_bytes(), starter: Some(starter.as_bytes()), manner }
    }

    /// Calls the next copy to which there is a trunk, if this process has to invite one.
    pub(super) fn call_known_copy<'a>(&'a self, route: &'a Route) -> Option<Reach<'a>> {
        let (starter, trunk) = (self.duty_to_invite(route)?, self.node.next_copy(route)?);
        let first = match self.call_early(route, (&trunk, &starter), News::MayBeOld) {
            Ok(connected) => return Some(Reach::Now(connected)),
            not_early => not_early,
        };
        Some(Reach::Later(Box::pin(async move {
            let early = with_news(first, |news| self.call_early(route, (&trunk, &starter), news));
            if let Some(connected) = early.await {
                return Ok(connected);
            }
            let conduit = match call(route, &trunk, self.opening(&starter, false)).await? {
                Some(taken) => taken,
                None => self.search_and_wait(route).await?,
            };
            Ok(route.take_outcome(conduit))
        })))
    }

    fn call_early(
        &self,
        route: &Route,
        (trunk, starter): (&Arc<Trunk>, &str),
        news: News,
    ) -> Result<Connected, NotEarly> {
        let call = trunk.clone().call_early(route, self.opening(starter, true), news)?;
        Ok(EarlyCall::start(call, route, self.clone(), |nats, route| {
            Box::pin(async move { nats.search_and_wait(&route).await })
        }))
    }

    /// `inbox` is subscribed to `address`. Gives nothing if a copy from the first release was told
    /// to start, which then has to be met like any other process.
    pub(super) async fn invite(
        &self,
        route: &Route,
        (serving, starter): (&Subject, &str),
        (address, inbox): (&Subject, &mut Subscriber),
    ) -> io::Result<Option<Box<dyn Conduit>>> {
        let (node, nobody) = (&self.node, format!("no server answers on `{serving}`"));
        let mut backoff = Backoff::new();
        route.still_trying(&nobody);
        loop {
            if node.is_connected() {
                node.post(serving.clone(), Packet::Invite, address).await?;
            } else {
                absent(route, NOT_CONNECTED)?;
            }
            let mut pause = pin!(backoff.pause());
            while let Some(message) = next_within(pause.as_mut(), inbox).await? {
                if is_bounce(&message) {
                    absent(route, &nobody)?;
                } else if let (Some((Packet::Offer, [])), Some(copy)) =
                    (packet::decode(&message), &message.reply)
                {
                    let start = Packet::Start { run: self.run_id(), starter };
                    return node.post(copy.clone(), start, address).await.map(|()| None);
                } else if let Some(trunk) = node.take_offer(route, &message).await?
                    && let Some(taken) = call(route, &trunk, self.opening(starter, false)).await?
                {
                    return Ok(Some(taken));
                }
            }
            // Later runs go straight to the known copies, and must not always overtake this one.
            if let Some(trunk) = node.next_copy(route)
                && let Some(taken) = call(route, &trunk, self.opening(starter, false)).await?
            {
                return Ok(Some(taken));
            }
        }
    }
}

impl Node {
    /// The trunk to the next copy that is not busy. Now and then it starts to look for more.
    fn next_copy(self: &Arc<Self>, route: &Route) -> Option<Arc<Trunk>> {
        let (trunk, is_search_due) = self.copies.with_group(route, |group| {
            let (places, first) = (group.places(), group.notes.runs);
            let in_turn = (0..places.len()).map(|at| &places[(first + at) % places.len()].1);
            let trunk = in_turn.filter_map(|place| place.trunk()).find(|trunk| trunk.is_free())?;
            group.notes.runs += 1;
            Some((trunk, group.notes.is_search_due()))
        })?;
        if is_search_due {
            let (node, route) = (self.clone(), route.share());
            tokio::spawn(timeout(Backoff::LONGEST, async move { node.search(&route).await }));
        }
        Some(trunk)
    }

    /// Makes a trunk to whichever copy answers an invitation.
    async fn search(self: &Arc<Self>, route: &Route) -> io::Result<()> {
        let (address, mut inbox) = self.open_inbox().await?;
        self.post(subject::serving(&self.prefix, route.peer()), Packet::Invite, &address).await?;
        if let Some(offer) = inbox.next().await {
            self.take_offer(route, &offer).await?;
        }
        Ok(())
    }

    /// The trunk to the copy that `offer` is from.
    async fn take_offer(
        self: &Arc<Self>,
        route: &Route,
        offer: &Message,
    ) -> io::Result<Option<Arc<Trunk>>> {
        let (Some((Packet::Offer, rest)), Some(copy)) = (packet::decode(offer), &offer.reply)
        else {
            return Ok(None);
        };
        let Some(id) = rest.first_chunk() else { return Ok(None) };
        let place = self.copies.place(route, u64::from_le_bytes(*id));
        Ok(self.trunk(route, place, copy).await?.inspect(|trunk| trunk.note_free()))
    }
}
