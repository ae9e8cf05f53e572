//! Takes the runs that others start. `invitation` is the other side.
//!
//! A task answers invitations as long as runs are accepted, and makes trunks for those who ask. The
//! calls on those wait in a backlog, from which their trunks send them on to other copies in time.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, io};

use async_nats::{Message, Request, RequestErrorKind, Subject, Subscriber};
use futures_util::StreamExt;
use tokio::sync::{Notify, mpsc};
use tokio::time::Instant;

use super::packet::{self, Packet};
use super::trouble::closed;
use super::{Nats, Node, subject};
use crate::error::{Error, ErrorKind};
use crate::lock::lock;
use crate::transport::answer::{Answer, Delay};
use crate::transport::rendezvous::{BACKLOG, Backoff, nonce};
use crate::transport::run_id::check_run_id;
use crate::transport::ticket::Ticket;
use crate::transport::trunk::{Accepted, Incoming, Urgency};

const QUEUE_GROUP: &str = "chorex";
/// How many invitations wait for `accept`. The others are repeated.
const MAX_INVITATIONS: usize = 1024;
/// How many starts wait for `accept`. They are not repeated.
const MAX_STARTS: usize = 65_536;
/// A start that has waited this long is accepted only if its sender is still there.
const STALE: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_millis(100);

/// The runs that others start with one process, from [`Nats::serve`].
///
/// Dropping it stops accepting. The runs that it has accepted go on, and all others go to the
/// remaining copies.
pub struct NatsServer {
    node: Arc<Node>,
    shared: Arc<Shared>,
    /// Closes when the task ends.
    life: mpsc::Sender<()>,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    trunks: Accepted,
    /// Wakes `accept`, and the task.
    arrived: Notify,
    changed: Notify,
}

#[derive(Default)]
struct Queue {
    calls: VecDeque<Incoming>,
    starts: VecDeque<Start>,
    /// The senders that wait for an offer, with since when.
    invitations: VecDeque<(Subject, Instant)>,
    is_accepting: bool,
    /// One for each run that was accepted while a sender waited, since the backlog may never empty.
    owed_offers: usize,
    is_dropped: bool,
}

/// How a program of the first release gives a server a run.
#[derive(Clone)]
struct Start {
    run: String,
    starter: Arc<str>,
    sender: Subject,
    since: Instant,
}

impl NatsServer {
    pub(super) async fn start(node: &Arc<Node>, process: &str) -> io::Result<Self> {
        subject::check_prefix(&node.prefix)?;
        let serving = subject::serving(&node.prefix, process);
        let (address, requests) = node.open_inbox().await?;
        let invitations = node.client.queue_subscribe(serving.clone(), QUEUE_GROUP.to_owned());
        let invitations = invitations.await.map_err(|_| closed())?;
        node.check_subscription(&serving).await?;
        let (shared, (life, alive)) = (Arc::<Shared>::default(), mpsc::channel(1));
        let task = Task { node: node.clone(), id: nonce(), address, shared: shared.clone(), alive };
        tokio::spawn(task.run(invitations, requests));
        Ok(Self { node: node.clone(), shared, life })
    }

    /// Waits for a run, and returns the transport to run the process on. Dropping that transport
    /// unused refuses the run.
    ///
    /// A copy offers to take runs only as this is called, so a busy one leaves them to others.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Disconnected`] once the client is closed for good, or the runtime on which
    /// [`Nats::serve`] was called has shut down.
    ///
    /// # Cancel safety
    ///
    /// No run is lost if the future is dropped.
    pub async fn accept(&mut self) -> Result<Nats, Error> {
        while !self.life.is_closed() {
            if let Some(ticket) = self.next_run().await {
                self.shared.owe_offer();
                return Ok(Nats { node: self.node.clone(), ticket });
            }
            let _accepting = Accepting::begin(&self.shared);
            tokio::select! {
                biased;
                () = self.shared.arrived.notified() => {}
                () = self.life.closed() => {}
            }
        }
        Err(Error::new(ErrorKind::Disconnected, format!("the server has stopped: {}", closed())))
    }

    async fn next_run(&self) -> Option<Arc<Ticket>> {
        loop {
            let Some(start) = lock(&self.shared.queue).starts.front().cloned() else { break };
            let is_abandoned = start.since.elapsed() >= STALE && self.is_gone(&start.sender).await;
            lock(&self.shared.queue).starts.pop_front();
            if !is_abandoned {
                return Some(Ticket::new(&start.run, Some(start.starter)));
            }
        }
        std::iter::from_fn(|| lock(&self.shared.queue).calls.pop_front())
            .find_map(Ticket::from_call)
    }

