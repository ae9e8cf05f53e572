//! Gets exactly one copy of a server to take a run. `server` is the other side.

use std::io;
use std::pin::pin;
use std::time::Duration;

use async_nats::{Subject, Subscriber};
use futures_util::StreamExt;
use tokio::time::timeout;

use super::packet::{self, ANSWERED_STARTS, Packet};
use super::trouble::{closed, is_bounce};
use super::{NOT_CONNECTED, Nats, absent};
use crate::transport::Route;
use crate::transport::rendezvous::Backoff;

/// The pauses before a `Start` without an answer is repeated.
const FIRST_REPEAT: Duration = Duration::from_millis(50);
const LONGEST_REPEAT: Duration = Duration::from_millis(800);

impl Nats {
    /// `inbox` is subscribed to `address`.
    pub(super) async fn invite(
        &self,
        route: &Route,
        (serving, starter): (&Subject, &str),
        (address, inbox): (&Subject, &mut Subscriber),
    ) -> io::Result<()> {
        let start = Packet::Start { run: &self.run, starter };
        let nobody = format!("no server answers on `{serving}`");
        let mut backoff = Backoff::new();
        loop {
            if self.is_connected() {
                route.still_trying(&nobody);
                self.post(serving.clone(), Packet::Invite, address).await?;
            } else {
                absent(route, NOT_CONNECTED)?;
            }
            let mut pause = pin!(backoff.pause());
            loop {
                let message = tokio::select! {
                    biased;
                    message = inbox.next() => message.ok_or_else(closed)?,
                    () = &mut pause => break,
                };
                match (packet::decode(&message), &message.reply) {
                    (Some((Packet::Offer, [ANSWERED_STARTS, ..])), Some(copy)) => {
                        route.still_trying(format_args!("the servers on `{serving}` are busy"));
                        if self.hand_over(start, copy).await? {
                            return Ok(());
                        }
                    }
                    (Some((Packet::Offer, _)), Some(copy)) => {
                        return self.post(copy.clone(), start, address).await;
                    }
                    _ if is_bounce(&message) => absent(route, &nobody)?,
                    _ => {}
                }
            }
        }
    }

    /// Returns whether the copy took the run. A copy that is only slow is waited for, since it
    /// might still take it.
    async fn hand_over(&self, start: Packet<'_>, copy: &Subject) -> io::Result<bool> {
        let (address, mut answers) = self.open_inbox().await?;
        let mut pause = FIRST_REPEAT;
        loop {
            self.post_with(copy.clone(), start, &[ANSWERED_STARTS], &address).await?;
            if let Ok(answer) = timeout(pause, answers.next()).await {
                let answer = answer.ok_or_else(closed)?;
                return Ok(matches!(packet::decode(&answer), Some((Packet::Taken, _))));
            }
            pause = (2 * pause).min(LONGEST_REPEAT);
        }
    }
}
