//! Takes the runs that others start. `invitation` is the other side.
//!
//! A copy offers itself while `accept` is awaited, and may get more starts than it then accepts. A
//! task declines those, so that their senders can turn to other copies.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;
use std::{fmt, io, mem};

use async_nats::{Message, Request, RequestErrorKind, Subject, Subscriber};
use futures_util::StreamExt;
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, sleep_until};

use super::packet::{self, ANSWERED_STARTS, Packet};
use super::trouble::closed;
use super::{Nats, subject};
use crate::error::{Error, ErrorKind};
use crate::lock::lock;
use crate::transport::rendezvous::{Backoff, check_run_id};

const QUEUE_GROUP: &str = "chorex";
/// How long a start waits for `accept` before it is declined.
const HOLD: Duration = Duration::from_millis(100);
/// How many invitations wait for `accept`. The others are repeated.
const MAX_INVITATIONS: usize = 1024;
/// How many starts wait for `accept`.
const MAX_STARTS: usize = 65_536;
/// A start that has waited this long is accepted only if its sender is still there.
const STALE: Duration = Duration::from_secs(1);
/// For at least this long, a repeated start gets the same answer.
const MEMORY: Duration = Duration::from_secs(10);

/// The runs that others start with one process, from [`Nats::serve`].
///
/// Dropping it stops accepting. The runs that it has accepted go on, and all others go to the
/// remaining copies.
pub struct NatsServer {
    nats: Nats,
    shared: Arc<Shared>,
    /// Says that a start has come. It closes when the task ends.
    arrivals: mpsc::Receiver<()>,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    /// Wakes the task.
    changed: Notify,
}

#[derive(Default)]
struct Queue {
    starts: VecDeque<Start>,
    /// The starts of senders that take no answer, and so cannot be declined.
    final_starts: VecDeque<Start>,
    /// The senders that have yet to be told that their runs were accepted.
    taken: Vec<Subject>,
    is_accepting: bool,
    is_dropped: bool,
}

#[derive(Clone)]
struct Start {
    run: String,
    starter: String,
    sender: Subject,
    since: Instant,
}

impl NatsServer {
    pub(super) async fn start(nats: &Nats, process: &str) -> io::Result<Self> {
        subject::check_prefix(&nats.prefix)?;
        let serving = subject::serving(&nats.prefix, process);
        let (address, starts) = nats.open_inbox().await?;
        let invitations = nats.client.queue_subscribe(serving.clone(), QUEUE_GROUP.to_owned());
        let invitations = invitations.await.map_err(|_| closed())?;
        nats.check_subscription(&serving).await?;
        let (shared, (arrived, arrivals)) = (Arc::<Shared>::default(), mpsc::channel(1));
        let task = Task {
            nats: nats.clone(),
            address,
            shared: shared.clone(),
            arrived,
            invitations: VecDeque::new(),
            answers: Default::default(),
            forgot_at: Instant::now(),
        };
        tokio::spawn(task.run(invitations, starts));
        Ok(Self { nats: nats.clone(), shared, arrivals })
    }

    /// Waits for a run, and returns the transport to run the process on.
    ///
    /// A copy offers to take runs only while this is awaited, so a busy one leaves them to others.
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
        let _accepting = Accepting::begin(&self.shared);
        while !self.arrivals.is_closed() {
            if let Some(Start { run, starter, .. }) = self.next_start().await {
                let starter = Some(Arc::new(OnceLock::from(starter)));
                return Ok(Nats { starter, ..self.nats.join_run(&run) });
            }
            self.shared.changed.notify_one();
            self.arrivals.recv().await;
        }
        Err(Error::new(ErrorKind::Disconnected, format!("the server has stopped: {}", closed())))
    }

    async fn next_start(&self) -> Option<Start> {
        loop {
            let Some(start) = lock(&self.shared.queue).final_starts.front().cloned() else { break };
            let is_abandoned = start.since.elapsed() >= STALE && self.is_gone(&start.sender).await;
            lock(&self.shared.queue).final_starts.pop_front();
            if !is_abandoned {
                return Some(start);
            }
        }
        let mut queue = lock(&self.shared.queue);
        let start = queue.starts.pop_front()?;
        queue.taken.push(start.sender.clone());
        Some(start)
    }

    async fn is_gone(&self, inbox: &Subject) -> bool {
        let ping = self.nats.client.send_request(inbox.clone(), Request::new().timeout(Some(HOLD)));
        ping.await.is_err_and(|error| error.kind() == RequestErrorKind::NoResponders)
    }
}

impl Drop for NatsServer {
    fn drop(&mut self) {
        lock(&self.shared.queue).is_dropped = true;
        self.shared.changed.notify_one();
    }
}