    async fn is_gone(&self, inbox: &Subject) -> bool {
        let request = Request::new().timeout(Some(PING_TIMEOUT));
        let ping = Box::pin(self.node.client.send_request(inbox.clone(), request));
        ping.await.is_err_and(|error| error.kind() == RequestErrorKind::NoResponders)
    }
}

impl Drop for NatsServer {
    fn drop(&mut self) {
        let mut queue = lock(&self.shared.queue);
        queue.is_dropped = true;
        queue.calls.clear();
        drop(queue);
        self.shared.trunks.close();
    }
}

impl fmt::Debug for NatsServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NatsServer").field("prefix", &self.node.prefix).finish_non_exhaustive()
    }
}

/// Exists while `accept` has nothing to give.
struct Accepting<'a>(&'a Shared);

impl<'a> Accepting<'a> {
    fn begin(shared: &'a Shared) -> Self {
        let mut queue = lock(&shared.queue);
        queue.is_accepting = true;
        if !queue.invitations.is_empty() {
            shared.changed.notify_one();
        }
        Self(shared)
    }
}

impl Drop for Accepting<'_> {
    fn drop(&mut self) {
        lock(&self.0.queue).is_accepting = false;
    }
}

impl Shared {
    /// A call that is dropped here goes to another copy.
    fn take_call(&self, call: Incoming) {
        let mut queue = lock(&self.queue);
        if queue.calls.len() >= BACKLOG {
            call.circuit.answer(Answer::NotYet(Delay::Busy), Urgency::Later);
        } else if !queue.is_dropped {
            queue.calls.push_back(call);
            self.arrived.notify_one();
        }
    }

    fn take_invitation(&self, message: &Message) {
        if let (Some((Packet::Invite, _)), Some(sender)) = (packet::decode(message), &message.reply)
        {
            let invitations = &mut lock(&self.queue).invitations;
            if invitations.len() == MAX_INVITATIONS {
                invitations.pop_front();
            }
            invitations.push_back((sender.clone(), Instant::now()));
        }
    }

    /// The next sender to make an offer to, if there is room for its run.
    fn next_invitation(&self) -> Option<Subject> {
        let Queue { invitations, is_accepting, owed_offers, .. } = &mut *lock(&self.queue);
        // The sender of an older one has repeated it, or no longer waits.
        while invitations.pop_front_if(|(_, since)| since.elapsed() > Backoff::LONGEST).is_some() {}
        let next = invitations.pop_front_if(|_| *is_accepting || *owed_offers > 0);
        *owed_offers = if next.is_some() { owed_offers.saturating_sub(1) } else { 0 };
        next.map(|(sender, _)| sender)
    }

    fn owe_offer(&self) {
        let mut queue = lock(&self.queue);
        if !queue.invitations.is_empty() {
            queue.owed_offers += 1;
            self.changed.notify_one();
        }
    }

    fn take_start(&self, run: &str, starter: &str, sender: &Subject) {
        let starts = &mut lock(&self.queue).starts;
        if check_run_id(run).is_ok() && starts.len() < MAX_STARTS {
            let (sender, since) = (sender.clone(), Instant::now());
            starts.push_back(Start { run: run.into(), starter: starter.into(), sender, since });
            self.arrived.notify_one();
        }
    }
}

struct Task {
    node: Arc<Node>,
    /// Tells this copy from others.
    id: u64,
    /// Where the answers to its offers come.
    address: Subject,
    shared: Arc<Shared>,
    /// Closes when the server is dropped.
    alive: mpsc::Receiver<()>,
}

impl Task {
    async fn run(mut self, mut invitations: Subscriber, mut requests: Subscriber) -> Option<()> {
        loop {
            while let Some(sender) = self.shared.next_invitation() {
                let id = self.id.to_le_bytes();
                let _ = self.node.post_with(sender, Packet::Offer, &id, &self.address).await;
            }
            tokio::select! {
                biased;
                _ = self.alive.recv() => return None,
                message = requests.next() => self.take_request(&message?).await,
                message = invitations.next() => self.shared.take_invitation(&message?),
                () = self.shared.changed.notified() => {}
            }
        }
    }

    async fn take_request(&self, message: &Message) {
        if let (Some((Packet::Start { run, starter }, _)), Some(sender)) =
            (packet::decode(message), &message.reply)
        {
            return self.shared.take_start(run, starter, sender);
        }
        let shared = self.shared.clone();
        let on_call = Box::new(move |call| shared.take_call(call));
        self.node.keep(message, &self.shared.trunks, on_call).await;
    }
}
