//! Finds out when NATS is at fault and not the peer: a closed client, a lost server, a permission.
//!
//! A server tells only the owner of a client about a missing permission. So a process that has
//! waited for a while sends itself a message on the subject, and sees what becomes of it.

use std::future::pending;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_nats::client::{PublishError, PublishErrorKind};
use async_nats::connection::State;
use async_nats::{Client, Message, StatusCode, Subject, Subscriber};
use bytes::Bytes;
use futures_util::{FutureExt, StreamExt};
use tokio::task::coop::unconstrained;
use tokio::time::{sleep, timeout};

use super::Node;
use crate::error::ErrorKind;
use crate::transport::{Cause, Route};

/// How long a process waits for a peer before it looks at its own permissions.
const DOUBT_AFTER: Duration = Duration::from_secs(1);
/// The pause after one run has found nothing wrong, before the next may look.
const PROBE_GAP: Duration = Duration::from_millis(100);

pub(super) const PEER_ABSENT: &str = "its NATS client is gone: its program was killed, its runtime \
                                      shut down, or it lost the NATS server";

pub(super) fn own_client_closed() -> Cause {
    let text = "its own NATS client is closed, or that client's runtime has shut down".to_owned();
    Cause { kind: ErrorKind::Disconnected, is_own: true, text }
}

pub(super) fn closed() -> io::Error {
    own_client_closed().into()
}

pub(super) fn unpublished(error: PublishError) -> io::Error {
    if error.kind() == PublishErrorKind::Send { closed() } else { io::Error::other(error) }
}

/// Whether the NATS server sent this, to say that nobody subscribes to where a message went.
pub(super) fn is_bounce(message: &Message) -> bool {
    message.status == Some(StatusCode::NO_RESPONDERS)
}

/// The state of a client's connection at one time, to compare with later.
pub(super) struct Baseline(u64);

impl Baseline {
    pub(super) fn of(client: &Client) -> Self {
        Self(client.statistics().connects.load(Relaxed).max(1))
    }

    pub(super) fn is_down(client: &Client) -> bool {
        client.connection_state() != State::Connected
    }

    pub(super) fn outage(&self, client: &Client) -> Option<&'static str> {
        if Self::is_down(client) {
            Some("the connection to the NATS server is down")
        } else if Self::of(client).0 != self.0 {
            Some("the connection to the NATS server was down for a while")
        } else {
            None
        }
    }
}

/// What a process has to do on a subject.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    Publish,
    Subscribe,
}

/// What became of a message that a client sent to its own subscription.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Probe {
    /// It came back, or the client is one that never hears itself.
    Passed,
    /// The server took it and knew of no subscriber, so it had refused the subscription.
    Bounced,
    /// The server refused it, or else refused the subscription and gave it to another.
    Vanished,
}

impl Node {
    /// Never completes if the client may not use its inboxes.
    async fn probe(&self, subject: &Subject) -> io::Result<Probe> {
        let (address, mut bounces) = self.open_inbox().await?;
        let (marker, mut markers) = self.open_inbox().await?;
        let mut echoes = self.subscribe(subject.clone()).await?;
        // The server works in order, so once the marker is back, so is all that the first caused.
        for (to, reply) in [(subject.clone(), address), (marker.clone(), marker)] {
            self.client.publish_with_reply(to, reply, Bytes::new()).await.map_err(unpublished)?;
        }
        let marker = markers.next().await.ok_or_else(closed)?;
        let has_any = |inbox: &mut Subscriber| unconstrained(inbox.next()).now_or_never().is_some();
        Ok(if is_bounce(&marker) || has_any(&mut echoes) {
            Probe::Passed
        } else if has_any(&mut bounces) {
            Probe::Bounced
        } else {
            Probe::Vanished
        })
    }

    /// Fails if the NATS server has surely refused the client's subscription to `subject`.
    pub(super) async fn check_subscription(&self, subject: &Subject) -> io::Result<()> {
        if self.is_connected()
            && let Ok(probe) = timeout(DOUBT_AFTER, self.probe(subject)).await
            && probe? == Probe::Bounced
        {
            return Err(io::Error::other(denial(subject, Need::Subscribe)));
        }
        Ok(())
    }

    /// Completes only if waiting is of no use. What is merely likely is left for the timeout.
    pub(super) async fn find_denial(&self, route: &Route, needs: &[(&Subject, Need)]) -> io::Error {
        sleep(DOUBT_AFTER.min(route.limits().connect_timeout / 4)).await;
        let suspect = |text: Option<String>| route.explain_delay(move || text.clone());
        if !self.is_connected() {
            return pending().await;
        }
        // A probe hears all that is sent to its subject, so a burst of them would add to the delay.
        let turn = self.probing.lock().await;
        for &(subject, need) in needs {
            suspect(Some(
                "nothing reaches its inbox: the NATS server hangs, or gives no permission for that"
                    .to_owned(),
            ));
            let is_certain = match (self.probe(subject).await, need) {
                (Err(error), _) => return error,
                (Ok(Probe::Passed), _) | (Ok(Probe::Bounced), Need::Publish) => continue,
                (Ok(probe), _) => probe == Probe::Bounced,
            };
            let text = denial(subject, need);
            if is_certain || route.limits().fail_fast && need == Need::Publish {
                return Cause { kind: ErrorKind::Refused, is_own: true, text }.into();
            }
            suspect(Some(format!("it seems that {text}")));
            drop(turn);
            return pending().await;
        }
        suspect(None);
        sleep(PROBE_GAP).await;
        drop(turn);
        pending().await
    }
}

fn denial(subject: &Subject, need: Need) -> String {
    let action = if need == Need::Publish { "publish" } else { "subscribe" };
    format!("its NATS client has no permission to {action} to `{subject}`")
}
