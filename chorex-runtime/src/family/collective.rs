//! The communications with each member in turn.

use std::future::poll_fn;
use std::task::Poll;

use super::Family;
use crate::operations::{recv, send};

impl<Out, In> Family<Out, In> {
    /// Lets other tasks run now and then, even if a loop round a collective finds no member.
    fn take_turns(&mut self) -> impl Future<Output = ()> {
        poll_fn(|cx| if self.streak.gives_way(cx) { Poll::Pending } else { Poll::Ready(()) })
    }

    /// Sends `value` to each member.
    pub async fn broadcast<T: Clone>(&mut self, value: T, wrap: fn(T) -> Out, site: u32) {
        self.take_turns().await;
        let mut tour = self.tour();
        let Some(mut slot) = self.advance(&mut tour) else { return };
        while let Some(following) = self.advance(&mut tour) {
            let message = wrap(value.clone());
            send(message, &mut self.senders[slot as usize], site).await;
            slot = following;
        }
        send(wrap(value), &mut self.senders[slot as usize], site).await;
    }

    /// Sends each member its own value.
    ///
    /// # Panics
    ///
    /// Unless there is one value for each, before anything is sent.
    pub async fn scatter<T>(&mut self, values: Vec<T>, wrap: fn(T) -> Out, site: u32) {
        let (name, members, count) = (self.name(), self.senders.others(), values.len());
        let (needed, place) = (members.clone().count(), self.endpoint.run.protocol.site(site));
        assert!(
            count == needed,
            "`{name}.scatter` at {place} needs {needed} values, one for each member that it \
             sends to, and was given {count}"
        );
        self.take_turns().await;
        for (member, value) in members.zip(values) {
            send(wrap(value), &mut self.senders[member], site).await;
        }
    }

    /// Receives a value from each member.
    pub async fn gather<T>(&mut self, unwrap: fn(In) -> Option<T>, site: u32) -> Vec<T> {
        self.take_turns().await;
        let (mut values, mut tour) = (Vec::with_capacity(self.len()), self.tour());
        while let Some(slot) = self.advance(&mut tour) {
            let member = self.member_in(slot);
            values.push(recv(self.receiver(&member), site, unwrap).await);
        }
        values
    }
}
