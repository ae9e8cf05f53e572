//! Interned queues: a link's whole contents are one integer.

use rustc_hash::FxHashMap;

use super::automaton::Message;
use crate::ids::id;

id! {
    /// A sequence of messages.
    pub(super) QueueId
}

pub(super) const EMPTY: QueueId = QueueId(0);

#[derive(Clone, Copy, Debug)]
struct Queue {
    oldest: Message,
    newest: Message,
    len: u32,
    without_newest: QueueId,
    /// Found on first use.
    without_oldest: Option<QueueId>,
}

#[derive(Clone, Debug)]
pub(super) struct Queues {
    queues: Vec<Queue>,
    pushed: FxHashMap<(QueueId, Message), QueueId>,
}

impl Queues {
    pub fn new() -> Self {
        let unused = Message::Value(None);
        let empty = Queue {
            oldest: unused,
            newest: unused,
            len: 0,
            without_newest: EMPTY,
            without_oldest: Some(EMPTY),
        };
        Self { queues: vec![empty], pushed: FxHashMap::default() }
    }

    /// How many different queues there have been.
    pub fn count(&self) -> usize {
        self.queues.len()
    }

    pub fn len(&self, queue: QueueId) -> usize {
        self.queues[queue.index()].len as usize
    }

    pub fn oldest(&self, queue: QueueId) -> Option<Message> {
        if queue.0 == EMPTY.0 { None } else { Some(self.queues[queue.index()].oldest) }
    }

    pub fn push(&mut self, queue: QueueId, message: Message) -> QueueId {
        *self.pushed.entry((queue, message)).or_insert_with(|| {
            let before = self.queues[queue.index()];
            self.queues.push(Queue {
                oldest: if before.len == 0 { message } else { before.oldest },
                newest: message,
                len: before.len + 1,
                without_newest: queue,
                without_oldest: (before.len == 0).then_some(EMPTY),
            });
            QueueId::new(self.queues.len() - 1)
        })
    }

    pub fn pop(&mut self, queue: QueueId) -> QueueId {
        let (mut prefix, mut longer) = (queue, Vec::new());
        let mut rest = loop {
            match self.queues[prefix.index()].without_oldest {
                Some(rest) => break rest,
                None => longer.push(prefix),
            }
            prefix = self.queues[prefix.index()].without_newest;
        };
        while let Some(prefix) = longer.pop() {
            rest = self.push(rest, self.queues[prefix.index()].newest);
            self.queues[prefix.index()].without_oldest = Some(rest);
        }
        rest
    }
}
