//! A stand-in's ends of its links with one definition.

use std::sync::{Arc, Mutex};
use std::task::Poll;

use super::messages::Variants;
use crate::family::Family;
use crate::link::{Blocked, Endpoint, Receiver, Receivers, Sender, Senders};
use crate::lock::lock;
use crate::operations::close;

/// The ports of the real process for one definition. A direction that it never uses has none.
pub enum Ends<Out, In> {
    /// With a single process.
    One(Option<Sender<Out>>, Option<Receiver<In>>),
    /// With a family whose members are named by number.
    Numbered(Option<Senders<Out>>, Option<Receivers<In>>),
    /// With a family whose members are bound at run time.
    Bound(Family<Out, In>),
}

impl<Out, In> Ends<Out, In> {
    /// Shares them between a script and what checks its end.
    pub fn shared(self) -> Arc<Mutex<Self>> {
        Arc::new(Mutex::new(self))
    }

    /// Pending until `member` has joined, if the family is open and it still may.
    pub(super) fn poll_joined(&mut self, member: usize) -> Poll<()> {
        let is_awaited = if let Self::Bound(family) = self { family.awaits(member) } else { false };
        if is_awaited { Poll::Pending } else { Poll::Ready(()) }
    }

    pub(super) fn sender(&mut self, member: usize) -> Option<&mut Sender<Out>> {
        match self {
            Self::One(sender, _) => sender.as_mut(),
            Self::Numbered(senders, _) => Some(&mut senders.as_mut()?[member]),
            Self::Bound(family) => {
                let member = family.get(member);
                Some(family.sender(&member))
            }
        }
    }

    pub(super) fn receiver(&mut self, member: usize) -> Option<&mut Receiver<In>> {
        match self {
            Self::One(_, receiver) => receiver.as_mut(),
            Self::Numbered(_, receivers) => Some(&mut receivers.as_mut()?[member]),
            Self::Bound(family) => {
                let member = family.get(member);
                Some(family.receiver(&member))
            }
        }
    }
}

/// What needs no knowledge of the types of the messages.
pub trait Links {
    /// Any of the ends.
    fn endpoint(&self) -> Endpoint;

    /// The label or the type of a variant.
    fn name(&self, is_outgoing: bool, variant: usize) -> &'static str;

    /// Takes a message from `member`, or from anyone, and gives its sender and its text.
    fn take_any(&self, member: Option<usize>, site: u32) -> Result<(Endpoint, String), Missing>;

    /// Closes the link from `member`, or from every one.
    fn close(&self, member: Option<usize>, site: u32);
}

/// Why there is no message, and who would have to send one.
pub struct Missing(pub(super) Blocked, pub(super) Endpoint);

fn take<M: Variants>(receiver: &mut Receiver<M>, site: u32) -> Result<(Endpoint, String), Missing> {
    let endpoint = receiver.endpoint.clone();
    // Once a message is found, nothing has to wake the task.
    let cx = &mut std::task::Context::from_waker(std::task::Waker::noop());
    match receiver.find_message() {
        Ok(()) => {
            let message = receiver.try_receive(site, cx).ok();
            Ok((endpoint, message.map_or("a message".to_owned(), |it| it.describe())))
        }
        Err(blocked) => Err(Missing(blocked, endpoint)),
    }
}

impl<Out: Variants, In: Variants> Links for Mutex<Ends<Out, In>> {
    fn endpoint(&self) -> Endpoint {
        match &*lock(self) {
            Ends::One(Some(Sender { endpoint, .. }), _)
            | Ends::One(_, Some(Receiver { endpoint, .. })) => endpoint.clone(),
            Ends::Numbered(Some(senders), _) => senders.to_first_member(),
            Ends::Numbered(_, Some(receivers)) => receivers.to_first_member(),
            Ends::Bound(family) => family.receivers.to_first_member(),
            _ => unreachable!("a peer has a link in at least one direction"),
        }
    }

    fn name(&self, is_outgoing: bool, variant: usize) -> &'static str {
        if is_outgoing { Out::NAMES[variant] } else { In::NAMES[variant] }
    }

    fn take_any(&self, member: Option<usize>, site: u32) -> Result<(Endpoint, String), Missing> {
        let mut ends = lock(self);
        let member = match (&mut *ends, member) {
            (Ends::Bound(family), None) => {
                let found = family.find_speaker(site);
                found.map_err(|blocked| Missing(blocked, family.endpoint.clone()))?
            }
            (_, member) => member.unwrap_or(0),
        };
        take(ends.receiver(member).expect("the real process receives on this link"), site)
    }

    fn close(&self, member: Option<usize>, site: u32) {
        match (&mut *lock(self), member) {
            (Ends::Bound(family), None) => family.close_all(site),
            (Ends::Bound(family), Some(member)) => {
                let member = family.get(member);
                family.close(&member, site);
            }
            (Ends::Numbered(_, Some(all)), None) => {
                all.others().for_each(|it| close(&mut all[it], site))
            }
            (ends, member) => {
                ends.receiver(member.unwrap_or(0)).into_iter().for_each(|it| close(it, site))
            }
        }
    }
}