impl fmt::Debug for NatsServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NatsServer").field("prefix", &self.nats.prefix).finish_non_exhaustive()
    }
}

/// Exists while `accept` is awaited.
struct Accepting<'a>(&'a Shared);

impl<'a> Accepting<'a> {
    fn begin(shared: &'a Shared) -> Self {
        lock(&shared.queue).is_accepting = true;
        Self(shared)
    }
}

impl Drop for Accepting<'_> {
    fn drop(&mut self) {
        lock(&self.0.queue).is_accepting = false;
        self.0.changed.notify_one();
    }
}

struct Task {
    nats: Nats,
    /// Where starts come.
    address: Subject,
    shared: Arc<Shared>,
    arrived: mpsc::Sender<()>,
    invitations: VecDeque<(Subject, Instant)>,
    /// The answer to each recent start by its sender, if it has one yet. The newer table is first.
    answers: [HashMap<String, Option<Packet<'static>>>; 2],
    forgot_at: Instant,
}

impl Task {
    async fn run(mut self, mut invitations: Subscriber, mut starts: Subscriber) -> Option<()> {
        loop {
            let (is_dropped, due) = self.answer_starts().await;
            if is_dropped {
                return None;
            }
            self.make_offers().await;
            tokio::select! {
                message = invitations.next() => self.take_invitation(message?),
                message = starts.next() => self.take_start(&message?).await,
                () = self.shared.changed.notified() => {}
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
            }
        }
    }

    fn take_invitation(&mut self, message: Message) {
        if let (Some((Packet::Invite, _)), Some(sender)) =
            (packet::decode(&message), &message.reply)
        {
            if self.invitations.len() == MAX_INVITATIONS {
                self.invitations.pop_front();
            }
            self.invitations.push_back((sender.clone(), Instant::now()));
        }
    }

    async fn make_offers(&mut self) {
        let is_free = |queue: &Queue| {
            queue.is_accepting && queue.starts.is_empty() && queue.final_starts.is_empty()
        };
        while is_free(&lock(&self.shared.queue)) {
            let Some((sender, since)) = self.invitations.pop_front() else { return };
            // The sender of an older one has repeated it, or no longer waits.
            if since.elapsed() <= Backoff::LONGEST {
                let offer = Packet::Offer;
                let _ = self.nats.post_with(sender, offer, &[ANSWERED_STARTS], &self.address).await;
            }
        }
    }

    async fn take_start(&mut self, message: &Message) {
        let (Some((Packet::Start { run, starter }, rest)), Some(sender)) =
            (packet::decode(message), &message.reply)
        else {
            return;
        };
        if let Some(&known) = self.answers.iter().find_map(|answers| answers.get(sender.as_str())) {
            if let Some(answer) = known {
                self.answer(sender.clone(), answer).await;
            }
            return;
        }
        let since = Instant::now();
        let start =
            Start { run: run.into(), starter: starter.into(), sender: sender.clone(), since };
        let mut queue = lock(&self.shared.queue);
        if check_run_id(run).is_err() || queue.starts.len() + queue.final_starts.len() >= MAX_STARTS
        {
            return;
        } else if rest.first() == Some(&ANSWERED_STARTS) {
            if since - self.forgot_at >= MEMORY {
                self.answers[1] = mem::take(&mut self.answers[0]);
                self.forgot_at = since;
            }
            self.answers[0].insert(sender.to_string(), None);
            queue.starts.push_back(start);
        } else {
            queue.final_starts.push_back(start);
        }
        let _ = self.arrived.try_send(());
    }

    /// Returns whether the server is gone, and when the next start has to be declined.
    async fn answer_starts(&mut self) -> (bool, Option<Instant>) {
        let (taken, declined, is_dropped, due) = {
            let Queue { starts, taken, is_accepting, is_dropped, .. } =
                &mut *lock(&self.shared.queue);
            let is_overdue =
                |start: &mut Start| *is_dropped || !*is_accepting && start.since.elapsed() >= HOLD;
            let declined = Vec::from_iter(std::iter::from_fn(|| starts.pop_front_if(is_overdue)));
            let due = starts.front().filter(|_| !*is_accepting).map(|start| start.since + HOLD);
            (mem::take(taken), declined, *is_dropped, due)
        };
        for sender in taken {
            self.answer(sender, Packet::Taken).await;
        }
        for start in declined {
            self.answer(start.sender, Packet::Declined).await;
        }
        (is_dropped, due)
    }

    async fn answer(&mut self, sender: Subject, answer: Packet<'static>) {
        self.answers[0].insert(sender.to_string(), Some(answer));
        // A sender that misses the answer repeats its start.
        let _ = self.nats.client.publish(sender, answer.encode(&[])).await;
    }
}
